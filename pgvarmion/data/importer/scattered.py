"""Nodes that form no full grid: lists of points, meshes, and grids with a mask."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.data.importer.nodes import Axis, Nodes, Shape
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES, Box
from pgvarmion.geometry.elements.mesh_defects import folded_cells
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.meshing import nodes_of_data, split_cells
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.io.meshes.mesh_files import read_first
from pgvarmion.io.meshes.series import simplices_of
from pgvarmion.io.meshes.tags import named_nodes

_TOLERANCES = (0, 1e-12, 1e-9, 1e-6, 1e-5)  # coordinates count as equal within these fractions of their range


@dataclass(frozen=True, eq=False)
class ScatteredNodes(Nodes):
    """A list of nodes. Each of the `axes` holds one coordinate of every node. `Nodes` documents the methods."""

    simplices: np.ndarray | None = None
    kept: np.ndarray | None = None  # which of the stored nodes remain, if a mask removed some

    @classmethod
    def at(cls, points: np.ndarray, names: Sequence[str] = AXES, units: Sequence[str] = ("",) * 3) -> Self:
        """The nodes at (n, d) points, with values that are stored in the same order."""
        return cls(tuple(map(Axis, names, points.T, units)), np.arange(len(points)), (len(points),))

    @classmethod
    def from_mesh_file(cls, path: str | Path) -> Self:
        """All nodes of a mesh file in its order, with its cells and its named boundaries."""
        stored = read_first(path)
        points, simplices = stored.points[:, varying(stored.points.T)], simplices_of(stored)
        dimension = points.shape[1]
        if simplices is None or simplices.shape[1] != dimension + 1:
            raise InputError(f"{path} has no cells that fill an area or a volume. Give its nodes alone with --points.")
        if (np.ptp(points, axis=0) > 1.01 * np.ptp(points[np.unique(simplices)], axis=0)).any():
            warn(
                Kind.SUSPECT_DATA,
                f"{path} has nodes that lie in no cell, far from the others.",
                "They distort the model, so remove them.",
            )
        nodes = cls.at(points, [str(path)] * dimension)
        return replace(nodes, simplices=simplices, boundaries=named_nodes(stored, Path(path)))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.axes[0].nodes),)

    @property
    def points(self) -> np.ndarray:
        return np.stack([axis.nodes for axis in self.axes], axis=1)

    @property
    def tensor_axes(self) -> dict[str, Axis]:
        return {}

    @property
    def overrides_labels(self) -> bool:
        return False

    @cached_property
    def mesh_nodes(self) -> MeshNodes:
        """The nodes with a mesh: that of their simplices, or else a Delaunay triangulation."""
        with located(self.label):
            if self.simplices is None:
                _require_distinct(self.points)
            return nodes_of_data(self.points, self.simplices, self.boundaries or None, self.kept)

    def same_grid(self, other: Nodes) -> bool:
        is_alike = self.shape == other.shape and len(self.axes) == len(other.axes)
        return is_alike and np.allclose(self.points, other.points, rtol=0, atol=1e-6 * np.ptp(self.points))

    def point_set(self, box: Box) -> MeshNodes:
        return self.mesh_nodes

    def as_f_grid(self, sensors: Nodes) -> Any:
        is_on_sensors = self.same_grid(sensors) or (sensors.moving and self.shape == sensors.shape)
        return None if is_on_sensors else self.mesh_nodes

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(self, axes=tuple(self.axes[axis] for axis in order))

    def with_axes(self, axes: Mapping[str, Axis]) -> Nodes:
        return self

    def with_cells(self, cells: LabelledArray) -> Self:
        """The nodes with cells, which may be rows or columns, and may number the nodes from 0 or from 1."""
        if self.simplices is not None:
            return self
        values = cells.complete_values().squeeze()
        with located(cells.label):
            if values.ndim != 2 or (values % 1).any():
                raise InputError(f"This array of shape {cells.shape} holds no cells. Give integers, a row per cell.")
            simplices = _as_simplices(values.astype(np.int64), *self.points.shape)
            if folded_cells(Mesh(self.points, simplices)).mean() > 0.1:
                raise InputError("The cells overlap. Check that they number the nodes in the order of the points.")
        return replace(self, simplices=simplices)

    def simplices_within(self, kept: np.ndarray) -> np.ndarray | None:
        if self.simplices is None:
            return None
        return (np.cumsum(kept) - 1)[self.simplices[kept[self.simplices].all(axis=1)]]

    def accept(self, nodes: Nodes, kept: np.ndarray) -> Nodes:
        """The kept nodes; or the sensors themselves if those are the same in any order, to avoid interpolation."""
        nodes = restricted(nodes, kept)
        matched = self.stored_as(nodes) if prod(nodes.shape) == self.shape[0] else None
        return matched.found_in(nodes.source) if matched else nodes

    def arrangements(self, array_shape: Shape, sample_place: int | None, is_order_stated: bool) -> list[Nodes]:
        """The nodes themselves if they fit. Coordinates with the shape of the whole array give each sample's nodes."""
        if tuple(length for place, length in enumerate(array_shape) if place != sample_place) == self.stored_shape:
            return [self]
        if sample_place is None or len(array_shape) != 2 or array_shape != self.stored_shape:
            return []
        tables = [np.moveaxis(each.nodes.reshape(self.stored_shape), sample_place, 0) for each in self.axes]
        if any(table.std(axis=0).mean() >= table.std(axis=1).mean() for table in tables):
            return []  # These are not nodes: a node would vary less between samples than the nodes of one sample do.
        moving = any(np.ptp(table, axis=0).max() > 1e-7 * np.ptp(table) for table in tables)
        positions = [table.mean(axis=0) if moving else table[0] for table in tables]
        nodes = listed_nodes([replace(each, nodes=x) for each, x in zip(self.axes, positions, strict=True)], not moving)
        return [replace(nodes, moving=moving, source=self.source, naming=self.naming)]

    def stored_like(self, labelled: Sequence[Nodes], single_axes: Mapping[str, Axis]) -> Nodes | None:
        matched = next(filter(None, map(self.stored_as, labelled)), None)
        has_own_coordinates = bool(labelled) and labelled[0].along is not None
        return matched or (None if has_own_coordinates else self)

    def stored_as(self, stored: Nodes) -> Self | None:
        """These nodes with the order of storage of `stored`; None unless that contains them all, up to rounding."""
        if stored.index is None or len(stored.axes) != len(self.axes):
            return None
        index = stored.index.ravel()
        if not self.same_grid(stored):
            distances, nearest = KDTree(stored.points).query(self.points)
            spacing = np.ptp(stored.points)
            if self.shape[0] > 1:
                spacing = KDTree(self.points).query(self.points, [2])[0][:, 0]
            if (distances > 0.02 * spacing + 1e-9 * np.ptp(self.points)).any():
                return None
            index = index[nearest]
        return replace(self, index=index, stored_shape=stored.stored_shape, along=stored.along)

    def misfit(self, side: str) -> str:
        return f"the {self.shape[0]} nodes of {self.label}. If the values are on other nodes, give those with --points."

    def describe(self, array_axes: Mapping[int, int]) -> list[str]:
        spans = (
            f"{letter} = {each.name} from {each.nodes.min():.6g} to {each.nodes.max():.6g} {each.unit}".rstrip()
            for letter, each in zip(AXES, self.axes, strict=False)
        )
        kind = f"scattered nodes, {'without' if self.simplices is None else 'with their'} cells"
        if self.kept is not None:
            kind = f"of {self.kept.size} nodes, as the others have no value in any sample"
        return [f"{self.shape[0]} {kind}: {', '.join(spans)}"]


def _as_simplices(cells: np.ndarray, count: int, dimension: int) -> np.ndarray:
    """Split a user's table of cells on `count` nodes into (simplices, dimension + 1), numbered from 0."""
    if cells.shape[1] > len(cells) > dimension:
        cells = cells.T
    if cells.shape[1] > dimension + 1 and len(np.unique(cells[:, -1])) < len(cells) / 20:
        cells = cells[:, :-1]  # MATLAB ends each cell with the number of its subdomain
    if (cells.min(), cells.max()) == (1, count):
        cells = cells - 1
    if cells.min() < 0 or cells.max() >= count:
        raise InputError(
            f"The cells use the nodes {cells.min()} to {cells.max()}, but there are {count} nodes. "
            "Check that the cells and the points belong to the same mesh."
        )
    simplices = split_cells(cells, dimension)
    if simplices is None:
        raise InputError(f"No known {dimension}D cell has {cells.shape[1]} nodes. Give triangles, tetrahedra or none.")
    return simplices


def restricted(nodes: Nodes, kept: np.ndarray) -> Nodes:
    """The nodes where the boolean array `kept` is true, with their cells. A mask of all or of none is ignored."""
    if kept.all() or not kept.any():
        return nodes
    axes = tuple(replace(axis, nodes=x[kept.ravel()]) for axis, x in zip(nodes.axes, nodes.points.T, strict=True))
    numbers = np.cumsum(kept) - 1
    boundaries = {name: numbers[each[kept[each]]] for name, each in nodes.boundaries.items()}
    subset = ScatteredNodes(axes, np.asarray(nodes.index)[kept], nodes.stored_shape, boundaries=boundaries, kept=kept)
    return replace(subset, simplices=nodes.simplices_within(kept), moving=nodes.moving, source=nodes.source)


def listed_nodes(columns: Sequence[Axis], may_be_grid: bool = True) -> Nodes:
    """The nodes whose coordinates the columns list: a grid if they form one in any order, and else scattered nodes."""
    stored_shape = columns[0].nodes.squeeze().shape
    columns = [columns[place] for place in varying([column.nodes for column in columns])] or columns[:1]
    columns = [replace(column, nodes=column.nodes.ravel()) for column in columns]
    points = np.stack([column.nodes for column in columns], axis=1)
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        raise InputError(f"A coordinate of node {finite.argmin() + 1} is missing or NaN. Correct it.")
    if len(points) < 2:
        raise InputError("An axis has only one node. Give at least 2 nodes for each axis.")
    grid = _full_grid(columns) if may_be_grid else None
    if not grid and len(columns) == len(stored_shape) == 1:
        _require_distinct(points)
    return replace(grid or ScatteredNodes(tuple(columns), np.arange(len(points))), stored_shape=stored_shape)


def _full_grid(columns: Sequence[Axis]) -> Nodes | None:
    """The tensor grid of which the columns list every node exactly once, if there is one."""
    count = len(columns[0].nodes)
    for tolerance in _TOLERANCES:
        levels, places = zip(*(_levels(column.nodes, tolerance) for column in columns), strict=True)
        shape = tuple(map(len, levels))
        if prod(shape) <= count:
            break
    if prod(shape) != count or len(np.unique(np.ravel_multi_index(places, shape))) != count:
        return None
    index = np.empty(shape, dtype=np.intp)
    index[places] = np.arange(count)
    nodes = Nodes(tuple(replace(each, nodes=x) for each, x in zip(columns, levels, strict=True)), index)
    for axis in range(len(shape)):
        if (np.diff(index, axis=axis) < 0).all():  # keep the direction of the file
            nodes = nodes.flipped(axis)
    return nodes


def varying(columns: Sequence[np.ndarray] | np.ndarray) -> list[int]:
    """The numbers of the coordinates that vary by more than round-off, so that a plane in space counts as 2D."""
    extent = max(np.ptp(column) for column in columns)
    return [place for place, x in enumerate(columns) if not np.ptp(x) <= 1e-10 * extent + 1e-13 * np.abs(x).max()]


def _levels(values: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in increasing order, and for each of the `values` its place among them."""
    distinct, inverse = np.unique(values, return_inverse=True)
    begins = np.r_[True, np.diff(distinct) > tolerance * np.ptp(distinct)]
    return distinct[begins], (np.cumsum(begins) - 1)[inverse]


def _require_distinct(points: np.ndarray) -> None:
    repeats = KDTree(points).query_pairs(1e-12 * np.ptp(points, axis=0).max(), output_type="ndarray")
    if len(repeats):
        first, second = min(repeats.tolist(), key=max)
        raise InputError(f"Node {second + 1} repeats node {first + 1} at {points[first].tolist()}. List it only once.")
