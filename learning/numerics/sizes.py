"""Weighing samples by the size of their solutions, so that the relative error counts."""

import numpy as np

# The floor under a sample's size, as a share of the usual one. Without it a solution near zero would decide the fit.
SIZE_FLOOR = 0.05


def sample_sizes(b: np.ndarray, mean_square: float) -> np.ndarray:
    """√(|b|² + SIZE_FLOOR² mean |b|²) for orthonormal coefficients: (samples, N) -> (samples, 1)."""
    return np.hypot(np.linalg.norm(b, axis=1, keepdims=True), SIZE_FLOOR * np.sqrt(mean_square))
