"""Interpolation on the nodes that a mask leaves of a grid."""

import numpy as np
from scipy import sparse


def derivative_matrices(kept: np.ndarray, points: np.ndarray) -> list[sparse.csr_array]:
    """For each axis, the (n, n) map from values at the n kept nodes to their derivatives.

    A derivative is that of the parabola through three neighbours in a line, centred where the mask allows it. At a
    node without two such neighbours it is 0.
    """
    numbers, matrices = np.where(kept, np.cumsum(kept).reshape(kept.shape) - 1, -1), []
    for axis, x in enumerate(points.T):
        padded = np.pad(np.moveaxis(numbers, axis, -1), [(0, 0)] * (kept.ndim - 1) + [(2, 2)], constant_values=-1)
        windows = np.lib.stride_tricks.sliding_window_view(padded, 5, axis=-1).reshape(-1, 5)
        stencils = np.full((len(x), 3), -1)
        for places in ([2, 0, 1], [2, 3, 4], [2, 1, 3]):
            whole = windows[(windows[:, places] >= 0).all(axis=1)][:, places]
            stencils[whole[:, 0]] = whole
        stencils = stencils[stencils[:, 0] >= 0]
        a, b = (x[stencils[:, 1:]] - x[stencils[:, :1]]).T
        weights = np.c_[-(a + b) / (a * b), b / (a * (b - a)), a / (b * (a - b))]
        matrices.append(
            sparse.csr_array((weights.ravel(), (stencils[:, 0].repeat(3), stencils.ravel())), (len(x), len(x)))
        )
    return matrices


def with_curvature(
    linear: sparse.csr_array, derivatives: list[sparse.csr_array], nodes: np.ndarray, points: np.ndarray
) -> sparse.csr_array:
    """Make a linear interpolation matrix exact for quadratics.

    `linear` gives Σ λ_i u_i at the `points` x. The result gives Σ λ_i (u_i + ½ ∇u_i·(x − x_i)), for the `nodes` x_i.
    """
    listed, total = linear.tocoo(), linear
    for matrix, halves in zip(derivatives, (points[listed.row] - nodes[listed.col]).T / 2, strict=True):
        total = total + sparse.csr_array((listed.data * halves, listed.coords), linear.shape) @ matrix
    return total
