"""Measuring errors on stored samples, and calibrating an error indicator against them."""

from collections.abc import Callable, Sequence

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.learning.numerics.statistics import SIZE_FLOOR

Predictor = Callable[[Dataset], np.ndarray]  # gives û at the output nodes for each sample
TINY = np.finfo(float).tiny
_DOMINANT_RATIO = 3  # The mean solution dominates if its norm is over this many times the variation about it.
_VISIBLE_SHARE = 0.7  # A response is hard to see below this fraction of the variation of u over the domain.
_MOST_INVISIBLE_ERROR = 0.5
# The response to a tiny load counts as at least these fractions of a typical one, and of the offset's variation.
_LEAST_OF_TYPICAL, _LEAST_OF_VARIATION = 0.01, 0.3
_SHARE_OF_OFFSET = 0.4  # This fraction of a typical error is taken to remain for zero loads.


def offset_variation(data: Dataset) -> float:
    """The norm of the offset's variation over the domain. A far smaller response is hard to see beside it."""
    if data.offset is None:
        return 0.0
    return float(data.layout.norm(data.layout.without_means(data.offset[None]))[0])


def offset_excess(data: Dataset) -> float:
    """By which factor u − offset is typically larger than u, or 1. The offset of nonlinear data can be far off."""
    first = data[:50].in_memory()
    sizes = [np.median(data.layout.norm(values)) for values in (first.response, first.real_u)]
    return float(max(1, sizes[0] / max(sizes[1], TINY)))


def visible_errors(
    errors: np.ndarray, response: np.ndarray, offset: np.ndarray, layout: Layout, floor: Sequence[float]
) -> np.ndarray:
    """Errors relative to the (samples, *nodes) `response`, made relative to the variation of û if that is far larger.

    The true response is at most 1 / (1 − error) times the predicted one, so errors near 1 are left as they are. So is
    the part that the `Estimator.floor` describes.
    """
    u, sizes = response + offset, layout.norm(response)
    variations = layout.norm(layout.without_means(u))
    shares = sizes / ((1 - errors) * _VISIBLE_SHARE * variations).clip(sizes.clip(TINY))
    visible = np.where(errors < _MOST_INVISIBLE_ERROR, errors * shares, errors)
    return np.maximum(visible, floor[0] / sizes.clip(max(floor[1], TINY))) if floor else visible


def offset_floor(data: Dataset, relative_error: float) -> list[float]:
    """The `Estimator.floor` of a model that has learned u for zero loads, and has this typical relative error."""
    if not data.layout.loads:
        return []
    typical = float(np.median(data.layout.norm(data[:50].response)))
    least_size = max(_LEAST_OF_VARIATION * offset_variation(data), _LEAST_OF_TYPICAL * typical)
    return [_SHARE_OF_OFFSET * relative_error * typical, least_size] if relative_error * typical else []


def dominant_mean(data: Dataset) -> np.ndarray | None:
    """The mean response, if it is so much larger than the variation that any relative error would look small."""
    u, norm = next(data.blocks(200)).response, data.layout.norm
    if len(u) < 3 or data.layout.fields:  # with fields, the response to a fixed load is what has to be learned
        return None
    mean = u.mean(axis=0, keepdims=True)
    variation = np.sqrt((norm(u - mean) ** 2).sum() / (len(u) - 1))
    return mean if norm(mean)[0] > _DOMINANT_RATIO * variation > 0 else None


def sample_errors(predict: Predictor, data: Dataset, about_mean: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """‖u − û‖ and ‖u − offset‖ for each sample. With `about_mean`, a dominant mean is taken off the second too.

    A snapshot that has all but died away counts as at least `SIZE_FLOOR` times the usual size, as it does in the fit.
    """
    norm, errors, sizes = data.layout.norm, [], []
    mean = dominant_mean(data) if about_mean else None
    for block in data.blocks(500):
        block = block.in_memory()
        errors.append(norm(block.real_u - predict(block)))
        sizes.append(norm(block.response if mean is None else block.response - mean))
    if not np.isfinite(np.concatenate(errors)).all():
        raise FloatingPointError("The prediction holds NaN or infinite values. Check the data, or train again.")
    all_sizes = np.concatenate(sizes)
    if not (data.layout.loads or data.layout.fields):
        all_sizes = all_sizes.clip(SIZE_FLOOR * np.sqrt(np.mean(all_sizes**2)))
    return np.concatenate(errors), all_sizes


def validation_count(data: Dataset) -> int:
    """How many of the last samples are left out of training, if only they can tell how large the errors are."""
    return int(np.clip(len(data) // 20, 1, 50))


def white_noise(u: np.ndarray, layout: Layout) -> np.ndarray:
    """The norm of the noise in each of (samples, *nodes) values that is independent from node to node."""
    nodes = layout.nodes
    differences = nodes.fourth_differences(u)
    if not differences.size:
        return np.zeros(len(u))
    deviations = np.median(np.abs(differences), axis=1) / 0.6745  # the median size of a standard normal variable
    unit_noise = np.random.default_rng(0).standard_normal((1 + 10_000 // nodes.size, *nodes.shape))
    return deviations * np.sqrt(np.mean(layout.norm(unit_noise) ** 2))


def calibrate(errors: np.ndarray, indicators: np.ndarray, least: float, most: float) -> tuple[float, float]:
    """The factor c in [least, most] and the level ν with error² ≈ (c · indicator)² + ν², by medians over samples."""
    factor = float(np.median(errors / indicators.clip(TINY)).clip(least, most))
    level = float(np.sqrt(max(0, np.median(errors**2 - (factor * indicators) ** 2))))
    return factor, level
