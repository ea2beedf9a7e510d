"""The nodes on which a user's array may be given: from its own labels, from its file, or as the user states them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import as_axes, checked_axis
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.labelled import WHOLE, Coordinate, LabelledArray
from pgvarmion.io.text import is_file
from pgvarmion.problem.expressions import constant
from pgvarmion.problem.resolution import MAX_GRID_POINTS

# How likely nodes are to be an array's, from its own labels to any vector of its file that rises or falls.
STATED, OWNED, NAMED, BORROWED, ANY_VECTOR = 0.0, 1.0, 2.0, 3.0, 7.0
_TOLERANCES = (0, 1e-12, 1e-9, 1e-6, 1e-5)  # as shares of an axis, within which two nodes of a list are the same


@dataclass(frozen=True, eq=False)
class Axis:
    name: str  # of its variable
    nodes: np.ndarray
    unit: str = ""

    def has_nodes_of(self, other: "Axis") -> bool:
        """In either direction."""
        mine, theirs = np.sort(self.nodes), np.sort(other.nodes)
        return len(mine) == len(theirs) and np.allclose(mine, theirs, rtol=0, atol=1e-6 * np.ptp(mine))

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

    def same_grid(self, other: "Nodes") -> bool:
        return len(self.axes) == len(other.axes) and all(map(Axis.has_nodes_of, self.axes, other.axes))

    def transposed(self, order: Sequence[int]) -> Self:
        index = None if self.index is None else self.index.transpose(order)
        return replace(self, axes=tuple(self.axes[axis] for axis in order), index=index)

    def flipped(self, axis: int) -> Self:
        axes = [
            replace(each, nodes=each.nodes[::-1].copy()) if place == axis else each
            for place, each in enumerate(self.axes)
        ]
        return replace(self, axes=tuple(axes), index=None if self.index is None else np.flip(self.index, axis))


def listed_nodes(columns: Sequence[Axis]) -> Nodes:
    """The grid that a list of nodes forms in any order. Each column has one coordinate of every node."""
    stored_shape = tuple(length for length in columns[0].nodes.shape if length > 1)
    columns = [column for column in columns if np.ptp(column.nodes) != 0] or columns[:1]  # a plane in space is 2D
    points = np.stack([column.nodes.ravel() for column in columns], axis=1)
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"node {finite.argmin() + 1} is missing or NaN; correct it")
    for tolerance in _TOLERANCES:
        levels, places = zip(*(_levels(values, tolerance) for values in points.T), strict=True)
        if prod(shape := tuple(map(len, levels))) <= len(points):
            break
    _require_full_grid(points, np.stack(places, axis=1), shape)
    index = np.empty(shape, dtype=np.intp)
    index[places] = np.arange(len(points))
    nodes = Nodes(tuple(replace(each, nodes=x) for each, x in zip(columns, levels, strict=True)), index, stored_shape)
    for axis in range(len(shape)):
        if (np.diff(index, axis=axis) < 0).all():  # keep the direction of the file
            nodes = nodes.flipped(axis)
    return nodes


def _levels(values: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in rising order, and the number among them of each value."""
    distinct, inverse = np.unique(values, return_inverse=True)
    begins = np.r_[True, np.diff(distinct) > tolerance * np.ptp(distinct)]
    return distinct[begins], (np.cumsum(begins) - 1)[inverse]


def _require_full_grid(points: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> None:
    order = np.lexsort(places.T)
    if (repeats := (np.diff(places[order], axis=0) == 0).all(axis=1)).any():
        first, second = min(zip(order[:-1][repeats], order[1:][repeats], strict=True), key=max)
        raise InputError(
            f"node {second + 1} repeats node {first + 1}, at {points[first].tolist()}; give each node once"
        )
    if prod(shape) > 2 * len(points):
        raise InputError(
            f"the {len(points)} nodes form no grid, and scattered nodes are not supported; interpolate the data "
            "to a grid"
        )
    if prod(shape) > len(points):
        raise InputError(
            f"{prod(shape) - len(points)} nodes of a {' × '.join(map(str, shape))} grid are missing, and a domain "
            "with holes is not supported; give every node, or cut the data to a box"
        )
    if len(points) < 2:
        raise InputError("an axis has one node; give a list of at least 2 nodes for each axis")


def nodes_of(arrays: Sequence[LabelledArray]) -> Nodes:
    """From a vector for each axis, `meshgrid` arrays, a coordinate of every node in each, or one array of points."""
    if len(arrays) == 1 and len(arrays[0].long_axes) > 1:
        columns = _point_columns(arrays[0])
    else:
        columns = [Axis(array.name, np.atleast_1d(array.complete_values().squeeze()), array.unit) for array in arrays]
    with located(", ".join(dict.fromkeys(array.label for array in arrays))):
        if len(columns) > len(AXES):
            raise InputError(f"has {len(columns)} axes; give 1 to 3, each as a list of nodes")
        columns = [column for column in columns if column.nodes.size > 1] or columns
        if len({column.nodes.shape for column in columns}) == 1 and not all(is_monotonic(c.nodes) for c in columns):
            return listed_nodes(columns)
        return Nodes(tuple(replace(column, nodes=checked_axis(column.nodes)) for column in columns))


def _point_columns(array: LabelledArray) -> list[Axis]:
    values = array.complete_values().squeeze()
    if min(values.shape[0], values.shape[-1]) > len(AXES):
        raise InputError(
            f"{array.label}: has shape {array.shape}; give the nodes of one axis, or points as (n, 2) or (n, 3)"
        )
    columns = np.moveaxis(values, -1, 0) if values.shape[-1] <= len(AXES) else values
    return [Axis(f"{array.name or array.label}[{place}]", column, array.unit) for place, column in enumerate(columns)]


def is_monotonic(values: np.ndarray) -> bool:
    return values.ndim == 1 and len(values) > 1 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def stated_nodes(grid: Any, option: str, sources: Sources, home: str | None) -> Nodes:
    """What a user passes as a grid: arrays, files, variables of the file `home`, or START:STOP:COUNT."""
    entries = [
        part
        for entry in as_axes(grid)
        for part in (
            re.split(r",(?![^\[]*\])", entry)
            if isinstance(entry, str) and not is_file(split_source(entry)[0])
            else [entry]
        )
    ]
    if len(entries) > len(AXES):
        return nodes_of([sources.array(grid, option)])
    if not entries:
        raise InputError(f"{option}: has no axes; give 1 to 3, each as a list of nodes")
    if len(entries) == 1 and isinstance(entries[0], str | Path) and is_file(entries[0]):
        return nodes_of(point_arrays(entries[0], sources))
    return nodes_of(
        [
            _range(entry) or sources.array(entry, option, [axis], home)
            for entry, axis in zip(entries, AXES, strict=False)
        ]
    )


def _range(text: Any) -> LabelledArray | None:
    if not isinstance(text, str) or not (match := re.fullmatch(r"([^:]+):([^:]+):(\d+)", text)) or is_file(match[1]):
        return None
    if not 2 <= float(match[3]) <= MAX_GRID_POINTS:
        raise InputError(f"{text}: use 2 to {MAX_GRID_POINTS} nodes")
    return LabelledArray.of(
        np.linspace(constant(match[1], text), constant(match[2], text), int(match[3])), name=text, label=text
    )


def point_arrays(source: str | Path, sources: Sources) -> list[LabelledArray]:
    """A file's array of points, or its coordinates x, y and z."""
    file, variable, index = split_source(source)
    arrays = sources.file(file)
    lettered = sorted((array for name, array in arrays.items() if names.axis_letter(name)), key=_letter)
    listed = [array for name, array in arrays.items() if names.names_points(name)]
    if variable is None and not index:
        if len(listed) == 1:
            return listed
        if 0 < len(lettered) == len({_letter(array) for array in lettered}):
            return lettered
    return [sources.array(source, "points")]


def _letter(array: LabelledArray) -> str:
    return names.axis_letter(array.name)


def own_nodes(array: LabelledArray) -> list[Nodes]:
    """From the array's own coordinates. Axes with names such as r or s leave open which one counts the samples."""
    axes = array.long_axes
    lettered = {c.letter: c for c in reversed(array.coordinates) if c.letter and set(c.axes) & set(axes)}
    covered = {axis for each in lettered.values() for axis in each.axes}
    others = [
        c for c in array.coordinates if not covered & set(c.axes) and c.axes[0] in axes and _may_be_position(array, c)
    ]
    found: list[Nodes] = []
    for sample_axis in [*(axis for axis in axes if axis not in covered), None]:
        chosen = [*lettered.values(), *(each for each in others if each.axes != (sample_axis,))]
        along = tuple(axis for axis in axes if any(axis in each.axes for each in chosen))
        complete = set(axes) - set(along) <= {sample_axis}
        if 0 < len(chosen) <= len(AXES) and complete and (sample_axis is not None or not found):
            found.append(_from_coordinates(array, chosen, along))
    if lettered and not found and not any(names.axis_letter(array.dim(axis)) for axis in set(axes) - covered):
        return [_from_coordinates(array, list(lettered.values()), tuple(axis for axis in axes if axis in covered))]
    return found


def _may_be_position(array: LabelledArray, each: Coordinate) -> bool:
    if each.values.dtype.kind not in "iuf" or each.values.ndim != 1 or each.name != array.dim(each.axes[0]):
        return False
    counts = bool((np.diff(each.values) == 1).all()) and not names.names_position(each.name)
    return not (counts or names.names_samples(each.name) or names.names_channels(each.name))


def _from_coordinates(array: LabelledArray, chosen: list[Coordinate], along: tuple[int, ...]) -> Nodes:
    """x, y and z come in that order. Other names keep the file's order, before the letters that leave them room."""
    ordered = sorted((each for each in chosen if not each.letter), key=lambda each: each.axes)
    for each in sorted((each for each in chosen if each.letter), key=lambda each: each.letter):
        ordered.insert(AXES.index(each.letter), each)
    stored_shape, columns = [array.shape[axis] for axis in along], []
    for each in ordered:
        values = each.values.transpose(np.argsort(each.axes))
        values = values.reshape([array.shape[axis] if axis in each.axes else 1 for axis in along])
        columns.append(Axis(each.name, np.broadcast_to(values.astype(float), stored_shape), each.unit))
    with located(array.label):
        return replace(listed_nodes(columns), along=along)


def neighbouring_nodes(
    array: LabelledArray, role: str, taken: Sequence[str]
) -> Iterator[tuple[float, list[LabelledArray]]]:
    """The arrays of the same file that may hold the nodes of f or u, each choice with its rank."""
    group, is_table = array.name.rpartition("/")[0], WHOLE in array.neighbours
    lettered: dict[tuple[float, str], list[LabelledArray]] = {}
    for name, other in array.neighbours.items():
        if not name or name in taken or not other.long_axes or names.owner(name) not in ("", role):
            continue
        folder = name.rpartition("/")[0]
        rank = (OWNED if names.owner(name) else NAMED) + (0 if folder == group else 0.4)
        if names.axis_letter(name):
            lettered.setdefault((rank, folder), []).append(other)
        elif names.names_points(name) or names.names_position(name):
            yield rank, [other]
        elif len(other.long_axes) == 1 and not is_table and other.dim(other.long_axes[0]) in ("", name):
            yield ANY_VECTOR, [other]
    for (rank, _), arrays in lettered.items():
        arrays = sorted(arrays, key=_letter)
        if len(arrays) > 1 and len({_letter(each) for each in arrays}) == len(arrays):
            yield rank, arrays
        yield from ((rank + 0.5, [each]) for each in arrays if len(each.long_axes) == 1)


def informed(given: Nodes, stated: Nodes) -> Nodes | None:
    """The user's nodes, with the file's word on how the values are stored; None if their sizes differ.

    Axes are matched by the names of their variables, then by their nodes, and else in the order x, y, z.
    """
    choices = [stated.transposed(order) for order in permutations(range(len(stated.axes)))]
    choices = [each for each in choices if each.shape == given.shape]
    if same := [each for each in choices if each.same_grid(given)]:
        return max(same, key=lambda each: [axis.name for axis in each.axes] == [axis.name for axis in given.axes])
    return replace(choices[0], axes=given.axes) if choices else None
