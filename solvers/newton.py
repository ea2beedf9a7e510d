"""Newton's method for coefficients that depend on u, with the exact Jacobian and a line search."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError
from pgvarmion.forms.ellipticity import check_coefficients
from pgvarmion.forms.expressions import ZERO
from pgvarmion.forms.term import State, Term, U, total, trial_partials
from pgvarmion.problem.fields import Setting
from pgvarmion.solvers.assembly import Assembler
from pgvarmion.solvers.constraints import Constraints

_MAX_STEPS, _PICARD_STEPS, _MAX_HALVINGS = 50, 30, 20
_TOLERANCE = 1e-7  # Stop at a step this small, relative to max u − min u. The error left is about the step squared.


class _Iterate(NamedTuple):
    """The coefficients of u, the residual a(u; B_i) − load_i, and the values at the quadrature points behind it."""

    u: np.ndarray
    residual: np.ndarray
    states: dict[str | None, State]
    coefficients: dict[Term, np.ndarray]


class Newton:
    """Solves a nonlinear problem for one load at a time.

    `correction(matrix, load)` must return the δ that is zero on Dirichlet faces, with matrix @ δ = load elsewhere.
    """

    def __init__(
        self,
        assembler: Assembler,
        constraints: Constraints,
        correction: Callable[[sparse.csr_array, np.ndarray], np.ndarray],
    ) -> None:
        self.assembler, self.constraints, self.correction = assembler, constraints, correction
        self.terms = [term for term in assembler.terms if term.coefficient != ZERO]
        self.step_sizes: list[float] = []  # the maximum norm of each Newton step of the last solve
        self.obstacle = ""  # why a coefficient was last refused in a line search

    def _evaluate(self, u: np.ndarray, load: np.ndarray, variables: dict[str | None, dict[str, Any]]) -> _Iterate:
        """Compute the residual at u. Raise an InputError if the form is not elliptic there."""
        integrators, states = self.assembler.integrators, {}
        for face, integrator in integrators.items():
            needed = trial_partials(term for term in self.terms if term.face == face)
            states[face] = State({each: integrator.at_points(u, each.derivative) for each in needed}, variables[face])
        coefficients = {term: states[term.face].evaluate(term.coefficient) for term in self.terms}
        values = states[None].partials[U]
        check_coefficients(coefficients, f" for u from {values.min():.3g} to {values.max():.3g}")
        residual = -load
        for face, state in states.items():
            fluxes = total(term.flux(coefficients[term], state) for term in self.terms if term.face == face)
            residual = sum((integrators[face].load(flux, test.derivative) for test, flux in fluxes.items()), residual)
        return _Iterate(u, residual, states, coefficients)

    def _matrix(self, iterate: _Iterate, is_picard: bool) -> sparse.csr_array:
        """The Jacobian of the residual. For a Picard step it leaves out the derivatives of the coefficients."""
        items = iterate.coefficients.items()
        if is_picard:
            return self.assembler.matrix({term: term.densities(values) for term, values in items})
        return self.assembler.matrix({term: term.linearisation(c, iterate.states[term.face]) for term, c in items})

    def solve(self, load: np.ndarray, boundary_values: np.ndarray, setting: Setting) -> np.ndarray:
        """The (size,) coefficients of the solution. On Dirichlet faces they equal those of `boundary_values`.

        The initial guess jumps at those faces, so the first step is a Picard step. If Newton's method then fails, it
        starts again after many Picard steps of half the length, which cope better with steep coefficients.
        """
        evaluate = partial(self._evaluate, load=load, variables=self.assembler.variables(setting))
        start = evaluate(np.where(self.constraints.numbers >= 0, self.assembler.problem.level, boundary_values))
        self.obstacle = ""
        for picard_steps in (1, _PICARD_STEPS):
            with np.errstate(over="ignore", invalid="ignore"):  # the line search rejects steps that overflow
                if (u := self._iterate(start, evaluate, picard_steps)) is not None:
                    return u
        if self.obstacle:
            raise InputError(
                f"Newton's method is stopped by an unusable coefficient ({self.obstacle}). There may be no solution: "
                "lower the forcing or `forcing.amplitude`, set `forcing.positive` if u must not fall, or bound the "
                "coefficient, as in max(0.1, 1 - u)."
            )
        raise InputError(
            "Newton's method does not converge. Give a `start` near the solution, or smooth any coefficient that "
            "changes steeply with u. If there may be no solution, lower the forcing or `forcing.amplitude`."
        )

    def _iterate(
        self, current: _Iterate, evaluate: Callable[[np.ndarray], _Iterate], picard_steps: int
    ) -> np.ndarray | None:
        """Take `picard_steps` Picard steps and then Newton steps. Return the solution, or None on failure."""
        self.step_sizes = []
        for count in range(picard_steps + _MAX_STEPS):
            matrix = self._matrix(current, is_picard=count < picard_steps)
            step = self.correction(matrix, -current.residual)
            self.step_sizes.append(float(np.abs(step).max()))
            if self.step_sizes[-1] <= _TOLERANCE * np.ptp(current.u) + 1e-12 * np.abs(current.u).max():
                return current.u + step
            is_tiny = self.step_sizes[-1] < 1e-4 * np.ptp(current.u)  # round-off may then hide the decrease
            is_damped = 0 < count < picard_steps
            diagonal = np.abs(matrix.diagonal())[self.constraints.representatives]
            norm = self._norm(current.residual, diagonal)
            for fraction in 0.5 ** np.arange(is_damped, _MAX_HALVINGS):
                try:
                    trial = evaluate(current.u + fraction * step)
                except InputError as error:
                    self.obstacle = re.split(r"[;.] ", str(error))[0]  # the cause, without the remedy
                    continue
                decreases = self._norm(trial.residual, diagonal) <= (1 - 1e-4 * fraction) * norm
                if decreases or is_tiny or is_damped or (count == 0 and fraction < 0.1):
                    current = trial
                    break
            else:
                return None
        return None

    def _norm(self, residual: np.ndarray, diagonal: np.ndarray) -> float:
        """The norm of the residual, with equation i divided by √A_ii so that small elements do not dominate."""
        return float(np.linalg.norm(self.constraints.to_unknowns((residual / np.sqrt(diagonal + 1e-300))[None])))
