"""Families of functions of one coordinate. Their tensor products are the functions on a box."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from pgvarmion.geometry.line import interpolation_knots


@dataclass(frozen=True, eq=False)
class Splines:
    """The B-splines of an open knot vector."""

    knots: np.ndarray
    degree: int = 3

    @classmethod
    def on_edges(cls, edges: np.ndarray, degree: int = 3) -> "Splines":
        """The splines on these element edges. Repeating an edge k times lowers the continuity there by k − 1."""
        return cls(np.r_[[edges[0]] * degree, edges, [edges[-1]] * degree], degree)

    @classmethod
    def through(cls, points: np.ndarray, kinks: Sequence[float] = ()) -> "Splines":
        """The cubic splines that interpolate at increasing points; see `interpolation_knots`."""
        return cls(*interpolation_knots(points, kinks))

    def __len__(self) -> int:
        return len(self.knots) - self.degree - 1

    @property
    def edges(self) -> np.ndarray:
        return np.unique(self.knots)

    @property
    def greville(self) -> np.ndarray:
        """The knot averages: one point for each function, at which interpolation is stable."""
        windows = np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], self.degree)
        return windows.mean(axis=1).clip(self.knots[0], self.knots[-1])  # round-off could leave the interval

    def __call__(self, x: np.ndarray, derivative: bool = False) -> Any:
        """The values or the derivatives at x, as a sparse (points, functions) matrix."""
        t, k, n = self.knots, self.degree, len(self)
        if not derivative:
            return BSpline.design_matrix(x, t, k, extrapolate=True)
        scales = k / (t[k + 1 : -1] - t[1:n])
        differences = sparse.diags_array([-scales, scales], offsets=[0, 1], shape=(n - 1, n))
        return BSpline.design_matrix(x, t[1:-1], k - 1, extrapolate=True) @ differences


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """sin(π k t + phase) for each k in `half_periods`, where t runs from 0 at `low` to 1 at `high`."""

    half_periods: np.ndarray
    phases: np.ndarray
    low: float
    high: float

    def __len__(self) -> int:
        return len(self.phases)

    @property
    def edges(self) -> np.ndarray:
        """Intervals on which five Gauss points integrate products of these functions to about 1e-12."""
        return np.linspace(self.low, self.high, 8 * int(self.half_periods.max()) + 9)

    def __call__(self, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        """The values or the derivatives at x: (points, functions)."""
        rates = np.pi * self.half_periods / (self.high - self.low)
        angles = np.outer(x - self.low, rates) + self.phases
        return rates * np.cos(angles) if derivative else np.sin(angles)


@dataclass(frozen=True, eq=False)
class BoundaryLayers:
    """√2 sin(nπt) for n ≤ `sines`, then the solutions of −φ″/Pe + φ′ = √2 sin(nπt) for n ≤ `layers`.

    All vanish at t = 0 and t = 1. The layer is at the outflow end: `high` if the Péclet number is positive.
    """

    sines: int
    layers: int
    peclet: float
    low: float
    high: float

    def __len__(self) -> int:
        return self.sines + self.layers

    @property
    def edges(self) -> np.ndarray:
        from_outflow = np.r_[np.arange(160) / 4 / abs(self.peclet), np.linspace(0, 1, 16 * self.layers)]
        t = np.unique(from_outflow.clip(0, 1))
        return self.low + (self.high - self.low) * (1 - t[::-1] if self.peclet > 0 else t)

    def __call__(self, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        """The values or derivatives at x. With k = nπ, the layer functions (the paper's section 4.4) are

        √2 (k/Pe · sin kt + 1 − cos kt + rise · (e^(Pe t) − 1)) / (k (1 + k²/Pe²)), where `rise` makes them 0 at t = 1.

        The exponential of the boundary layer is measured from the outflow end. Its exponent is then never positive, so
        it cannot overflow.
        """
        length, peclet = self.high - self.low, self.peclet
        t = (x[:, None] - self.low) / length
        k = np.pi * np.arange(1, self.layers + 1)
        outflow = 1.0 if peclet > 0 else 0.0
        layer, at_low, at_high = (np.exp(peclet * (s - outflow)) for s in (t, 0.0, 1.0))
        rise = (np.cos(k) - 1) / (at_high - at_low)
        if derivative:
            sines = k * np.cos(k * t) / length
            solutions = (k**2 / peclet * np.cos(k * t) + k * np.sin(k * t) + rise * peclet * layer) / length
        else:
            sines = np.sin(k * t)
            solutions = k / peclet * sines + 1 - np.cos(k * t) + rise * (layer - at_low)
        return np.sqrt(2) * np.hstack([sines[:, : self.sines], solutions / (k * (1 + (k / peclet) ** 2))])


Factor = Splines | Sinusoids | BoundaryLayers
