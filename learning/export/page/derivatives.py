"""The stresses and fluxes that a page can draw."""

from functools import reduce
from itertools import combinations_with_replacement
from operator import add

import numpy as np
from torch import Tensor

from pgvarmion.data.explanation import QUANTITY_NAMES
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.numerics.tensors import apply_linear, as_array, as_tensor
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.prediction import Prediction

_MOST_FLUX_VALUES = 2_000_000  # of the gradients of all functions. A flux is not worth a larger page, but a stress is.


def drawn_quantities(model: ModelParts, nodes: int) -> tuple[str, ...]:
    """The names of the quantities that are drawn at so many nodes. They need the equation."""
    layout, equation, weighted = model.layout, model.record.equation, model.output_map.weighted
    if equation is None or (equation.is_elastic and layout.components.is_complex):
        return ()
    if equation.is_elastic:
        return tuple(sorted(equation.quantities[2:], key=lambda name: name != "von-mises"))
    functions = len(model.space.basis or ()) + (0 if weighted is None else len(weighted.solutions))
    return ("flux",) if functions * nodes * layout.components.count * layout.dimension <= _MOST_FLUX_VALUES else ()


def derivatives(model: ModelParts, prediction: Prediction, points: np.ndarray) -> dict[str, Tensor]:
    """The (samples, n) values at (n, d) nodes, by their titles. They are those that `predict` gives."""
    layout, found = model.layout, dict[str, Tensor]()
    if not (quantities := drawn_quantities(model, len(points))):
        return {}
    prediction = (model.output_map.for_derivatives(prediction) or [prediction])[0]
    inside = layout.nodes.off_edges(points)

    def at_points(rows: Tensor, is_gradient: bool) -> Tensor:
        functions = layout.interpolant(as_array(rows).reshape(-1, *layout.nodes.shape))
        return as_tensor(flat(functions.gradient_at(inside) if is_gradient else functions.at(inside)))

    u = apply_linear(lambda rows: at_points(rows, False), prediction.u)
    gradients = apply_linear(lambda rows: at_points(rows, True), prediction.response).unflatten(
        1, (-1, layout.dimension)
    )
    gradients = gradients + prediction.space.offset_gradients(inside)
    for name in quantities:
        values = prediction.derived(name, u, gradients, inside, layout.components.separate)
        found |= _entries(name, values)
    return found


def _entries(quantity: str, values: Tensor) -> dict[str, Tensor]:
    if quantity == "flux":
        return {"size of the flux κ∇u": reduce(add, (each**2 for each in values.flatten(2).unbind(2))).sqrt()}
    if quantity == "stress":
        pairs = combinations_with_replacement(range(values.shape[2]), 2)
        return {f"stress {AXES[row]}{AXES[column]}": values[:, :, row, column] for row, column in pairs}
    return {QUANTITY_NAMES[quantity]: values}
