"""The direct fit for a family of problems. Everything is chosen on samples held back from the training set."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.inputs.batch import stored_mu
from pgvarmion.learning.models.parametric_varmion import Dependence, Kernel, ParametricVarMiON, Polynomial
from pgvarmion.learning.numerics.ridge import ROUND_OFF, compress
from pgvarmion.learning.numerics.sizes import sample_sizes
from pgvarmion.learning.registry import DirectRecipe
from pgvarmion.learning.training.features import PRIORS, Features, Matern
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

logger = logging.getLogger(__name__)

MIN_SAMPLES = 10
_PENALTIES = (1e-5, 1e-7, 1e-9, 1e-11, 1e-13, 1e-15)  # relative to the trace of the normal matrix
_SEARCH_SAMPLES, _SEARCH_TERMS, _MOST_HELD_BACK = 1500, 1000, 400
# For each parameter, from the roughest dependence to the smoothest.
_LADDERS = {
    "kernel": (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0),  # lengths, on a range of 2
    "polynomial": (0.8, 0.5, 0.2, 0.1, 0.03, 0.01, 0.001),  # decay of the variance with each degree
}


class Samples(NamedTuple):
    """Loads z, parameters μ and orthonormal coefficients b. Each (z, b) is scaled so that |b| is near 1."""

    z: Tensor
    mu: Tensor
    b: Tensor


class _Encoder:
    """Turns data into Samples. The entries of z are uncorrelated under the prior, and fall in size."""

    def __init__(self, data: Dataset, basis: Functions, features: Features, prior: Matern) -> None:
        self.features, self.projection = features, Projection(basis, data.layout.norm)
        compressed = compress(
            (self.features.moments(b.loads), self.projection.orthonormal(b.response)) for b in data.blocks()
        )
        self.mean_square = compressed.total.sum() / len(data)
        root = self.features.root(prior)
        covaried = root(root(compressed.rows))
        values, vectors = np.linalg.eigh(covaried @ compressed.rows.T)
        kept = np.flatnonzero(values > ROUND_OFF * values[-1])[::-1]
        self.energies = values[kept] / values[-1]
        self.shapes = (vectors[:, kept] / np.sqrt(values[kept] * values[-1] / len(data))).T @ covaried
        self.constant_load = np.zeros(len(kept))
        if data.offset is not None and data.offset.any():
            self.shapes = np.vstack([0 * self.shapes[0], self.shapes])
            self.energies, self.constant_load = np.r_[1, self.energies], np.r_[1, self.constant_load]

    def blocks(self, data: Dataset) -> Iterator[Samples]:
        # The size of u varies much across a family, and it is the relative error that counts.
        for block in data.blocks(1000):
            z, b = (
                self.features.moments(block.loads) @ self.shapes.T + self.constant_load,
                self.projection.orthonormal(block.response),
            )
            scales = sample_sizes(b, self.mean_square)
            mu = stored_mu(data.layout, block)
            assert mu is not None
            yield Samples(torch.from_numpy(z / scales), mu, torch.from_numpy(b / scales))

    def all(self, data: Dataset) -> Samples:
        return Samples(*(torch.cat(blocks) for blocks in zip(*self.blocks(data), strict=True)))


class _System(NamedTuple):
    """matrix @ weights = right, before the penalty."""

    dependence: Dependence
    matrix: Tensor
    right: Tensor

    def weights(self, penalty: float) -> Tensor:
        """(matrix + penalty · trace · I)⁻¹ right: (terms, N). The penalty grows until the factorisation succeeds."""
        diagonal = self.matrix.diagonal().clone()
        self.matrix.diagonal().add_(penalty * diagonal.sum())
        factor, failed = torch.linalg.cholesky_ex(self.matrix)
        self.matrix.diagonal().copy_(diagonal)
        return self.weights(10 * penalty) if failed and penalty < 1 else torch.cholesky_solve(self.right, factor)

    def best_penalty(self, check: Samples) -> tuple[float, float, Tensor]:
        """The least mean error on `check`, its penalty, and each sample's error. The search ends when it rises."""
        terms, best = self.dependence(check.z, check.mu), (np.inf, _PENALTIES[0], check.b[:, 0])
        for penalty in _PENALTIES:
            errors = (terms @ self.weights(penalty) - check.b).norm(dim=1)
            if (error := float(errors.mean())) > best[0]:
                break
            best = error, penalty, errors
        return best


def _kernel_system(samples: Samples, lengths: np.ndarray) -> _System:
    """K_ij = (z_i·z_j) k(μ_i, μ_j), for K α = b."""
    kernel = Kernel(samples.z, samples.mu, torch.from_numpy(lengths))
    matrix = samples.z.new_empty(len(samples.z), len(samples.z))
    for rows, z, mu in zip(matrix.split(128), samples.z.split(128), samples.mu.split(128), strict=True):
        rows.copy_(kernel(z, mu))
    return _System(kernel, matrix, samples.b)


def _polynomial_system(blocks: Iterable[Samples], polynomial: Polynomial) -> _System:
    """The normal equations TᵀT w = Tᵀb of the (samples, terms) matrix T."""
    gram, right = 0, 0
    for block in blocks:
        terms = polynomial(block.z, block.mu).numpy()
        gram, right = gram + terms.T @ terms, right + terms.T @ block.b.numpy()
    return _System(polynomial, torch.as_tensor(gram), torch.as_tensor(right))


def climb(error: Callable[[np.ndarray], float], ladder: Sequence[float], count: int) -> np.ndarray:
    """A rung of the ladder for each parameter, by steps along one at a time."""
    cost = cache(lambda rungs: error(np.array(ladder)[list(rungs)]))
    rungs, previous = (len(ladder) // 2,) * count, None
    while rungs != previous:
        previous = rungs
        for axis in range(count):
            for step in (-1, 1):
                moved = (*rungs[:axis], rungs[axis] + step, *rungs[axis + 1 :])
                if 0 <= moved[axis] < len(ladder) and cost(moved) < 0.97 * cost(rungs):
                    rungs = moved
                    break
    return np.array(ladder)[list(rungs)]


class _Design:
    """A prior in x and a kind of dependence on μ, with its lengths or decays tuned on a few samples."""

    def __init__(self, encoder: _Encoder, kind: str, data: Dataset, recipe: DirectRecipe) -> None:
        self.encoder, self.kind, self.recipe = encoder, kind, recipe
        held_back = min(_MOST_HELD_BACK, len(data) // 5)
        self.training, self.check = data[:-held_back], encoder.all(data[-held_back:])
        few = encoder.all(self.training[: _SEARCH_SAMPLES * (1 if kind == "kernel" else 3)])

        def error(shape: np.ndarray) -> float:
            system = self._system([few], shape, min(recipe.polynomial_terms, _SEARCH_TERMS))
            return system.best_penalty(self.check)[0]

        self.shape = climb(error, _LADDERS[kind], len(data.layout.parameters))
        self.error, self.penalty, self.errors = self.system(self.training).best_penalty(self.check)
        logger.info("%s %s, penalty %g: %.3f %% when held back", kind, self.shape, self.penalty, 100 * self.error)

    def system(self, data: Dataset) -> _System:
        blocks = (
            [self.encoder.all(data[: self.recipe.kernel_samples])]
            if self.kind == "kernel"
            else self.encoder.blocks(data)
        )
        return self._system(blocks, self.shape, self.recipe.polynomial_terms)

    def _system(self, blocks: Iterable[Samples], shape: np.ndarray, terms: int) -> _System:
        if self.kind == "kernel":
            (samples,) = blocks
            return _kernel_system(samples, shape)
        return _polynomial_system(blocks, Polynomial.strongest(self.encoder.energies, shape, terms))


def fit_parametric(data: Dataset, basis: Functions, recipe: DirectRecipe) -> ParametricVarMiON:
    """Minimise Σ_samples |terms(z, μ) W − b|² / |b|² with a ridge penalty, for the best of the designs."""
    if len(data) < MIN_SAMPLES:
        raise InputError(f"the data has {len(data)} samples; with parameters, fitting needs {MIN_SAMPLES}")
    kinds = list(_LADDERS) if recipe.dependence == "auto" else [recipe.dependence]
    features = Features(data)
    rough, smooth = (
        min((_Design(encoder, kind, data, recipe) for kind in kinds), key=lambda design: design.error)
        for encoder in (_Encoder(data[:4000], basis, features, prior) for prior in PRIORS[:2])
    )
    # The smoother prior fills in unseen forcings more gently, so the rougher one must win clearly.
    best = rough if rough.error < 0.8 * smooth.error else smooth
    system, encoder = best.system(data), best.encoder
    weights = system.weights(best.penalty) @ torch.from_numpy(np.linalg.inv(encoder.projection.root))
    used = slice(int(system.dependence.counts.max()) if isinstance(system.dependence, Polynomial) else None)
    shapes = encoder.features.weighting(encoder.shapes[used])
    model = ParametricVarMiON(data.layout, basis, shapes, encoder.constant_load[used], system.dependence, weights)
    model.held_back_errors = best.errors.numpy()
    return model
