import logging
import os

# The tests run in several processes, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # they start Python some hundred times

import sys
import warnings

import pytest
from hypothesis import settings

import pgvarmion as pg
from pgvarmion.workflow import cli

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The Slurm tests mostly wait, and at the end of a run they would leave the cores idle."""
    items.sort(key=lambda item: item.path.name != "test_slurm.py")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Call the command line in this process and an empty folder: (exit status or message, what it printed)."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["pgvarmion", *map(str, words)])
        with pytest.raises(SystemExit) as ended, warnings.catch_warnings(action="default"):
            cli.main()
        logging.getLogger("pgvarmion").handlers.clear()  # they write to a stream that ends with this test
        printed = capsys.readouterr()
        return ended.value.code or 0, printed.out + printed.err

    return call


@pytest.fixture(scope="session")
def line_data():
    return pg.generate({"domain": {"x": [0, 2]}, "diffusion": 0.5, "velocity": [1], "mesh": {"elements": 200}}, 80)


@pytest.fixture(scope="session")
def plate_data():
    problem = {
        "domain": {"x": [0, 0.04], "y": [0, 0.02]},
        "diffusion": "200 * (1 + 5*x)",
        "dirichlet": {"left": 300, "right": 310, "bottom": "300 + 250*x"},
        "neumann": ["top"],
        "norm": "H1",
        "mesh": {"elements": 12},
        "sensors": [14, 12],
        "nodes": [20, 16],
        "forcing": {"terms": 3},
    }
    return pg.generate(problem, 120)
