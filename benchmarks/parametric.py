"""Prediction at new parameter values for parametric-2d, against assembling, factoring and solving."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from scipy.sparse.linalg import splu

import pgvarmion as pg
from benchmarks.common import error_pct, timed
from pgvarmion.problem.inputs import by_keyword
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.tables import Table, number
from pgvarmion.workflow.study.plan import Plan

NAME, SOLVED = "parametric-2d", 50


def measure() -> list[Table]:
    files = [f"data/{NAME}/{dataset}.h5" for dataset in ("train", "test-sines")]
    subprocess.run([Path(sys.executable).with_name("pgvarmion"), "run", *files], check=True)
    data, tests = pg.Dataset.from_file(files[0]), pg.Dataset.from_file(files[1]).in_memory()
    solver = Solver(pg.Problem.from_file(NAME))
    inputs = by_keyword(draw(solver.problem, "test-sines", 0, range(SOLVED)))
    loads, free = solver.space.functions_load(inputs["f"], None), solver.constraints.free

    def sparse_lu() -> None:
        for index, load in enumerate(loads):
            matrix, _ = solver.assembler.system({name: values[index] for name, values in inputs["parameters"].items()})
            splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0.01).solve(load[free])

    banded = timed(solver.solve, loads, None, inputs["parameters"], repeats=5)[0] / SOLVED
    sparse = timed(sparse_lu, repeats=3)[0] / SOLVED
    fastest = min(banded, sparse)
    rows = [
        [f"stored parts, {name} LU", "-", number(1e6 * seconds), number(fastest / seconds), "-"]
        for name, seconds in (("banded", banded), ("sparse", sparse))
    ]
    for dependence in ("polynomial", "kernel"):
        model = pg.fit(data, Plan({}).cases[NAME].basis, settings={"dependence": dependence})
        fitting = number(model.record["train_seconds"])
        for precision in ("float64", "float32") if dependence == "polynomial" else ("float64",):
            model = model.float() if precision == "float32" else model
            seconds, u = timed(partial(model.predict, check=False), tests.f, None, tests.parameters, repeats=7)
            each = seconds / len(tests)
            rows.append(
                [f"{dependence}, {precision}", fitting, *map(number, (1e6 * each, fastest / each, error_pct(u, tests)))]
            )
    return [
        Table("", ["method", "fit, s", "µs a sample", "speed-up over the faster LU", "error on test-sines, %"], rows)
    ]
