"""The estimated error of a prediction, and the checks by which `predict` warns."""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.doubts import warn_if_unbalanced, warn_near_point_sources
from pgvarmion.errors import warn
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.gradient_errors import check_derived
from pgvarmion.learning.core.quantities import Prediction
from pgvarmion.learning.estimators.validation import TINY, visible_errors
from pgvarmion.learning.inputs import checks
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.sensors import errors_at_edges, projected_loads

HARMLESS_CANCELLATION = 1.5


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
        check_derived(model, batch, prediction._replace(coefficients=coefficients), errors, quantity)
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
