"""Kernel regression of snapshots on their parameters, with all settings chosen by leave-one-out errors."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.inputs.batch import stored_mu
from pgvarmion.learning.models.snapshots import SnapshotModel
from pgvarmion.learning.numerics.kernels import KERNELS, distances
from pgvarmion.learning.numerics.sizes import sample_sizes
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.training.parametric import climb
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

MIN_SNAPSHOTS, MAX_SNAPSHOTS = 3, 3000
_SEARCH_SNAPSHOTS = 400
_LENGTHS = tuple(2.0 ** np.arange(-3, 8))  # on a range of 2
_PENALTIES = 10.0 ** np.arange(-13, 0, 2)


class _Fit(NamedTuple):
    weights: np.ndarray  # (K + λ I)⁻¹ b
    inverse_root: np.ndarray  # R with R Rᵀ = (K + λ I)⁻¹
    errors: np.ndarray  # of each sample, had it been left out: |w_j| / (K + λ I)⁻¹_jj, by Rippa's formula


def _best_fit(mu: np.ndarray, b: np.ndarray, sizes: np.ndarray, kernel: int, lengths: np.ndarray) -> _Fit:
    """With the penalty that gives the least mean relative error."""
    values, vectors = linalg.eigh(KERNELS[kernel](distances(*map(as_tensor, (mu, mu, lengths)))).numpy())
    rotated, best = vectors.T @ b, None
    for penalty in _PENALTIES:
        inverse = 1 / (values.clip(0) + penalty)
        weights = vectors @ (inverse[:, None] * rotated)
        errors = np.linalg.norm(weights, axis=1) / (vectors**2 @ inverse)
        if best is None or np.mean(errors / sizes) < np.mean(best.errors / sizes):
            best = _Fit(weights, vectors * np.sqrt(inverse), errors)
    assert best is not None
    return best


def fit_snapshots(data: Dataset, basis: Functions) -> SnapshotModel:
    if len(data) < MIN_SNAPSHOTS:
        raise InputError(f"the data has {len(data)} samples; with parameters alone, fitting needs {MIN_SNAPSHOTS}")
    # The samples may be sorted by their parameters, so a subset is drawn at random.
    order, projection = np.random.default_rng(0).permutation(len(data)), Projection(basis, data.layout.norm)
    b = np.vstack([projection.orthonormal(block.response) for block in data.blocks()])[order[:MAX_SNAPSHOTS]]
    mu = np.asarray(stored_mu(data.layout, data))[order[:MAX_SNAPSHOTS]]
    sizes, mean, few = sample_sizes(b, np.mean(b**2) * b.shape[1])[:, 0], b.mean(axis=0), slice(_SEARCH_SNAPSHOTS)

    def error(kernel: int, lengths: np.ndarray) -> float:
        return float(np.mean(_best_fit(mu[few], b[few] - mean, sizes[few], kernel, lengths).errors / sizes[few]))

    tuned = [(kernel, climb(partial(error, kernel), _LENGTHS, mu.shape[1])) for kernel in range(len(KERNELS))]
    kernel, lengths = min(tuned, key=lambda choice: error(*choice))
    fitted, to_basis = _best_fit(mu, b - mean, sizes, kernel, lengths), np.linalg.inv(projection.root)
    model = SnapshotModel(data.layout, basis, kernel, mu, lengths, mean @ to_basis, fitted.weights @ to_basis)
    floors = np.concatenate([data.layout.norm(each.response - projection(each.response)) for each in data.blocks()])
    doubts = (fitted.inverse_root**2).sum(axis=1) ** -0.5
    model.spread = fitted.inverse_root, np.c_[fitted.errors / doubts, floors[order[:MAX_SNAPSHOTS]]]
    return model
