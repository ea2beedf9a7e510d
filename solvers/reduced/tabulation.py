"""Tabulating the remainder of a weak form, on the coarsest quadrature that is accurate enough.

The linear part is integrated by the solver's own rule. Where the remainder nearly cancels it, a small error of the
remainder's rule is a large error of the solution. So that error is measured on a few solutions.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pgvarmion.data.reduced import NoReducedFormError, Remainder
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import ZERO
from pgvarmion.forms.term import SOLUTION, State, Term, U, total, trial_partials
from pgvarmion.geometry.kronecker import flat
from pgvarmion.solvers.outputs.output_adjoints import central_weights
from pgvarmion.solvers.samples.random_samples import PRIVATE_SEED, parameter_probes, random_inputs, solutions
from pgvarmion.solvers.solver import Solver
from pgvarmion.solvers.spaces.base import Tables
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.spaces.bases import Projection

_MAX_TABLE_VALUES = 250_000_000
_FINENESS = 1.5 ** np.arange(12)  # The solver's own rule is the limit, so the last of these are seldom reached.
_LEAST_TOLERANCE = 1e-4


def needed_fineness(solver: Solver, trial: np.ndarray, tests: np.ndarray, projection: Projection) -> float:
    """How fine the quadrature of the remainders has to be, as `Space.tables` takes that.

    `trial` has the coefficients of n trial functions and of the offset. Those of their n weighting functions are the
    first rows of `tests`. The quadrature may add half the error of the `projection` on the basis.
    """
    modes, functions = len(trial) - 1, len(trial) + len(tests)
    if not _has_room(solver, functions, 1.0):
        raise NoReducedFormError(f"the tables of {modes} trial functions would exceed 2 GB. Use a smaller basis.")
    probes = _probe_solutions(solver) if tabulated_remainders(solver, trial[:1], tests[:1], 1.0) else ()
    checks = [_QuadratureCheck(solver, trial, tests[:modes], *probe) for probe in probes]
    tolerances = np.array([check.projection_error(projection) / 2 for check in checks]).clip(_LEAST_TOLERANCE)
    for fineness in _FINENESS:
        errors = np.array([check.error(fineness) for check in checks])
        if (errors <= tolerances).all() or not _has_room(solver, functions, 1.5 * fineness):
            break
    if (errors > tolerances.clip(0.01)).any():
        warn(
            Kind.POOR_FIT,
            f"The quadrature of the reduced form changes u by {errors.max():.0%}.",
            "Use a smaller basis.",
            size=float(errors.max()),
        )
    return fineness


def _has_room(solver: Solver, functions: int, fineness: float) -> bool:
    tables = _tables(solver, np.zeros((1, solver.system.size)), None, fineness)
    return functions * tables.values.size <= _MAX_TABLE_VALUES


def _tables(solver: Solver, coefficients: np.ndarray, face: str | None, fineness: float) -> Tables:
    return with_terms(solver.system).whole.tables(coefficients, face, fineness)


def tabulated_remainders(solver: Solver, trial: np.ndarray, tests: np.ndarray, fineness: float) -> list[Remainder]:
    """The remainder on the domain and on each face that has one, for the coefficients of trial and test functions."""
    varying, remainders = [term for term in solver.problem.terms if _varies(term, solver)], []
    for face in dict.fromkeys(term.face for term in varying):
        tables = _tables(solver, np.vstack([trial, tests]), face, fineness)
        trial_table, test_table = np.split(tables.values, [len(trial)], axis=1)
        terms = [term for term in varying if term.face == face]
        remainders.append(_remainder(solver, terms, tables._replace(values=trial_table), test_table))
    return remainders


def output_remainders(solver: Solver, trial: np.ndarray, fineness: float) -> list[Remainder]:
    """What has to be taken off the linear outputs of the linear part, to get those of the whole form."""
    at_centre, residuals = central_weights(solver)
    remainders = tabulated_remainders(solver, trial, flat(at_centre.psi.coefficients), fineness)
    remainders += dirichlet_remainders(solver, len(trial), residuals)
    for row, term, _, test in solver.outputs.face_terms:
        if _varies(term, solver):
            tables = _tables(solver, trial, term.face, fineness)
            test_table = np.zeros((len(tables.values), len(residuals), len(tables.weights)))
            for number, weight in test.items():
                test_table[number, row] = -np.ravel(weight)
            remainders.append(_remainder(solver, [term], tables, test_table))
    return remainders


def _varies(term: Term, solver: Solver) -> bool:
    return bool((term.coefficient.names | term.ambient.names) & {SOLUTION, *solver.problem.ranges})


def _remainder(solver: Solver, terms: list[Term], trial: Tables, test_table: np.ndarray) -> Remainder:
    """The remainder of terms that share their face."""
    linear_part = {SOLUTION: solver.problem.level} | solver.central_setting | trial.variables
    kept, *columns = zip(
        *(each for term in terms for each in _minus_linear_part(term, linear_part, solver)), strict=True
    )
    frozen, ambient = (np.array([np.broadcast_to(each, trial.weights.shape) for each in column]) for column in columns)
    return Remainder(list(kept), trial.variables, trial.values, test_table * trial.weights, frozen, ambient)


def _minus_linear_part(term: Term, linear_part: dict[str, Any], solver: Solver) -> list[tuple[Term, Any, Any]]:
    """The terms of a `Remainder` that stand for one term, each with its `frozen` and its `ambient` values.

    If the ambient value depends on a parameter, the term and its linear part have different ones, and stay apart.
    """
    frozen, ambient = term.coefficient(linear_part), term.ambient(linear_part)
    if term.face not in solver.problem.varying_faces:
        return [(term, frozen, ambient)]
    at_centre = replace(term, coefficient=ZERO, ambient=term.ambient.with_numbers(solver.central_setting))
    return [(term, 0.0, 0.0), (at_centre, frozen, ambient)]


def dirichlet_remainders(solver: Solver, functions: int, residuals: np.ndarray) -> Iterator[Remainder]:
    """For each Dirichlet value g that depends on parameters, the change of g from the centre, times the flux of 𝒩.

    That is a reaction term with the coefficient g, in which the table of the trial `functions` makes u equal to 1.
    """
    constraints = with_terms(solver.system).constraints
    for (face, number), g in constraints.varying.items():
        variables = constraints.face_variables(face)
        weights = constraints.point_weights(residuals, (face, number))
        ones = np.zeros((1, functions, weights.shape[1]))
        ones[0, -1] = 1
        frozen = g(variables | solver.central_setting) * ones[:, -1]
        yield Remainder([Term(f"dirichlet.{face}", g, [(U, U)])], variables, ones, -weights[None], frozen, 0 * frozen)


def _probe_solutions(solver: Solver) -> Iterator[tuple[np.ndarray, dict[str, float]]]:
    """Yield the coefficients of u and the parameters, for random loads at the centre and two corners of the ranges."""
    settings = parameter_probes(solver.problem)
    for index, setting in enumerate(settings * (3 // len(settings))):
        inputs = random_inputs(solver, "train", PRIVATE_SEED, range(index, index + 1))
        inputs |= {each: [setting[each.key]] for each in solver.layout.scalars}
        with suppress(InputError):  # A corner may have no solution.
            yield solutions(solver, inputs).coefficients.ravel(), setting


class _QuadratureCheck:
    """Measures how a quadrature of the remainder n(u; 𝒩) changes the reduced solution, near one solution u."""

    def __init__(
        self, solver: Solver, trial: np.ndarray, tests: np.ndarray, u: np.ndarray, setting: dict[str, float]
    ) -> None:
        self.solver, self.tests, self.u, self.setting = solver, tests, u, setting
        form, jacobian = solver.newton.linearised(u, setting)
        linear_part = solver.operator.matrix @ u - solver.operator.fixed_load
        self.exact = tests @ (form - linear_part)
        self.jacobian = np.eye(len(tests)) + tests @ ((jacobian - solver.operator.matrix) @ trial[:-1].T)
        self.values = solver.functions(trial[:-1]).on(solver.layout.nodes)
        self.response = solver.functions(u - trial[-1:]).on(solver.layout.nodes)

    def _relative(self, values: np.ndarray) -> float:
        norm = self.solver.layout.norm
        return float(norm(values)[0] / (norm(self.response)[0] or np.inf))

    def projection_error(self, projection: Projection) -> float:
        return self._relative(self.response - projection(self.response))

    def error(self, fineness: float) -> float:
        """The relative change of u − offset."""
        misfit = -self.exact
        for remainder in tabulated_remainders(self.solver, self.u[None], self.tests, fineness):
            partials = {each: remainder.trial[each.number, 0] for each in trial_partials(remainder.terms)}
            state = State(partials, remainder.variables | self.setting)
            pairs = zip(remainder.terms, remainder.frozen, strict=True)
            fluxes = total(term.flux(state.evaluate(term.coefficient) - frozen, state) for term, frozen in pairs)
            misfit = misfit + sum(remainder.test[test.number] @ flux for test, flux in fluxes.items())
        return self._relative(np.tensordot(np.linalg.lstsq(self.jacobian, misfit)[0][None], self.values, 1))
