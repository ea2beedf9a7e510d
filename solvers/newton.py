"""Newton's method for coefficients that depend on u, with the exact Jacobian and a line search."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError
from pgvarmion.problem.coefficients import VALUE, Pair, check_coefficients
from pgvarmion.problem.definition import SOLUTION
from pgvarmion.problem.derivatives import derivative
from pgvarmion.problem.expressions import ZERO
from pgvarmion.problem.fields import Setting
from pgvarmion.solvers.assembly import Assembler, summed
from pgvarmion.solvers.constraints import Constraints
from pgvarmion.solvers.forms import Term

_MOST_STEPS, _PICARD_STEPS, _MOST_HALVINGS = 50, 30, 20
_TOLERANCE = 1e-7  # of a step, relative to the variation of u; the error after it is about its square
_MEND = (
    "there may be no solution: lower the forcing or `forcing.amplitude`, set `forcing.positive` if u must not fall, "
    "or bound the coefficient, as in max(0.1, 1 - u)"
)


class _State(NamedTuple):
    """u, its residual a(u; B_i) − load_i, and by face what the Jacobian needs at the quadrature points."""

    u: np.ndarray
    residual: np.ndarray
    variables: dict[str | None, dict[str, Any]]
    slopes: dict[str | None, list[np.ndarray]]  # D_b u
    coefficients: dict[str, np.ndarray]


class Newton:
    """`correction` gives the δ, zero on Dirichlet faces, with matrix @ δ = load on the other rows."""

    def __init__(
        self,
        assembler: Assembler,
        constraints: Constraints,
        correction: Callable[[sparse.csr_array, np.ndarray], np.ndarray],
    ) -> None:
        self.assembler, self.constraints, self.correction = assembler, constraints, correction
        self.terms = {key: term for key, term in assembler.terms.items() if term.coefficient != ZERO}
        self.derivatives = {key: derivative(term.coefficient, SOLUTION) for key, term in self.terms.items()}
        self.step_sizes: list[float] = []  # of the last solve
        self.fault = ""  # of a coefficient, if one has cut a step short

    def _state(self, u: np.ndarray, load: np.ndarray, given: dict[str | None, dict[str, Any]]) -> _State:
        """Raises an InputError if a coefficient is not usable at this u."""
        integrators, components = self.assembler.integrators, range(1 + self.assembler.problem.dimension)
        slopes = {
            face: [each.at_points(u, b) for b in components[: 1 if face else None]]
            for face, each in integrators.items()
        }
        variables = {face: given[face] | {SOLUTION: slopes[face][VALUE]} for face in integrators}
        coefficients = {key: term.coefficient(variables[term.face]) for key, term in self.terms.items()}
        values = slopes[None][VALUE]
        check_coefficients(coefficients, f" for u from {values.min():.3g} to {values.max():.3g}")
        fluxes: dict[tuple[str | None, int], Any] = defaultdict(float)
        for key, term in self.terms.items():
            for a, b in term.pairs:
                fluxes[term.face, a] = fluxes[term.face, a] + coefficients[key] * _trial(term, b, variables, slopes)
        residual = sum((integrators[face].load(flux, a) for (face, a), flux in fluxes.items()), -load)
        return _State(u, residual, variables, slopes, coefficients)

    def _jacobian(self, state: _State, frozen: bool) -> sparse.csr_array:
        """Of Σ c(u) D_a w D_b u: Σ c D_a w D_b δ, and unless the coefficients are `frozen`, Σ c′(u) δ D_a w D_b u."""
        densities: dict[str | None, dict[Pair, Any]] = {face: defaultdict(float) for face in self.assembler.integrators}
        for key, term in self.terms.items():
            varies = not frozen and self.derivatives[key] != ZERO
            rate = np.nan_to_num(self.derivatives[key](state.variables[term.face]), posinf=0, neginf=0) if varies else 0
            for a, b in term.pairs:
                densities[term.face][a, b] = densities[term.face][a, b] + state.coefficients[key]
                if varies:
                    densities[term.face][a, VALUE] = densities[term.face][a, VALUE] + rate * _trial(
                        term, b, state.variables, state.slopes
                    )
        return summed([self.assembler.integrators[face].matrix(each) for face, each in densities.items() if each])

    def solve(self, load: np.ndarray, held: np.ndarray, setting: Setting) -> np.ndarray:
        """The (size,) coefficients of u, which are those of `held` on Dirichlet faces.

        The first step freezes the coefficients, as the start jumps at those faces. If Newton's method then fails, it
        starts again after many such steps of half the length: Picard's iteration, which copes with steep coefficients.
        """
        state_at = partial(self._state, load=load, given=self.assembler.variables(setting))
        start = state_at(np.where(self.constraints.numbers >= 0, self.assembler.problem.level, held))
        self.fault = ""
        for frozen_steps in (1, _PICARD_STEPS):
            with np.errstate(over="ignore", invalid="ignore"):  # in trial steps that are then refused
                if (u := self._iterated(start, state_at, frozen_steps)) is not None:
                    return u
        if self.fault:
            raise InputError(f"Newton's method is stopped where {self.fault}; {_MEND}")
        raise InputError(
            "Newton's method does not converge; give a `start` near the solution, smooth any coefficient that changes "
            "steeply with u, or if there may be no solution, lower the forcing or `forcing.amplitude`"
        )

    def _iterated(
        self, state: _State, state_at: Callable[[np.ndarray], _State], frozen_steps: int
    ) -> np.ndarray | None:
        self.step_sizes = []
        for count in range(frozen_steps + _MOST_STEPS):
            jacobian = self._jacobian(state, frozen=count < frozen_steps)
            step = self.correction(jacobian, -state.residual)
            self.step_sizes.append(length := float(np.abs(step).max()))
            if length <= _TOLERANCE * np.ptp(state.u) + 1e-12 * np.abs(state.u).max():
                return state.u + step
            scales = np.abs(jacobian.diagonal())[self.constraints.originals]
            size, is_picard = self._size(state.residual, scales), 0 < count < frozen_steps
            for share in 0.5 ** np.arange(is_picard, _MOST_HALVINGS):
                try:
                    trial = state_at(state.u + share * step)
                except InputError as error:
                    self.fault = str(error).partition(";")[0]
                    continue
                is_small = length < 1e-4 * np.ptp(state.u)  # round-off may then hide the gain
                gains = self._size(trial.residual, scales) <= (1 - 1e-4 * share) * size
                if gains or is_small or is_picard or (not count and share < 0.1):
                    state = trial
                    break
            else:
                return None
        return None

    def _size(self, residual: np.ndarray, diagonal: np.ndarray) -> float:
        """Each equation over the root of its diagonal, so that small elements do not decide."""
        return float(np.linalg.norm(self.constraints.folded((residual / np.sqrt(diagonal + 1e-300))[None])))


def _trial(term: Term, component: int, variables: dict[str | None, Any], slopes: dict[str | None, Any]) -> np.ndarray:
    """D_b (u − ambient)"""
    values = slopes[term.face][component]
    return values - term.ambient(variables[term.face]) if term.ambient else values
