"""The estimated error of a prediction, and the checks by which `predict` warns."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.doubts import warn_if_unbalanced, warn_near_point_sources
from pgvarmion.data.layout import Layout
from pgvarmion.errors import warn
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.points import Norm
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.quantities import Prediction, amplification
from pgvarmion.learning.estimators.validation import TINY, visible_errors
from pgvarmion.learning.inputs import checks
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.sensors import errors_at_edges, projected_loads

HARMLESS_CANCELLATION = 1.5
# An error varies this many times faster than the finest trial functions, or without those than the response.
_BEYOND_BASIS, _BEYOND_RESPONSE = 1.2, 3.0


@torch.no_grad()
def check_prediction(model: Surrogate, batch: Batch, prediction: Prediction, quantity: str) -> np.ndarray | None:
    """Give the warnings of `predict`. Return the estimated error of each u, if the model can estimate that."""
    check_inputs(model, batch)
    if prediction.points is not None:
        warn_near_point_sources(quantity, prediction.points, model.layout.sources, batch.totals)
    coefficients = model.batch_coefficients(batch) if prediction.coefficients is None else prediction.coefficients
    span, on_nodes = (
        model.training_range.span,
        prediction.real_u if prediction.points is None else None,
    )
    if model.estimator is None:
        check_training_range(model, batch, coefficients, on_nodes)
        if span:
            checks.warn_of_unfamiliar_inputs(batch, span)
        return None
    loads, errors = estimate(model, batch, coefficients)
    if not (errors < model.verified_error).all():
        check_training_range(model, batch, coefficients, on_nodes)
    level = checks.warning_level(model.estimator.validation_error)
    if not (errors <= level).all():
        is_large = ~(errors_to_warn_of(model, batch, coefficients, errors) <= level)
        remedy = _remedy(model, batch, coefficients, errors)
        checks.warn_of_large_errors(batch, loads, np.where(is_large, errors, 0), level, span, remedy)
    elif quantity != "u":
        _check_gradients(model, derived_errors(model, batch, coefficients, errors, quantity), quantity)
    return errors


def check_inputs(model: Surrogate, batch: Batch) -> None:
    """Give the warnings that hold whatever is predicted."""
    checks.repeat_warnings(relevant_warnings(model, batch, "warnings"))
    if not batch.has_stated_nodes:
        checks.warn_of_even_spacing(batch)
    if model.balance is not None and batch.unbalanced is not None:
        warn_if_unbalanced(projected_loads(batch.unbalanced).cpu().numpy(), model.balance)


def relevant_warnings(model: Surrogate, batch: Batch, key: str) -> list[str]:
    """The warnings under a key of the model's record. Those about rough f and fluxes do not hold for sources alone."""
    irrelevant = model.record.get("only_for_functions", ()) if batch.has_only_sources else ()
    return [message for message in model.record.get(key, ()) if message not in irrelevant]


def check_training_range(model: Surrogate, batch: Batch, coefficients: Tensor, on_nodes: Tensor | None) -> None:
    """Check the inputs and the solutions, which the caller may already have `on_nodes`."""

    def solutions() -> Tensor:
        if on_nodes is not None:
            return on_nodes
        response = model.nodal_response(batch, coefficients)
        return response if model.offset is None else response + model.offset

    is_nonlinear = model.is_nonlinear or model.layout.nonlinear
    for message in model.training_range.violations(batch, solutions, is_nonlinear) if len(batch) else ():
        warn(message)


@torch.no_grad()
def estimate(model: Surrogate, batch: Batch, coefficients: Tensor) -> tuple[Tensor, np.ndarray]:
    """The model's `true_loads`, and the estimated error of each sample."""
    loads = model.true_loads(batch)
    errors = model.relative_errors(batch, loads, coefficients)
    if model.offset is not None and "problem_definition" not in model.record:
        # Such an offset is only an estimate, so u itself may be far smaller than u − offset.
        response = model.nodal_response(batch, coefficients)
        cancellation = response.norm(dim=1) / (response + model.offset).norm(dim=1)
        errors = errors * (cancellation / HARMLESS_CANCELLATION).clamp(min=1)
    return loads, np.hypot(errors.cpu().numpy(), _error_of_mesh(model, batch, coefficients))


def errors_to_warn_of(model: Surrogate, batch: Batch, coefficients: Tensor, errors: np.ndarray) -> np.ndarray:
    """The estimated `errors`, scaled down where the response is hard to see beside the rest of û."""
    assert model.estimator is not None
    if model.offset is None:
        return errors
    response = model.response_array(batch, coefficients)
    return visible_errors(errors, response, model.offset_values, model.layout, model.estimator.floor)


def _error_of_mesh(model: Surrogate, batch: Batch, coefficients: Tensor) -> np.ndarray | float:
    """The relative error that the solver found in the mesh of the training data, also where u jumps at an edge."""
    is_resolved = batch.has_only_sources and "only_for_functions" in model.record
    everywhere = 0.0 if is_resolved else model.record.get("discretisation_error", 0.0)
    if "edge_errors" not in model.record:
        return everywhere
    sizes = model.layout.norm(model.response_array(batch, coefficients)).clip(TINY)
    return np.hypot(everywhere, errors_at_edges(batch, model.record["edge_errors"]) / sizes)


def _remedy(model: Surrogate, batch: Batch, coefficients: Tensor, errors: np.ndarray) -> str:
    """What a warning advises if the inputs show no cause of the largest of the estimated `errors`."""
    if (
        "edge_errors" in model.record
        and (_error_of_mesh(model, batch, coefficients) > errors / 2**0.5)[errors.argmax()]
    ):
        return "u jumps where its input meets the fixed value of another face, so refine the mesh there"
    return model.default_remedy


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


def _check_gradients(model: Surrogate, errors: np.ndarray, quantity: str) -> None:
    if (errors <= LARGE_GRADIENT_ERROR).all():
        return
    remedy = model.default_remedy
    if model.record.get("gradient_error", 0.0) > errors.max() / 2**0.5:
        remedy = "the mesh or the output nodes lose that much of a gradient, so refine them"
    if model.equation and model.equation.is_elastic and quantity in ("stress", "hoop-stress"):
        remedy += '. If the material is nearly incompressible, "von-mises" or pgvarmion.solve is more accurate'
    warn(f"The estimated error of the {quantity} is {100 * errors.max():.3g} %, more than that of u; {remedy}.")
