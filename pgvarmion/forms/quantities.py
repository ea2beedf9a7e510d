"""The quantities that can be asked of a solution at points, in NumPy or torch."""

from collections.abc import Iterable, Mapping

import numpy as np

from pgvarmion.errors import InputError, suggest
from pgvarmion.forms.expressions import Array, library_of
from pgvarmion.forms.term import Partial, State, Term, U, total

QUANTITIES = ("u", "gradient", "flux")
LARGE_GRADIENT_ERROR = 0.05  # A larger relative error of a gradient or a flux gets a warning.


def require_quantity(name: str) -> None:
    if name not in QUANTITIES:
        raise InputError(f"quantity: there is no {name!r}; {suggest(name, QUANTITIES)}")


def diffusive_flux(terms: Iterable[Term], u: Array, gradient: Array, variables: Mapping[str, Array]) -> Array:
    """−diffusion ∇u as (samples, n, d), from u (samples, n), its gradient, and the other variables at the n points."""
    derivatives = [Partial(0, axis + 1) for axis in range(gradient.shape[-1])]
    state = State({U: u} | {each: gradient[..., each.derivative - 1] for each in derivatives}, variables)
    fluxes = total(term.flux(state.evaluate(term.coefficient), state) for term in terms if term.order == 2)
    return -library_of(u).stack([fluxes[each] for each in derivatives], -1)


def scalar_view(quantity: str, values: np.ndarray) -> tuple[np.ndarray, str]:
    """What a picture shows of a quantity, and its label. Of a vector in 2D or 3D, that is its length."""
    if quantity == "u":
        return values, quantity
    return (values[..., 0], quantity) if values.shape[-1] == 1 else (np.linalg.norm(values, axis=-1), f"|{quantity}|")
