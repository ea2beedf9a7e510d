"""The weighting functions of the linear outputs: for an output l, the ψ with a(w, ψ) = l(w) for all w.

Then l(u) = (f, ψ) + (η, ψ)_Γ for every input. This is the paper's weighting function with l in place of a trial
function, so no trial basis limits its accuracy. With parameters, ψ(μ) is sought in the span of the ψ at a few μ.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import ceil

import numpy as np

from pgvarmion.data.output_weights import ROUGH_SHARE, OutputWeights
from pgvarmion.forms.expressions import ONE, Expression, times
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.input_kinds import at_unit
from pgvarmion.problem.place import Place
from pgvarmion.progress import announce
from pgvarmion.solvers.solver import Solver

_MOST_SETTINGS = (150, 100, 40)  # the values of μ that get adjoint solves in 1D, 2D and 3D; each costs a factorisation
_MOST_FUNCTIONS = 300
_TOLERANCE = 1e-6  # A solution that is this close to the span of the earlier ones, relative to its size, is not added.
_ESSENTIAL = 1e-2  # Without a function that added this share, the outputs are far off.
_CONFIRMATIONS = 4  # The search ends when so many values of μ in a row have added nothing.


@lru_cache(maxsize=1)  # A basis that grows asks again.
def output_weights(solver: Solver) -> OutputWeights | None:
    """The weights of the linear outputs of a linear problem, which must be separable if it has parameters."""
    if not (solver.outputs.names or (solver.problem.outputs and solver.problem.sources and solver.problem.parameters)):
        return None
    at_centre = central_weights(solver)[0]
    return _for_all_parameters(solver, at_centre) if solver.problem.parameters else at_centre


def central_weights(solver: Solver) -> tuple[OutputWeights, np.ndarray]:
    """The weights for the solver's `operator` alone, and the (outputs, size) residuals of the adjoint solves."""
    forms, operator = solver.outputs, solver.operator
    functionals, offset = forms.functionals(solver.central_setting), np.r_[operator.offset.coefficients.ravel(), 1]
    psi, residuals = operator.solve_adjoint(functionals[:, :-1])
    loads = solver.load_weights({load: psi + tests for load, tests in forms.load_tests.items()}, residuals)
    at_rest, round_off = functionals @ offset, 1e-9 * np.abs(functionals) @ np.abs(offset)
    no_boundary, no_solutions, functions = (
        np.zeros((1, 0, len(psi))),
        np.zeros((0, 0)),
        solver.system.storable_functions(psi + forms.tests),
    )
    equations = loads, [ONE], at_rest[None, None], no_boundary, no_solutions
    return OutputWeights(
        functions, *equations, np.abs(loads) + 1e-6 * np.abs(loads).max(axis=0, initial=0), at_rest, round_off
    ), residuals


def _for_all_parameters(solver: Solver, at_centre: OutputWeights) -> OutputWeights:
    """Galerkin's method on a space that holds the ψ(μ). Its outputs are exact, although its u is not."""
    assert solver.system.affine_equations is not None
    space, forms, layout = _space_of_weighting_functions(solver), solver.outputs, solver.layout
    # For each factor, the matrix that takes [u, 1] to the residuals of the equations, and then to the outputs.
    rows = {factor: np.pad(part, [(len(space), 0), (0, 0)]) for factor, part in forms.affine_functionals().items()}
    for factor, (matrix, load) in solver.system.affine_equations:
        rows.setdefault(factor, np.zeros_like(rows[ONE]))[: len(space)] += np.c_[-space @ matrix, space @ load]
    parts: dict[Expression, np.ndarray] = {
        factor: np.vstack([space @ each[:, :-1].T, each[:, -1]]) for factor, each in rows.items()
    }
    for factor, each in rows.items():
        for other, values in _known_parts(solver):
            if values.any():
                parts.setdefault(times(factor, other), np.zeros_like(parts[ONE]))[-1] += each[:, :-1] @ values
    tests = {load: np.vstack([space, each]) for load, each in forms.load_tests.items()}
    loads = solver.load_weights(tests, np.zeros_like(rows[ONE][:, :-1]))
    boundary = np.zeros((len(parts), len(loads[layout.dirichlet_points]), loads.shape[1]))
    for weights, each in zip(boundary, rows.values() if boundary.size else (), strict=False):
        weights[:] = solver.load_weights(tests, each[:, :-1])[layout.dirichlet_points]
    found = replace(
        at_centre, loads=loads, factors=list(parts), parts=np.array(list(parts.values())), boundary=boundary
    )
    needs_u = any(each.is_sampled or name not in forms.names for name, each in forms.outputs.items())
    return _with_solutions(found, solver, space) if layout.sources and needs_u else found


def _known_parts(solver: Solver) -> list[tuple[Expression, np.ndarray]]:
    """What is known of u, as coefficients with their factors: its Dirichlet values, or its stated mean."""
    mean = solver.problem.mean
    return list(solver.constraints.affine_values or []) if mean is None else [(ONE, np.full(solver.system.size, mean))]


def _with_solutions(found: OutputWeights, solver: Solver, space: np.ndarray) -> OutputWeights:
    """The weights with the nodal values of the space's functions, and of each factor's Dirichlet values."""
    pairs, zeros = _known_parts(solver), np.zeros(solver.system.size)
    fixed = [sum((values for other, values in pairs if other == factor), zeros) for factor in found.factors]
    return replace(found, solutions=flat(solver.functions(np.vstack([space, *fixed])).on(solver.layout.nodes)))


def _space_of_weighting_functions(solver: Solver) -> np.ndarray:
    """Orthonormal (n, size) coefficients that span the ψ, and the responses to the sources and the fixed values.

    With the latter, the error for those inputs is the product of two small errors.
    """
    announce("solving for the weighting functions of the outputs")
    space, in_a_row, essential = np.zeros((0, solver.system.size)), 0, 0
    for setting in _settings(solver):
        operator, before = solver.at(setting), len(space)
        psi = operator.solve_adjoint(solver.outputs.functionals(setting)[:, :-1])[0]
        fixed = flat(operator.offset.coefficients) - operator.fixed_values
        solutions = np.vstack([psi, operator.source_responses, fixed])
        for solution in solutions if solver.problem.mean is None else _without_means(solver, solutions[:-1]):
            space, share = _extended(space, solution)
            essential = len(space) if share > _ESSENTIAL else essential
        in_a_row = in_a_row + 1 if len(space) == before else 0
        if in_a_row == _CONFIRMATIONS:
            return _with_spare_functions(solver, space, essential)
        if len(space) >= _MOST_FUNCTIONS:
            break
    return space


def _without_means(solver: Solver, solutions: np.ndarray) -> np.ndarray:
    """With a stated mean, a constant would make the equations singular. The ψ of the mean itself is only round-off."""
    integrals = solver.system.place_load(Place(), 0)[0]
    return solutions - (solutions @ integrals / integrals.sum())[:, None]


def _extended(space: np.ndarray, solution: np.ndarray) -> tuple[np.ndarray, float]:
    """The orthonormal rows with the new part of a solution, unless that is negligible, and its share of the whole."""
    new = solution - solution @ space.T @ space
    new -= new @ space.T @ space  # The second pass removes the round-off of the first.
    share = float(np.linalg.norm(new) / (np.linalg.norm(solution) or 1))
    return np.vstack([space, new / np.linalg.norm(new)]) if share > _TOLERANCE else space, share


def _with_spare_functions(solver: Solver, space: np.ndarray, essential: int) -> np.ndarray:
    """Add arbitrary functions to a complete space, so that the rough solve keeps the first `essential` ones."""
    missing = max(0, ceil(essential / ROUGH_SHARE) - len(space))
    for response in (
        solver.operator.responses(np.random.default_rng(0).standard_normal((missing, space.shape[1])))
        if missing
        else ()
    ):
        space = _extended(space, response)[0]
    return space


def _settings(solver: Solver) -> Iterator[dict[str, float]]:
    """The centre of the ranges, four corners, and then evenly spread values that are denser near the ends."""
    from scipy.stats import qmc  # It is slow to import, and only outputs with parameters need it.

    yield solver.central_setting
    parameters = solver.problem.parameters
    alternating = np.arange(len(parameters)) % 2
    corners = np.unique([0 * alternating, 0 * alternating + 1, alternating, 1 - alternating], axis=0)
    spread = qmc.Halton(len(parameters), seed=0).random(_MOST_SETTINGS[solver.problem.dimension - 1])
    for unit in (*corners, *np.sin(np.pi / 2 * spread) ** 2):
        yield {name: float(value) for name, value in at_unit(parameters, unit).items()}
