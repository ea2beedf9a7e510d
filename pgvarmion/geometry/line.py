"""Quadrature and interpolation on the nodes of one axis."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import BarycentricInterpolator, make_interp_spline

Rule = tuple[np.ndarray, np.ndarray]  # nodes and weights

_legendre = cache(special.roots_legendre)


def gauss(edges: Any, count: int) -> Rule:
    """Gauss-Legendre nodes and weights, `count` on each interval between increasing `edges`."""
    nodes, weights = _legendre(count)
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def is_gauss(nodes: np.ndarray, ends: tuple[float, float]) -> bool:
    """Whether the nodes are the Gauss points of the interval.

    Computing many Gauss points is slow, so a quick test comes first: the first node must be as close to the end of the
    interval as a Gauss point would be.
    """
    is_clustered = len(nodes) > 2 and 0 < nodes[0] - ends[0] < 3 * np.ptp(ends) / len(nodes) ** 2
    return bool(is_clustered and np.allclose(nodes, gauss(ends, len(nodes))[0], rtol=0, atol=1e-9 * np.ptp(ends)))


def cell_weights(nodes: np.ndarray, low: float, high: float) -> np.ndarray:
    """The length of the part of [low, high] nearest to each node: the trapezoid or the midpoint rule."""
    order = np.argsort(nodes)
    ordered = nodes[order]
    return np.diff(np.r_[low, (ordered[1:] + ordered[:-1]) / 2, high])[np.argsort(order)]


def resampling(source: np.ndarray, target: np.ndarray, derivative: bool = False) -> np.ndarray:
    """The (target, source) matrix that takes nodal values to the values, or derivatives, of their cubic spline."""
    if len(source) == 1:
        return np.ones((len(target), 1))
    order = np.argsort(source)
    spline = make_interp_spline(source[order], np.eye(len(source))[order], min(3, len(source) - 1))
    return spline(target, nu=int(derivative))


def reconstruction(sensors: np.ndarray, ends: tuple[float, float], target: np.ndarray) -> np.ndarray:
    """The (target, sensors) matrix of the interpolant that suits the sensors.

    For Gauss points that is the polynomial, which their rule integrates exactly. For others it is the cubic spline.
    """
    if not is_gauss(sensors, ends):
        return resampling(sensors, target)
    nodes, weights = gauss(ends, len(sensors))
    barycentric = (-1.0) ** np.arange(len(nodes)) * np.sqrt((nodes - ends[0]) * (ends[1] - nodes) * weights)
    return BarycentricInterpolator(nodes, np.eye(len(nodes)), wi=barycentric)(target)
