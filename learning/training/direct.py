"""The direct fits: training as one regularised least-squares problem.

With û = β·Φ the loss splits as ‖u − û‖² = ‖u − ū‖² + (β − b)ᵀM(β − b), where b are the coefficients of the
projection ū of u on the trial basis Φ, and M is the mass matrix of Φ. So it is enough to regress b on the inputs.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.origin import is_generated
from pgvarmion.diagnostics import Cause, Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.learning.diagnostics.training_span import unspanned_share
from pgvarmion.learning.estimators.validation import offset_variation
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.compression import Blocks, CompressedSamples, compress, compress_exactly
from pgvarmion.learning.numerics.ridge import BayesianRidge, Estimate, Root, average
from pgvarmion.learning.numerics.statistics import sample_sizes
from pgvarmion.learning.predictors.bnet import Matrix
from pgvarmion.learning.predictors.spline_varmion import SplineVarMiON
from pgvarmion.learning.training.features import PRIORS, Features
from pgvarmion.learning.training.parametric import fit_parametric
from pgvarmion.learning.training.snapshots import fit_snapshots
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

_MOST_SENSORS = 8000
_LEAST_BLOCK, _MOST_KEPT_VALUES = 128, 4_000_000  # Products with fewer samples at once are far slower.
_NOISE_THRESHOLD = 1e-8  # If the fit leaves a larger fraction of |b|² unexplained, the data counts as noisy.
_MOST_ROUND_OFF = 1e-5  # Round-off in the normal equations cannot leave a larger fraction of |b|² unexplained.
_NEGLIGIBLE_MISFIT = 0.01  # A misfit is negligible below this fraction of the error of projecting on the trial basis.
_LEAST_SAMPLES_TO_WARN = 30  # With fewer samples, the likelihood cannot tell noise from fine detail.


def fit_varmion(task: Task) -> Trained:
    """Minimise Σ_samples |z W − b|² + λ Wᵀ C⁻¹ W over the weights W of 𝒩, for the loads' moments z and a prior C.

    Data with parameters is passed on to the fits for snapshots and for families of problems.
    """
    data, basis = task.data, task.basis
    if not data.layout.loads:
        return fit_snapshots(data, basis)
    if data.layout.parameters:
        return fit_parametric(data, basis, task.recipe)
    others = data.without_sources()
    features = task.once("features", lambda: Features(others))
    moments = task.once("moments", lambda: _ByBlock(others, lambda block: features.moments(block.loads)))
    weights, error = _regress(others, basis, moments, [features.root(prior) for prior in PRIORS])
    weighting = features.weighting(weights.T)
    _set_source_weights(weighting.flux.T, data, basis)
    return Trained(Model.on_basis(data.layout, basis, SplineVarMiON(data.layout, weighting)), coefficient_error=error)


def fit_matrix(task: Task) -> Trained:
    """Fit BNet's matrix by least squares. Its L2 norm is penalised, so loads unlike all training loads give 0."""
    data, basis = task.data, task.basis
    root_weights = np.sqrt(data.layout.load_weights)
    if len(root_weights) > _MOST_SENSORS:
        raise InputError(f"The data has over {_MOST_SENSORS} sensors, too many for bnet-direct. Use pg-varmion-direct.")
    others = data.without_sources()
    features = _ByBlock(others, lambda block: block.loads * root_weights)
    weights, error = _regress(others, basis, features, [lambda rows: rows])
    matrix = weights * root_weights[:, None]
    _set_source_weights(matrix, data, basis)
    return Trained(Model.on_basis(data.layout, basis, Matrix(matrix)), coefficient_error=error)


def _set_source_weights(matrix: np.ndarray, data: Dataset, basis: Functions) -> None:
    """If the responses to the sources are known, write their coefficients into the last rows of an (n, N) matrix."""
    if (responses := data.source_responses) is not None:
        matrix[-len(responses) :] = Projection(basis, data.layout.norm).coefficients(responses)


class _ByBlock:
    """Goes through the results of a function for each block of the data. The first are kept for the next pass."""

    def __init__(self, data: Dataset, compute: Callable[[Dataset], np.ndarray]) -> None:
        self.data, self.compute, self.kept = data, compute, list[np.ndarray]()

    def __iter__(self) -> Iterator[np.ndarray]:
        values = 0
        for number, block in enumerate(self.data.blocks(least=_LEAST_BLOCK)):
            result = self.kept[number] if number < len(self.kept) else self.compute(block)
            values += result.size
            if number == len(self.kept) and values <= _MOST_KEPT_VALUES:
                self.kept.append(result)
            yield result


def _regress(data: Dataset, basis: Functions, features: _ByBlock, priors: Sequence[Root]) -> tuple[np.ndarray, float]:
    """Regress the coefficients b on the `features` of the loads, averaged over the priors.

    Returns the (features, N) weights, and the size of what they leave unexplained in b.

    The normal equations are tried first. If their round-off may matter, a QR factorisation replaces them. Noisy data
    is fitted both with equal noise in all samples and with noise in proportion to ‖u‖, and the likelier fit is kept.

    The second of these fits divides each sample by its size. That changes the probability density of b, so the
    logarithms of the sizes are added to the cost of that fit.
    """
    if data.layout.has_only_sources and data.source_responses is not None:  # The responses leave nothing to learn.
        return np.zeros((next(iter(features)).shape[1], len(basis))), 0.0
    projection = Projection(basis, data.layout.norm)
    # In an orthonormal basis, each column of b is a least-squares problem of its own.
    coefficients, log_sizes = _ByBlock(data, lambda block: projection.orthonormal(block.response)), list[float]()

    def blocks(mean_square: float | None = None) -> Blocks:
        """The pairs (z, b). Given the mean of |b|², each sample is divided by its size."""
        for z, b in zip(features, coefficients, strict=True):
            if mean_square:
                sizes = sample_sizes(b, mean_square)
                log_sizes.append(np.log(sizes).sum())
                z, b = z / sizes, b / sizes
            yield z, b

    def estimate(samples: CompressedSamples) -> Estimate:
        return average([BayesianRidge(samples, root).estimate() for root in priors])

    compressed, compression = compress(blocks()), compress
    best, mean_square = estimate(compressed), compressed.total.sum() / compressed.samples
    u = next(data.blocks(50)).response
    projection_error = np.mean(data.layout.norm(u - projection(u)) ** 2)
    if _NEGLIGIBLE_MISFIT**2 * projection_error < best.noise.sum() < _MOST_ROUND_OFF * mean_square:
        best, compression = estimate(compress_exactly(blocks())), compress_exactly
    error = float(np.sqrt(best.noise.sum()))
    if best.noise.sum() > _NOISE_THRESHOLD * mean_square:
        _warn_if_nonlinear(data, best.noise, mean_square)
        relative = estimate(compression(blocks(mean_square)))
        if (relative.cost + sum(log_sizes)).sum() < best.cost.sum():
            best = relative
    return best.weights @ np.linalg.inv(projection.root), error


def _warn_if_nonlinear(data: Dataset, noise: np.ndarray, mean_square: float) -> None:
    """Warn if the variance `noise` that the fit leaves in each mode is large, or is concentrated in a few modes.

    Measurement noise spreads evenly over all modes, whereas the misfit of a nonlinear equation is smooth. But so is
    that of too few samples. So only a misfit above the `unspanned_share` counts.
    """
    is_known_linear = is_generated(data.origin) and not data.layout.nonlinear
    fraction = np.sqrt(noise.sum() / mean_square)
    is_visible = np.sqrt(noise.sum()) > 0.005 * max(np.sqrt(mean_square), offset_variation(data))
    is_suspect = fraction > 0.25 or (is_visible and noise.max() > 50 * np.median(noise))
    if is_known_linear or len(data) < _LEAST_SAMPLES_TO_WARN or not is_suspect:
        return
    if fraction > unspanned_share(data):
        warn(
            Kind.NOT_LINEAR,
            f"u does not look linear in f: the best linear fit leaves {fraction:.1%} of the training solutions "
            "unexplained.",
            "Check that each u belongs to its f, that all inputs and parameters are given, and that there are "
            "enough sensors to resolve f. If the equation is nonlinear, use the model learned-form.",
            size=float(fraction),
            cause=Cause.TRAINING,
        )
