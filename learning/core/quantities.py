"""A model's u, gradient, flux or stress, at the output nodes or at points."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import derived, require_quantity
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.tensors import at_points, is_differentiated, is_transformed
from pgvarmion.problem.expressions import values_at

_SAMPLED_POINTS, _DISTURBANCE = 200, 1e-3


class Prediction(NamedTuple):
    values: Tensor  # in the user's form: (samples, n) or (samples, *nodes), and then the quantity's own axes
    coefficients: Tensor | None  # those of the response, unless they were not needed
    points: np.ndarray | None
    real_u: Tensor


def are_variable(points: Any) -> bool:
    """Whether the points are a tensor by which the result will be differentiated."""
    return isinstance(points, Tensor) and is_differentiated(points)


def evaluate(model: Surrogate, batch: Batch, given: Any, quantity: str) -> Prediction:
    """A quantity at the points that a caller has `given`, or at the output nodes for None."""
    if quantity != "u":
        require_quantity(quantity, model.equation)
    layout = model.layout
    points = None if given is None else layout.checked_points(_plain(given))
    u, coefficients = model.solutions(batch, points)
    if quantity == "u" and not are_variable(given):
        values = layout.components.on_nodes(u) if points is None else layout.components.at_points(u)
        return Prediction(values, coefficients, points, u)
    inside = layout.nodes.off_edges(layout.checked_points(layout.nodes.points) if points is None else points)
    coefficients = model.batch_coefficients(batch) if coefficients is None else coefficients
    values, gradients = u.flatten(1), gradients_at(model, batch, coefficients, inside)
    if are_variable(given):
        variable = model.as_tensor(given).reshape(inside.shape).repeat_interleave(layout.components.count, dim=0)
        gradients = gradients + _NoDerivative.apply(variable)
        if quantity == "u":  # The second term is 0, but has the derivative that u has.
            values = values + (gradients * (variable - variable.detach())).sum(dim=2)
    values = derive(model, batch, quantity, values, gradients, inside)
    return Prediction(
        values.unflatten(1, layout.nodes.plain.shape) if points is None else values, coefficients, points, u
    )


def gradients_at(model: Surrogate, batch: Batch, coefficients: Tensor, points: np.ndarray) -> Tensor:
    """∇û as (samples, n · components, d) at (n, d) points."""
    return model.response_gradients(batch, coefficients, points) + model.offset_gradients(points)


def _plain(points: Any) -> Any:
    if not isinstance(points, Tensor):
        return points
    return np.array(torch.func.debug_unwrap(points).tolist()) if is_transformed(points) else points.detach().cpu()


class _NoDerivative(torch.autograd.Function):
    """Zeros in the shape of the points. Adding them to a gradient refuses its derivative, which would come out as 0."""

    MESSAGE = "points: only u can be differentiated by the points, and only once. Use differences of the gradient."

    @staticmethod
    def forward(points: Tensor) -> Tensor:
        return torch.zeros_like(points)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing has to be kept."""

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        if np.any(_plain(gradients[0]).tolist()):
            raise InputError(_NoDerivative.MESSAGE)
        return None


def derive(model: Surrogate, batch: Batch, quantity: str, u: Tensor, gradients: Tensor, points: np.ndarray) -> Tensor:
    """A quantity in the user's form, from the real u and its gradients at (n, d) points."""
    if quantity == "u":
        return model.layout.components.at_points(u)
    variables = {} if quantity == "gradient" else _variables(model, batch, points)
    return derived(quantity, u, gradients, model.layout.components, model.equation, variables)


def amplification(model: Surrogate, batch: Batch, coefficients: Tensor, quantity: str) -> np.ndarray | float:
    """How many times larger the relative error of a stress is than that of the gradient, for each sample.

    It is measured by a random change of the gradient. In a nearly incompressible material it is large, because a
    change of the volume causes far more stress than the true strain does.
    """
    if quantity in ("gradient", "flux"):
        return 1.0
    nodes = model.layout.nodes
    points = nodes.off_edges(nodes.points[:: 1 + len(nodes.points) // _SAMPLED_POINTS])
    u, gradients = model.solutions(batch, points)[0], gradients_at(model, batch, coefficients, points)
    noise = model.as_tensor(np.random.default_rng(0).standard_normal(gradients.shape[1:]))
    disturbed = gradients + _DISTURBANCE * noise * gradients.square().mean(dim=2, keepdim=True).sqrt()
    values, others = (derive(model, batch, quantity, u, each, points).flatten(1) for each in (gradients, disturbed))
    ratios = (others - values).norm(dim=1) / (_DISTURBANCE * values.norm(dim=1))
    return ratios.nan_to_num(1).clamp(min=1).cpu().numpy()


def _variables(model: Surrogate, batch: Batch, points: np.ndarray) -> dict[str, Any]:
    """What the coefficients depend on, at (n, d) points."""
    assert model.problem is not None
    variables: dict[str, Any] = model.problem.geometry.variables_at(points)
    variables |= {name: values[:, None] for name, values in batch.named_parameters.items()}
    for name, values, formula in zip(model.layout.fields, batch.fields, batch.field_formulas, strict=True):
        least, most = values.flatten(1).amin(dim=1, keepdim=True), values.flatten(1).amax(dim=1, keepdim=True)
        variables[name] = (
            values_at(formula, points) if formula else at_points(values, batch.sensors, points).clamp(least, most)
        )
    return variables
