"""Giving a trained model its error estimate: from the PDE where that is known, and else from its training data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.probes import Probes
from pgvarmion.errors import warn
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.analysis.errors import sample_errors
from pgvarmion.learning.estimators.kinds import (
    AdjointEstimator,
    Estimator,
    HeldBackEstimator,
    NeighbourEstimator,
    PosteriorEstimator,
    RemainderEstimator,
    ResidualEstimator,
    RoughnessEstimator,
)
from pgvarmion.learning.inputs.batch import stored_mu
from pgvarmion.learning.model import Model
from pgvarmion.learning.models.learned_form import LearnedForm
from pgvarmion.learning.models.newton_varmion import NewtonVarMiON
from pgvarmion.learning.models.snapshots import SnapshotModel
from pgvarmion.learning.numerics.compression import CompressedSamples, compress, compress_exactly
from pgvarmion.learning.numerics.modes import modes_of
from pgvarmion.learning.numerics.ridge import BayesianRidge
from pgvarmion.learning.numerics.statistics import relative_pct

_DRAWS = 32
_MOST_ROUGHNESS, _UNEXPLAINED = 10.0, 0.02
_MOST_HELD_BACK = 400
_EXACT_SIZE = 450  # up to so many features or samples, a QR factorisation costs next to nothing
# An operator of order m damps the wave k by 1/(1 + (kℓ)²)^(m/2): pairs of m and ℓ, as a share of the box.
_PRIORS = ((2, 0.3), (2, 0.05), (1, 0.3))


def make_estimator(model: Model, data: Dataset, probes: Probes | None) -> Estimator:
    if isinstance(model, LearnedForm):
        return _from_roughness(model)
    if isinstance(model, NewtonVarMiON):
        return _from_remainder(model, data[-100:].in_memory())
    if data.layout.fields or data.layout.nonlinear:
        errors, sizes = sample_errors(model.predict_samples, data[-held_back_of(data) :])
        return HeldBackEstimator([relative_pct(errors, sizes).mean() / 100])
    tests = data.layout.norm.random_tests() if probes is None else probes.tests
    sketch = tests.T if model.frame is None else model.frame.numpy() @ tests.T
    if isinstance(model, SnapshotModel):
        return model.spread_estimator(sketch)
    if probes is None:
        return _from_neighbours(model, sketch, data) if data.layout.parameters else _from_posterior(sketch, tests, data)
    if probes.anchors is None:
        return AdjointEstimator(sketch, probes.loads[0])
    return ResidualEstimator(sketch, probes.loads, probes.anchors, probes.forms, factors=probes.factors)


def held_back_of(data: Dataset) -> int:
    """How many of the last samples a model must not train on, if nothing else tells its errors."""
    return int(np.clip(len(data) // 20, 1, 50))


def _from_remainder(model: NewtonVarMiON, data: Dataset) -> Estimator:
    """The linear part's inverse is too large by as much as the full form is stiffer.

    The basis flatters its own samples, so the factor is not let fall far.
    """
    batch = model.batch(data.inputs, None)
    beta = model.coordinates(batch)
    errors = data.layout.norm(data.response - model.expand(beta, None).numpy().reshape(data.u.shape))
    remainders = model.estimator_input(batch, batch.rows(data.layout.sensors), beta).numpy()
    claimed = remainders * data.layout.norm(data.response)
    return RemainderEstimator([np.clip(np.median(errors / claimed.clip(np.finfo(float).tiny)), 0.7, 3)])


def _from_roughness(model: LearnedForm) -> Estimator:
    """Where the grid is too coarse, the error follows the roughness. What is far beyond that, the form cannot say."""
    data, misfits, roughness = model.held_back
    sizes = data.layout.norm(data.response).clip(np.finfo(float).tiny)
    # On a coarse grid u itself looks like noise, so that is sought in what the form leaves.
    errors, noise = data.layout.norm(misfits) / sizes, _white_noise(misfits, data.layout) / sizes
    is_mostly_noise = np.median(errors - 1.3 * noise) < 0
    errors = np.sqrt(np.maximum(errors**2 - noise**2, 0.01 * errors**2))
    factor = float(min(np.median(errors / roughness.clip(1e-12)), _MOST_ROUGHNESS))
    level = float(np.sqrt(max(0, np.median(errors**2 - (factor * roughness) ** 2))))
    if np.median(errors) > 10 * _UNEXPLAINED or (level > _UNEXPLAINED and not is_mostly_noise):
        warn(
            f"no local form explains this data: held-back samples are {np.median(errors):.1%} off; check that the "
            "samples are paired, that all inputs are given, and that u obeys an equation of the second order"
        )
    return RoughnessEstimator([factor], [level])


class _Waves:
    """The lowest modes of the Laplacian on each load's sensors. They are the features of the learned ψ_k."""

    def __init__(self, data: Dataset) -> None:
        self.layout = layout = data.layout
        self.modes = [modes_of(data, load) for load in layout.loads]
        self.rates = [modes.rates for modes in self.modes]
        pairs = zip(layout.load_grids(), layout.split_loads(data[:50].loads), strict=True)
        # Each load has the same say.
        self.scales = [1 / (np.linalg.norm(values * np.sqrt(grid.volumes)) or 1) for grid, values in pairs]

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """(samples, load points) -> (samples, features)"""
        entries = zip(self.modes, self.scales, self.layout.split_loads(loads), strict=True)
        return np.hstack([scale * modes.moments(values) for modes, scale, values in entries])

    def on_sensors(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `moments`: (features, n) -> (load points, n)."""
        blocks = np.split(weights, np.cumsum([len(rates) for rates in self.rates])[:-1])
        return np.vstack(
            [
                scale * modes.shares(block.T).T
                for modes, scale, block in zip(self.modes, self.scales, blocks, strict=True)
            ]
        )

    def deviations(self, order: float, length: float) -> np.ndarray:
        """Of each feature's weight under a prior. ψ_k is white noise that has gone through the adjoint operator."""
        return (1 + np.concatenate(self.rates) * length**2) ** (-order / 2)

    def beyond(self, deviation: float, generator: np.random.Generator) -> np.ndarray:
        """(load points, draws) of ψ in the modes that are no features, with one `deviation` for all of them."""
        weights = self.layout.load_weights
        scales = np.repeat(self.scales, [grid.size for grid in self.layout.load_grids()])
        noise = generator.standard_normal((_DRAWS, len(weights))) / np.sqrt(weights)
        held = self.on_sensors(self.moments(noise / scales).T).T
        pairs = zip(self.layout.load_grids(), self.layout.split_loads(noise), strict=True)
        return deviation * (np.hstack([grid.weighted(values) for grid, values in pairs]) * scales - held).T


class _Posterior:
    """The Gaussian posterior of the map from moments to targets, under the likeliest of the priors."""

    def __init__(self, waves: _Waves, samples: CompressedSamples, priors: Sequence[tuple[float, float]]) -> None:
        fits = []
        for prior in priors:
            deviations = waves.deviations(*prior)
            ridge = BayesianRidge(samples, partial(np.multiply, deviations))
            fits.append((ridge.estimate(pooled=True), ridge, deviations, prior))
        self.fitted, self.ridge, self.deviations, self.prior = min(fits, key=lambda fit: fit[0].cost[0])
        self.waves = waves

    def draws(self, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """(load points, draws) of the prior, and of the posterior about its mean: what a fit to each would miss."""
        generator, rows = np.random.default_rng(1), self.ridge.data.rows
        drawn = self.deviations[:, None] * generator.standard_normal((len(self.deviations), _DRAWS))
        targets = rows @ drawn + np.sqrt(penalty) * generator.standard_normal((len(rows), _DRAWS))
        beyond = self.waves.beyond(self.deviations.min() / 2, generator)
        missed = drawn - self.ridge.feature_weights(targets, penalty)
        return self.waves.on_sensors(drawn) + beyond, self.waves.on_sensors(missed) + beyond

    def mean_and_doubt(self) -> tuple[np.ndarray, np.ndarray]:
        """The learned ψ_k, and draws whose squares sum to the posterior variance of all tests."""
        fitted = self.fitted
        variance = fitted.variance[0] * fitted.weights.shape[1] / _DRAWS
        return self.waves.on_sensors(fitted.weights), np.sqrt(variance) * self.draws(fitted.penalties[0])[1]


def _compressed(waves: _Waves, data: Dataset, tests: np.ndarray) -> CompressedSamples:
    blocks = ((waves.moments(block.loads), flat(block.response) @ tests.T) for block in data.blocks())
    is_small = min(len(data), sum(map(len, waves.rates))) <= _EXACT_SIZE
    return compress_exactly(blocks) if is_small else compress(blocks)


def _from_posterior(sketch: np.ndarray, tests: np.ndarray, data: Dataset) -> Estimator:
    """A first fit, without the last samples, tells by how much the posterior's own doubt is off."""
    waves, held_back = _Waves(data), min(_MOST_HELD_BACK, max(1, len(data) // 5))
    first = _Posterior(waves, _compressed(waves, data[:-held_back], tests), _PRIORS)
    probes, doubt = first.mean_and_doubt()
    measured = []
    for block in data[-held_back:].blocks():
        loads, true = block.loads, flat(block.response) @ tests.T
        lengths = [np.linalg.norm(each, axis=1) for each in (true - loads @ probes, loads @ doubt, true)]
        measured.append([*lengths, _white_noise(block.response, block.layout)])
    errors, claimed, sizes, noise = np.hstack(measured)
    factor, level = _calibration(*(values[sizes > 0] / sizes[sizes > 0] for values in (errors, claimed, noise)))
    probes, doubt = _Posterior(waves, _compressed(waves, data, tests), [first.prior]).mean_and_doubt()
    return PosteriorEstimator(sketch, probes, factor * doubt, [level])


def _white_noise(u: np.ndarray, layout: Layout) -> np.ndarray:
    """The norm of noise that is independent from node to node, by the median fourth difference: (samples,)."""
    nodes = layout.nodes
    differences = nodes.fourth_differences(u)
    if not differences.size:
        return np.zeros(len(u))
    deviations = np.median(np.abs(differences), axis=1) / 0.6745
    draws = np.random.default_rng(0).standard_normal((1 + 10_000 // nodes.size, *nodes.shape))
    return deviations * np.sqrt(np.mean(layout.norm(draws) ** 2))


def _calibration(errors: np.ndarray, claimed: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """c and ν with error² ≈ c² claimed² + ν², where c is within a factor of 3 of 1.

    Noise in the held-back solutions themselves is no error of the model. Where it makes up their misfit, nothing
    can be calibrated, and the posterior stands.
    """
    if not len(errors) or 0.7 < np.median(errors / np.hypot(noise, np.finfo(float).tiny)) < 1.4:
        return 1.0, 0.0
    factor = float(np.median(errors / np.maximum(claimed, np.finfo(float).tiny)).clip(1 / 3, 3))
    return factor, float(np.sqrt(max(0, np.median(errors**2 - (factor * claimed) ** 2))))


def _from_neighbours(model: Model, sketch: np.ndarray, data: Dataset) -> Estimator:
    """The last samples' errors: those of a trainer that held them back, if any, and what is left in training."""
    waves, held_back = _Waves(data), model.held_back_errors
    posterior = _Posterior(waves, _compressed(waves, data[:4000], data.layout.norm.random_tests(1)), _PRIORS[:1])
    prior, doubt = posterior.draws(1e-8 * posterior.ridge.eigenvalues.max())
    last = data[-(_MOST_HELD_BACK if held_back is None else len(held_back)) :]
    errors, sizes = sample_errors(model.predict_samples, last, about_mean=False)
    errors = errors if held_back is None else np.hypot(errors, held_back * sizes)
    strengths = np.linalg.norm(last.loads @ prior, axis=1)
    gains = errors / np.maximum(strengths, 1e-3 * strengths.mean())
    return NeighbourEstimator(sketch, prior, doubt, stored_mu(data.layout, last), gains.clip(np.finfo(float).tiny))
