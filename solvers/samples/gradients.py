"""What the mesh and the output nodes lose of a gradient, over the whole domain and at single places."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.kronecker import flat
from pgvarmion.solvers.questions import SMALL_ERROR, weights_away_from_sources
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.functions import Functions

_SAMPLED_POINTS, _CHEAP_UNKNOWNS = 1000, 2000
_SHARE_OF_COARSER = 0.2  # A mesh's error of a gradient is about this fraction of the change by a coarser one.
_TINY = np.finfo(float).tiny


def gradient_errors(solver: Solver, solve: Callable[[Solver], Functions]) -> dict[str, Any]:
    """The attributes `gradient_error` and `local_gradient_errors` of a data set. A false value means no fault."""
    typical = _typical_error(solver, solve)
    is_local = typical <= LARGE_GRADIENT_ERROR  # Otherwise every gradient gets a warning anyway.
    return {
        "gradient_error": typical * (typical > SMALL_ERROR),
        "local_gradient_errors": is_local and _local_errors(solver, solve),
    }


def _typical_error(solver: Solver, solve: Callable[[Solver], Functions]) -> float:
    """The typical relative error that the mesh and the output nodes cause in the gradients of some solutions.

    A finer mesh measures the mesh's part only where that is cheap. Elsewhere a coarser one suggests it.
    """
    layout, everywhere, solutions = solver.layout, solver.system.fine_points, solve(solver)
    weights = weights_away_from_sources(everywhere, solver.problem, "gradient")
    rows = np.random.default_rng(0).choice(everywhere.size, _SAMPLED_POINTS, p=weights / weights.sum())
    points = layout.nodes.off_edges(everywhere.points[rows])
    own = solutions.gradient_at(points)
    sizes = np.linalg.norm(flat(own), axis=1).clip(_TINY)

    def difference(others: Functions) -> float:
        errors = np.linalg.norm(flat(others.gradient_at(points) - own), axis=1) / sizes
        return float(np.sqrt(np.mean(errors**2)))

    of_mesh = 0.0
    with suppress(InputError, FloatingPointError):
        of_mesh = _SHARE_OF_COARSER * difference(solve(solver.coarser)) if solver.coarser else 0.0
        if (
            solver.system.size // solver.problem.components.count < _CHEAP_UNKNOWNS
            and (of_mesh > SMALL_ERROR or not solver.coarser)
            and solver.finer
        ):
            of_mesh = difference(solve(solver.finer))
    return float(np.hypot(of_mesh, difference(layout.interpolant(solutions.on(layout.nodes)))))


def _local_errors(solver: Solver, solve: Callable[[Solver], Functions]) -> dict[str, list]:
    """The output nodes at which the gradients of some solutions are not resolved, as at a singular corner.

    This gives the numbers of those `nodes`, and their `errors`, or nothing if there are none. An error is relative to
    the gradient at its node, or to the usual gradient if that is larger. Point sources have a warning of their own.
    """
    nodes = solver.layout.nodes
    points = nodes.off_edges(nodes.points)
    weights = weights_away_from_sources(nodes.plain, solver.problem, "gradient")

    def gradients(functions: Functions) -> np.ndarray:
        values = functions.gradient_at(points)
        return values.reshape(len(values), len(points), -1)

    own = gradients(solver.layout.interpolant(solve(solver).on(nodes)))
    squares = np.sum(own**2, axis=2)
    squared_sizes = np.maximum(squares, np.average(squares, 1, weights, keepdims=True)).clip(_TINY)

    def differences(other: Solver) -> np.ndarray:
        changes = np.sum((gradients(solve(other)) - own) ** 2, axis=2)
        # The worst sample, in place of the mean, would raise false alarms for loads that are smoother than it.
        return np.sqrt(np.mean(changes / squared_sizes, axis=0)) * (weights > 0)

    errors = np.zeros(len(points))
    with suppress(InputError, FloatingPointError):
        errors = _SHARE_OF_COARSER * differences(solver.coarser) if solver.coarser else errors
        is_suspect = not solver.coarser or errors.max() > 4 / 3 * _SHARE_OF_COARSER * LARGE_GRADIENT_ERROR
        if is_suspect and solver.finer:
            errors = differences(solver.finer)
    unresolved = np.flatnonzero(errors > LARGE_GRADIENT_ERROR)
    return {"nodes": unresolved.tolist(), "errors": errors[unresolved].round(3).tolist()} if unresolved.size else {}
