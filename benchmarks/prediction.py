"""Batched prediction for vortex-2d, against back-substitution and against the two bare matrix products."""

from functools import partial

import numpy as np
import torch

import pgvarmion as pg
from benchmarks.common import timed
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.predictors.spline_varmion import SplineVarMiON
from pgvarmion.problem.input_kinds import FORCING, Input
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.linear import Factorisation
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.tables import Table, number

BATCH = 2000


def measure() -> list[Table]:
    problem = pg.Problem.from_file("vortex-2d")
    data, solver = pg.generate(problem, BATCH), Solver(problem)
    loads = solver.constraints.to_unknowns(
        solver.system.functions_load(draw(problem, "train", 0, range(BATCH))[Input(FORCING)], Input(FORCING))
    )
    lu = Factorisation(solver.constraints.restricted(solver.operator.matrix), problem.dimension).factors.lu

    def substitute(block: int) -> None:
        for start in range(0, BATCH, block):
            lu.solve(loads[start : start + block].T)

    substitution = min(timed(substitute, block, repeats=3)[0] for block in (20, 100, BATCH))
    rows = []
    for basis, precision in (
        ("paper", "float64"),
        ("pod-100", "float64"),
        ("pod-200", "float64"),
        ("pod-200", "float32"),
    ):
        model, f = pg.fit(data, basis).to(getattr(torch, precision)), data.f.astype(precision)
        assert isinstance(model.predictor, SplineVarMiON)
        tensors = torch.from_numpy(flat(f)), model.predictor.operator, model.space.trial
        arrays = [np.asarray(tensor) for tensor in tensors]
        bare = min(timed(lambda f, a, b: f @ a @ b, *each, repeats=9)[0] for each in (tensors, arrays))
        ours, checked = (timed(partial(model.predict, f, check=check), repeats=15)[0] for check in (False, True))
        times = [number(1e6 * seconds / BATCH) for seconds in (ours, bare, substitution)]
        rows.append(
            [f"{basis}, {precision}", *times, number(ours / bare), number(substitution / ours), number(checked / ours)]
        )
    header = ["basis", "predict, µs", "bare products, µs", "back-substitution, µs"]
    return [Table("", [*header, "predict ÷ bare", "back-substitution ÷ predict", "with the estimate ÷ without"], rows)]
