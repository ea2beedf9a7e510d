"""Prediction at new parameter values for parametric-2d, against a finite element solve and a reduced basis."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

import pgvarmion as pg
from benchmarks.common import error_pct, timed
from benchmarks.reduced_basis import ReducedBasis, pod_modes
from pgvarmion.learning.model import Model
from pgvarmion.problem.inputs import by_keyword
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.tables import Table, number
from pgvarmion.workflow.study.plan import Plan

NAME, SOLVED = "parametric-2d", 50
SNAPSHOTS, MODES = 1000, 400  # of the reduced basis


def _lu_seconds(solver: Solver) -> dict[str, float]:
    """For one sample, by each kind of factorisation."""
    inputs = by_keyword(draw(solver.problem, "test-sines", 0, range(SOLVED)))
    loads, free = solver.space.functions_load(inputs["f"], None), solver.constraints.free

    def sparse_lu() -> None:
        for index, load in enumerate(loads):
            matrix, _ = solver.assembler.system({name: values[index] for name, values in inputs["parameters"].items()})
            splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0.01).solve(load[free])

    return {
        "banded": timed(solver.solve, loads, None, inputs["parameters"], repeats=5)[0] / SOLVED,
        "sparse": timed(sparse_lu, repeats=3)[0] / SOLVED,
    }


def _as_accurate(model: Model, solver: Solver, modes: np.ndarray, validation: pg.Dataset) -> ReducedBasis:
    """The smallest reduced basis, in steps of five modes, whose error is at most the model's."""
    target = error_pct(model.predict(validation.f, None, validation.parameters, check=False), validation)
    for count in range(100, len(modes) + 1, 5):
        reduced = ReducedBasis(solver, modes[:count])
        if error_pct(reduced.by_numpy(validation.f, validation.parameters), validation) <= target:
            return reduced
    raise RuntimeError("no reduced basis is as accurate as the model; raise MODES")


def measure() -> list[Table]:
    files = [f"data/{NAME}/{dataset}.h5" for dataset in ("train", "test-sines", "test-grf-0.05")]
    subprocess.run([Path(sys.executable).with_name("pgvarmion"), "run", *files], check=True)
    data, tests, rough = pg.Dataset.from_file(files[0]), *(pg.Dataset.from_file(each).in_memory() for each in files[1:])
    solver = Solver(pg.Problem.from_file(NAME))
    validation = pg.generate(solver.problem, 200, seed=1)
    lu = _lu_seconds(solver)
    fastest = min(lu.values())
    rows = [
        [f"stored parts, {name} LU", "-", "-", number(1e6 * seconds), number(fastest / seconds), "-", "-"]
        for name, seconds in lu.items()
    ]

    def add_row(name: str, samples: int, fitting: float, predict: Callable[..., np.ndarray]) -> None:
        seconds, u = timed(partial(predict, tests.f, parameters=tests.parameters), repeats=5)
        each, errors = (
            seconds / len(tests),
            [error_pct(u, tests), error_pct(predict(rough.f, parameters=rough.parameters), rough)],
        )
        rows.append(
            [name, str(samples), *map(number, (samples * fastest + fitting, 1e6 * each, fastest / each, *errors))]
        )

    seconds, modes = timed(pod_modes, solver, SNAPSHOTS, MODES)
    reducing = seconds - SNAPSHOTS * fastest
    for dependence in ("polynomial", "kernel"):
        model = pg.fit(data, Plan({}).cases[NAME].basis, settings={"dependence": dependence})
        reduced, fitting = _as_accurate(model, solver, modes, validation), model.record["train_seconds"]
        add_row(f"{dependence}, float64", len(data), fitting, partial(model.predict, check=False))
        if dependence == "polynomial":
            add_row(f"{dependence}, float32", len(data), fitting, partial(model.float().predict, check=False))
        add_row(f"pyMOR, {len(reduced.to_nodes)} modes", SNAPSHOTS, reducing, reduced.by_pymor)
        add_row("its matrices, solved by NumPy", SNAPSHOTS, reducing, reduced.by_numpy)
    header = ["method", "samples", "solves and fit, s", "µs a sample", "speed-up over the faster LU"]
    return [Table("", [*header, "error on test-sines, %", "on test-grf-0.05, %"], rows)]
