"""Error estimators for a model that has no adjoint solutions of its PDE. They are learned from the training samples."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.estimators.kinds import NeighbourEstimator, PosteriorEstimator
from pgvarmion.learning.estimators.validation import (
    TINY,
    Predictor,
    calibrate,
    offset_floor,
    sample_errors,
    validation_count,
    white_noise,
)
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.compression import compress, compress_exactly
from pgvarmion.learning.numerics.modes import modes_of
from pgvarmion.learning.numerics.ridge import BayesianRidge

_ROUND_OFF = 1e-9
_NO_RESPONSE = 0.02  # relative to the response in the whole domain
_DRAWS = 32  # the number of random draws from a prior or a posterior
_MOST_VALIDATION_SAMPLES = 400
_MOST_FOR_QR = 450  # with at most this many features or samples, the exact QR factorisation costs next to nothing
# An operator of order m damps the Fourier mode k by 1/(1 + (kℓ)²)^(m/2). Each prior is a pair (m, ℓ / longest side).
_PRIORS = ((2, 0.3), (2, 0.05), (1, 0.3), (4, 0.3))


class _ModeFeatures:
    """The lowest modes of the Laplacian on each load's sensors. The learned ψ_k are sums of them."""

    def __init__(self, data: Dataset, fixed: Sequence[tuple[int, int]] = ()) -> None:
        self.layout = layout = data.layout
        self.modes = [modes_of(data, load, () if load.face else fixed) for load in layout.loads]
        self.rates = [modes.eigenvalues for modes in self.modes]
        pairs = zip(layout.load_grids(), layout.split_loads(data[:50].loads), strict=True)
        # Scale each load to unit size, so that its units do not matter.
        self.scales = [1 / (np.linalg.norm(values * np.sqrt(grid.volumes)) or 1) for grid, values in pairs]

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """The integrals of the loads against the modes: (samples, load points) -> (samples, features)."""
        entries = zip(self.modes, self.scales, self.layout.split_loads(loads), strict=True)
        return np.hstack([scale * modes.moments(values) for modes, scale, values in entries])

    def on_sensors(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `moments`: (features, n) -> (load points, n)."""
        blocks = np.split(weights, np.cumsum([len(rates) for rates in self.rates])[:-1])
        entries = zip(self.modes, self.scales, blocks, strict=True)
        return np.vstack([scale * modes.transposed_moments(block.T).T for modes, scale, block in entries])

    def deviations(self, order: float, length: float) -> np.ndarray:
        """The prior's standard deviation of each weight. It takes ψ_k for white noise smoothed by an elliptic solve."""
        return (1 + np.concatenate(self.rates) * length**2) ** (-order / 2)

    def higher_modes(self, deviation: float, generator: np.random.Generator) -> np.ndarray:
        """Random ψ in the modes that are not among the features, all with one deviation: (load points, draws)."""
        weights = self.layout.load_weights
        scales = np.repeat(self.scales, [grid.size for grid in self.layout.load_grids()])
        noise = generator.standard_normal((_DRAWS, len(weights))) / np.sqrt(weights)
        in_features = self.on_sensors(self.moments(noise / scales).T).T
        pairs = zip(self.layout.load_grids(), self.layout.split_loads(noise), strict=True)
        return deviation * (np.hstack([grid.weighted(values) for grid, values in pairs]) * scales - in_features).T


class _Posterior:
    """The Gaussian posterior of the ψ_k with (f, ψ_k) = d_k·u for the `tests` d_k, under the likeliest prior."""

    def __init__(
        self, features: _ModeFeatures, data: Dataset, tests: np.ndarray, priors: Sequence[tuple[float, float]]
    ) -> None:
        blocks = ((features.moments(block.loads), flat(block.response) @ tests.T) for block in data.blocks())
        is_small = min(len(data), sum(map(len, features.rates))) <= _MOST_FOR_QR
        samples = compress_exactly(blocks) if is_small else compress(blocks)
        fits = []
        for prior in priors:
            deviations = features.deviations(*prior)
            ridge = BayesianRidge(samples, partial(np.multiply, deviations))
            fits.append((ridge.estimate(pooled=True), ridge, deviations, prior))
        self.fitted, self.ridge, self.deviations, self.prior = min(fits, key=lambda fit: fit[0].cost[0])
        self.features = features

    def draws(self, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """Random ψ from the prior, and the part of each that the training loads miss: (load points, draws)."""
        generator, rows = np.random.default_rng(1), self.ridge.data.rows
        drawn = self.deviations[:, None] * generator.standard_normal((len(self.deviations), _DRAWS))
        targets = rows @ drawn + np.sqrt(penalty) * generator.standard_normal((len(rows), _DRAWS))
        higher_modes = self.features.higher_modes(self.deviations.min() / 2, generator)
        missed = drawn - self.ridge.feature_weights(targets, penalty)
        return self.features.on_sensors(drawn) + higher_modes, self.features.on_sensors(missed) + higher_modes

    def mean_and_uncertainty(self) -> tuple[np.ndarray, np.ndarray]:
        """The learned ψ_k, and draws whose squares sum to the posterior variance of all tests."""
        fitted = self.fitted
        variance = fitted.variance[0] * fitted.weights.shape[1] / _DRAWS
        return self.features.on_sensors(fitted.weights), np.sqrt(variance) * self.draws(fitted.penalties[0])[1]


def posterior_estimator(sketch: np.ndarray, tests: np.ndarray, data: Dataset) -> PosteriorEstimator:
    """The estimator for data without parameters. A first fit leaves out the last samples, to calibrate it on them."""
    count, fixed = min(_MOST_VALIDATION_SAMPLES, max(1, len(data) // 5)), _faces_without_response(data)
    choices = (_ModeFeatures(data, faces) for faces in dict.fromkeys([(), fixed]))
    first_fit = min(
        (_Posterior(each, data[:-count], tests, _PRIORS) for each in choices), key=lambda fit: fit.fitted.cost[0]
    )
    factor, level, typical = _calibration(*first_fit.mean_and_uncertainty(), tests, data[-count:])
    probes, uncertainty = _Posterior(first_fit.features, data, tests, [first_fit.prior]).mean_and_uncertainty()
    return PosteriorEstimator(
        sketch, probes, factor * uncertainty, [level], floor=_floor(data, typical), validation_error=typical
    )


def _faces_without_response(data: Dataset) -> tuple[tuple[int, int], ...]:
    """The faces of a grid on which u does not respond to the loads, as `GridModes` takes them. There ψ vanishes too."""
    layout, faces = data.layout, []
    squares = np.mean(data[:50].response ** 2, axis=0)
    for axis, (nodes, sensors) in enumerate(zip(layout.nodes.axes, layout.sensors.axes, strict=False)):
        for pick in (np.argmin, np.argmax):
            if squares.take(pick(nodes), axis).mean() < _NO_RESPONSE**2 * squares.mean():
                faces.append((axis, -1 if pick(sensors) else 0))
    return tuple(faces)


def _calibration(
    probes: np.ndarray, uncertainty: np.ndarray, tests: np.ndarray, data: Dataset
) -> tuple[float, float, float]:
    """The factor on the posterior's standard deviation, the relative error that it leaves, and the median error.

    Noise in the validation solutions is no error of the model. If the misfit is as large as that noise, nothing can
    be calibrated, and the posterior is kept as it is.
    """
    measured = []
    for block in data.blocks():
        loads, true = block.loads, flat(block.response) @ tests.T
        lengths = [np.linalg.norm(each, axis=1) for each in (true - loads @ probes, loads @ uncertainty, true)]
        measured.append([*lengths, white_noise(block.response, block.layout)])
    errors, deviations, sizes, noise = np.hstack(measured)
    errors, deviations, noise = (values[sizes > 0] / sizes[sizes > 0] for values in (errors, deviations, noise))
    if not len(errors) or 0.7 < np.median(errors / np.hypot(noise, TINY)) < 1.4:
        return 1.0, 0.0, 0.0
    if np.median(errors) < _ROUND_OFF:  # The training loads span the others, so these say nothing about new ones.
        return 1.0, 0.0, float(np.median(errors))
    return *calibrate(errors, deviations, least=1 / 3, most=3), float(np.median(errors))


def _floor(data: Dataset, relative_error: float) -> list[float]:
    """The `Estimator.floor` for a typical relative error. There is none if u is known to be 0 for zero loads."""
    return offset_floor(data, relative_error) if data.offset is not None and data.offset.any() else []


def neighbour_estimator(
    predict: Predictor,
    batch_of: Callable[[Dataset], Batch],
    sketch: np.ndarray,
    data: Dataset,
    validation_errors: np.ndarray | None,
) -> NeighbourEstimator:
    """The estimator for data with parameters or fields, from the errors of the last samples.

    `validation_errors` are their relative errors under a fit that left them out, if the trainer made one. The errors
    that remain after training on them are added to those.
    """
    count = validation_count(data) if data.layout.fields else _MOST_VALIDATION_SAMPLES
    last = data[-(count if validation_errors is None else len(validation_errors)) :]
    errors, sizes = sample_errors(predict, last, about_mean=False)
    if validation_errors is not None:
        errors = np.hypot(errors, validation_errors * sizes)
    # Samples of sources alone are far easier, and would lower the estimate for all others.
    has_functions = np.count_nonzero(last.loads[:, : data.layout.weighed_points], axis=1) > 0
    kept: np.ndarray = has_functions if has_functions.any() else ~has_functions
    typical = float(np.median((errors / sizes.clip(TINY))[kept]))
    prior = uncertainty = np.zeros((0, _DRAWS))
    if data.layout.loads:
        posterior = _Posterior(_ModeFeatures(data), data[:4000], data.layout.norm.random_tests(1), _PRIORS[:1])
        prior, uncertainty = posterior.draws(1e-8 * posterior.ridge.eigenvalues.max())
        load_sizes = np.linalg.norm(last.loads @ prior, axis=1)
        errors = errors / np.maximum(load_sizes, 1e-3 * load_sizes.mean())
    arrays = sketch, prior, uncertainty, batch_of(last).descriptors[kept], errors[kept].clip(TINY)
    return NeighbourEstimator(*arrays, floor=_floor(data, typical), validation_error=typical)
