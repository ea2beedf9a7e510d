"""Estimating the offset of imported data: the part of u that does not depend on the inputs."""

from dataclasses import replace

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.origin import with_diagnostics
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.diagnostics import Kind, recorded_warnings, warn
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.numerics.compression import CompressedSamples, compress_exactly
from pgvarmion.learning.numerics.ridge import BayesianRidge, Root
from pgvarmion.learning.recipes import DirectRecipe
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS
from pgvarmion.learning.training.features import PRIORS, Features
from pgvarmion.learning.training.parametric import MIN_SAMPLES
from pgvarmion.learning.training.task import Task
from pgvarmion.progress import announce

_MOST_VALUES, _MOST_SAMPLES = 30_000_000, 1500  # limits on the data that the estimate uses
_NEARLY_EXACT, _EXACT, _LEAST_SINGULAR_VALUE = 1e-3, 1e-8, 1e-11  # all are relative
_MARGIN = 0.9  # An offset must cut the validation error to this fraction.
_MARGIN_WITH_MEAN = 0.3  # A large mean of f can imitate an offset, so a smaller gain could then be chance.


def with_offset(data: Dataset) -> Dataset:
    """Return the data with an offset. A missing one is estimated, or is zero if an estimate does not predict better."""
    if data.offset is not None:
        return data
    with recorded_warnings() as doubts:
        offset = _estimated_offset(data)
    origin = with_diagnostics(data.origin, doubts)
    return replace(data, offset=np.zeros(data.layout.nodes.shape) if offset is None else offset, origin=origin)


def _estimated_offset(data: Dataset) -> np.ndarray | None:
    layout = data.layout
    if layout.fields:
        # The learned form finds the boundary values itself, but a large constant in u must not hide its errors.
        u = data[:50].real_u
        columns = u.reshape(-1, layout.components.count)
        levels = columns.mean(axis=0) * (np.abs(columns.mean(axis=0)) > 3 * columns.std(axis=0))
        return np.zeros(layout.nodes.shape) + levels if levels.any() else None
    if layout.loads and len(data) >= 4:
        announce("looking for a part of u that does not depend on the inputs")
        count = np.clip(_MOST_VALUES // (layout.sensors.size + layout.nodes.size), 50, _MOST_SAMPLES)
        estimate = _family_offset if layout.parameters else _linear_offset
        return estimate(data[: int(count)].in_memory())
    return None


def _linear_offset(data: Dataset) -> np.ndarray | None:
    """The offset for data without parameters, or None if an affine fit does not validate better than a linear one.

    The offset is Σ α_i u_i, with weights that sum to 1 and make Σ α_i f_i small. To save time, the two fits are
    compared on a few random projections s of u.
    """
    features, count = Features(data), len(data) - max(1, len(data) // 5)
    z, root = features.moments(data.loads), features.root(PRIORS[1])
    s = flat(data.real_u) @ data.layout.norm.random_tests().T
    affine_weights, alpha = _affine_fit(z[:count], s[:count], root)
    projected_offset = alpha @ s[:count]
    affine_error = np.linalg.norm(s[count:] - projected_offset - z[count:] @ affine_weights)
    linear_weights = BayesianRidge(compress_exactly([(z[:count], s[:count])]), root).estimate(pooled=True).weights
    linear_error = np.linalg.norm(s[count:] - z[count:] @ linear_weights)
    has_mean = np.linalg.norm(z.mean(axis=0)) > 3 * np.linalg.norm(z.std(axis=0))
    is_needed = affine_error < (_MARGIN_WITH_MEAN if has_mean else _MARGIN) * linear_error
    if has_mean and not is_needed and _has_fixed_values(data.real_u):
        warn(
            Kind.SUSPECT_DATA,
            "f has a large fixed part, and the data cannot separate its effect from that of the boundary values.",
            "Predict only for forcings with the same fixed part, or add samples in which that part varies.",
        )
    if not is_needed or np.linalg.norm(projected_offset) * np.sqrt(len(data) - count) < affine_error / 2:
        return None
    exact = _exact_weights(z, s) if affine_error < _NEARLY_EXACT * np.linalg.norm(s[count:]) else None
    return np.tensordot(_affine_fit(z, s, root)[1] if exact is None else exact, data.real_u, 1)


def _exact_weights(z: np.ndarray, s: np.ndarray) -> np.ndarray | None:
    """Weights α with Σ α_i = 1 and Σ α_i z_i = 0, if there are any and s is affine in z. A penalty costs digits."""
    with_ones = np.c_[np.ones(len(z)), z / np.abs(z).max()]
    inverse = np.linalg.pinv(with_ones, rcond=_LEAST_SINGULAR_VALUE)
    is_affine = np.linalg.norm(with_ones @ (inverse @ s) - s) < _EXACT * np.linalg.norm(s)
    has_spare_samples = np.sum(inverse.T * with_ones) < len(z) - 1.5  # This trace is the rank.
    is_determined = np.abs(inverse[0] @ with_ones - np.eye(1, with_ones.shape[1])).max() < _EXACT
    return inverse[0] if is_affine and has_spare_samples and is_determined else None


def _affine_fit(z: np.ndarray, s: np.ndarray, root: Root) -> tuple[np.ndarray, np.ndarray]:
    """Fit s ≈ c + z W with a penalty on W only. Returns W, and the (samples,) weights α for which c = αᵀs."""
    rotation, triangle = np.linalg.qr(np.c_[np.ones(len(z)), z])
    contrasts = rotation[:, 1:]  # These columns are orthogonal to the constants, so they eliminate c.
    centred = s - s.mean(axis=0)
    targets = contrasts.T @ centred
    unexplained = ((centred - contrasts @ targets) ** 2).sum(axis=0)
    samples = CompressedSamples(triangle[1:, 1:], targets, unexplained, (centred**2).sum(axis=0), len(z) - 1, True)
    ridge = BayesianRidge(samples, root)
    fitted = ridge.estimate(pooled=True)
    targets_to_weights = ridge.feature_weights(np.eye(len(targets)), fitted.penalties)
    return fitted.weights, 1 / len(z) - contrasts @ (z.mean(axis=0) @ targets_to_weights)


def _has_fixed_values(u: np.ndarray) -> bool:
    """Whether u has the same nonzero value in all samples at some nodes, as on a Dirichlet face."""
    deviation = u.std(axis=0)
    return bool((np.abs(u.mean(axis=0))[deviation < 1e-6 * deviation.max()] > 1e-3 * deviation.max()).any())


def _family_offset(data: Dataset) -> np.ndarray | None:
    """The offset for data with parameters: the mean of u, or None if subtracting it does not improve a trial fit."""
    count, norm = min(len(data) // 5, len(data) - MIN_SAMPLES), data.layout.norm
    if count < 1:  # No sample can be spared for the comparison.
        return None
    training, validation = data[:-count], data[-count:]
    recipe = DirectRecipe(dependence="kernel", kernel_samples=1000)

    def error(offset: np.ndarray) -> float:
        shifted = replace(training, offset=offset)
        model = Task(MODELS[DEFAULT_MODEL], shifted, trial_basis("pod-1e-6", shifted), recipe).train().model
        return float(np.sqrt(np.mean(norm(validation.real_u - model.predict_samples(validation)) ** 2)))

    mean = training.real_u.mean(axis=0)
    affine_error, linear_error = error(mean), error(0 * mean)
    is_needed = affine_error < _MARGIN * linear_error and norm(mean[None])[0] > affine_error / 2
    return data.real_u.mean(axis=0) if is_needed else None
