"""The source files that make a job out of date."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import pgvarmion as pg
from pgvarmion.io.csv import read_table
from pgvarmion.learning.layers.hat_network import HatNetwork
from pgvarmion.learning.model import Model
from pgvarmion.learning.models.fno import FNO
from pgvarmion.learning.registry import MODELS
from pgvarmion.learning.training.descent import train
from pgvarmion.learning.training.direct import fit_matrix
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.figures.style import panels
from pgvarmion.workflow.report.tables import Table
from pgvarmion.workflow.runtime.sources import SCRIPTS, all_sources, short_name, sources


def test_jobs_depend_on_the_code_they_use_and_no_other():
    def files(*objects):
        return {inspect.getfile(each) for each in objects}

    training = set(sources("fit_model", *MODELS["pg-varmion"].modules))
    assert files(train, HatNetwork, pg.Dataset) <= training
    assert not training & files(fit_matrix, FNO, panels, Table, Solver, read_table)
    for script in ("solve_shard", "draw_figure"):
        assert not set(sources(script)) & files(train, HatNetwork, Model)


def test_the_list_of_all_sources_has_those_of_every_job_and_each_name_once():
    listed = all_sources()
    used = [sources(script.stem) for script in SCRIPTS.glob("*.py")]
    used += [sources("fit_model", *kind.modules) for kind in MODELS.values()]
    assert set().union(*used) <= set(listed)
    assert len(set(map(short_name, listed))) == len(listed)


@pytest.mark.parametrize("script", ["solve_shard", "fit_model", "draw_figure"])
def test_a_job_lists_every_module_that_python_loads_for_it(script):
    imports = (SCRIPTS / f"{script}.py").read_text().partition("with job(")[0]
    listing = "import sys; print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('pgvarmion')), sep='\\n')"
    loaded = subprocess.check_output([sys.executable, "-c", imports + listing], text=True).splitlines()
    unlisted = {Path(path).stem for path in set(loaded) - set(sources(script))}
    by_runs = {"registry"} if script == "solve_shard" else set()
    assert unlisted <= {"__init__", "errors", "jobs", "progress", "runs", *by_runs}
