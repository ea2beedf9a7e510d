"""The sizes of solutions. A fit divides each sample by its size, so that it minimises relative errors."""

import numpy as np

# The least size of a sample, as a fraction of the typical size. Without it, a solution near zero would decide the fit.
SIZE_FLOOR = 0.05


def sample_sizes(b: np.ndarray, mean_square: float) -> np.ndarray:
    """The size √(|b|² + SIZE_FLOOR² · mean_square) of each sample: (samples, N) -> (samples, 1).

    b holds the coefficients of the solutions in an orthonormal basis, and `mean_square` is the mean of |b|².
    """
    return np.hypot(np.linalg.norm(b, axis=1, keepdims=True), SIZE_FLOOR * np.sqrt(mean_square))
