"""The finite element solution for one forcing."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import checked_points
from pgvarmion.problem.definition import Problem, as_problem
from pgvarmion.problem.inputs import Source, checked_faces
from pgvarmion.problem.parameters import require_names
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.tensor import Functions


def solve(
    problem: Problem,
    f: Source,
    points: Any,
    flux: Mapping[str, Source] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> np.ndarray:
    """The solution at `points`: (n, d) -> (n,).

    `f` and each flux are a number, an expression, or a callable that takes one array per coordinate.
    A Neumann face that `flux` leaves out has none.
    """
    problem = as_problem(problem)
    points = checked_points(points, problem.box)
    return solution(problem, f, flux, parameters).at(points)[0]


def solution(
    problem: Problem, f: Source, flux: Mapping[str, Source] | None, parameters: Mapping[str, float] | None
) -> Functions:
    flux = checked_faces(flux, problem.neumann)
    values = {}
    for name, value in require_names(parameters, problem.parameters).items():
        try:
            values[name] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"the parameter {name} must be one number, not {value!r:.40}") from None
    solver = _latest_solver(problem.to_json())
    with located("f"):
        load = solver.source_load(f, None, values)
    for face, source in flux.items():
        with located(f"flux on {face}"):
            load = load + solver.source_load(source, face, values)
    operator = solver.at(values)
    operator.warn_if_unresolved()
    return operator.solve(load)


@lru_cache(maxsize=1)
def _latest_solver(definition: str) -> Solver:
    """Repeated calls for one problem share its assembly and its factorisation."""
    return Solver(Problem.model_validate_json(definition))
