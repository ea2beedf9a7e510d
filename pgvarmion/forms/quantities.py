"""The quantities that can be asked of a solution at points, in NumPy or torch."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.errors import InputError, suggest
from pgvarmion.forms.elasticity import RADIAL, stress_across, von_mises
from pgvarmion.forms.expressions import Array, Expression, library_of
from pgvarmion.forms.term import Partial, State, Term, total
from pgvarmion.spaces.components import Components

LARGE_GRADIENT_ERROR = 0.05  # A larger relative error of a gradient, a flux or a stress gets a warning.
_WITHOUT_EQUATION = ("u", "gradient")


class Equation(NamedTuple):
    """What the quantities need to know of a problem."""

    terms: Sequence[Term]
    is_elastic: bool = False
    plane: str | None = None
    axis_radius: float = 0.0  # Nearer to the axis, u_x / x is taken from the derivative, which is its limit there.

    @property
    def quantities(self) -> tuple[str, ...]:
        if not self.is_elastic:
            return *_WITHOUT_EQUATION, "flux"
        has_hoop = any(term.label == "hoop" for term in self.terms)
        return *_WITHOUT_EQUATION, "stress", "von-mises", *(["hoop-stress"] if has_hoop else [])


def require_quantity(name: str, equation: Equation | None) -> None:
    """Refuse a quantity that the equation does not have. That of imported data or of a Nutils form is not known."""
    if equation is None and name in ("flux", "stress", "von-mises"):
        needed = "the diffusion" if name == "flux" else "the material"
        raise InputError(
            f"quantity: the {name} needs {needed}, which is not known for imported data or for a Nutils form. "
            'Work it out from the "gradient".'
        )
    if name not in (known := equation.quantities if equation else _WITHOUT_EQUATION):
        raise InputError(f"quantity: there is no {name!r} in this problem; {suggest(name, known)}")


def derived(
    quantity: str,
    u: Array,
    gradient: Array,
    components: Components,
    equation: Equation | None,
    variables: Mapping[str, Array],
) -> Array:
    """A quantity as (samples, n, …), in the form that a user gets.

    u is (samples, n · C) for its C real components, `gradient` has a further axis, and `variables` are at the n points.
    """
    if quantity == "u":
        return components.at_points(u)
    shape = len(u), u.shape[1] // components.count, components.count
    u, gradient = u.reshape(shape), gradient.reshape(*shape, gradient.shape[-1])
    if quantity == "gradient":
        return components.for_user(gradient, -2)
    assert equation is not None
    partials = [
        [u[..., row], *(gradient[..., row, axis] for axis in range(gradient.shape[3]))] for row in range(shape[2])
    ]
    rows, library = _entries(quantity, partials, equation, variables), library_of(u)
    if quantity not in ("flux", "stress"):
        return rows[0][0]
    # An entry has one row for all samples if neither its coefficient nor u varies between them.
    common = np.broadcast_shapes(*(entry.shape for row in rows for entry in row))
    tensor = library.stack(
        [library.stack([library.broadcast_to(entry, common) for entry in row], -1) for row in rows], -2
    )
    return components.for_user(tensor, -2) if quantity == "flux" else tensor


def _entries(
    quantity: str, partials: Sequence[Sequence[Array]], equation: Equation, variables: Mapping[str, Array]
) -> list[list[Array]]:
    """The real entries of a flux or a stress, by component and axis. A von Mises or a hoop stress has just one.

    For each real component of u, `partials` lists its values and then its derivatives along each axis.
    """
    state = _state(partials, variables, equation.axis_radius)
    terms = [term for term in equation.terms if any(test.derivative for test, _ in term.pairs)]
    fluxes = total(term.flux(state.evaluate(term.coefficient), state) for term in terms)
    rows = [[fluxes[Partial(row, axis)] for axis in range(1, len(partials[0]))] for row in range(len(partials))]
    if quantity == "flux":
        return [[-entry for entry in row] for row in rows]
    if quantity == "stress":
        return rows
    across = stress_across(equation.terms, state, equation.plane) if len(rows) == 2 else None
    return [[across if quantity == "hoop-stress" else von_mises(rows, across)]]


def _state(partials: Sequence[Sequence[Array]], variables: Mapping[str, Array], axis_radius: float) -> State:
    found = {Partial(row, order): each for row, entries in enumerate(partials) for order, each in enumerate(entries)}
    if axis_radius:
        x = Expression("x")(variables, like=found[RADIAL])
        found[RADIAL] = library_of(x).where(x < axis_radius, x * found[Partial(0, 1)], found[RADIAL])
    return State(found, variables)


def own_axes(quantity: str, components: Components, dimension: int) -> list[Sequence[str]]:
    """The names of the entries along each axis that a quantity has at one point."""
    axes, of_u = tuple("xyz"[:dimension]), [components.names] if components.names else []
    by_quantity: dict[str, list[Any]] = {"u": of_u, "gradient": [*of_u, axes], "flux": [axes], "stress": [axes, axes]}
    return by_quantity.get(quantity, [])
