"""Whatever has happened in a folder, a run ends with the results of a run in a new one.

The variable PGVARMION_HISTORIES sets the number of random histories.
"""

import csv
import json
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pytest
from support import ROOT, copy_package, mock_command, started, stored_arrays, workflow

pytestmark = pytest.mark.slow
TABLE = "results/both/errors.csv"
STEPS = 3
X, LOADS = np.linspace(0, 1, 12), np.random.default_rng(0).normal(size=(20, 12))
# Each edit wraps a function of its module, so that the results change.
OTHER_SOLVER = """
_generate_blocks = generate_blocks
def generate_blocks(solver, dataset, seed, indices, forcing):
    return _generate_blocks(solver, dataset, seed + 1, indices, forcing=forcing)
"""
OTHER_TRAINER = """
_train = train
def train(task):
    trained = _train(task)
    for weights in trained.model.parameters():
        weights.data.mul_(0.5)
    return trained
"""

USERS_FILE = """
import numpy as np
from layers import dense

def build(setup):
    return dense(*setup.f_shape, {width}, *setup.u_shape)

def waves(rng):
    rate = rng.uniform(1, {rate})
    return lambda x: np.sin(rate * x)
"""
USERS_LAYERS = """
from torch import nn

def dense(inputs, width, outputs):
    return nn.Sequential(nn.Linear(inputs, width), nn.{activation}(), nn.Linear(width, outputs))
"""


class Edits(NamedTuple):
    """Which of its two versions each thing that a user can edit has."""

    config: bool = False
    problem: bool = False
    data_file: bool = False
    solver: bool = False
    trainer: bool = False
    network: bool = False
    imported_file: bool = False
    forcing: bool = False
    predictions: bool = False


def set_up(folder, edits):
    """Write the user's files and the package's code. The data file gets an old time stamp, as after rsync."""
    folder.mkdir(exist_ok=True)
    problems = {
        "rod": {"file": "rod.yaml", "basis": "sines-4", "models": {"bnet": {"epochs": 2 + edits.config}}},
        "measured": {"data": "measured.h5", "basis": "pod-4"},
    }
    problems["rod"] |= {"forcings": {"waves": "mine.py:waves"}, "test_sets": ["test-waves"]}
    models = {"mine": {"model": "mine.py:build", "epochs": 2}, "theirs": {"predictions": "theirs.npy"}}
    # Both versions of each file have the same size, so only their contents tell them apart.
    (folder / "mine.py").write_text(USERS_FILE.format(width=4 + edits.network, rate=5 + edits.forcing))
    (folder / "layers.py").write_text(USERS_LAYERS.format(activation=["Tanh", "ReLU"][edits.imported_file]))
    np.save(folder / "theirs.npy", np.full((5, 200), 0.01 * edits.predictions))
    study = {
        "problems": ["rod"],
        "models": ["bnet", *models],
        "also": [{"problems": ["measured"], "models": ["projection"]}],
    }
    sizes = {"train_samples": 20, "test_samples": 5, "shard_size": 10, "test_sets": ["test-sines"]}
    config = sizes | {"checkpoint_seconds": 0, "models": models, "problems": problems, "studies": {"both": study}}
    (folder / "config.yaml").write_text(json.dumps(config))
    problem = {"domain": {"x": [0, 1]}, "diffusion": 1 + edits.problem, "mesh": {"elements": 20}, "nodes": 200}
    (folder / "rod.yaml").write_text(json.dumps(problem))
    with h5py.File(folder / "values.h5", "w") as values, h5py.File(folder / "measured.h5", "w") as index:
        values["u"] = LOADS * (1 + edits.data_file * X)
        index["x"], index["f"], index["u"] = X, LOADS, h5py.ExternalLink("values.h5", "u")
    os.utime(folder / "values.h5", (1e9, 1e9))
    package = folder / "site/pgvarmion"
    if not package.exists():
        copy_package(package.parent)
    for source, edit in (
        ("solvers/generation.py", OTHER_SOLVER * edits.solver),
        ("learning/training/descent.py", OTHER_TRAINER * edits.trainer),
    ):
        (package / source).write_text((ROOT / source).read_text() + edit)


def environment_of(folder):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return inherited | {"PYTHONPATH": str(folder / "site")}


def stored_files(folder):
    paths = [*folder.glob("data/*/*.h5"), *folder.glob("results/**/*.h5"), *folder.glob(TABLE)]
    return sorted(str(path.relative_to(folder)) for path in paths if "checkpoint" not in path.name)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """The folder of a first run with some edits."""
    folders = {}

    def folder_for(edits):
        if edits not in folders:
            folders[edits] = folder = tmp_path_factory.mktemp("fresh")
            set_up(folder, edits)
            workflow(folder, TABLE, env=environment_of(folder))
        return folders[edits]

    return folder_for


def assert_as_fresh(folder, fresh_folder):
    """Snakemake does not restore a deleted file that no job needs, so only the table must exist."""

    def rows_without_times(path):
        return [row | {"train_seconds": ""} for row in csv.DictReader(path.read_text().splitlines())]

    assert rows_without_times(folder / TABLE) == rows_without_times(fresh_folder / TABLE)
    for path in set(stored_files(folder)) - {TABLE}:
        found = stored_arrays(folder / path)
        for name, values in stored_arrays(fresh_folder / path).items():
            np.testing.assert_allclose(found[name], values, rtol=1e-7, atol=1e-12, err_msg=f"{name} in {path}")


def meddle(folder, original, random):
    """Perhaps put an old file back, delete a file, or delete Snakemake's records."""
    path, choice = random.choice(stored_files(original)), random.integers(5)
    if choice == 0:
        shutil.copy(original / path, folder / path)
    elif choice == 1:
        (folder / path).unlink(missing_ok=True)
    elif choice == 2:
        shutil.rmtree(folder / ".snakemake", ignore_errors=True)


def killed_run(folder, random):
    with started(folder, TABLE, env=environment_of(folder)) as run, suppress(subprocess.TimeoutExpired):
        run.wait(random.uniform(1, 8))


def run_with_a_failing_job(folder, random):
    """The jobs of one script end at once, with an error or as if they had succeeded."""
    script = random.choice(["solve_shard", "make_dataset", "split_data", "fit_model", "evaluate_model", "write_tables"])
    skip = f'case "$2" in *{script}*) exit {random.integers(2)};; esac'
    mock_command(folder / "bin/bash", f'{skip}\nexec {shutil.which("bash")} "$@"')
    environment = environment_of(folder) | {"PATH": f"{folder}/bin:{os.environ['PATH']}"}
    with started(folder, TABLE, "--keep-incomplete", "--latency-wait=0", env=environment) as run:
        return run.wait() == 0


@pytest.mark.parametrize("seed", range(int(os.environ.get("PGVARMION_HISTORIES", "2"))))
def test_after_random_edits_kills_and_failures_the_results_are_those_of_a_fresh_run(tmp_path, fresh, seed):
    random, edits = np.random.default_rng(seed), Edits()
    folder = Path(shutil.copytree(fresh(edits), tmp_path / "study"))
    for step in range(STEPS):
        edited = random.choice(Edits._fields)
        edits = edits._replace(**{edited: not getattr(edits, edited)})
        set_up(folder, edits)
        meddle(folder, fresh(Edits()), random)
        fate = random.choice(["killed", "failing", "whole"], p=[0.4, 0.4, 0.2]) if step < STEPS - 1 else "whole"
        if fate == "killed":
            killed_run(folder, random)
        elif fate == "whole":
            workflow(folder, TABLE, env=environment_of(folder))
        if fate == "whole" or (fate == "failing" and run_with_a_failing_job(folder, random)):
            assert_as_fresh(folder, fresh(edits))


def test_each_edit_changes_the_results(fresh):
    for edited in Edits._fields:
        with pytest.raises(AssertionError):
            assert_as_fresh(fresh(Edits(**{edited: True})), fresh(Edits()))
