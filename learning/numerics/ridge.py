"""Kernel ridge regression: the solution of (K + λI) w = b, and the criteria by which the penalty λ is chosen.

There are three criteria. `KernelRidge.validation_errors` suits many samples, `SpectralRidge.leave_one_out_errors`
suits few, and `BayesianRidge.marginal_likelihood` gives each column of b a penalty of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor

from pgvarmion.learning.numerics.compression import CompressedSamples

_PENALTIES = 10.0 ** np.arange(-30, 2.1, 0.5)  # relative to the largest eigenvalue
_SMALLEST_INEXACT_PENALTY = 0.9e-15  # Smaller relative eigenvalues of the normal equations are round-off.
_LEAST_DEGREES_OF_FREEDOM = 3
_CLEAN_ERROR, _LEAST_EIGENVALUE = 1e-6, 1e-24
_CROSS_VALIDATION_MARGIN = 0.25  # Cross-validation overrules the likelihood if it cuts the error to this fraction.

Root = Callable[[np.ndarray], np.ndarray]  # multiplies rows by the symmetric square root of a prior covariance


class KernelRidge(ABC):
    """The equations (K + λI) w = b for a positive semidefinite (n, n) matrix K and (n, columns) `targets` b."""

    targets: np.ndarray

    @abstractmethod
    def weights(self, penalty: float) -> np.ndarray:
        """The (n, columns) solution w for the penalty λ."""

    def validation_errors(self, rows: Tensor, targets: Tensor, penalty: float) -> np.ndarray:
        """The error |k w − b| of each validation sample, from its row k of kernel values and its target b."""
        return (rows @ torch.from_numpy(self.weights(penalty)) - targets).norm(dim=1).numpy()


class CholeskyRidge(KernelRidge):
    """Solves by one Cholesky factorisation for each penalty. This is the faster way for large n and few penalties."""

    def __init__(self, matrix: Tensor, targets: np.ndarray) -> None:
        self.matrix, self.targets = matrix, targets
        self.trace = float(matrix.trace())

    def weights(self, penalty: float) -> np.ndarray:
        """The solution w. If round-off makes K + λI indefinite, λ grows tenfold until the factorisation succeeds."""
        diagonal = self.matrix.diagonal().clone()
        self.matrix.diagonal().add_(penalty)  # in place, as the matrix may take hundreds of megabytes
        factor, failed = torch.linalg.cholesky_ex(self.matrix)
        self.matrix.diagonal().copy_(diagonal)
        if failed and penalty < self.trace:
            return self.weights(10 * penalty)
        return torch.cholesky_solve(torch.from_numpy(self.targets), factor).numpy()


class SpectralRidge(KernelRidge):
    """Solves by the eigendecomposition K = U diag(s) Uᵀ, after which any number of penalties is cheap.

    The decomposition also gives the criteria for λ that need no validation samples.
    """

    def __init__(self, eigenvalues: np.ndarray, eigenvectors: np.ndarray, targets: np.ndarray) -> None:
        self.eigenvalues, self.eigenvectors = eigenvalues.clip(0), eigenvectors
        self.targets, self.rotated_targets = targets, eigenvectors.T @ targets

    def weights(self, penalty: float) -> np.ndarray:
        return self.eigenvectors @ (1 / (self.eigenvalues[:, None] + penalty) * self.rotated_targets)

    def inverse_root(self, penalty: float) -> np.ndarray:
        """A matrix R with R Rᵀ = (K + λI)⁻¹."""
        return self.eigenvectors * np.sqrt(1 / (self.eigenvalues + penalty))

    def leave_one_out_errors(self, penalty: float) -> np.ndarray:
        """The error at each sample j of the fit to all other samples, by Rippa's formula |w_j| / (K + λI)⁻¹_jj."""
        inverse_diagonal = self.eigenvectors**2 @ (1 / (self.eigenvalues + penalty))
        return np.linalg.norm(self.weights(penalty), axis=1) / inverse_diagonal

    def leave_out_errors(self, penalty: float, rows: np.ndarray) -> np.ndarray:
        """The errors at the samples `rows` of the fit to all others. This is Rippa's formula for a block."""
        scaled = self.eigenvectors[rows] / (self.eigenvalues + penalty)
        errors = np.linalg.lstsq(scaled @ self.eigenvectors[rows].T, scaled @ self.rotated_targets)[0]
        return np.linalg.norm(errors, axis=1)


@dataclass(frozen=True)
class Estimate:
    """The result of a Bayesian ridge regression. All but the weights have one entry for each column of b."""

    weights: np.ndarray  # (features, columns)
    noise: np.ndarray  # the variance σ² of the noise in b
    cost: np.ndarray  # the negative logarithm of the marginal likelihood, up to a constant
    penalties: np.ndarray  # the ridge penalty λ
    variance: np.ndarray  # σ²/λ, the factor that multiplies the prior covariance


class BayesianRidge(SpectralRidge):
    """Bayesian linear regression: minimises |Z W − b|² + λ Wᵀ C⁻¹ W, and chooses λ by the marginal likelihood.

    Z holds the features and b the targets, with a row for each sample. W holds the weights.

    The minimiser is the mean of a Gaussian posterior, for noise of variance σ² and the prior covariance σ² C / λ.
    It is W = C Zᵀ w, where w solves the kernel ridge regression with K = Z C Zᵀ. `root` multiplies by C^½.
    """

    def __init__(self, data: CompressedSamples, root: Root) -> None:
        self.data, self.root = data, root
        scaled = root(data.rows)
        if data.exact:  # An SVD of `scaled` keeps the digits that forming scaled @ scaled.T would lose.
            left, singular, right = np.linalg.svd(scaled, full_matrices=False)
            super().__init__(singular**2, left, data.targets)
            self.to_features = right.T * singular
        else:
            eigenvalues, left = np.linalg.eigh(scaled @ scaled.T)
            super().__init__(eigenvalues, left, data.targets)
            self.to_features = scaled.T @ left
        usable = _PENALTIES if data.exact else _PENALTIES[_PENALTIES > _SMALLEST_INEXACT_PENALTY]
        self.penalties = self.eigenvalues.max() * usable
        # The eigenvalues of λ (K + λI)⁻¹, which takes b to the residual: (penalties, rows).
        self.residual_factors = self.penalties[:, None] / (self.eigenvalues + self.penalties[:, None])

    def feature_weights(self, targets: np.ndarray, penalties: Any) -> np.ndarray:
        """The (features, columns) minimiser W for any (rows, columns) targets, with one λ or one for each column."""
        rotated_weights = self.eigenvectors.T @ targets / (self.eigenvalues[:, None] + penalties)
        return self.root((self.to_features @ rotated_weights).T).T

    def marginal_likelihood(self, pooled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest σ², and the negative log marginal likelihood for that σ². Both are (penalties, columns).

        If `pooled`, all columns of b share σ² and λ, and the results have one column.
        """
        misfit = self.residual_factors @ self.rotated_targets**2 + self.data.unexplained
        misfit = (misfit.mean(axis=1, keepdims=True) if pooled else misfit) + np.finfo(float).tiny
        log_determinant = np.log1p(self.eigenvalues / self.penalties[:, None]).sum(axis=1, keepdims=True)
        return misfit / self.data.samples, (self.data.samples * np.log(misfit) + log_determinant) / 2

    def cross_validation(self) -> np.ndarray:
        """The squared error on a new sample, as generalised cross-validation estimates it: (penalties, columns).

        It is infinite where the residual has too few degrees of freedom for an estimate.
        """
        data = self.data
        freedom = data.samples - len(self.eigenvalues) + self.residual_factors.sum(axis=1, keepdims=True)
        residual = self.residual_factors**2 @ self.rotated_targets**2 + data.unexplained
        has_enough = freedom >= (1 if data.exact else _LEAST_DEGREES_OF_FREEDOM)
        return np.where(has_enough, data.samples * residual / np.maximum(freedom, 1) ** 2, np.inf)

    def estimate(self, pooled: bool = False) -> Estimate:
        """Fit each column with its likeliest λ, unless cross-validation finds one smaller λ for all far better.

        The exception is for high POD modes. They are orthogonal to the dominant directions of the samples, which no
        smooth prior expects, so the likelihood takes them for noise even if the data has none.
        """
        noises, costs = self.marginal_likelihood(pooled)
        errors = self.cross_validation()
        if pooled:
            errors = errors.mean(axis=1, keepdims=True)
        best, columns = costs.argmin(axis=0), np.arange(costs.shape[1])
        noise, cost = noises[best, columns], costs[best, columns]
        errors_at_best = np.where(np.isfinite(errors[best, columns]), errors[best, columns], 0)
        shared = errors.sum(axis=1).argmin()
        if errors[shared].sum() < _CROSS_VALIDATION_MARGIN * errors_at_best.sum():
            is_overruled = (shared < best) & (errors[shared] < errors_at_best)
            best = np.where(is_overruled, shared, best)
            noise = np.where(is_overruled, np.minimum(noise, errors[shared]), noise)
        if self._should_interpolate(errors[shared].mean() * len(self.data.total)):
            best = np.minimum(best, np.searchsorted(self.penalties, 1e-3 * self.eigenvalues.min()))
        penalties = self.penalties[best]
        weights = self.feature_weights(self.targets, penalties)
        return Estimate(weights, noise, cost, penalties, noises[best, columns] / penalties)

    def _should_interpolate(self, squared_error: float) -> bool:
        """Whether the samples are independent and all but free of noise, given the cross-validated error of a sample.

        Neither criterion can judge penalties below the smallest eigenvalue, which are then the best.
        """
        data, eigenvalues = self.data, self.eigenvalues
        is_independent = len(eigenvalues) == data.samples and eigenvalues.min() > _LEAST_EIGENVALUE * eigenvalues.max()
        return bool(data.exact and is_independent and squared_error < _CLEAN_ERROR**2 * data.total.sum() / data.samples)


def average(estimates: Sequence[Estimate]) -> Estimate:
    """Average the estimates of several priors, column by column, in proportion to their marginal likelihoods."""
    costs = np.array([estimate.cost for estimate in estimates])
    probabilities = softmax(-costs, axis=0)
    weights = np.einsum("pc,pfc->fc", probabilities, [estimate.weights for estimate in estimates])
    noise = (probabilities * [estimate.noise for estimate in estimates]).sum(axis=0)
    return replace(estimates[0], weights=weights, noise=noise, cost=costs.min(axis=0))
