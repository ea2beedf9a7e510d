"""Helpers of several test files."""

import ast
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import pgvarmion as pg
from pgvarmion.problem.input_kinds import by_input
from pgvarmion.solvers.forward import Sample
from pgvarmion.solvers.solver import solver_of_data

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
MINIATURE = ROOT / "tests" / "miniature.yaml"
PGVARMION = str(Path(sys.executable).with_name("pgvarmion"))
# One small problem, for the tests of how the workflow behaves.
TINY = {
    "train_samples": 30,
    "test_samples": 5,
    "shard_size": 20,
    "test_sets": ["test-sines"],
    "default_studies": ["tiny"],
    "problems": {
        "rod": {"definition": {"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 50}, "nodes": 200}}
    },
    "studies": {"tiny": {"problems": ["rod"], "models": ["bnet-direct"], "bases": ["sines-4"]}},
}
DATA = "data/rod/train.h5"
PATIENCE = 600  # seconds after which a run counts as hanging; a slow or busy machine stays well below it


def source_modules():
    """{module: file} for the checkout."""
    found = {}
    for package, folder in SETTINGS["tool"]["setuptools"]["package-dir"].items():
        for path in (ROOT / folder).rglob("*.py"):
            found[".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts])] = path
    return found


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import would escape these checks"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def relative_error(found, true):
    found, true = (np.reshape(values, (len(values), -1)) for values in (found, true))
    return np.mean(np.linalg.norm(found - true, axis=1) / np.linalg.norm(true, axis=1))


def pooled_error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def ratio_to_projection(model, tests):
    from pgvarmion.learning.analysis.scores import projector, sample_errors

    errors, norms = sample_errors(model.predict_samples, tests)
    floor, _ = sample_errors(projector(model.basis, tests), tests)
    return np.mean(errors / norms) / np.mean(floor / norms)


def write_config(folder, *layers):
    from pgvarmion.workflow.study.config import merged

    config = {}
    for layer in layers:
        config = merged(config, layer)
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(json.dumps(config))
    return folder


def workflow(folder, *words, succeeds=True, prefix=(), **options):
    """Run `pgvarmion run` in a folder, and return what it printed."""
    words = [*prefix, PGVARMION, "run", *map(str, words)]
    done = subprocess.run(words, cwd=folder, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
    assert (done.returncode == 0) == succeeds, done.stdout[-4000:]
    return done.stdout


def _restore_signals():
    """A child inherits ignored signals: SIGHUP if the tests run under nohup, and SIGINT in a background job."""
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def started(folder, *words, **options):
    """`pgvarmion run` in the background. Nothing of it outlives the block."""
    with (folder / "printed.txt").open("a") as printed:
        words = [PGVARMION, "run", *words]
        options |= {"start_new_session": True, "preexec_fn": _restore_signals}
        run = subprocess.Popen(words, cwd=folder, stdout=printed, stderr=printed, **options)
    try:
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "what the test waits for never happened"
        time.sleep(0.1)
    return found


def copy_package(site):
    """Copy the package into the folder `site`, for PYTHONPATH, so that a test can edit its code."""
    package = site / "pgvarmion"
    options = {"copy_function": shutil.copy, "ignore": shutil.ignore_patterns("__pycache__")}
    shutil.copytree(ROOT / "pgvarmion", package, **options)
    for name in ("solvers", "learning", "workflow"):
        shutil.copytree(ROOT / name, package / name, **options)
    return package


def append_code(path, code="NEW = 1"):
    path.write_text(f"{path.read_text()}\n{code}\n")


def planned_outputs(folder, *words):
    """The outputs that a run would make."""
    printed = workflow(folder, "--dry-run", *words)
    return {path for line in re.findall(r"^\s+output: (.*)", printed, re.MULTILINE) for path in line.split(", ")}


def mock_command(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def assert_unbroken(path):
    """The data set is the one that TINY's problem gives, on its nodes."""
    stored = pg.Dataset.from_file(path)
    definition = TINY["problems"]["rod"]["definition"] | {"nodes": stored.origin["problem_definition"]["nodes"]}
    unbroken = pg.generate(definition, len(stored))
    np.testing.assert_allclose(stored.f, unbroken.f, rtol=0, atol=1e-12)
    np.testing.assert_allclose(stored.u, unbroken.u, rtol=0, atol=1e-12)


def stored_arrays(path, with_text=False):
    with h5py.File(path) as file:
        return {name: array[()] for name, array in file.items() if with_text or array.dtype != object}


def solution_of(problem, inputs):
    """The finite element function for the keywords of `pg.solve`, on the problem's first mesh."""
    sample = Sample(problem, by_input(inputs))
    return sample.solve(sample.solver).u


def true_psi(data, basis):
    return solver_of_data(data).operator.weighting_functions(basis)


def outside_file(name):
    if "PGVARMION_REFERENCE_DATA" not in os.environ:
        pytest.skip("PGVARMION_REFERENCE_DATA does not name a folder with the outside data")
    return Path(os.environ["PGVARMION_REFERENCE_DATA"], name)


def assert_transforms_agree(function, point):
    """grad, jacrev, jacfwd and the Hessian of torch.func, against central differences."""
    import torch

    def differences(each):
        return torch.stack(
            [(each(point + h) - each(point - h)) / 2e-5 for h in 1e-5 * torch.eye(len(point)).double()], -1
        )

    def energy(at):
        return (function(at) - function(point).detach() + 1).square().sum()

    for found, expected in (
        (torch.func.jacrev(function), differences(function)),
        (torch.func.jacfwd(function), differences(function)),
        (torch.func.grad(energy), differences(energy)),
        (torch.func.hessian(energy), differences(torch.func.grad(energy))),
    ):
        torch.testing.assert_close(found(point), expected, rtol=0, atol=2e-3 * float(expected.abs().max()))


@contextmanager
def offline_tab(browser, path, **settings):
    """A tab with a local page. That must not report an error, nor ask for anything outside its own folder."""
    requests, errors = [], []
    with browser.new_context(offline=True, **settings) as context:
        tab = context.new_page()
        tab.set_default_timeout(120_000)
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        tab.goto(path.as_uri())
        yield tab
    assert not errors
    assert not [url for url in requests if not url.startswith(("data:", "blob:", path.parent.as_uri()))]
