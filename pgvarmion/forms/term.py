"""One term of a weak form, with its flux and its linearisation.

The finite element solver calls these with NumPy arrays, and the reduced model with torch tensors. Each of them only
adds its own quadrature and test functions.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

from pgvarmion.forms.derivatives import derivative
from pgvarmion.forms.expressions import ZERO, Array, Expression, library_of

SOLUTION = "u"  # the name of the solution in a coefficient
VALUE = 0  # the derivative of order zero; 1, 2 and 3 are the derivatives along x, y and z


class Partial(NamedTuple):
    """The operator D that takes one component of a function, and its value or one of its first derivatives."""

    component: int
    derivative: int

    @property
    def number(self) -> int:
        """One number for both, by which integrators and tables take it. For a scalar it is the `derivative`."""
        return 4 * self.component + self.derivative

    @classmethod
    def numbered(cls, number: int) -> "Partial":
        return cls(*divmod(number, 4))


U = Partial(0, VALUE)  # the value of a scalar function
Pair = tuple[Partial, Partial]  # (D_a, D_b) for the product D_a w · D_b u of the test function and the trial function
Key = TypeVar("Key")


class State(NamedTuple):
    """A trial function u at quadrature points: its `partials` D_b u, and the other `variables` of the coefficients."""

    partials: Mapping[Partial, Array]
    variables: Mapping[str, Array]

    def evaluate(self, expression: Expression) -> Array:
        """The values of an expression at the points. If a parameter is called u, that name means the parameter."""
        return expression({SOLUTION: self.partials[U], **self.variables}, like=self.partials[U])


@dataclass(frozen=True, eq=False)
class Term:
    """∫ c Σ D_a w · D_b (u − ambient), over the domain or one `face`. The sum is over the `pairs` (D_a, D_b).

    The `coefficient` c may depend on u. Most terms have one pair; κ ∇w·∇u has one for each axis, which share κ.
    The `label` names the term in messages and files. The methods take the values of c at the quadrature points, so
    that the caller evaluates and checks them once.
    """

    label: str
    coefficient: Expression
    pairs: Sequence[Pair]
    face: str | None = None
    ambient: Expression = ZERO
    is_signed: bool = True  # whether c is a diffusion, a transfer or the like, whose sign and size mean something alone

    @property
    def order(self) -> int:
        """The number of derivatives in each product: 2 for diffusion, 1 for advection and 0 for reaction."""
        return sum(partial.derivative != VALUE for partial in self.pairs[0])

    @cached_property
    def _coefficient_derivative(self) -> Expression:
        return derivative(self.coefficient, SOLUTION)

    def flux(self, coefficient: Array, state: State) -> list[tuple[Partial, Array]]:
        """The items (D_a, F) with which the term is Σ ∫ F D_a w. The flux is F = c D_b (u − ambient)."""
        partials = state.partials
        if self.ambient != ZERO:
            partials = {trial: partials[trial] - state.evaluate(self.ambient) for _, trial in self.pairs}
        return [(test, coefficient * partials[trial]) for test, trial in self.pairs]

    def densities(self, coefficient: Array) -> list[tuple[Pair, Array]]:
        """The items ((D_a, D_b), c) of the bilinear form Σ ∫ c D_a w D_b δ, in which c is held fixed."""
        return [(pair, coefficient) for pair in self.pairs]

    def linearisation(self, coefficient: Array, state: State) -> list[tuple[Pair, Array]]:
        """The items ((D_a, D_b), ρ) with which the derivative of the term in the direction δ is Σ ∫ ρ D_a w D_b δ.

        By the product rule, that derivative is ∫ c D_a w D_b δ + ∫ c′(u) D_b (u − ambient) D_a w δ. Where c′ is not
        finite, as for sqrt(u) at 0, it is taken as 0.
        """
        if self._coefficient_derivative == ZERO or SOLUTION in state.variables:
            return self.densities(coefficient)
        rate = state.evaluate(self._coefficient_derivative)
        rate = library_of(rate).nan_to_num(rate, nan=0, posinf=0, neginf=0)
        return self.densities(coefficient) + [((test, U), flux) for test, flux in self.flux(rate, state)]


def trial_partials(terms: Iterable[Term]) -> set[Partial]:
    """The partials of u that a State must hold for these terms."""
    return {U} | {trial for term in terms for _, trial in term.pairs}


def total(contributions: Iterable[Iterable[tuple[Key, Array]]]) -> dict[Key, Array]:
    """Add up the fluxes or the densities of several terms, so that each key has to be integrated only once."""
    sums: dict[Key, Array] = {}
    for key, values in chain.from_iterable(contributions):
        sums[key] = sums[key] + values if key in sums else values
    return sums
