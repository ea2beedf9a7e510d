"""Tensor grids with quadrature weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import FACES, Box

Rule = tuple[np.ndarray, np.ndarray]


_legendre = cache(special.roots_legendre)


def gauss(edges: Any, count: int) -> Rule:
    """Gauss-Legendre nodes and weights, `count` on each interval between increasing `edges`."""
    nodes, weights = _legendre(count)
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def is_gauss(nodes: np.ndarray, ends: tuple[float, float]) -> bool:
    """Whether these are the Gauss points of the interval."""
    crowded = len(nodes) > 2 and 0 < nodes[0] - ends[0] < 3 * np.ptp(ends) / len(nodes) ** 2  # a cheap test first
    return bool(crowded and np.allclose(nodes, gauss(ends, len(nodes))[0], rtol=0, atol=1e-9 * np.ptp(ends)))


def cell_weights(nodes: np.ndarray, low: float, high: float) -> np.ndarray:
    """The length of the part of [low, high] nearest to each node: the trapezoid or the midpoint rule."""
    order = np.argsort(nodes)
    ordered = nodes[order]
    return np.diff(np.r_[low, (ordered[1:] + ordered[:-1]) / 2, high])[np.argsort(order)]


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes and weights for each axis. Nodes may come in any order; flat arrays are in C order."""

    nodes: tuple[np.ndarray, ...]
    weights: tuple[np.ndarray, ...]

    @classmethod
    def from_rules(cls, rules: Sequence[Rule]) -> "Grid":
        return cls(tuple(nodes for nodes, _ in rules), tuple(weights for _, weights in rules))

    @classmethod
    def from_nodes(cls, axes: Sequence[np.ndarray], box: Box) -> "Grid":
        return cls.from_rules([(x, cell_weights(x, *ends)) for x, ends in zip(axes, box, strict=True)])

    @classmethod
    def on_box(cls, box: Box, counts: Sequence[int], rule: str = "gauss") -> "Grid":
        sides = list(zip(box, counts, strict=True))
        if rule == "uniform":
            return cls.from_nodes([np.linspace(*ends, count) for ends, count in sides], box)
        return cls.from_rules([gauss(ends, count) for ends, count in sides])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.nodes)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def points(self) -> np.ndarray:
        """(size, d)"""
        return np.stack(np.meshgrid(*self.nodes, indexing="ij"), axis=-1).reshape(self.size, -1)

    @property
    def volumes(self) -> np.ndarray:
        """The product weights, in the grid's shape."""
        return reduce(np.multiply.outer, self.weights)

    @property
    def coordinates(self) -> list[np.ndarray]:
        """The nodes of each axis."""
        return list(self.nodes)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Rows d with d·w = ∫ v w for all flat values w, for (n, *shape) values v."""
        return (values * self.volumes).reshape(len(values), -1)

    def face(self, name: str, box: Box) -> "Grid":
        """The grid on a face of the box: its normal axis has a single node, of weight 1."""
        axis, side = FACES[name]
        rules = list(zip(self.nodes, self.weights, strict=True))
        rules[axis] = np.array([box[axis][side]]), np.ones(1)
        return Grid.from_rules(rules)

    def matches(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.shape == other.shape
            and all(
                np.allclose(a, b, rtol=0, atol=1e-6 * np.ptp(a)) for a, b in zip(self.nodes, other.nodes, strict=True)
            )
        )


def checked_axis(nodes: Any) -> np.ndarray:
    """The nodes of one axis as floats, if they are a row or a column that rises or falls."""
    try:
        nodes = np.atleast_1d(np.squeeze(np.asarray(nodes, dtype=float)))
    except (TypeError, ValueError):
        raise InputError("must hold numbers, one list for each axis") from None
    if nodes.ndim != 1 or len(nodes) < 2:
        raise InputError(f"an axis has shape {nodes.shape}; give a list of at least 2 nodes for each axis")
    steps = np.diff(nodes)
    if not (steady := np.isfinite(steps) & (np.sign(steps) == np.sign(steps[0])) & (steps != 0)).all():
        raise InputError(f"node {steady.argmin() + 2} is NaN, repeated or out of order; nodes must rise or fall")
    return np.ascontiguousarray(nodes)


def as_axes(grid: Any) -> list[Any]:
    """One entry for each axis. In 1D the nodes alone will do."""
    if isinstance(grid, str | Path) or not np.iterable(grid):
        return [grid]
    is_column = hasattr(grid, "squeeze") and grid.squeeze().ndim < 2
    return [grid] if is_column or all(isinstance(node, Real) for node in grid) else list(grid)


def as_grid(points: object, user: str = "this") -> Grid:
    """For what works axis by axis. `user` names it in the message."""
    if not isinstance(points, Grid):
        raise InputError(f"{user} needs f and u on full grids, and cannot work on a mesh or on scattered nodes")
    return points


def is_monotonic(values: np.ndarray) -> bool:
    return values.ndim == 1 and len(values) > 1 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())
