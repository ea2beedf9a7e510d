"""The quantities of finite element solutions at points: u, its gradient, a flux or a stress."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pgvarmion.forms.quantities import derived
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import OneField, Setting
from pgvarmion.spaces.components import Components
from pgvarmion.spaces.functions import Functions

_USUAL_POINTS = 200


def quantity_at(
    problem: Problem,
    components: Components,
    u: Functions,
    settings: Sequence[Setting],
    quantity: str,
    points: np.ndarray,
) -> np.ndarray:
    """The (samples, n, …) values at (n, d) points, with these components. Each sample has its setting."""
    if quantity == "u":
        return components.at_points(u.at(points))
    variables = variables_at(problem, settings, points)
    return derived(quantity, u.at(points), u.gradient_at(points), components, problem.equation, variables)


def variables_at(problem: Problem, settings: Sequence[Setting], points: np.ndarray) -> dict[str, Any]:
    """What the coefficients depend on at (n, d) points, with a row for each setting."""
    variables: dict[str, Any] = problem.geometry.variables_at(points)
    for name in settings[0]:
        values = (setting[name] for setting in settings)
        variables[name] = np.vstack([each.at(points) if isinstance(each, OneField) else each for each in values])
    return variables


def usual_size(problem: Problem, u: Functions, settings: Sequence[Setting], quantity: str) -> np.ndarray:
    """The (samples,) root mean squares of a quantity's entries, over points in the whole domain."""
    everywhere = np.column_stack([problem.geometry.probe_variables(None)[x] for x in problem.axes])
    points = everywhere[:: 1 + len(everywhere) // _USUAL_POINTS]
    values = quantity_at(problem, problem.components, u, settings, quantity, points)
    return np.sqrt(np.mean(np.abs(flat(values)) ** 2, axis=1))
