"""A study deletes and replaces only what it has written itself.

The variable PGVARMION_FOREIGN_FILES sets the number of random trials.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from meshes import box_file
from support import DATA, PGVARMION, ROOT, TINY, assert_unbroken, mock_command, workflow, write_config

import pgvarmion as pg

pytestmark = pytest.mark.slow
TRAINED = {"problems": {"rod": {"models": {"bnet": {"epochs": 2}}}}, "studies": {"tiny": {"models": ["bnet"]}}}
TRAINED |= {"checkpoint_seconds": 0}
MODEL, TABLE = "results/models/rod/sines-4/bnet_n30_s0.h5", "results/tiny/errors.csv"
CHECKPOINT = MODEL.replace(".h5", ".checkpoint.h5")
SNAKEMAKE = sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores=2"
X, F = np.linspace(0, 1, 12), np.random.default_rng(0).normal(size=(10, 12))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A finished study, and every path at which it writes."""
    folder = write_config(tmp_path_factory.mktemp("finished"), TINY, TRAINED)
    listed = re.findall(r"^\s+(?:output|log): (.*)", workflow(folder, "--dry-run"), re.MULTILINE)
    workflow(folder)
    return folder, sorted({CHECKPOINT, *(path for line in listed for path in line.split(", "))})


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "study")


def backups(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*.backup-*"))


def plant(path, kind, content, outside):
    """Put something of the user's at `path`. Return a test of whether it is still there, or in its backup."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if kind == "added to" and path.exists() and path.suffix != ".h5":
        content = path.read_bytes() + content
    path.unlink(missing_ok=True)
    target = {"link": outside, "hard link": outside, "folder": path / "notes"}.get(kind, path)
    target.parent.mkdir(exist_ok=True)
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            file["readings"] = np.frombuffer(content, np.uint8)
    else:
        target.write_bytes(content)
    if kind in ("link", "hard link"):
        (path.symlink_to if kind == "link" else path.hardlink_to)(outside)
    planted = target.read_bytes()
    places = [each / "notes" if kind == "folder" else each for each in (path, Path(f"{path}.backup-1"))]
    return lambda: any(each.is_file() and each.read_bytes() == planted for each in places)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PGVARMION_FOREIGN_FILES", "4"))))
def test_every_byte_of_foreign_files_at_random_planned_paths_survives(finished, tmp_path, seed):
    random, (original, planned) = np.random.default_rng(seed), finished
    folder = tmp_path / "study"
    if random.random() < 0.5:
        shutil.copytree(original, folder)
    write_config(folder, TINY, TRAINED)
    kinds = "file", "hdf5", "link", "hard link", "folder", "added to"
    survives = {
        path: plant(folder / path, random.choice(kinds), random.bytes(200), tmp_path / f"outside-{number}")
        for number, path in enumerate(random.choice(planned, len(planned) // 2, replace=False))
    }
    options = [[], ["--forceall"], ["--config", "stale_data=keep"], ["--touch"], ["--delete-all-output"]]
    launcher = SNAKEMAKE if seed % 2 else (PGVARMION, "run")
    subprocess.run([*launcher, *options[random.integers(len(options))]], cwd=folder, capture_output=True)
    assert not [path for path, is_there in survives.items() if not is_there()]
    moved_before = backups(folder)
    printed = workflow(folder, "--forceall", "--config", "stale_data=remake")
    assert all(path in printed for path in set(backups(folder)) - set(moved_before))
    assert not [path for path, is_there in survives.items() if not is_there()]
    assert {path.removesuffix(".backup-1") for path in backups(folder)} == set(survives)
    assert_unbroken(folder / DATA)


def test_a_study_replaces_and_deletes_its_own_files_without_backups(study):
    workflow(write_config(study, TINY, TRAINED, {"seed": 1}))
    workflow(study, "--delete-all-output")
    assert not backups(study)
    assert not (study / DATA).exists()


def test_each_backup_is_named_and_none_is_replaced(study):
    for number in (1, 2):
        (study / TABLE).write_text(f"table {number}")
        assert f"{TABLE} -> {TABLE}.backup-{number}" in workflow(study, "--dry-run")
        assert len(backups(study)) == number - 1
        assert f"{TABLE} -> {TABLE}.backup-{number}" in workflow(study, TABLE)
    assert [(study / path).read_text() for path in backups(study)] == ["table 1", "table 2"]


@pytest.mark.parametrize("words", [(), ("--config", "stale_data=keep"), ("--forceall",)])
def test_a_data_set_without_a_fingerprint_stops_the_run_before_any_job(tmp_path, words):
    pg.Dataset.from_arrays(F, F, [X]).save(tmp_path / DATA)
    printed = workflow(write_config(tmp_path, TINY), *words, succeeds=False)
    assert DATA in printed
    assert len(printed.splitlines()) == 1
    assert not (tmp_path / "logs").exists()
    assert pg.Dataset.from_file(tmp_path / DATA).u == pytest.approx(F)


def test_a_file_in_the_place_of_a_folder_stops_the_run(tmp_path):
    (tmp_path / "logs").write_text("mine")
    assert "needs the folder logs" in workflow(write_config(tmp_path, TINY), succeeds=False)
    assert (tmp_path / "logs").read_text() == "mine"


def test_data_from_another_folder_is_used_and_never_deleted(finished, tmp_path):
    shutil.copytree(finished[0] / "data", write_config(tmp_path, TINY) / "data")
    assert "Nothing to be done" in workflow(tmp_path, DATA)
    workflow(write_config(tmp_path, TINY, {"seed": 1}), DATA)
    assert (tmp_path / f"{DATA}.backup-1").read_bytes() == (finished[0] / DATA).read_bytes()


def test_a_file_that_appears_during_the_run_survives(tmp_path):
    late = f'case "$2" in *make_dataset*) echo mine >{DATA};; *solve_shard*) mkdir -p logs/make_dataset/rod;'
    late += " echo mine >logs/make_dataset/rod/train.log;; esac"
    mock_command(tmp_path / "bin/bash", f'{late}\nexec {shutil.which("bash")} "$@"')
    workflow(write_config(tmp_path, TINY), DATA, env=os.environ | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"})
    assert [(tmp_path / path).read_text() for path in backups(tmp_path)] == ["mine\n", "mine\n"]


def test_the_unfinished_file_of_another_program_is_not_cleared_away(study):
    (download := study / "data/.measurements.h5.partial").write_text("half")
    workflow(study)
    assert download.exists()


def test_snakemakes_report_replaces_only_an_earlier_one(study):
    (study / "notes.html").write_text("mine")
    for _ in range(2):
        workflow(study, TABLE, "--report", "notes.html")
    assert [(study / path).read_text() for path in backups(study)] == ["mine"]


def input_by_spelling(spelling):
    """Write an input that lies at a planned path, and return the problem that names it."""
    Path("data/rod").mkdir(parents=True)
    if spelling == "mesh":
        Path(box_file("plate.msh", 2, 4)).rename(DATA)
        return {"definition": {"mesh": DATA, "diffusion": 1}}
    with h5py.File(DATA, "w") as file, h5py.File("index.h5", "w") as index:
        file.update(f=F, u=2 * F, x=X)
        index.update(f=F, x=X, u=h5py.ExternalLink(DATA, "u"))
    Path("link.h5").symlink_to(DATA)
    Path("linked").symlink_to("data")
    Path("hard.h5").hardlink_to(DATA)
    return {"data": spelling.replace("HERE", str(Path.cwd()))}


@pytest.mark.parametrize(
    "spelling", [DATA, f"HERE/data/../{DATA}", "link.h5", "linked/rod/train.h5", "hard.h5", "index.h5", "mesh"]
)
def test_an_input_at_a_planned_path_is_refused(tmp_path, monkeypatch, spelling):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, {"problems": {"rod": input_by_spelling(spelling)}})
    before = Path(DATA).read_bytes()
    assert f"would write its own {DATA}" in workflow(tmp_path, "--config", "stale_data=remake", succeeds=False)
    if spelling == DATA:
        refused = subprocess.run([*SNAKEMAKE, "--delete-all-output"], capture_output=True, text=True)
        assert f"would write its own {DATA}" in refused.stderr
    assert Path(DATA).read_bytes() == before
