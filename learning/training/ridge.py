"""Streaming least squares, with the penalty chosen by the marginal likelihood of the training data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import lapack

from pgvarmion.errors import InputError

ROUND_OFF = 1e-14  # of a sum of squares
_PENALTIES = 10.0 ** np.arange(-15, 2.1, 0.5)  # relative to the largest eigenvalue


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


def compress(blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> CompressedSamples:
    """Accumulate the normal equations over (Z, b) blocks, and factor them by pivoted Cholesky."""
    sums: list[np.ndarray] = []
    samples = 0
    for z, b in blocks:
        terms = [z.T @ z, z.T @ b, np.einsum("ij,ij->j", b, b)]
        sums = [np.add(old, new, out=old) for old, new in zip(sums, terms, strict=True)] if sums else terms
        samples += len(z)
    gram, cross, total = sums
    if not (np.isfinite(gram).all() and np.isfinite(total).all()):
        raise FloatingPointError("the training data holds NaN or overflows; check f and u")
    if not gram.any():
        raise InputError("the inputs do not vary, so there is nothing to learn; check f")
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=ROUND_OFF * gram.diagonal().max(), overwrite_a=True)
    rank = min(rank, samples)
    triangle = np.triu(factor[:rank])
    rows = triangle[:, np.argsort(pivots)]
    pair = torch.from_numpy(triangle[:, :rank].T), torch.from_numpy(cross[pivots[:rank] - 1])
    targets = torch.linalg.solve_triangular(*pair, upper=False).numpy()
    left = np.maximum(total - (targets**2).sum(axis=0), 0) + ROUND_OFF * total
    return CompressedSamples(rows, targets, left if samples > rank else np.zeros_like(left), total, samples)


@dataclass(frozen=True)
class Estimate:
    weights: np.ndarray  # (features, columns)
    noise: np.ndarray  # the variance of each column of b that the fit leaves to chance
    cost: np.ndarray  # −log marginal likelihood for each column, up to a constant


def ridge(data: CompressedSamples, covaried_rows: np.ndarray) -> Estimate:
    """Minimise |Z w − b|² + λ wᵀK⁻¹w for each column of b, given rows @ K, with the likeliest λ."""
    eigenvalues, vectors = np.linalg.eigh(covaried_rows @ data.rows.T)
    eigenvalues = eigenvalues.clip(0)
    rotated = vectors.T @ data.targets
    penalties = eigenvalues[-1] * _PENALTIES[:, None]
    misfit = penalties / (eigenvalues + penalties) @ rotated**2 + data.unexplained + np.finfo(float).tiny
    cost = (data.samples * np.log(misfit) + np.log1p(eigenvalues / penalties).sum(axis=1, keepdims=True)) / 2
    best, columns = cost.argmin(axis=0), np.arange(cost.shape[1])
    weights = covaried_rows.T @ (vectors @ (rotated / (eigenvalues[:, None] + penalties[best].T)))
    return Estimate(weights, misfit[best, columns] / data.samples, cost[best, columns])


def average(estimates: Sequence[Estimate]) -> Estimate:
    """Weigh the estimates of several priors by their marginal likelihood, column by column."""
    costs = np.array([estimate.cost for estimate in estimates])
    shares = np.exp(costs.min(axis=0) - costs)
    shares /= shares.sum(axis=0)
    weights = np.einsum("pc,pfc->fc", shares, [estimate.weights for estimate in estimates])
    noise = (shares * [estimate.noise for estimate in estimates]).sum(axis=0)
    return Estimate(weights, noise, costs.min(axis=0))
