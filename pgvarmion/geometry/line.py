"""Quadrature and interpolation on the nodes of one axis."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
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


def lobatto(count: int) -> Rule:
    """The Gauss-Lobatto rule on [0, 1]. Its `count` nodes include both ends."""
    nodes = np.r_[-1, special.roots_jacobi(count - 2, 1, 1)[0], 1]
    return (1 + nodes) / 2, 1 / (count * (count - 1) * special.eval_legendre(count - 1, nodes) ** 2)


def piecewise_lobatto(edges: np.ndarray, count: int) -> Rule:
    """A rule with `count` nodes in all, which is a Gauss-Lobatto rule between any two edges.

    Each piece gets at least the four nodes of a cubic. The others are shared out by the square roots of the lengths.
    """
    lengths = np.diff(edges)
    spare = count - 1 - 3 * len(lengths)
    lasts = np.round(spare * np.cumsum(np.sqrt(lengths)) / np.sqrt(lengths).sum()) + 3 * np.arange(1, len(edges))
    nodes, weights = np.empty(count), np.zeros(count)
    for piece, (first, last) in enumerate(pairwise(np.r_[0, lasts].astype(int))):
        unit_nodes, unit_weights = lobatto(last - first + 1)
        nodes[first : last + 1] = edges[piece] + lengths[piece] * unit_nodes
        weights[first : last + 1] += lengths[piece] * unit_weights
    nodes[-1] = edges[-1]
    return nodes, weights


def interpolation_knots(points: np.ndarray, kinks: Sequence[float] = ()) -> tuple[np.ndarray, int]:
    """The knots and the degree of the not-a-knot cubic spline through increasing points.

    Fewer than four points lower the degree. The spline may have `kinks`, which must be among the points.
    """
    degree, knots = min(3, len(points) - 1), [points[:1]]
    for first, last in pairwise([0, *np.searchsorted(points, kinks), len(points) - 1]):
        knots += [points[first].repeat(degree), points[first : last + 1][2:-2]]
    return np.concatenate([*knots, points[-1].repeat(degree + 1)]), degree


def is_gauss(nodes: np.ndarray, ends: tuple[float, float]) -> bool:
    """Whether the nodes are the Gauss points of the interval.

    Computing many Gauss points is slow, so a quick test comes first: the first node must be as close to the end of the
    interval as a Gauss point would be.
    """
    is_clustered = len(nodes) > 2 and 0 < nodes[0] - ends[0] < 3 * np.ptp(ends) / len(nodes) ** 2
    return bool(is_clustered and np.allclose(nodes, gauss(ends, len(nodes))[0], rtol=0, atol=1e-9 * np.ptp(ends)))


def is_evenly_spaced(nodes: np.ndarray) -> bool:
    """Whether there are at least four nodes, which rise in equal steps."""
    return len(nodes) >= 4 and bool(np.ptp(np.diff(nodes)) < 1e-6 * (nodes[1] - nodes[0]))


def cell_weights(nodes: np.ndarray, low: float, high: float) -> np.ndarray:
    """The length of the part of [low, high] nearest to each node: the trapezoid or the midpoint rule."""
    order = np.argsort(nodes)
    ordered = nodes[order]
    return np.diff(np.r_[low, (ordered[1:] + ordered[:-1]) / 2, high])[np.argsort(order)]


def resampling(
    source: np.ndarray, target: np.ndarray, derivative: bool = False, kinks: Sequence[float] = ()
) -> np.ndarray:
    """The (target, source) matrix that takes nodal values to the values, or derivatives, of their cubic spline."""
    if len(source) == 1:
        return np.ones((len(target), 1))
    order = np.argsort(source)
    knots, degree = interpolation_knots(source[order], kinks)
    spline = make_interp_spline(source[order], np.eye(len(source))[order], degree, knots)
    return spline(target, nu=int(derivative))


def reconstruction(sensors: np.ndarray, ends: tuple[float, float], target: np.ndarray) -> np.ndarray:
    """The (target, sensors) matrix of the interpolant that suits the sensors.

    For Gauss points that is the polynomial, which their rule integrates exactly. Evenly spaced points get a spline
    of the degree 7, or less if they are few. For others it is the cubic spline.
    """
    if is_evenly_spaced(sensors) and len(sensors) >= 12:
        return make_interp_spline(sensors, np.eye(len(sensors)), 7 if len(sensors) >= 18 else 5)(target)
    if not is_gauss(sensors, ends):
        return resampling(sensors, target)
    nodes, weights = gauss(ends, len(sensors))
    barycentric = (-1.0) ** np.arange(len(nodes)) * np.sqrt((nodes - ends[0]) * (ends[1] - nodes) * weights)
    return BarycentricInterpolator(nodes, np.eye(len(nodes)), wi=barycentric)(target)
