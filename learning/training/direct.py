"""The direct fits: training as one regularised least-squares problem.

With û = β·Φ the loss splits as ‖u − û‖² = ‖u − ū‖² + (β − b)ᵀM(β − b), where b are the coefficients of the
projection ū. So it is enough to regress b on the inputs.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError, warn
from pgvarmion.learning.models.bnet import MatrixModel
from pgvarmion.learning.models.newton_varmion import NewtonVarMiON
from pgvarmion.learning.models.spline_varmion import SplineVarMiON
from pgvarmion.learning.numerics.compression import CompressedSamples, compress, compress_exactly
from pgvarmion.learning.numerics.ridge import BayesianRidge, Estimate, Root, average
from pgvarmion.learning.numerics.sizes import sample_sizes
from pgvarmion.learning.training.features import PRIORS, Features
from pgvarmion.learning.training.parametric import fit_parametric
from pgvarmion.learning.training.snapshots import fit_snapshots
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

NOISY = 1e-8  # the share of |b|² above which the noise is worth modelling
MAX_MATRIX_INPUTS = 8000
_NEGLIGIBLE = 0.01  # a misfit below this share of the projection error changes nothing
_BEYOND_ROUND_OFF = 1e-5  # a misfit above this share of |b|² does not come from the normal equations
_ENOUGH_TO_JUDGE = 30  # with fewer samples, the likelihood cannot tell noise from detail


def fit_varmion(task: Task) -> Trained:
    """Minimise Σ_samples |z W − b|² + λ wᵀK⁻¹w over the spline weights W of 𝒩, where z are the loads' moments."""
    data, basis = task.data, task.basis
    if not data.layout.loads:
        return fit_snapshots(data, basis)
    if data.layout.parameters:
        return fit_parametric(data, basis, task.recipe)
    features = Features(data)
    weights = _regress(data, basis, features.moments, [features.root(prior) for prior in PRIORS])
    return Trained(SplineVarMiON(data.layout, basis, features.weighting(weights.T)))


def fit_matrix(task: Task) -> Trained:
    """BNet at its best: the solution of least L2 norm, so inputs that training never saw give 0."""
    data, basis = task.data, task.basis
    root_weights = np.sqrt(data.layout.load_weights)
    if len(root_weights) > MAX_MATRIX_INPUTS:
        raise InputError(f"bnet-direct takes at most {MAX_MATRIX_INPUTS} sensors; use pg-varmion-direct")
    weights = _regress(data, basis, lambda loads: loads * root_weights, [lambda rows: rows])
    return Trained(MatrixModel(data.layout, basis, weights * root_weights[:, None]))


def fit_reduced(task: Task) -> Trained:
    """Nothing is trained but the basis: the model is the known form on it."""
    assert task.form is not None
    return Trained(NewtonVarMiON(task.data.layout, task.basis, task.form))


def _regress(
    data: Dataset, basis: Functions, features: Callable[[np.ndarray], np.ndarray], priors: Sequence[Root]
) -> np.ndarray:
    """The (features, N) weights.

    The normal equations come first, and a QR factorisation only if their round-off may show. Noisy data is tried
    with equal noise, and with noise in proportion to ‖u‖.
    """
    projection = Projection(basis, data.layout.norm)
    log_scales: list[float] = []

    def blocks(mean_square: float | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in data.blocks():
            # In orthonormal coordinates the columns are independent problems.
            z, b = features(block.loads), projection.orthonormal(block.response)
            if mean_square:
                scales = sample_sizes(b, mean_square)
                log_scales.append(np.log(scales).sum())
                z, b = z / scales, b / scales
            yield z, b

    def estimate(samples: CompressedSamples) -> Estimate:
        return average([BayesianRidge(samples, root).estimate() for root in priors])

    compressed, method = compress(blocks()), compress
    best, mean_square = estimate(compressed), compressed.total.sum() / compressed.samples
    if _NEGLIGIBLE**2 * _mean_square_floor(data, projection) < best.noise.sum() < _BEYOND_ROUND_OFF * mean_square:
        best, method = estimate(compress_exactly(blocks())), compress_exactly
    if best.noise.sum() > NOISY * mean_square:
        if compressed.samples >= _ENOUGH_TO_JUDGE:
            _warn_if_nonlinear(best.noise, mean_square)
        relative = estimate(method(blocks(mean_square)))
        if (relative.cost + sum(log_scales)).sum() < best.cost.sum():
            best = relative
    return best.weights @ np.linalg.inv(projection.root)


def _mean_square_floor(data: Dataset, projection: Projection) -> float:
    u = next(data.blocks(50)).response
    return float(np.mean(data.layout.norm(u - projection(u)) ** 2))


def _warn_if_nonlinear(noise: np.ndarray, mean_square: float) -> None:
    """Noise on u spreads over all modes alike; what a nonlinearity leaves is smooth, and sits in a few."""
    share = np.sqrt(noise.sum() / mean_square)
    if share > 0.25 or (share > 0.005 and noise.max() > 50 * np.median(noise)):
        warn(
            f"u does not look linear in f: the best linear fit leaves {share:.1%} of the training solutions "
            "unexplained; check that the samples are paired, that all inputs and parameters are given, "
            "and that there are enough sensors and samples for so varied an f; for a nonlinear equation, fit the model "
            "learned-form"
        )
