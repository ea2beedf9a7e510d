"""Validating a learned form: calibrating its error estimate, and warning if no form explains the data."""

from typing import NamedTuple

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.origin import is_generated
from pgvarmion.diagnostics import Cause, Kind, recorded_warnings, warn
from pgvarmion.learning.diagnostics.training_range import NONLINEAR, Trust
from pgvarmion.learning.estimators.roughness import GridSolution, RoughnessEstimator
from pgvarmion.learning.estimators.validation import TINY, calibrate, offset_floor, sample_errors, white_noise
from pgvarmion.learning.model import Model
from pgvarmion.learning.predictors.form.scheme import second_difference
from pgvarmion.learning.predictors.form.terms import LearnedTerm
from pgvarmion.learning.training.task import Estimation

_MOST_ROUGHNESS_FACTOR = 10.0
_SAMPLES_FOR_TRUST = 20
_MOST_CURVATURE = 0.25  # The error of the scheme is cancelled by about h² ∂²f / 12, so this leaves ample room.
_HOPELESS_ERROR = 0.2  # Above this validation error, the fit warns whatever the cause may be.
_OUTLIER_ERROR = 0.02
_SPURIOUS_OFFSET = 0.1  # A smaller û for zero loads, relative to the least size of a response, is taken for an error.
_RESOLVED_ERROR = 1e-3  # Below this validation error, the grid has room for faster loads than those in training.
_HIGHER_ORDER_SHARES = (0.002, 0.02)  # the least share that is warned of, for an exact fit and for a poor one
_SHARE_OF_WEIGHTS = 0.7  # This fraction of the typical validation error is put down to uncertain weights.
_UNEXPLAINED_ERROR = 0.01  # The fit warns of a larger validation error that neither the grid nor noise explains.


class FormValidation(NamedTuple):
    """The validation samples, and their u − û and roughness under the form that was fitted without them."""

    data: Dataset
    misfits: np.ndarray
    roughness: np.ndarray


def validated(model: Model, data: Dataset) -> FormValidation:
    """Predict samples that the fit has not used, and keep what the error estimate needs of the result."""
    prediction = model.prediction(model.stored_batch(data))
    roughness = GridSolution(prediction, model.predictor).roughness()
    return FormValidation(data, data.response - prediction.response_array, roughness.numpy())


@torch.no_grad()
def form_estimation(model: Model, validation: FormValidation, other_weights: np.ndarray, data: Dataset) -> Estimation:
    """Fit the factor between the roughness and the validation errors, and warn if much of them is unexplained."""
    norm = data.layout.norm
    sizes = norm(validation.data.response).clip(TINY)
    # The final weights saw these samples, so they do worse only if Newton's method finds another solution.
    errors = np.maximum(norm(validation.misfits), norm(validated(model, validation.data).misfits)) / sizes
    # The noise is measured in the misfits, because on a coarse grid u itself looks like noise.
    noise = white_noise(validation.misfits, data.layout) / sizes
    is_mostly_noise = np.median(errors - 1.3 * noise) < 0
    errors = np.sqrt(np.maximum(errors**2 - noise**2, 0.01 * errors**2))
    factor, level = calibrate(errors, validation.roughness, least=0, most=_MOST_ROUGHNESS_FACTOR)
    is_unexplained = level > _UNEXPLAINED_ERROR or _has_outliers(model, data, factor)
    if np.median(errors) > _HOPELESS_ERROR or (is_unexplained and not is_mostly_noise):
        warn(
            Kind.POOR_FIT,
            f"The validation error is {np.median(errors):.1%}, so none of the PDEs that learned-form can "
            "represent fits this data.",
            "Check that each u belongs to its inputs, that all inputs are given, and that u obeys a second-order PDE.",
            size=float(np.median(errors)),
            cause=Cause.TRAINING,
        )
    elif _higher_order_share(model, validation.data) > np.clip(3 * np.median(errors), *_HIGHER_ORDER_SHARES):
        warn(
            Kind.POOR_FIT,
            "No second-order PDE explains this data: the form fits only with a large term in the second "
            "derivative of f, as for a beam or a nonlocal equation. It will be wrong for other loads than those "
            "in training.",
            "If u is linear in f, use the model pg-varmion-direct.",
            cause=Cause.TRAINING,
        )
    form, typical = model.predictor, float(np.median(errors))
    solution = GridSolution(model.prediction(model.stored_batch(validation.data)), form)
    sensitivity = float(solution.weight_sensitivity(other_weights).median())
    estimator = RoughnessEstimator(
        [factor],
        [level],
        predictor=form,
        other_weights=other_weights,
        other_factor=_SHARE_OF_WEIGHTS * typical / sensitivity if sensitivity > 0 else 0.0,
        floor=_floor(model, data, typical),
        validation_error=typical,
    )
    has_polynomials = bool(data.layout.parameters) and any(term.family == "powers" for term in form.counts)
    trust = _trust_in_loads(model, data, typical)._replace(beyond_seen_parameters=not has_polynomials)
    return Estimation(estimator, trust)


def _trust_in_loads(model: Model, data: Dataset, typical_error: float) -> Trust:
    """The form holds for all loads only if the PDE is known to be linear and of the second order.

    Even then, the error that the scheme leaves on the training loads grows as about their wavenumber⁴.
    """
    is_known = "problem_definition" in data.origin
    at_any_frequency = is_known and typical_error < _RESOLVED_ERROR
    if model.predictor.is_nonlinear or model.layout.nonlinear:
        return NONLINEAR._replace(at_any_frequency=at_any_frequency)
    if is_known:
        return Trust(at_any_frequency=at_any_frequency)
    errors, sizes = sample_errors(model.predict_samples, data[:_SAMPLES_FOR_TRUST], about_mean=False)
    worst = float(np.max(errors / np.maximum(sizes, np.median(sizes))))  # A nonlinearity shows in the largest u.
    return Trust.of_linear_fit(typical_error, worst / 2)._replace(at_any_frequency=False)


def _higher_order_share(model: Model, data: Dataset) -> float:
    """The part of the form's load that its terms h² ∂²f add, beyond what the error of a scheme can account for.

    Those terms should only cancel that error. If the fit needs much more of them, the equation has another order.
    """
    form = model.predictor
    inputs = form.grid_inputs(model.stored_batch(data), form.grid)
    if inputs.f is None or "problem_definition" in data.origin:  # A known problem is of the second order.
        return 0.0
    added = torch.zeros_like(inputs.f)
    for axis, x in enumerate(inputs.axes):
        weight = float(form.terms.get(LearnedTerm("curvature", "constant", axis), 0.0)) / form.unit_load
        added += np.sign(weight) * max(0, abs(weight) - _MOST_CURVATURE) * second_difference(inputs.f, axis + 1, x)
    # If other inputs drive u, f may be too weak to determine those terms. In these units, u is of size 1.
    return float(added.norm() / inputs.f.norm().clamp(min=TINY)) * min(1, abs(form.unit_load))


def _floor(model: Model, data: Dataset, typical_error: float) -> list[float]:
    """The `Estimator.floor`. If û for zero loads is small, all of it may be an error, but no more than that.

    The solver's offset is the true u for zero loads, so with it that error can be measured.
    """
    floor = offset_floor(data, typical_error)
    if not floor:
        return []
    with recorded_warnings(silent=True):  # A nonlinear form may have no solution for zero loads.
        at_rest = GridSolution(model.prediction(model.predictor.batch_without_loads()), model.predictor)
    size = float(at_rest.norms[0].nan_to_num(np.inf))
    if size < _SPURIOUS_OFFSET * floor[1]:
        return [size, size] if size else []
    is_offset_exact = is_generated(data.origin) and not data.layout.fields
    measured = float(at_rest.response_norms[0].nan_to_num(0)) if is_offset_exact else 0.0
    return [max(min(floor[0], size), measured), floor[1]]


def _has_outliers(model: Model, data: Dataset, factor: float) -> bool:
    """Whether a training sample has a large error that its roughness does not explain.

    A few validation samples may all be lucky. With fields, such errors come from what lies between the nodes.
    """
    if model.layout.fields:
        return False
    samples, misfits, roughness = validated(model, data[:_SAMPLES_FOR_TRUST].in_memory())
    sizes = data.layout.norm(samples.response)
    errors = data.layout.norm(misfits) / np.maximum(sizes, np.median(sizes))
    return bool(np.max(errors - factor * roughness) > _OUTLIER_ERROR)
