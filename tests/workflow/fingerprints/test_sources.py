"""The source files that make a job out of date."""

import ast
import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import source_modules

import pgvarmion as pg
from pgvarmion.io.tables.csv import read_table
from pgvarmion.learning.model import Model
from pgvarmion.learning.predictors.fno import FNO
from pgvarmion.learning.predictors.pg_varmion import HatNetwork
from pgvarmion.learning.registry import MODELS
from pgvarmion.learning.training.descent import train
from pgvarmion.learning.training.direct import fit_matrix
from pgvarmion.pictures.style import panels
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.fingerprints.source_files import SCRIPTS, short_name, sources, sources_by_name
from pgvarmion.workflow.report.tables import Table
from pgvarmion.workflow.syntax import canonical


def test_jobs_depend_on_the_code_they_use_and_no_other():
    def files(*objects):
        return {inspect.getfile(each) for each in objects}

    training = set(sources("fit_model", *MODELS["pg-varmion"].modules))
    assert files(train, HatNetwork, pg.Dataset) <= training
    assert not training & files(fit_matrix, FNO, panels, Table, Solver, read_table)
    for script in ("solve_shard", "draw_figure"):
        assert not set(sources(script)) & files(train, HatNetwork, Model)


def test_the_list_of_all_sources_has_those_of_every_job_and_each_name_once():
    listed = sources_by_name().values()
    used = [sources(script.stem) for script in SCRIPTS.glob("*.py")]
    used += [sources("fit_model", *kind.modules) for kind in MODELS.values()]
    assert set().union(*used) <= set(listed)
    files = [path for path in source_modules().values() if path.stem != "__init__"]
    assert len(listed) == len(files)


@pytest.mark.parametrize("script", ["solve_shard", "fit_model", "draw_figure"])
def test_a_job_lists_every_module_that_python_loads_for_it(script):
    imports = (SCRIPTS / f"{script}.py").read_text().partition("with job(")[0]
    listing = "import sys; print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('pgvarmion')), sep='\\n')"
    loaded = subprocess.check_output([sys.executable, "-c", imports + listing], text=True).splitlines()
    unlisted = {Path(path).stem for path in set(loaded) - set(sources(script)) if "/fingerprints/" not in path}
    assert unlisted <= {"__init__", "jobs", "progress", "state"}  # The last only names the folder of a run's state.


def test_the_modules_that_merge_data_and_name_runs_are_tracked():
    assert "scripts/make_dataset.py" in map(short_name, sources("make_dataset"))
    assert all("study/runs.py" in map(short_name, sources(script)) for script in ("build_basis", "write_tables"))
    assert "learning/registry.py" not in map(short_name, sources("solve_shard"))


@pytest.mark.parametrize(
    ("first", "second", "are_the_same"),
    [
        ('def f(x):\n    """Old."""\n    return (x)  # why', "def f(x): return x", True),
        ('f"a" f"b{x:>{width}}"', "f'ab{x:>{width}}'", True),
        ("x = 1", "x = 1.0", False),
        ("x = 1", "x = '1'", False),
        ("x = 0", "x = None", False),
        ("x[a:]", "x[:a]", False),
        ("{**a, b: c}", "{a: a, b: c}", False),
        ("f'{x:.3f}'", "f'{x:.4f}'", False),
        ("f'{x}'", "f'{x!r}'", False),
        ("if a:\n    b\n    c", "if a:\n    b\nc", False),
    ],
)
def test_only_the_meaning_of_code_counts(first, second, are_the_same):
    assert (canonical(ast.parse(first)) == canonical(ast.parse(second))) == are_the_same


def other_pythons():
    names = [f"python3.{minor}" for minor in range(11, 16) if minor != sys.version_info.minor]
    found = [
        path for name in names for path in (shutil.which(name), *Path.home().glob(f".pyenv/versions/*/bin/{name}"))
    ]
    return [path for path in found if path and not subprocess.run([path, "-V"], capture_output=True).returncode]


def test_other_versions_of_python_give_the_same_hashes():
    pythons = other_pythons()
    if not pythons:
        pytest.skip("no other version of Python is installed")
    script = (
        f"import ast, pathlib, runpy, sys; canonical = runpy.run_path({inspect.getfile(canonical)!r})['canonical']\n"
        "for path in sys.argv[1:]: print(canonical(ast.parse(pathlib.Path(path).read_bytes())))"
    )
    here = [canonical(ast.parse(Path(path).read_bytes())) for path in sources_by_name().values()]
    for python in pythons:
        there = subprocess.check_output([python, "-c", script, *sources_by_name().values()], text=True).splitlines()
        assert [
            path for path, one, other in zip(sources_by_name().values(), here, there, strict=True) if one != other
        ] == []
