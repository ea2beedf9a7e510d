"""Parts with sources and no f: our greedy search against pyMOR's, from the problem to a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymor.basic import (
    CoerciveRBReductor,
    NumpyMatrixOperator,
    StationaryModel,
    VectorOperator,
    rb_greedy,
    set_log_levels,
)
from pymor.operators.constructions import LincombOperator
from pymor.parameters.functionals import MinThetaParameterFunctional, ProjectionParameterFunctional
from pymor.solvers.interface import Solver as PymorSolver
from scipy import sparse

import pgvarmion as pg
from benchmarks.common import forget_solvers, timed
from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import read_problem_file
from pgvarmion.problem.input_kinds import by_keyword
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.linear import Factorisation
from pgvarmion.solvers.samples.discretisation_checks import solver_for_data
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow.report.tables import Table, number

set_log_levels({"pymor": "ERROR"})
TOLERANCES, CANDIDATES, UNSEEN = (1e-2, 1e-4), 400, 200
Predictor = Callable[[Dataset], np.ndarray]  # gives u − offset at the output nodes


def board() -> dict[str, Any]:
    """A circuit board with three chips, which conducts unequally along its two sides and is cooled on its faces."""
    chips = {f"chip{i}": f"abs(x - {0.015 * i}) < 0.004 and abs(y - {0.01 * i}) < 0.003" for i in (1, 2, 3)}
    return {
        "name": "board",
        "domain": {"x": [0, 0.06], "y": [0, 0.04]},
        "diffusion": [["kx", 0], [0, "ky"]],
        "reaction": "h / 0.0016",
        "parameters": {name: {"range": [5, 100], "scale": "log"} for name in ("kx", "ky", "h")},
        "sources": {name: {"region": region, "range": [0, 2000]} for name, region in chips.items()},
        "forcing": "none",
    }


class _OurFactors(PymorSolver):
    """Our order of the unknowns, which is several times faster than SciPy's default."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._kept: tuple[Any, Any] = None, None

    def _solve(self, operator: Any, right_sides: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        matrix = operator.assemble(mu).matrix
        if self._kept[0] is not matrix:
            self._kept = matrix, Factorisation(sparse.csr_array(matrix), self.dimension)
        return operator.source.from_numpy(self._kept[1].solve(right_sides.to_numpy().T).T), {}


def by_pymor(solver: Solver, aim: float) -> tuple[Predictor, int]:
    """The weak greedy search with the min-θ bound, on our matrices. The totals of the sources are parameters too."""
    problem, constraints, factors = solver.problem, solver.constraints, _OurFactors(solver.problem.dimension)
    weights, systems = zip(*solver.system.affine_equations or (), strict=True)
    loads = constraints.to_unknowns(np.array(list(solver.source_loads.values())))
    thetas, totals = (
        [ProjectionParameterFunctional(name, count, index) for index in range(count)]
        for name, count in (("theta", len(weights)), ("total", len(loads)))
    )
    parts = [NumpyMatrixOperator(constraints.restricted(each.matrix).tocsc()) for each in systems]
    right_side = LincombOperator([VectorOperator(parts[0].range.from_numpy(each)) for each in loads], totals)
    full = StationaryModel(LincombOperator(parts, thetas, solver=factors), right_side)

    def parsed(inputs: dict[str, Any]) -> list[Any]:
        sources = np.column_stack(list(inputs["sources"].values()))
        values = np.column_stack([weight(inputs["parameters"]) + 0 * sources[:, 0] for weight in weights])
        return [full.parameters.parse({"theta": a, "total": b}) for a, b in zip(values, sources, strict=True)]

    centre = full.parameters.parse(
        {"theta": [float(each(solver.central_setting)) for each in weights], "total": [1] * len(loads)}
    )
    product = NumpyMatrixOperator(full.operator.assemble(centre).matrix, solver=_OurFactors(problem.dimension))
    reductor = CoerciveRBReductor(
        full, product=product, coercivity_estimator=MinThetaParameterFunctional(thetas, centre)
    )
    reduced = rb_greedy(full, reductor, parsed(by_keyword(draw(problem, "train", 0, range(CANDIDATES)))), rtol=aim)[
        "rom"
    ]
    modes = flat(solver.functions(constraints.from_unknowns(reductor.bases["RB"].to_numpy().T)).on(solver.layout.nodes))

    def predict(tests: Dataset) -> np.ndarray:
        return np.array([reduced.solve(mu).to_numpy()[:, 0] for mu in parsed(by_keyword(tests.inputs))]) @ modes

    return predict, len(modes)


def _largest_error(predict: Predictor, tests: Dataset) -> float:
    norm, true = tests.layout.norm, tests.response
    return float(np.max(norm(predict(tests).reshape(true.shape) - true) / norm(true)))


def _rows(problem: pg.Problem, tolerance: float, validation: Dataset, tests: Dataset) -> list[list[str]]:
    mesh, nodes = solver_for_data(problem).mesh, solver_for_data(problem).following

    def ours() -> tuple[Predictor, int]:
        model = pg.fit(problem, tolerance=tolerance)
        return lambda data: model.predict(**by_keyword(data.inputs)) - data.offset, len(model.basis or ())

    def theirs(aim: float) -> tuple[Predictor, int]:
        return by_pymor(Solver(problem, mesh, following=nodes), aim)

    # pyMOR's bound is in another norm. So it gets the loosest aim with which it meets the tolerance on other samples.
    aims = tolerance * 10.0 ** np.arange(1, -4, -0.5)
    aim = next(each for each in aims if _largest_error(theirs(each)[0], validation) <= tolerance)
    rows = []
    for name, set_up in (("pgvarmion", ours), ("pyMOR", lambda: theirs(aim))):
        forget_solvers()
        seconds, (predict, modes) = timed(set_up)
        figures = seconds, 1e6 * timed(predict, tests, repeats=3)[0] / len(tests)
        error = f"{_largest_error(predict, tests):.1e}"
        rows.append([problem.name, f"{tolerance:.0e}", name, str(modes), *map(number, figures), error])
    return rows


def measure() -> list[Table]:
    rows = []
    without_outputs: dict[str, Any] = read_problem_file("heat-sink-3d") | {"outputs": {}}
    for keys in (board(), without_outputs):
        problem = pg.Problem.from_dict(keys)
        validation, tests = (pg.generate(problem, UNSEEN, seed) for seed in (1, 2))
        pg.fit(validation[:10])  # The first fit imports torch.
        for tolerance in TOLERANCES:
            rows += _rows(problem, tolerance, validation, tests)
    header = ["part", "tolerance", "method", "modes", "set-up, s", "µs a sample", f"largest error of {UNSEEN}"]
    return [Table("", header, rows)]
