"""The direct fit for a family of problems with parameters μ.

The coefficients of u are fitted as b ≈ T(z, μ) W, where z encodes the loads and the terms T are linear in z. The
prior in x, the kind of dependence on μ, its length scales and the ridge penalty are all chosen on validation samples.
"""

import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.inputs import centred_parameters
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.compression import ROUND_OFF, compress
from pgvarmion.learning.numerics.ridge import CholeskyRidge
from pgvarmion.learning.numerics.search import PenaltyChoice, choose_penalty, coordinate_search
from pgvarmion.learning.numerics.statistics import sample_sizes
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.predictors.parametric_varmion import Dependence, Kernel, ParametricVarMiON, Polynomial
from pgvarmion.learning.recipes import DirectRecipe
from pgvarmion.learning.training.features import PRIORS, Features, Matern
from pgvarmion.learning.training.task import Trained
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

logger = logging.getLogger(__name__)

MIN_SAMPLES = 10
_PENALTIES = (1e-5, 1e-7, 1e-9, 1e-11, 1e-13, 1e-15)  # relative to the trace of the matrix
_LEAST_PLAUSIBLE_PENALTY = 0.01  # relative to the penalty that the misfit of a polynomial calls for
_MOST_VALIDATION_SAMPLES = 400
_SEARCH_SAMPLES, _SEARCH_TERMS = {"kernel": 1500, "polynomial": 4500}, 1000  # limits while the scales are tuned
# The values that each parameter's scale may take, from the roughest dependence on μ to the smoothest.
_SCALES = {
    "kernel": (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0),  # length scales, for parameters in [−1, 1]
    "polynomial": (0.8, 0.5, 0.2, 0.1, 0.03, 0.01, 0.001),  # the factor by which each degree lowers the prior variance
}


class Samples(NamedTuple):
    """Encoded loads z, parameters μ and orthonormal coefficients b of u, with one row for each sample.

    The size of u varies much across a family. So each z and b is divided by about |b|, and errors in b are relative.
    """

    z: Tensor
    mu: Tensor
    b: Tensor


class _Encoder:
    """Turns a data set into `Samples`, by the principal components of the training loads under a prior for 𝒩.

    The loads are encoded as z = moments @ directionsᵀ + constant_load. The entries of z are uncorrelated, and their
    relative `variances` fall. If u has an offset, the first entry of z is the constant 1, so that u for zero loads can
    vary with μ.
    """

    def __init__(self, data: Dataset, basis: Functions, features: Features, prior: Matern) -> None:
        self.features, self.projection = features, Projection(basis, data.layout.norm)
        compressed = compress(map(self._moments_and_coefficients, data.blocks()))
        self.mean_square = compressed.total.sum() / len(data)
        root = features.root(prior)
        times_covariance = root(root(compressed.rows))
        values, vectors = np.linalg.eigh(times_covariance @ compressed.rows.T)
        kept = np.flatnonzero(values > ROUND_OFF * values[-1])[::-1]
        self.variances = values[kept] / values[-1]
        self.directions = (vectors[:, kept] / np.sqrt(values[kept] * values[-1] / len(data))).T @ times_covariance
        self.constant_load = np.zeros(len(kept))
        if data.offset_varies:
            self.directions = np.vstack([0 * self.directions[0], self.directions])
            self.variances, self.constant_load = np.r_[1, self.variances], np.r_[1, self.constant_load]

    def _moments_and_coefficients(self, block: Dataset) -> tuple[np.ndarray, np.ndarray]:
        return self.features.moments(block.loads), self.projection.orthonormal(block.response)

    def blocks(self, data: Dataset) -> Iterator[Samples]:
        """Encode the data block by block, so that it need not fit in memory."""
        for block in data.blocks(1000):
            moments, b = self._moments_and_coefficients(block)
            z = moments @ self.directions.T + self.constant_load
            sizes = sample_sizes(b, self.mean_square)
            mu = centred_parameters(data.layout, {name: as_tensor(each) for name, each in block.parameters.items()})
            assert mu is not None
            yield Samples(torch.from_numpy(z / sizes), mu, torch.from_numpy(b / sizes))

    def all(self, data: Dataset) -> Samples:
        """Encode all samples of the data at once."""
        return Samples(*(torch.cat(blocks) for blocks in zip(*self.blocks(data), strict=True)))


class _Candidate:
    """One prior in x with one `kind` of dependence on μ. Creating it tunes its `scales`, and then its penalty.

    `choice` holds that penalty and the relative errors of the validation samples, which are the last of the data.
    """

    def __init__(self, encoder: _Encoder, kind: str, data: Dataset, recipe: DirectRecipe) -> None:
        self.encoder, self.kind, self.recipe = encoder, kind, recipe
        count = min(_MOST_VALIDATION_SAMPLES, len(data) // 5)
        training, self.validation = data[:-count], encoder.all(data[-count:])
        subset = encoder.all(training[: _SEARCH_SAMPLES[kind]])

        def error(scales: np.ndarray) -> float:
            terms = min(recipe.polynomial_terms, _SEARCH_TERMS)
            return self._best_penalty(*self._regression([subset], scales, terms), len(subset.z)).mean_error

        self.scales = coordinate_search(error, _SCALES[kind], len(data.layout.parameters))
        self.choice = self._best_penalty(*self.regression(training), len(training))
        penalty, _, self.error = self.choice
        logger.info("%s %s, penalty %g: validation error %.3f %%", kind, self.scales, penalty, 100 * self.error)

    def regression(self, data: Dataset) -> tuple[Dependence, CholeskyRidge]:
        """The terms T with the tuned scales, and the equations for their weights on `data`."""
        is_kernel = self.kind == "kernel"
        blocks = [self.encoder.all(data[: self.recipe.kernel_samples])] if is_kernel else self.encoder.blocks(data)
        return self._regression(blocks, self.scales, self.recipe.polynomial_terms)

    def _regression(self, blocks: Iterable[Samples], scales: np.ndarray, size: int) -> tuple[Dependence, CholeskyRidge]:
        """The terms T with these scales, and the equations for their weights.

        A kernel takes one block, and gives K w = b with K_ij = (z_i·z_j) k(μ_i, μ_j). A polynomial has `size` terms,
        and gives the normal equations TᵀT w = Tᵀb.
        """
        if self.kind == "kernel":
            ((z, mu, b),) = blocks
            kernel, matrix = Kernel(z, mu, torch.from_numpy(scales)), z.new_empty(len(z), len(z))
            for rows, *block in zip(matrix.split(128), z.split(128), mu.split(128), strict=True):
                rows.copy_(kernel(*block))  # a few rows at a time, to save memory
            return kernel, CholeskyRidge(matrix, b.numpy())
        polynomial = Polynomial.strongest(self.encoder.variances, scales, size)
        gram, right = 0, 0
        for z, mu, b in blocks:
            terms = polynomial(z, mu).numpy()
            gram, right = gram + terms.T @ terms, right + terms.T @ b.numpy()
        return polynomial, CholeskyRidge(torch.as_tensor(gram), np.asarray(right))

    def _best_penalty(self, dependence: Dependence, ridge: CholeskyRidge, samples: int) -> PenaltyChoice:
        """The penalty, relative to the matrix's trace, with the least mean error on the validation samples.

        What a polynomial cannot fit acts as noise, which calls for a penalty of about error² / samples. A far smaller
        one is refused. It may validate well, but magnifies the parts of a load that were faint in training.
        """
        terms, b = dependence(self.validation.z, self.validation.mu), self.validation.b

        def errors_for(penalty: float) -> np.ndarray:
            errors = ridge.validation_errors(terms, b, penalty * ridge.trace)
            least = min(_LEAST_PLAUSIBLE_PENALTY * errors.mean() ** 2 / samples, max(_PENALTIES))
            return np.full_like(errors, np.inf) if self.kind == "polynomial" and penalty < least else errors

        return choose_penalty(errors_for, _PENALTIES, stop_early=True)


def fit_parametric(data: Dataset, basis: Functions, recipe: DirectRecipe) -> Trained:
    """Minimise Σ_samples |T(z, μ) W − b|² / |b|² plus a ridge penalty, for the candidate that validates best."""
    if len(data) < MIN_SAMPLES:
        raise InputError(f"The data has only {len(data)} samples. Give at least {MIN_SAMPLES} to fit with parameters.")
    kinds = list(_SCALES) if recipe.dependence == "auto" else [recipe.dependence]
    features = Features(data)
    rough, smooth = (
        min((_Candidate(encoder, kind, data, recipe) for kind in kinds), key=lambda candidate: candidate.error)
        for encoder in (_Encoder(data[:4000], basis, features, prior) for prior in PRIORS[:2])
    )
    # The smoother prior extrapolates better to new kinds of forcing, so the rougher one must win by a clear margin.
    best = rough if rough.error < 0.8 * smooth.error else smooth
    dependence, ridge = best.regression(data)
    weights = ridge.weights(best.choice.penalty * ridge.trace) @ np.linalg.inv(best.encoder.projection.root)
    used = slice(int(dependence.counts.max()) if isinstance(dependence, Polynomial) else None)
    shapes, constant_load = features.weighting(best.encoder.directions[used]), best.encoder.constant_load[used]
    predictor = ParametricVarMiON(data.layout, shapes, constant_load, dependence, torch.from_numpy(weights))
    error = float(np.median(best.choice.errors) * np.sqrt(best.encoder.mean_square))
    model = Model.on_basis(data.layout, basis, predictor)
    return Trained(model, coefficient_error=error, validation_errors=best.choice.errors)
