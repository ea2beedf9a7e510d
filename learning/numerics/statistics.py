"""Summaries of per-sample errors, in percent."""

import numpy as np

SMALLEST_PCT = 1e-14  # stands for zero on a logarithmic scale


def relative_pct(errors: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """100 ‖u − û‖ / ‖u‖. A zero solution has no relative error, and is left out unless all are zero."""
    usable = norms > 1e-9 * norms.max()
    return 100 * errors[usable] / norms[usable] if usable.any() else np.full(1, np.nan)


def pooled_pct(errors: np.ndarray, norms: np.ndarray) -> float:
    """The pooled error: 100 · mean ‖u − û‖ / mean ‖u‖."""
    return float(100 * errors.sum() / norms.sum())


def log_bins(percent: np.ndarray, count: int) -> np.ndarray:
    """The edges of `count` bins, even on a logarithmic scale, that hold all the errors."""
    return np.geomspace(0.9 * max(percent.min(), SMALLEST_PCT), 1.1 * max(percent.max(), SMALLEST_PCT), count + 1)
