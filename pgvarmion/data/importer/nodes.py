"""A grid or scattered nodes, with the order in which an array stores their values: from vectors, meshgrids or lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from math import prod
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.errors import InputError, located, warn
from pgvarmion.geometry.box import AXES, Box
from pgvarmion.geometry.grid import Grid, checked_axis, is_monotonic
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.geometry.scattered import nodes_of_data
from pgvarmion.io.labelled import LabelledArray

_TOLERANCES = (0, 1e-12, 1e-9, 1e-6, 1e-5)  # as shares of an axis, within which two nodes of a list are the same


@dataclass(frozen=True, eq=False)
class Axis:
    name: str  # of its variable
    nodes: np.ndarray
    unit: str = ""

    def has_nodes_of(self, other: "Axis") -> bool:
        """In either direction, and up to the rounding of a text file."""
        mine, theirs = np.sort(self.nodes), np.sort(other.nodes)
        return len(mine) == len(theirs) and np.allclose(
            mine, theirs, rtol=0, atol=max(1e-6 * np.ptp(mine), 0.01 * np.diff(mine).min())
        )

    def running_like(self, other: "Axis") -> Self:
        return self if self.rises == other.rises else replace(self, nodes=self.nodes[::-1].copy())

    @property
    def rises(self) -> bool:
        return bool(self.nodes[-1] > self.nodes[0])


@dataclass(frozen=True, eq=False)
class Nodes:
    """A tensor grid, and as far as it is known, how the values on it are stored."""

    axes: tuple[Axis, ...]
    index: np.ndarray | None = None  # for each node of the grid, its place among a sample's flattened values
    stored_shape: tuple[int, ...] = ()  # of one sample, if `index` is known
    along: tuple[int, ...] | None = None  # the array's axes, if its own labels gave the nodes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.nodes) for axis in self.axes)

    @property
    def label(self) -> str:
        return ", ".join(dict.fromkeys(axis.name or "the given nodes" for axis in self.axes))

    def same_grid(self, other: "Nodes") -> bool:
        is_alike = type(other) is Nodes and len(self.axes) == len(other.axes)
        return is_alike and all(map(Axis.has_nodes_of, self.axes, other.axes))

    @property
    def points(self) -> np.ndarray:
        """(nodes, d), in the order of the flattened `index`."""
        return np.stack(np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij"), -1).reshape(-1, len(self.axes))

    def point_set(self, box: Box) -> PointSet:
        return Grid.from_nodes([axis.nodes for axis in self.axes], box)

    def transposed(self, order: Sequence[int]) -> Self:
        index = None if self.index is None else self.index.transpose(order)
        return replace(self, axes=tuple(self.axes[axis] for axis in order), index=index)

    def flipped(self, axis: int) -> Self:
        axes = [
            replace(each, nodes=each.nodes[::-1].copy()) if place == axis else each
            for place, each in enumerate(self.axes)
        ]
        return replace(self, axes=tuple(axes), index=None if self.index is None else np.flip(self.index, axis))


@dataclass(frozen=True, eq=False)
class Scattered(Nodes):
    """Nodes that form no full grid. Each axis has a coordinate of every node, and the values are a list."""

    simplices: np.ndarray | None = None
    boundaries: Mapping[str, np.ndarray] | None = None  # the nodes on each
    kept: np.ndarray | None = None  # see `MeshNodes`
    moving: bool = False  # whether the axes hold the mean places of nodes that differ between samples

    @classmethod
    def at(cls, points: np.ndarray, names: Sequence[str] = AXES, units: Sequence[str] = ("",) * 3) -> Self:
        return cls(tuple(map(Axis, names, points.T, units)), np.arange(len(points)), (len(points),))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.axes[0].nodes),)

    @property
    def points(self) -> np.ndarray:
        return np.stack([axis.nodes for axis in self.axes], axis=1)

    @cached_property
    def mesh_nodes(self) -> MeshNodes:
        with located(self.label):
            if self.simplices is None:
                require_distinct(self.points)
            return nodes_of_data(self.points, self.simplices, self.boundaries, self.kept)

    def point_set(self, box: Box) -> MeshNodes:
        return self.mesh_nodes

    def same_grid(self, other: Nodes) -> bool:
        if not isinstance(other, Scattered) or self.points.shape != other.points.shape:
            return False
        return np.allclose(self.points, other.points, rtol=0, atol=1e-6 * np.ptp(self.points))

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(self, axes=tuple(self.axes[axis] for axis in order))

    def stored_as(self, stated: Nodes) -> Self | None:
        """With the order of storage of `stated`, if that has all these nodes, up to the rounding of a text file."""
        if stated.index is None or len(stated.axes) != len(self.axes):
            return None
        if self.same_grid(stated):
            return replace(self, index=stated.index, stored_shape=stated.stored_shape, along=stated.along)
        distances, nearest = KDTree(stated.points).query(self.points)
        spacing = KDTree(self.points).query(self.points, [2])[0][:, 0] if self.shape[0] > 1 else np.ptp(stated.points)
        if (distances > 0.02 * spacing + 1e-9 * np.ptp(self.points)).any():
            return None
        return replace(self, index=stated.index.ravel()[nearest], stored_shape=stated.stored_shape, along=stated.along)

    def by_sample(self, axis: int) -> Nodes | None:
        """If each coordinate is a table whose `axis` counts the samples: the nodes, or their mean places."""
        tables = [np.moveaxis(each.nodes.reshape(self.stored_shape), axis, 0) for each in self.axes]
        if any(table.std(axis=0).mean() >= table.std(axis=1).mean() for table in tables):
            return None
        moving = any(np.ptp(table, axis=0).max() > 1e-7 * np.ptp(table) for table in tables)
        means = [
            replace(each, nodes=table.mean(axis=0) if moving else table[0])
            for each, table in zip(self.axes, tables, strict=True)
        ]
        nodes = listed_nodes(means, may_be_grid=not moving)
        return replace(nodes, moving=moving) if isinstance(nodes, Scattered) else nodes


def listed_nodes(columns: Sequence[Axis], may_be_grid: bool = True) -> Nodes:
    """The grid that a list of nodes forms in any order, if it does. Each column has one coordinate of every node."""
    stored_shape = tuple(length for length in columns[0].nodes.shape if length > 1)
    columns = [columns[place] for place in varying([column.nodes for column in columns])] or columns[:1]
    points = np.stack([column.nodes.ravel() for column in columns], axis=1)
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"node {finite.argmin() + 1} is missing or NaN; correct it")
    for tolerance in _TOLERANCES:
        levels, places = zip(*(_levels(values, tolerance) for values in points.T), strict=True)
        if prod(shape := tuple(map(len, levels))) <= len(points):
            break
    if len(points) < 2:
        raise InputError("an axis has one node; give a list of at least 2 nodes for each axis")
    if not (may_be_grid and prod(shape) == len(points) == len(np.unique(np.ravel_multi_index(places, shape)))):
        if len(columns) == len(stored_shape) == 1:
            require_distinct(points)
        axes = tuple(replace(each, nodes=x) for each, x in zip(columns, points.T, strict=True))
        return Scattered(axes, np.arange(len(points)), stored_shape)
    index = np.empty(shape, dtype=np.intp)
    index[places] = np.arange(len(points))
    nodes = Nodes(tuple(replace(each, nodes=x) for each, x in zip(columns, levels, strict=True)), index, stored_shape)
    for axis in range(len(shape)):
        if (np.diff(index, axis=axis) < 0).all():  # keep the direction of the file
            nodes = nodes.flipped(axis)
    return nodes


def varying(columns: Sequence[np.ndarray]) -> list[int]:
    """The coordinates that vary beyond round-off; a plane in space is 2D."""
    extent = max(np.ptp(column) for column in columns)
    return [place for place, x in enumerate(columns) if not np.ptp(x) <= 1e-10 * extent + 1e-13 * np.abs(x).max()]


def _levels(values: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in rising order, and the number among them of each value."""
    distinct, inverse = np.unique(values, return_inverse=True)
    begins = np.r_[True, np.diff(distinct) > tolerance * np.ptp(distinct)]
    return distinct[begins], (np.cumsum(begins) - 1)[inverse]


def require_distinct(points: np.ndarray) -> None:
    repeats = KDTree(points).query_pairs(1e-12 * np.ptp(points, axis=0).max(), output_type="ndarray")
    if len(repeats):
        first, second = min(repeats.tolist(), key=max)
        raise InputError(
            f"node {second + 1} repeats node {first + 1}, at {points[first].tolist()}; give each node once"
        )


def nodes_of(arrays: Sequence[LabelledArray], may_be_grid: bool = True) -> Nodes:
    """From a vector for each axis, `meshgrid` arrays, a coordinate of every node in each, or one array of points."""
    if len(arrays) == 1 and len(arrays[0].long_axes) > 1:
        columns = _point_columns(arrays[0])
    else:
        columns = [Axis(array.name, np.atleast_1d(array.complete_values().squeeze()), array.unit) for array in arrays]
    with located(", ".join(dict.fromkeys(array.label for array in arrays))):
        if len(columns) > len(AXES):
            raise InputError(f"has {len(columns)} axes; give 1 to 3, each as a list of nodes")
        columns = [column for column in columns if column.nodes.size > 1] or columns
        if len({column.nodes.shape for column in columns}) == 1 and not (
            may_be_grid and all(is_monotonic(c.nodes) for c in columns)
        ):
            return listed_nodes(columns, may_be_grid)
        return Nodes(tuple(replace(column, nodes=checked_axis(column.nodes)) for column in columns))


def _point_columns(array: LabelledArray) -> list[Axis]:
    values = array.complete_values().squeeze()
    if min(values.shape[0], values.shape[-1]) > len(AXES):
        raise InputError(
            f"{array.label}: has shape {array.shape}; give the nodes of one axis, or points as (n, 2) or (n, 3)"
        )
    columns = np.moveaxis(values, -1, 0) if values.shape[-1] <= len(AXES) else values
    return [Axis(f"{array.name or array.label}[{place}]", column, array.unit) for place, column in enumerate(columns)]


def informed(given: Nodes, stated: Nodes) -> Nodes | None:
    """The user's nodes, with the file's word on how the values are stored; None if their sizes differ.

    Axes are matched by the names of their variables, then by their nodes, and else in the order x, y, z.
    """
    choices = [stated.transposed(order) for order in permutations(range(len(stated.axes)))]
    if not (choices := [each for each in choices if each.shape == given.shape]):
        return None
    names = [axis.name for axis in given.axes]
    best = max(choices, key=lambda each: ([axis.name for axis in each.axes] == names, each.same_grid(given)))
    return replace(best, axes=tuple(map(directed, given.axes, best.axes)))


def directed(given: Axis, stated: Axis) -> Axis:
    """The user's nodes, in the file's direction if they are the file's nodes."""
    if given.has_nodes_of(stated):
        return replace(given.running_like(stated), unit=given.unit or stated.unit)
    if given.rises != stated.rises:
        warn(
            f"the given nodes run against those of the file's {stated.name}, and are taken as given; check their "
            "direction"
        )
    return given


def counts(values: np.ndarray) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …"""
    return values.ndim == 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
