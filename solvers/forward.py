"""The finite element solution for one forcing."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import checked_points
from pgvarmion.problem.definition import Problem, as_problem
from pgvarmion.problem.expressions import Source
from pgvarmion.problem.inputs import Input, by_input, completed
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
    return solution(problem, by_input({"f": f, "flux": flux, "parameters": parameters})).at(points)[0]


def solution(problem: Problem, inputs: Mapping[Input, Any]) -> Functions:
    """u for one value of each input: a Source for a load, and a number for a scalar."""
    inputs = completed(inputs, problem.inputs)
    parameters = {each.key: _number(each, value) for each, value in inputs.items() if not each.is_load}
    solver = _latest_solver(problem.to_json())
    total = np.zeros((1, *solver.shape))
    for load in solver.layout.loads:
        with located(load.label):
            total += solver.source_load(inputs[load], load.face, parameters)
    operator = solver.at(parameters)
    operator.warn_if_unresolved()
    return operator.solve(total)


def _number(scalar: Input, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the {scalar.label} must be one number, not {value!r:.40}") from None


@lru_cache(maxsize=1)
def _latest_solver(definition: str) -> Solver:
    """Repeated calls for one problem share its assembly and its factorisation."""
    return Solver(Problem.model_validate_json(definition))
