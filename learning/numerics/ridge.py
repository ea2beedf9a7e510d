"""Streaming least squares, with the penalty chosen by the marginal likelihood of the training data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import torch
from scipy.linalg import lapack

from pgvarmion.errors import InputError

ROUND_OFF = 1e-14  # of a sum of squares
_PENALTIES = 10.0 ** np.arange(-30, 2.1, 0.5)  # relative to the largest eigenvalue
_LEAST_SQUARED_PENALTY = 0.9e-15  # below this, the eigenvalues of the normal equations are round-off
_ROWS_AT_ONCE = 600
_LEAST_FREEDOM, _CLEAR_GAIN = 3, 0.25

Blocks = Iterable[tuple[np.ndarray, np.ndarray]]
Root = Callable[[np.ndarray], np.ndarray]  # rows -> rows @ K^½, for the symmetric root of a prior covariance K


@dataclass(frozen=True)
class CompressedSamples:
    """The samples Z w ≈ b, rotated to as few equations `rows` w ≈ `targets` as Z has independent columns.

    `unexplained` is the squared residual that no w removes, and `total` is |b|², for each column of b.
    """

    rows: np.ndarray
    targets: np.ndarray
    unexplained: np.ndarray
    total: np.ndarray
    samples: int
    exact: bool = False  # whether no digits were lost to squaring


def compress(blocks: Blocks) -> CompressedSamples:
    """Accumulate the normal equations over (Z, b) blocks, and factor them by pivoted Cholesky.

    This is fast, but loses the directions of Z below 1e-7 of the largest.
    """
    sums: list[np.ndarray] = []
    samples = 0
    for z, b in _gathered(blocks):
        terms = [z.T @ z, z.T @ b, np.einsum("ij,ij->j", b, b)]
        sums = [np.add(old, new, out=old) for old, new in zip(sums, terms, strict=True)] if sums else terms
        samples += len(z)
    gram, cross, total = sums
    _require_signal(gram, total)
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=ROUND_OFF * gram.diagonal().max(), overwrite_a=True)
    rank = min(rank, samples)
    triangle = np.triu(factor[:rank])
    rows = triangle[:, np.argsort(pivots)]
    pair = torch.from_numpy(triangle[:, :rank].T), torch.from_numpy(cross[pivots[:rank] - 1])
    targets = torch.linalg.solve_triangular(*pair, upper=False).numpy()
    left = np.maximum(total - (targets**2).sum(axis=0), 0) + ROUND_OFF * total
    return CompressedSamples(rows, targets, left if samples > rank else np.zeros_like(left), total, samples)


def compress_exactly(blocks: Blocks) -> CompressedSamples:
    """The same by a running QR factorisation of [Z b], which keeps every digit."""
    triangle: Any = None
    samples = 0
    for z, b in _gathered(blocks):
        equations = np.hstack([z, b])
        triangle = np.linalg.qr(equations if triangle is None else np.vstack([triangle, equations]), mode="r")
        samples += len(z)
    features = z.shape[1]
    rows, squares = triangle[:features, :features], triangle[:, features:] ** 2
    _require_signal(rows, total := squares.sum(axis=0))
    return CompressedSamples(rows, triangle[:features, features:], squares[features:].sum(axis=0), total, samples, True)


def _gathered(blocks: Blocks) -> Blocks:
    """Small blocks joined, as each costs a pass over the whole matrix."""
    pending: list[tuple[np.ndarray, np.ndarray]] = []
    for block in chain(blocks, [None]):
        pending += [] if block is None else [block]
        if pending and (block is None or sum(len(z) for z, _ in pending) >= _ROWS_AT_ONCE):
            features, targets = zip(*pending, strict=True)
            yield (np.vstack(features), np.vstack(targets)) if len(pending) > 1 else pending[0]
            pending = []


def _require_signal(inputs: np.ndarray, total: np.ndarray) -> None:
    if not (np.isfinite(inputs).all() and np.isfinite(total).all()):
        raise FloatingPointError("the training data holds NaN or overflows; check f and u")
    if not inputs.any():
        raise InputError("the inputs do not vary, so there is nothing to learn; check f")


@dataclass(frozen=True)
class Estimate:
    weights: np.ndarray  # (features, columns)
    noise: np.ndarray  # the variance of each column of b that the fit leaves to chance
    cost: np.ndarray  # −log marginal likelihood for each column, up to a constant
    penalties: np.ndarray
    variance: np.ndarray  # σ²/λ, the factor on the prior's covariance


class Ridge:
    """Minimises |Z w − b|² + λ wᵀK⁻¹w, by the singular value decomposition U S Vᵀ of rows @ K^½.

    That is the mean of a Gaussian posterior, for noise of variance σ² and the prior covariance σ²K/λ.
    """

    def __init__(self, data: CompressedSamples, root: Root) -> None:
        self.data, self.root = data, root
        scaled = root(data.rows)
        if data.exact:
            self.left, singular, right = np.linalg.svd(scaled, full_matrices=False)
            self.eigenvalues, self.back = singular**2, right.T * singular
        else:
            eigenvalues, self.left = np.linalg.eigh(scaled @ scaled.T)
            self.eigenvalues, self.back = eigenvalues.clip(0), scaled.T @ self.left
        usable = _PENALTIES if data.exact else _PENALTIES[_PENALTIES > _LEAST_SQUARED_PENALTY]
        self.penalties = self.eigenvalues.max() * usable

    def evidence(self, pooled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """σ² and −log marginal likelihood, as (penalties, columns); if `pooled`, for one column that stands for all."""
        data, penalties = self.data, self.penalties[:, None]
        misfit = penalties / (self.eigenvalues + penalties) @ (self.left.T @ data.targets) ** 2 + data.unexplained
        misfit = (misfit.mean(axis=1, keepdims=True) if pooled else misfit) + np.finfo(float).tiny
        cost = data.samples * np.log(misfit) + np.log1p(self.eigenvalues / penalties).sum(axis=1, keepdims=True)
        return misfit / data.samples, cost / 2

    def weights(self, targets: np.ndarray, penalties: Any) -> np.ndarray:
        """(rows, columns) -> (features, columns), with one λ or one for each column."""
        return self.root((self.back @ (self.left.T @ targets / (self.eigenvalues[:, None] + penalties))).T).T

    def cross_validation(self) -> np.ndarray:
        """Generalised cross-validation's estimate of the squared error on a new sample: (penalties, columns).

        It is infinite where too few degrees of freedom are left to tell.
        """
        data, shrunk = self.data, self.penalties[:, None] / (self.eigenvalues + self.penalties[:, None])
        freedom = data.samples - len(self.eigenvalues) + shrunk.sum(axis=1, keepdims=True)
        residual = shrunk**2 @ (self.left.T @ data.targets) ** 2 + data.unexplained
        return np.where(
            freedom >= (1 if data.exact else _LEAST_FREEDOM),
            data.samples * residual / np.maximum(freedom, 1) ** 2,
            np.inf,
        )

    def estimate(self, pooled: bool = False) -> Estimate:
        """With the likeliest λ of each column, unless a smaller one that all share predicts far better.

        A high POD mode is orthogonal to the strong directions of the samples, which no smooth prior expects. The
        likelihood then takes it for noise, even where the data has none.
        """
        (noise, cost), validation = self.evidence(pooled), self.cross_validation()
        best, columns = cost.argmin(axis=0), np.arange(cost.shape[1])
        variances, noise, cost = noise / self.penalties[:, None], noise[best, columns], cost[best, columns]
        if pooled:
            validation = validation.mean(axis=1, keepdims=True)
        shared = validation.sum(axis=1).argmin()
        likeliest = np.where(np.isfinite(validation[best, columns]), validation[best, columns], 0)
        if validation[shared].sum() < _CLEAR_GAIN * likeliest.sum():
            misled = (shared < best) & (validation[shared] < likeliest)
            best, noise = np.where(misled, shared, best), np.where(misled, np.minimum(noise, validation[shared]), noise)
        return Estimate(
            self.weights(self.data.targets, self.penalties[best]),
            noise,
            cost,
            self.penalties[best],
            variances[best, columns],
        )


def average(estimates: Sequence[Estimate]) -> Estimate:
    """Weigh the estimates of several priors by their marginal likelihood, column by column."""
    costs = np.array([estimate.cost for estimate in estimates])
    shares = np.exp(costs.min(axis=0) - costs)
    shares /= shares.sum(axis=0)
    weights = np.einsum("pc,pfc->fc", shares, [estimate.weights for estimate in estimates])
    noise = (shares * [estimate.noise for estimate in estimates]).sum(axis=0)
    return replace(estimates[0], weights=weights, noise=noise, cost=costs.min(axis=0))
