"""Prediction at new parameter values, against a finite element solve and pyMOR's reduced basis."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import pgvarmion as pg
from benchmarks.common import error_pct, generate_anew, timed
from benchmarks.reduced_basis import ReducedBasis, pod_modes
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.tables import Table, number

SNAPSHOTS, REGRESSION_SAMPLES = (1000, 300), 12_000
Method = tuple[str, float, Callable[..., np.ndarray]]  # its name, the seconds of its set-up, and its prediction


def thermal_block() -> pg.Problem:
    """The unit square in 3 × 3 blocks, each with its own conductivity."""
    inside = ("({0} < 1/3)", "(1/3 <= {0} < 2/3)", "({0} >= 2/3)")
    blocks = {f"k{i}{j}": f"{inside[i].format('x')} * {inside[j].format('y')}" for i, j in np.ndindex(3, 3)}
    keys = {"name": "thermal-block", "domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 30}}
    diffusion = " + ".join(f"{name} * {block}" for name, block in blocks.items())
    parameters = {name: {"range": [0.1, 1]} for name in blocks}
    return pg.Problem.from_dict(keys | {"diffusion": diffusion, "parameters": parameters, "forcing": {"terms": 2}})


def _methods(problem: pg.Problem, modes: int, regression_samples: int) -> Iterator[Method]:
    """Each set-up starts from the problem, and includes the assembly and the solves for its samples."""

    def by_pymor(samples: int) -> ReducedBasis:
        solver = Solver(problem)
        return ReducedBasis(solver, pod_modes(solver, samples, modes))

    for samples in SNAPSHOTS:
        solving, data = timed(generate_anew, problem, samples)
        fitting, model = timed(pg.fit, data, f"pod-{modes}")
        yield f"pg-varmion-reduced, {samples} samples", solving + fitting, partial(model.predict, check=False)
        if samples == SNAPSHOTS[0]:
            yield "the same with its error estimate", solving + fitting, model.predict
        seconds, reduced = timed(by_pymor, samples)
        yield f"pyMOR, {samples} samples", seconds, reduced.by_pymor
        if samples == SNAPSHOTS[0]:
            yield "its matrices, solved by NumPy", seconds, reduced.by_numpy
    if regression_samples:
        solving, data = timed(generate_anew, problem, regression_samples)
        fitting, model = timed(partial(pg.fit, data, f"pod-{modes}", settings={"dependence": "polynomial"}))
        yield f"polynomial regression, {len(data)} samples", solving + fitting, partial(model.predict, check=False)


def measure() -> list[Table]:
    rows = []
    for problem, *sizes in (
        (pg.Problem.from_file("parametric-2d"), 200, REGRESSION_SAMPLES),
        (thermal_block(), 100, 0),
    ):
        with warnings.catch_warnings(action="ignore"):  # The table gives the errors themselves.
            seconds, tests = timed(partial(pg.generate, problem, 500, dataset="test-sines"))
            rough = pg.generate(problem, 100, dataset="test-grf-0.05")
            rows.append([problem.name, "finite elements", "-", number(1e6 * seconds / len(tests)), "-", "-"])
            for name, set_up, predict in _methods(problem, *sizes):
                seconds, u = timed(partial(predict, tests.f, parameters=tests.parameters), repeats=5)
                errors = error_pct(u, tests), error_pct(predict(rough.f, parameters=rough.parameters), rough)
                rows.append([problem.name, name, *map(number, (set_up, 1e6 * seconds / len(tests), *errors))])
    header = ["problem", "method", "set-up, s", "µs a sample", "error on test-sines, %", "on test-grf-0.05, %"]
    return [Table("", header, rows)]
