"""The finite element solution for one forcing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import Input, completed
from pgvarmion.solvers.solver import shared_solver
from pgvarmion.spaces.tensor import Functions


def solution(problem: Problem, inputs: Mapping[Input, Any]) -> Functions:
    """u for one value of each input: a Source for a load, and a number for a scalar."""
    inputs = completed(inputs, problem.inputs)
    parameters = {each.key: _number(each, value) for each, value in inputs.items() if not each.is_load}
    solver = shared_solver(problem)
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
