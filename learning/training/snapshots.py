"""Kernel regression of snapshots on their parameters. Leave-one-out errors choose the kernel, lengths and penalty."""

from functools import partial

import numpy as np
from scipy import linalg

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.inputs.batch import stored_mu
from pgvarmion.learning.models.snapshots import SnapshotModel
from pgvarmion.learning.numerics.kernels import KERNELS, distances
from pgvarmion.learning.numerics.ridge import SpectralRidge
from pgvarmion.learning.numerics.search import PenaltyChoice, choose_penalty, coordinate_search
from pgvarmion.learning.numerics.statistics import sample_sizes
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.training.task import Trained
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

MIN_SNAPSHOTS, MAX_SNAPSHOTS = 3, 3000
_SEARCH_SNAPSHOTS = 400  # The kernel and its length scales are chosen on this many snapshots.
_LENGTHS = tuple(2.0 ** np.arange(-3, 8))  # the candidate length scales, for parameters that are mapped to [−1, 1]
_PENALTIES = 10.0 ** np.arange(-13, 0, 2)


def fit_snapshots(data: Dataset, basis: Functions) -> Trained:
    """Fit b(μ) ≈ mean + Σ_j k(μ, μ_j) w_j to the orthonormal coefficients b of the solutions in the trial basis."""
    if len(data) < MIN_SNAPSHOTS:
        raise InputError(f"The data has only {len(data)} snapshots. Give at least {MIN_SNAPSHOTS} to fit a model.")
    # The samples may be sorted by their parameters, so subsets are drawn at random.
    chosen = np.random.default_rng(0).permutation(len(data))[:MAX_SNAPSHOTS]
    projection = Projection(basis, data.layout.norm)
    b = np.vstack([projection.orthonormal(block.response) for block in data.blocks()])[chosen]
    mu = np.asarray(stored_mu(data.layout, data))[chosen]
    mean, sizes = b.mean(axis=0), sample_sizes(b, np.mean(b**2) * b.shape[1])[:, 0]

    def regression(kernel: int, lengths: np.ndarray, count: int) -> tuple[SpectralRidge, PenaltyChoice]:
        """The regression on the first `count` snapshots, and its penalty with the least relative error."""
        centres = as_tensor(mu[:count])
        matrix = KERNELS[kernel](distances(centres, centres, as_tensor(lengths))).numpy()
        eigenvalues, eigenvectors = linalg.eigh(matrix)
        ridge = SpectralRidge(eigenvalues, eigenvectors, b[:count] - mean)
        return ridge, choose_penalty(lambda penalty: ridge.leave_one_out_errors(penalty) / sizes[:count], _PENALTIES)

    def error(kernel: int, lengths: np.ndarray) -> float:
        return regression(kernel, lengths, _SEARCH_SNAPSHOTS)[1].mean_error

    tuned = [coordinate_search(partial(error, kernel), _LENGTHS, mu.shape[1]) for kernel in range(len(KERNELS))]
    kernel, lengths = min(enumerate(tuned), key=lambda pair: error(*pair))
    ridge, best = regression(kernel, lengths, len(b))
    to_basis = np.linalg.inv(projection.root)
    weights, inverse_root = ridge.weights(best.penalty) @ to_basis, ridge.inverse_root(best.penalty)
    model = SnapshotModel(data.layout, basis, kernel, mu, lengths, mean @ to_basis, weights)
    residuals = (block.response - projection(block.response) for block in data.blocks())
    projection_errors = np.concatenate([data.layout.norm(each) for each in residuals])
    deviations = (inverse_root**2).sum(axis=1) ** -0.5  # the kernel's standard deviation at a left-out snapshot
    return Trained(model, (inverse_root, np.c_[best.errors * sizes / deviations, projection_errors[chosen]]))
