"""The estimated error of the quantity that was asked for, where it was asked for."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.estimators.kinds import without_mesh_errors
from pgvarmion.learning.estimators.validation import TINY
from pgvarmion.learning.numerics.tensors import as_array, norms
from pgvarmion.learning.prediction import Prediction

LEAST_DERIVATIVE_GAIN = 3.0  # The relative error of a gradient or a stress is at least so many times that of u.
_MOST_POINTS = 300
_LEAST_OF_USUAL = 0.3  # Values that happen to be near 0 count as this fraction of their size in the whole domain.


class QuantityErrors(NamedTuple):
    """The parts of a relative error. Each is one number, or has one for each sample."""

    of_model: np.ndarray
    of_data: float  # what the mesh and the output nodes lose everywhere
    local: np.ndarray  # what they lose at the points, if the solver has found them too coarse there
    place: np.ndarray | None  # the point at which that is largest

    @property
    def total(self) -> np.ndarray:
        return np.hypot(self.of_model, np.maximum(self.of_data, self.local))


@torch.no_grad()
def quantity_errors(
    prediction: Prediction, errors: np.ndarray, quantity: str, points: np.ndarray | None
) -> QuantityErrors:
    """The errors at (n, d) points or in the whole domain, from the (samples,) estimated `errors` of û in its norm."""
    measured = prediction.record.get("quantity_errors", {}).get(quantity, {})
    if (points is None and quantity == "u") or (points is not None and not len(points)) or not len(errors):
        return QuantityErrors(errors, 0.0, np.zeros(()), None)
    of_model = errors if quantity == "u" else _of_derivative(prediction, errors, quantity, points)
    if points is None or "nodes" not in measured:
        return QuantityErrors(of_model, measured.get("typical", 0.0), np.zeros(()), None)
    tree, elsewhere = _node_tree(prediction.layout), measured.get("elsewhere", measured["typical"])
    at_points = np.bincount(measured["nodes"], measured["errors"], tree.n)[tree.query(points)[1]]
    if not at_points.any():
        return QuantityErrors(of_model, elsewhere, np.zeros(()), None)
    squares = _squares(prediction.quantity(quantity, points)[0])
    weights = squares + squares.mean(axis=1, keepdims=True) + TINY
    local = np.sqrt(weights @ at_points**2 / weights.sum(axis=1))
    return QuantityErrors(of_model, elsewhere, local, points[at_points.argmax()])


def _of_derivative(prediction: Prediction, errors: np.ndarray, quantity: str, points: np.ndarray | None) -> np.ndarray:
    """Disturb û by errors of the estimated size, and see what that does to a gradient, a flux or a stress."""
    layout, space, everywhere = prediction.layout, prediction.space, spread_points(prediction.layout)
    asked = everywhere if points is None else layout.nodes.off_edges(points[:: 1 + len(points) // _MOST_POINTS])
    both = everywhere if points is None else np.vstack([asked, everywhere])
    u, gradients, sizes = prediction.u_at(both), prediction.gradients_at(both), norms(prediction.response, layout.norm)
    values, changes = prediction.derived(quantity, u, gradients, both, layout.components), []
    own_errors = without_mesh_errors(space.as_tensor(errors), prediction)
    if not space.knows_error_shapes:
        own_errors = own_errors * prediction.record.get("derivative_gains", {}).get(quantity, LEAST_DERIVATIVE_GAIN)
    for disturbance in space.disturbances(prediction.coefficients, sizes, own_errors):
        disturbed = gradients + space.gradients(disturbance, prediction.batch, both)
        change = prediction.derived(quantity, u, disturbed, both, layout.components) - values
        changes.append(_squares(change)[:, : len(asked)].mean(axis=1))
    squares = _squares(values)
    least = _LEAST_OF_USUAL**2 * squares[:, -len(everywhere) :].mean(axis=1) + TINY
    return np.sqrt(np.mean(changes, axis=0) / np.maximum(squares[:, : len(asked)].mean(axis=1), least))


def _squares(values: Tensor) -> np.ndarray:
    """The squared lengths of (samples, n, …) values: (samples, n)."""
    squares = as_array(values.abs()).astype(float) ** 2
    return flat(squares.reshape(-1, *squares.shape[2:])).sum(axis=1).reshape(squares.shape[:2])


@lru_cache(maxsize=4)
def spread_points(layout: Layout) -> np.ndarray:
    """Random output nodes that cover the domain evenly."""
    nodes = layout.nodes.plain
    shares = (np.arange(_MOST_POINTS) + np.random.default_rng(0).random(_MOST_POINTS)) / _MOST_POINTS
    return nodes.off_edges(nodes.points[np.searchsorted(nodes.volumes.cumsum(), shares * nodes.volumes.sum())])


@lru_cache(maxsize=4)
def _node_tree(layout: Layout) -> KDTree:
    return KDTree(layout.nodes.points)
