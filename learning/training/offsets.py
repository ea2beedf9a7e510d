"""The part of imported solutions that does not depend on the inputs."""

from dataclasses import replace

import numpy as np

from pgvarmion.data.bases import trial_basis
from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import warn
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.numerics.ridge import CompressedSamples, Ridge, Root, compress_exactly
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS, DirectRecipe
from pgvarmion.learning.training.features import PRIORS, Features
from pgvarmion.learning.training.task import Task
from pgvarmion.progress import announce

_MOST_VALUES, _MOST_SAMPLES = 30_000_000, 1500
_CLEAR_GAIN = 0.9
_CLEAR_GAIN_WITH_MEAN = 0.3  # a large mean in f can stand in for an offset, so that chance could decide


def with_offset(data: Dataset) -> Dataset:
    """`data` with its offset settled: an estimate if that predicts held-back samples better, else zero."""
    if data.offset is not None:
        return data
    layout, offset = data.layout, None
    if layout.fields:  # a form learns boundary values itself, but errors are not to be measured against a level
        u = data[:50].u
        return replace(data, offset=np.full(layout.nodes.shape, u.mean() if abs(u.mean()) > 3 * u.std() else 0.0))
    if not layout.loads:  # all of u depends on the parameters
        return replace(data, offset=np.zeros(layout.nodes.shape))
    head = data[: min(_MOST_SAMPLES, max(50, _MOST_VALUES // (layout.sensors.size + layout.nodes.size)))].in_memory()
    if len(head) >= 4:
        announce("looking for a part of u that does not depend on the inputs")
        offset = _family_offset(head) if layout.parameters else _fixed_offset(head)
    return replace(data, offset=np.zeros(layout.nodes.shape) if offset is None else offset)


def _fixed_offset(data: Dataset) -> np.ndarray | None:
    """Σ α_i u_i, with weights that sum to 1 and make Σ α_i f_i as small as the prior can. A sketch of u decides."""
    features, count = Features(data), len(data) - max(1, len(data) // 5)
    z, root = features.moments(data.loads), features.root(PRIORS[1])
    s = flat(data.u) @ data.layout.norm.random_tests().T
    slope, weights = _affine_fit(z[:count], s[:count], root)
    sketched_offset = weights @ s[:count]
    affine = np.linalg.norm(s[count:] - sketched_offset - z[count:] @ slope)
    through_zero = Ridge(compress_exactly([(z[:count], s[:count])]), root).estimate(pooled=True).weights
    linear = np.linalg.norm(s[count:] - z[count:] @ through_zero)
    has_mean = np.linalg.norm(z.mean(axis=0)) > 3 * np.linalg.norm(z.std(axis=0))
    is_needed = affine < (_CLEAR_GAIN_WITH_MEAN if has_mean else _CLEAR_GAIN) * linear
    if has_mean and not is_needed and _is_pinned(data.u):
        warn(
            "f has a large fixed part, whose effect the data cannot tell from that of the boundary values; "
            "predict only for forcings with the same fixed part, or add samples in which it varies"
        )
    if not is_needed or np.linalg.norm(sketched_offset) * np.sqrt(len(data) - count) < affine / 2:
        return None
    return np.tensordot(_affine_fit(z, s, root)[1], data.u, 1)


def _affine_fit(z: np.ndarray, s: np.ndarray, root: Root) -> tuple[np.ndarray, np.ndarray]:
    """The slope W of s ≈ c + z W, and the (samples,) weights α with c = αᵀs."""
    rotation, triangle = np.linalg.qr(np.c_[np.ones(len(z)), z])
    contrasts, centred = rotation[:, 1:], s - s.mean(axis=0)  # the first column holds the mean, and nothing else
    targets = contrasts.T @ centred
    unexplained = ((centred - contrasts @ targets) ** 2).sum(axis=0)
    ridge = Ridge(
        CompressedSamples(triangle[1:, 1:], targets, unexplained, (centred**2).sum(axis=0), len(z) - 1, True), root
    )
    fitted = ridge.estimate(pooled=True)
    return fitted.weights, 1 / len(z) - contrasts @ (
        z.mean(axis=0) @ ridge.weights(np.eye(len(targets)), fitted.penalties)
    )


def _is_pinned(u: np.ndarray) -> bool:
    """Whether some nodes hold a fixed value that is not zero."""
    spread = u.std(axis=0)
    return bool((np.abs(u.mean(axis=0))[spread < 1e-6 * spread.max()] > 1e-3 * spread.max()).any())


def _family_offset(data: Dataset) -> np.ndarray | None:
    """The mean of u, if it helps; the model itself learns how the rest varies with the parameters."""
    held_back, norm = max(1, len(data) // 5), data.layout.norm
    training, check = data[:-held_back], data[-held_back:]
    recipe = DirectRecipe(dependence="kernel", kernel_samples=1000)

    def error(offset: np.ndarray) -> float:
        shifted = replace(training, offset=offset)
        model = Task(MODELS[DEFAULT_MODEL], shifted, trial_basis("pod-1e-6", shifted), recipe).train()
        return float(np.sqrt(np.mean(norm(check.u - model.predict_samples(check)) ** 2)))

    mean = training.u.mean(axis=0)
    affine, linear = error(mean), error(0 * mean)
    return data.u.mean(axis=0) if affine < _CLEAR_GAIN * linear and norm(mean[None])[0] > affine / 2 else None
