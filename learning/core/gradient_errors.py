"""The estimated error of a gradient, a flux or a stress, and the warnings about it."""

from functools import lru_cache

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.errors import warn
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.points import Norm
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.quantities import Prediction, amplification
from pgvarmion.learning.estimators.validation import TINY
from pgvarmion.learning.inputs.batch import Batch

# An error varies this many times faster than the finest trial functions, or without those than the response.
_BEYOND_BASIS, _BEYOND_RESPONSE = 1.2, 3.0


@torch.no_grad()
def derived_errors(
    model: Surrogate, batch: Batch, coefficients: Tensor, errors: np.ndarray, quantity: str
) -> np.ndarray:
    """The estimated relative errors of a gradient, a flux or a stress, from the `errors` of û."""
    return _gradient_errors(model, batch, coefficients, errors) * amplification(model, batch, coefficients, quantity)


def _gradient_errors(model: Surrogate, batch: Batch, coefficients: Tensor, errors: np.ndarray) -> np.ndarray:
    """The estimated relative errors of ∇û, from the `errors` of û and from how fast such an error varies.

    What the mesh and the output nodes lose of a gradient is added, if the solver has measured it.
    """
    layout, response, finest = model.layout, model.response_array(batch, coefficients), model.finest_functions()
    if finest is None:
        absolute = errors * _BEYOND_RESPONSE * _gradient_norms(layout, response)
    else:
        wavenumber = np.max(_gradient_norms(layout, finest) / layout.norm(finest))
        absolute = errors * _BEYOND_BASIS * wavenumber * layout.norm(response)
    relative = absolute / _gradient_norms(layout, response + model.offset_values).clip(TINY)
    return np.hypot(relative, model.record.get("gradient_error", 0.0))


@lru_cache(maxsize=4)
def _norms(layout: Layout) -> tuple[Norm, Norm]:
    return layout.nodes.norm(0.0), layout.nodes.norm(layout.length**2)


def _gradient_norms(layout: Layout, values: np.ndarray) -> np.ndarray:
    """‖∇v‖ times the longest side, for (n, *nodes) values v."""
    without, with_gradient = (norm(layout.without_means(values)) for norm in _norms(layout))
    return np.sqrt((with_gradient**2 - without**2).clip(0))


def check_derived(model: Surrogate, batch: Batch, prediction: Prediction, errors: np.ndarray, quantity: str) -> None:
    """Warn if a gradient, a flux or a stress is inaccurate, although the `errors` of û are small."""
    assert prediction.coefficients is not None
    of_gradient = _gradient_errors(model, batch, prediction.coefficients, errors)
    of_quantity = of_gradient * amplification(model, batch, prediction.coefficients, quantity)
    if (of_quantity <= LARGE_GRADIENT_ERROR).all():
        _warn_at_unresolved_points(model, prediction, quantity)
        return
    remedy = model.default_remedy
    if model.record.get("gradient_error", 0.0) > of_gradient[of_quantity.argmax()] / 2**0.5:
        remedy = "the mesh or the output nodes lose that much of a gradient, so refine them"
    if model.equation and model.equation.is_elastic and quantity in ("stress", "hoop-stress"):
        remedy += '. If the material is nearly incompressible, "von-mises" or pgvarmion.solve is more accurate'
    warn(f"The estimated error of the {quantity} is {100 * of_quantity.max():.3g} %, more than that of u; {remedy}.")


def _warn_at_unresolved_points(model: Surrogate, prediction: Prediction, quantity: str) -> None:
    """Warn if the points lie where the solver found gradients unresolved. Each counts by the size of its value."""
    unresolved, points = model.record.get("local_gradient_errors"), prediction.points
    if not unresolved or points is None or not prediction.values.numel():
        return
    tree = _node_tree(model.layout)
    at_nodes = np.zeros(tree.n)
    at_nodes[unresolved["nodes"]] = unresolved["errors"]
    at_points = at_nodes[tree.query(points)[1]]
    squares = prediction.values.abs().square().reshape(len(prediction.values), len(points), -1).sum(dim=2).cpu().numpy()
    error = np.sqrt(squares @ at_points**2 / squares.sum(axis=1, dtype=float).clip(TINY)).max()
    if error > LARGE_GRADIENT_ERROR:
        place = ", ".join(f"{x:.4g}" for x in points[at_points.argmax()])
        warn(
            f"The mesh or the output nodes do not resolve the {quantity} near ({place}), where its error is about "
            f"{100 * at_points.max():.0f} %. Refine them there. At an inner corner, or where the boundary condition "
            "changes, the true value may be infinite."
        )


@lru_cache(maxsize=4)
def _node_tree(layout: Layout) -> KDTree:
    return KDTree(layout.nodes.points)
