"""The finite element solution for one forcing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import values_on
from pgvarmion.problem.inputs import Input, completed
from pgvarmion.solvers.solver import shared_solver
from pgvarmion.spaces.functions import Functions


def solution(problem: Problem, inputs: Mapping[Input, Any]) -> Functions:
    """u for one value of each input: a Source for a load, and a number for a scalar."""
    inputs = completed(inputs, problem.inputs)
    parameters = {each.key: _number(each, value) for each, value in inputs.items() if not each.is_load}
    solver = shared_solver(problem)
    space = solver.space
    total, lifted = np.zeros((2, 1, space.size))
    for load in solver.layout.loads:
        with located(load.label):
            if load.is_boundary_value:
                values = values_on(inputs[load], space.sites(load.key), parameters)
                lifted += solver.constraints.lifted(values[None], load.key)
            else:
                total += space.source_load(inputs[load], load.face, parameters)
    operator = solver.at(parameters)
    operator.warn_of_doubts()
    return operator.solve(total, lifted if problem.driven_faces else None)


def _number(scalar: Input, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the {scalar.label} must be one number, not {value!r:.40}") from None
