"""The estimated error of a gradient, a flux or a stress, from that of û."""

from functools import lru_cache

import numpy as np
import torch

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.points import Norm
from pgvarmion.learning.estimators.validation import TINY
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.prediction import Prediction

# An error varies this many times faster than the finest trial functions, or without those than the response.
_BEYOND_BASIS, _BEYOND_RESPONSE = 1.2, 3.0
_SAMPLED_POINTS, _DISTURBANCE = 200, 1e-3


def gradient_errors(prediction: Prediction, errors: np.ndarray) -> np.ndarray:
    """The estimated relative errors of ∇û, from the `errors` of û and from how fast such an error varies.

    What the mesh and the output nodes lose of a gradient is added, if the solver has measured it.
    """
    layout, response, finest = prediction.layout, prediction.response_array, prediction.space.finest_functions()
    if finest is None:
        absolute = errors * _BEYOND_RESPONSE * _gradient_norms(layout, response)
    else:
        wavenumber = np.max(_gradient_norms(layout, finest) / layout.norm(finest))
        absolute = errors * _BEYOND_BASIS * wavenumber * layout.norm(response)
    relative = absolute / _gradient_norms(layout, response + prediction.space.offset_values).clip(TINY)
    return np.hypot(relative, prediction.record.get("gradient_error", 0.0))


@lru_cache(maxsize=4)
def _norms(layout: Layout) -> tuple[Norm, Norm]:
    return layout.nodes.norm(0.0), layout.nodes.norm(layout.length**2)


def _gradient_norms(layout: Layout, values: np.ndarray) -> np.ndarray:
    """‖∇v‖ times the longest side, for (n, *nodes) values v."""
    without, with_gradient = (norm(layout.without_means(values)) for norm in _norms(layout))
    return np.sqrt((with_gradient**2 - without**2).clip(0))


@torch.no_grad()
def amplification(prediction: Prediction, quantity: str) -> np.ndarray | float:
    """How many times larger the relative error of a stress is than that of the gradient, for each sample.

    It is measured by a random change of the gradient. In a nearly incompressible material it is large, because a
    change of the volume causes far more stress than the true strain does.
    """
    if quantity in ("gradient", "flux"):
        return 1.0
    nodes, components = prediction.layout.nodes, prediction.layout.components
    points = nodes.off_edges(nodes.points[:: 1 + len(nodes.points) // _SAMPLED_POINTS])
    u, gradients = prediction.u_at(points), prediction.gradients_at(points)
    noise = prediction.space.as_tensor(np.random.default_rng(0).standard_normal(gradients.shape[1:]))
    disturbed = gradients + _DISTURBANCE * noise * gradients.square().mean(dim=2, keepdim=True).sqrt()
    values, others = (
        prediction.derived(quantity, u, each, points, components).flatten(1) for each in (gradients, disturbed)
    )
    ratios = (others - values).norm(dim=1) / (_DISTURBANCE * values.norm(dim=1))
    return as_array(ratios.nan_to_num(1).clamp(min=1))
