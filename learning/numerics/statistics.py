"""The sizes of solutions, and summaries of their relative errors in percent."""

import numpy as np

SMALLEST_PCT = 1e-14  # stands for zero on a logarithmic scale
# The least size of a sample, as a fraction of the typical size. Without it, a solution near zero would decide the fit.
SIZE_FLOOR = 0.05


def sample_sizes(b: np.ndarray, mean_square: float) -> np.ndarray:
    """The size √(|b|² + SIZE_FLOOR² · mean_square) of each sample, by which a fit divides its error.

    b holds the (samples, N) coefficients of the solutions in an orthonormal basis, and `mean_square` is the mean of
    |b|². The result is (samples, 1).
    """
    return np.hypot(np.linalg.norm(b, axis=1, keepdims=True), SIZE_FLOOR * np.sqrt(mean_square))


def relative_pct(errors: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """100 ‖u − û‖ / ‖u‖. A zero solution has no relative error, and is left out unless all are zero."""
    usable = norms > 1e-9 * norms.max()
    return 100 * errors[usable] / norms[usable] if usable.any() else np.full(1, np.nan)


def pooled_pct(errors: np.ndarray, norms: np.ndarray) -> float:
    """The pooled error: 100 · mean ‖u − û‖ / mean ‖u‖."""
    return float(100 * errors.sum() / norms.sum())


def summary_pct(percent: np.ndarray, pooled: float) -> dict[str, float]:
    """The mean, pooled, median and largest of relative errors, named like the columns of errors.csv."""
    summary = {"mean": percent.mean(), "pooled": pooled, "median": np.median(percent), "max": percent.max()}
    return {f"{name}_pct": float(value) for name, value in summary.items()}


def log_bins(percent: np.ndarray, count: int) -> np.ndarray:
    """The edges of `count` bins, even on a logarithmic scale, that hold all the errors."""
    return np.geomspace(0.9 * max(percent.min(), SMALLEST_PCT), 1.1 * max(percent.max(), SMALLEST_PCT), count + 1)


def output_summary(errors: np.ndarray, true: np.ndarray) -> dict[str, float | None]:
    """The mean and the largest absolute error of an output, and the standard deviation of its true values.

    The errors are None for an output that a model cannot give.
    """
    numbers = {"mean_error": np.abs(errors).mean(), "max_error": np.abs(errors).max(), "standard_deviation": true.std()}
    return {key: float(value) if np.isfinite(value) else None for key, value in numbers.items()}
