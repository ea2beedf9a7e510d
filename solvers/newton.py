"""Newton's method for coefficients that depend on u, with the exact Jacobian and a line search."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError
from pgvarmion.forms.ellipticity import check_coefficients
from pgvarmion.forms.expressions import ZERO
from pgvarmion.forms.term import SOLUTION, State, Term, U, total, trial_partials
from pgvarmion.problem.fields import Setting
from pgvarmion.solvers.assembly import Assembler
from pgvarmion.solvers.constraints import Constraints

_MAX_STEPS, _PICARD_STEPS, _MAX_HALVINGS = 50, 30, 20
_MAX_STAGES, _STEPS_PER_STAGE, _LEAST_STAGE = 100, 10, 1e-7  # of the continuation
_TOLERANCE = 1e-7  # Stop at a step this small, relative to max u − min u. The error left is about the step squared.


class _Iterate(NamedTuple):
    """The coefficients of u, the residual a(u; B_i) − load_i, and the values at the quadrature points behind it."""

    u: np.ndarray
    residual: np.ndarray
    states: dict[str | None, State]
    coefficients: dict[Term, np.ndarray]


_Evaluator = Callable[[np.ndarray], _Iterate]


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
        self.denominators = [
            (term.face, each) for term in self.terms for each in term.coefficient.denominators(SOLUTION)
        ]
        self.step_sizes: list[float] = []  # the maximum norm of each Newton step of the last solve
        self.obstacle = ""  # why a coefficient was last refused in a line search

    def _evaluate(self, u: np.ndarray, load: np.ndarray, variables: dict[str | None, dict[str, Any]]) -> _Iterate:
        """Compute the residual at u. Raise an InputError if the form is not elliptic there."""
        integrators, states = self.assembler.integrators, {}
        for face, integrator in integrators.items():
            needed = trial_partials(term for term in self.terms if term.face == face)
            states[face] = State({each: integrator.at_points(u, each.number) for each in needed}, variables[face])
        coefficients = {term: states[term.face].evaluate(term.coefficient) for term in self.terms}
        values = states[None].partials[U]
        check_coefficients(coefficients, f" for u from {values.min():.3g} to {values.max():.3g}")
        stabilisation = self.assembler.stabilisation
        residual = -load if stabilisation is None else stabilisation @ u - load
        for face, state in states.items():
            fluxes = total(term.flux(coefficients[term], state) for term in self.terms if term.face == face)
            residual = sum((integrators[face].load(flux, test.number) for test, flux in fluxes.items()), residual)
        return _Iterate(u, residual, states, coefficients)

    def _denominators(self, iterate: _Iterate) -> list[np.ndarray]:
        return [iterate.states[face].evaluate(each) for face, each in self.denominators]

    def _before_poles(self, evaluate: _Evaluator, at_start: list[np.ndarray], u: np.ndarray) -> _Iterate:
        """Refuse a step across a pole, as of k / (K + u). Beyond it there are roots without any physical meaning."""
        iterate = evaluate(u)
        for values, first in zip(self._denominators(iterate), at_start, strict=True):
            if np.ptp(np.sign(first)) == 0 and (values * first < 0).any():
                raise InputError("a denominator that depends on u reaches 0")
        return iterate

    def _matrix(self, iterate: _Iterate, is_picard: bool) -> sparse.csr_array:
        """The Jacobian of the residual. For a Picard step it leaves out the derivatives of the coefficients."""
        items = iterate.coefficients.items()
        if is_picard:
            densities = {term: term.densities(values) for term, values in items}
        else:
            densities = {term: term.linearisation(values, iterate.states[term.face]) for term, values in items}
        return self.assembler.stabilised(self.assembler.matrix(densities))

    def linearised(self, u: np.ndarray, setting: Setting) -> tuple[np.ndarray, sparse.csr_array]:
        """The form a(u; B_i) at the (size,) coefficients u, and its Jacobian."""
        iterate = self._evaluate(u, 0 * u, self.assembler.variables(setting))
        return iterate.residual, self._matrix(iterate, is_picard=False)

    def solve(self, load: np.ndarray, boundary_values: np.ndarray, setting: Setting) -> np.ndarray:
        """The (size,) coefficients of the solution. On Dirichlet faces they equal those of `boundary_values`.

        The initial guess jumps at those faces, so the first step is a Picard step. If Newton's method then fails, it
        starts again after many Picard steps of half the length, which cope better with steep coefficients. The last
        resort is continuation.
        """
        problem = self.assembler.problem
        evaluate = partial(self._evaluate, load=load, variables=self.assembler.variables(setting))
        start = evaluate(np.where(self.constraints.numbers >= 0, problem.level, boundary_values))
        evaluate = partial(self._before_poles, evaluate, self._denominators(start))
        self.obstacle = ""
        with np.errstate(over="ignore", invalid="ignore"):  # the line search rejects steps that overflow
            found = self._iterate(start, evaluate, picard_steps=1)
            if problem.start is not None and (found is None or self._may_have_several_solutions(start)):
                found = self._nearer_to(start, found, self._from_smooth_guess(start, evaluate))
            if found is None:
                found = self._iterate(start, evaluate, _PICARD_STEPS)
            if found is None:
                found = self._by_continuation(start, evaluate)
        if found is not None:
            return found
        if self.obstacle:
            raise InputError(
                f"Newton's method is stopped by an unusable coefficient ({self.obstacle}). There may be no solution: "
                "lower the forcing or `forcing.amplitude`, set `forcing.positive` if u must not fall, give a typical u "
                "as `start`, or bound the coefficient, as in max(0.1, 1 - u)."
            )
        raise InputError(
            "Newton's method does not converge. Give a `start` near the solution, or smooth any coefficient that "
            "changes steeply with u. If there may be no solution, lower the forcing or `forcing.amplitude`."
        )

    @staticmethod
    def _may_have_several_solutions(start: _Iterate) -> bool:
        """Whether a reaction or a transfer falls as u rises, at the initial guess."""
        for term, values in start.coefficients.items():
            if term.order == 0 and total([term.linearisation(values, start.states[term.face])])[U, U].min() < 0:
                return True
        return False

    @staticmethod
    def _nearer_to(start: _Iterate, usual: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
        """The `usual` solution, unless the `other` is clearly nearer to the initial guess."""
        if usual is None or other is None:
            return other if usual is None else usual
        return other if np.linalg.norm(other - start.u) < 0.8 * np.linalg.norm(usual - start.u) else usual

    def _from_smooth_guess(self, start: _Iterate, evaluate: _Evaluator) -> np.ndarray | None:
        """Solve by Newton's steps alone, which can reach the unstable solutions that a Picard step leads away from.

        They need a guess without jumps. It goes from the Dirichlet values to the level in the shape of the solution of
        −∇·(κ ∇b) = 1 with b = 0 on those faces.
        """
        guess = start.u
        if (self.constraints.numbers < 0).any():
            terms = {term: term.densities(values) for term, values in start.coefficients.items() if term.order == 2}
            diffusion = self.assembler.matrix(terms)
            bubble = self.correction(diffusion, self.assembler.integrators[None].load(np.ones(())))
            guess = start.u + (1 - bubble / bubble.max()) * self.correction(diffusion, -(diffusion @ start.u))
        try:
            return self._iterate(evaluate(guess), evaluate, picard_steps=0)
        except InputError:  # A coefficient is unusable between the level and the Dirichlet values.
            return None

    def _by_continuation(self, start: _Iterate, evaluate: _Evaluator) -> np.ndarray | None:
        """Solve F(u) = s F(start) for the residual F, as s falls from 1 to 0 in steps that adapt to the difficulty."""

        def shifted(s: float, u: np.ndarray) -> _Iterate:
            iterate = evaluate(u)
            return iterate._replace(residual=iterate.residual - s * start.residual)

        u, s, step = start.u, 1.0, 1e-2
        for _ in range(_MAX_STAGES):
            target = max(s - step, 0.0)
            found = self._iterate(shifted(target, u), partial(shifted, target), 0, _STEPS_PER_STAGE)
            if found is None and step < _LEAST_STAGE * s:
                return None
            if found is None:
                step /= 4
            elif target == 0:
                return found
            else:
                u, s, step = found, target, min(3 * step, s)
        return None

    def _iterate(
        self, current: _Iterate, evaluate: _Evaluator, picard_steps: int, newton_steps: int = _MAX_STEPS
    ) -> np.ndarray | None:
        """Take `picard_steps` Picard steps and then Newton steps. Return the solution, or None on failure."""
        self.step_sizes = []
        for count in range(picard_steps + newton_steps):
            matrix = self._matrix(current, is_picard=count < picard_steps)
            try:
                step = self.correction(matrix, -current.residual)
            except InputError:  # The matrix is singular at this iterate, which says nothing of the solution.
                return None
            self.step_sizes.append(float(np.abs(step).max()))
            if self.step_sizes[-1] <= _TOLERANCE * np.ptp(current.u) + 1e-12 * np.abs(current.u).max():
                return current.u + step
            is_tiny = self.step_sizes[-1] < 1e-4 * np.ptp(current.u)  # round-off may then hide the decrease
            is_first, is_damped = count == 0 < picard_steps, 0 < count < picard_steps
            diagonal = np.abs(matrix.diagonal())[self.constraints.free]
            norm = self._norm(current.residual, diagonal)
            for fraction, trial in self._trials(current.u, step, evaluate, int(is_damped)):
                decreases = self._norm(trial.residual, diagonal) <= (1 - 1e-4 * fraction) * norm
                if decreases or is_tiny or is_damped or (is_first and fraction < 0.1):
                    current = trial
                    break
            else:
                return None
        return None

    def _trials(
        self, u: np.ndarray, step: np.ndarray, evaluate: _Evaluator, least_halvings: int
    ) -> Iterator[tuple[float, _Iterate]]:
        """Yield ever shorter fractions of a step, with their iterates, if the coefficients are usable there."""
        for fraction in 0.5 ** np.arange(least_halvings, _MAX_HALVINGS):
            try:
                yield fraction, evaluate(u + fraction * step)
            except InputError as error:
                self.obstacle = re.split(r"[;.] ", str(error))[0]  # the cause, without the remedy

    def _norm(self, residual: np.ndarray, diagonal: np.ndarray) -> float:
        """The norm of the residual, with equation i divided by √A_ii so that small elements do not dominate."""
        return float(np.linalg.norm(self.constraints.balanced(residual) / np.sqrt(diagonal + 1e-300)))
