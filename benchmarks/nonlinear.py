"""nonlinear-2d: a batched prediction against our own Newton solves."""

from functools import partial

import pgvarmion as pg
from benchmarks.common import timed
from pgvarmion.learning.analysis.scores import score
from pgvarmion.solvers.samples.random_samples import random_inputs, right_sides
from pgvarmion.solvers.solver import shared_solver
from pgvarmion.workflow.report.tables import Table, number

PROBLEM = pg.Problem.from_file("nonlinear-2d")
SOLVED = 30


def measure() -> list[Table]:
    data, tests = pg.generate(PROBLEM, 300), pg.generate(PROBLEM, 200, dataset="test-sines")
    solver, rows = shared_solver(PROBLEM), []
    loads, _ = right_sides(solver, random_inputs(solver, "test-sines", 0, range(SOLVED)))
    for basis in ("pod-50", "pod-100", "pod-200"):
        model = pg.fit(data, basis)
        newton = timed(solver.solve, loads, None, {}, repeats=3)[0] / SOLVED
        seconds, checked = (
            timed(partial(model.predict, check=check), tests.f, repeats=5)[0] / len(tests) for check in (False, True)
        )
        scores = score(model, tests)
        assert scores.floor is not None
        figures = (
            1e3 * seconds,
            1e3 * newton,
            newton / seconds,
            newton / checked,
            scores.model.mean(),
            scores.floor.mean(),
        )
        rows.append([basis, *map(number, figures)])
    header = ["basis", "predict, ms", "Newton, ms", "Newton ÷ predict", "the same with the estimate"]
    return [Table("", [*header, "error, %", "floor, %"], rows)]
