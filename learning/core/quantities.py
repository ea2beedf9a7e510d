"""A model's u, gradient or flux, at the output nodes or at points."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import diffusive_flux, require_quantity
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.tensors import at_points, is_differentiated, is_transformed
from pgvarmion.problem.expressions import values_at


class Prediction(NamedTuple):
    values: Tensor  # (samples, n) or (samples, *nodes), and then the axis of a vector
    coefficients: Tensor | None  # those of the response, unless they were not needed
    points: np.ndarray | None


def are_variable(points: Any) -> bool:
    """Whether the points are a tensor by which the result will be differentiated."""
    return isinstance(points, Tensor) and is_differentiated(points)


def evaluate(model: Surrogate, batch: Batch, given: Any, quantity: str) -> Prediction:
    """A quantity at the points that a caller has `given`, or at the output nodes for None."""
    require_quantity(quantity)
    points = None if given is None else model.layout.checked_points(_plain(given))
    if quantity == "u" and not are_variable(given):
        return Prediction(*model.solutions(batch, points), points)
    nodes = model.layout.nodes
    inside = nodes.off_edges(model.layout.checked_points(nodes.points) if points is None else points)
    u, coefficients = model.solutions(batch, points)
    coefficients = model.batch_coefficients(batch) if coefficients is None else coefficients
    values = model.response_gradients(batch, coefficients, inside) + model.offset_gradients(inside)
    if quantity == "flux":
        values = _fluxes(model, batch, u.flatten(1), values, inside)
    if are_variable(given):
        variable = model.as_tensor(given).reshape(inside.shape)
        values = values + _NoDerivative.apply(variable)
        if quantity == "u":  # The second term is 0, but has the derivative that u has.
            values = u + (values * (variable - variable.detach())).sum(dim=2)
    return Prediction(values.unflatten(1, nodes.shape) if points is None else values, coefficients, points)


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


def _fluxes(model: Surrogate, batch: Batch, u: Tensor, gradients: Tensor, points: np.ndarray) -> Tensor:
    if model.problem is None:
        raise InputError(
            'quantity: the flux needs the diffusion, which imported data lacks. Multiply the "gradient" by it.'
        )
    variables: dict[str, Any] = model.problem.geometry.variables_at(points)
    variables |= {name: values[:, None] for name, values in batch.named_parameters.items()}
    for name, values, formula in zip(model.layout.fields, batch.fields, batch.field_formulas, strict=True):
        least, most = values.flatten(1).amin(dim=1, keepdim=True), values.flatten(1).amax(dim=1, keepdim=True)
        variables[name] = (
            values_at(formula, points) if formula else at_points(values, batch.sensors, points).clamp(least, most)
        )
    return diffusive_flux(model.problem.terms, u, gradients, variables)
