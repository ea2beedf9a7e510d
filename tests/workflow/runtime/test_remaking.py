"""What makes a data set out of date, and what does not."""

import os
import shutil

import numpy as np
import pytest
from support import DATA, ROOT, TINY, workflow, write_config

import pgvarmion as pg


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A folder with data, and then a new copy of the package in the place of the one that made it."""
    workflow(write_config(tmp_path, TINY), DATA)
    package = tmp_path / "site" / "pgvarmion"
    shutil.copytree(ROOT / "pgvarmion", package, copy_function=shutil.copy)
    for name in ("solvers", "learning", "workflow"):
        shutil.copytree(ROOT / name, package / name, copy_function=shutil.copy)
    monkeypatch.setenv("PYTHONPATH", str(package.parent))
    return package / "solvers" / "generation.py"


def test_a_moved_package_or_a_comment_remakes_nothing_and_changed_code_is_named(installed, tmp_path):
    made = (tmp_path / DATA).stat().st_mtime_ns
    installed.write_text(f"# A remark.\n{installed.read_text()}")
    assert "Nothing to be done" in workflow(tmp_path, DATA)
    installed.write_text(f"{installed.read_text()}\nNEW = 1\n")
    asked = workflow(tmp_path, DATA, "--config", "stale_data=ask", succeeds=False)
    assert all(word in asked for word in ("data/rod", "solvers/generation.py", "stale_data=keep"))
    assert "Nothing to be done" in workflow(tmp_path, DATA, "--config", "stale_data=keep")
    assert "Nothing to be done" in workflow(tmp_path, DATA)
    assert (tmp_path / DATA).stat().st_mtime_ns == made
    installed.write_text(f"{installed.read_text()}\nNEW = 2\n")
    assert "solvers/generation.py" in workflow(tmp_path, DATA)
    assert (tmp_path / DATA).stat().st_mtime_ns > made


def test_imported_data_counts_by_its_content_not_by_its_time_stamp(tmp_path):
    rod, source = TINY["problems"]["rod"]["definition"], tmp_path / "rod.h5"
    pg.generate(rod, 20).save(source)
    write_config(tmp_path, {"problems": {"rod": {"data": source.name, "basis": "pod-4"}}})
    workflow(tmp_path, DATA)
    before = np.array(pg.Dataset.from_file(tmp_path / DATA).u)
    pg.generate(rod | {"diffusion": 2}, 20).save(source)
    os.utime(source, (1e9, 1e9))
    workflow(tmp_path, DATA)
    np.testing.assert_allclose(pg.Dataset.from_file(tmp_path / DATA).u, before / 2, atol=1e-12)
    os.utime(source)
    assert "Nothing to be done" in workflow(tmp_path, DATA)
