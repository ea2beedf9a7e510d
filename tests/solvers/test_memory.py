"""Problems that do not fit in memory."""

import subprocess
import sys

import psutil
import pytest
from meshes import box_file

import pgvarmion as pg
from pgvarmion.geometry import factors
from pgvarmion.solvers import memory
from pgvarmion.solvers.solver import Solver


def test_the_estimate_of_the_factors_is_near_their_size(tmp_path):
    problem = pg.Problem.from_dict({"mesh": box_file(tmp_path / "a.msh", 3, 9), "diffusion": 1})
    estimate = problem.geometry.unknowns * problem.geometry.factor_width(problem.geometry.unknowns)
    assert 0.7 < estimate / Solver(problem).operator.factorisation.factors.lu.nnz < 2


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces the limit")
def test_a_solve_that_exceeds_the_limit_of_its_process_is_refused_at_once(tmp_path):
    script = f"""
import resource, psutil, pgvarmion as pg, pgvarmion.solvers.forward
problem = pg.Problem.from_dict({{"mesh": {box_file(tmp_path / "a.msh", 3, 20)!r}, "diffusion": 1}})
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 300_000_000, resource.RLIM_INFINITY))
pg.solve(problem, 1, [[0.5, 0.5, 0.5]])
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError: solving for the 68921 unknowns of problem needs about" in error


def test_samples_that_exceed_the_limit_of_a_container_are_refused(tmp_path, monkeypatch):
    limit = psutil.Process().memory_info().rss + 500_000_000
    (tmp_path / "memory").mkdir()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / name).write_text(f"{limit}\n")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    if limit not in memory._group_limits():
        pytest.skip("this system has no control groups")
    with pytest.raises(pg.InputError, match=r"making 1000000 samples needs about 1.9 GB .* Use `pgvarmion run`"):
        pg.generate({"domain": {"x": [0, 1]}, "diffusion": 1}, 10**6)


def test_a_matrix_with_too_many_entries_for_superlu_is_refused(monkeypatch):
    monkeypatch.setattr(factors, "_MOST_ENTRIES", 1000)
    with pytest.raises(pg.InputError, match=r"has \d+ entries, but the sparse solver can factor at most 1000"):
        pg.solve({"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 321}}, 1)
