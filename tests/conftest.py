"""Fixtures of several test files, and an environment that is the same on every machine."""

# ruff: noqa: E402  # the environment must be set before the libraries are imported
import logging
import os
from pathlib import Path

# Variables that would change what the tested programs do or print, as in a Slurm job or under a user's own settings.
_PREFIXES = (
    *("SLURM_", "SBATCH_", "SQUEUE_", "SACCT_", "SCANCEL_", "SINFO_", "SNAKEMAKE_", "NUTILS_", "TQDM_"),
    *("MPL", "MATPLOTLIBRC", "BASH_ENV", "PYTHONWARNINGS", "PYTHONDEVMODE", "PYTHONOPTIMIZE", "PYTHONIOENCODING"),
    "PYTHONDONTWRITEBYTECODE",  # the tests start Python some hundred times
)
for name in [name for name in os.environ if name.startswith(_PREFIXES) or name.endswith("_NUM_THREADS")]:
    del os.environ[name]
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run in several processes, and their matrices are small
# matplotlib and Snakemake keep their caches here, because the home folder may be read-only.
_CACHE = Path(__file__).parents[1] / ".tests_cache"
os.environ.update(XDG_CACHE_HOME=str(_CACHE), MPLCONFIGDIR=str(_CACHE / "matplotlib"))

import re
import shutil
import sys
import warnings

import matplotlib.font_manager  # noqa: F401  # builds the font cache now, as a job that did so would print a notice
import pytest
from hypothesis import HealthCheck, settings

import pgvarmion as pg
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.workflow import cli

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=30,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are marked slow")


def runs_slow_tests(config):
    """They run with --all, and whenever tests are chosen by a path, by -k or by -m."""
    return any(map(config.getoption, ("all", "file_or_dir", "keyword", "markexpr")))


def pytest_collection_modifyitems(config, items):
    if not runs_slow_tests(config):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    # The Slurm tests mostly wait, and at the end of a run they would leave the cores idle.
    items.sort(key=lambda item: item.path.name != "test_slurm.py")


def pytest_terminal_summary(terminalreporter, config):
    if not runs_slow_tests(config):
        terminalreporter.write_line("The slow tests were left out. Add --all to run them too.")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Call the command line in this process and an empty folder: (exit status or message, what it printed).

    Each printed warning is then given as a Python warning too, so the test must say that it expects it.
    """
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["pgvarmion", *map(str, words)])
        with pytest.raises(SystemExit) as ended, warnings.catch_warnings(), recorded_warnings() as doubts:
            warnings.simplefilter("default", pg.AccuracyWarning)
            cli.main()
        logging.getLogger("pgvarmion").handlers.clear()  # they write to a stream that ends with this test
        printed = capsys.readouterr()
        for message in re.findall("^warning: (.*)", printed.err, re.MULTILINE):
            diagnostics = [each for each in doubts if each.finding in message]
            warnings.warn(pg.AccuracyWarning(message, diagnostics), stacklevel=2)
        return ended.value.code or 0, printed.out + printed.err

    return call


@pytest.fixture(scope="session")
def line_data():
    problem = {"domain": {"x": [0, 2]}, "diffusion": 0.5, "velocity": [1], "mesh": {"elements": 200}}
    return pg.generate(problem | {"sensors": {"rule": "gauss"}}, 80)


@pytest.fixture(scope="session")
def plate_data():
    problem = {
        "domain": {"x": [0, 0.04], "y": [0, 0.02]},
        "diffusion": "200 * (1 + 5*x)",
        "dirichlet": {"left": 300, "right": 310, "bottom": "300 + 250*x"},
        "neumann": ["top"],
        "norm": "H1",
        "mesh": {"elements": 12},
        "sensors": {"count": [14, 12], "rule": "gauss"},
        "nodes": [20, 16],
        "forcing": {"terms": 3},
    }
    return pg.generate(problem, 120)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, which draws WebGL without a GPU."""
    from playwright.sync_api import sync_playwright

    program = shutil.which(os.environ.get("PGVARMION_CHROMIUM", "chromium"))
    if program is None:
        pytest.skip("needs chromium on the path, or its name in PGVARMION_CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"])
