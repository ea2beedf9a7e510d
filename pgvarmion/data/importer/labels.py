"""Finding candidates for an array's nodes: in the user's options, its own coordinates and the rest of its file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.importer.nodes import Axis, Naming, Nodes, Source
from pgvarmion.data.importer.scattered import ScatteredNodes, listed_nodes
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import as_axes, checked_axis, is_monotonic
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.labelled import Coordinate, LabelledArray
from pgvarmion.io.text import is_file
from pgvarmion.problem.given_functions import constant
from pgvarmion.problem.resolution import MAX_GRID_POINTS


def stated_nodes(grid: Any, option: str, sources: Sources, home: str | None, may_be_grid: bool = True) -> Nodes:
    """The nodes in an `option` such as f_grid: arrays, files, variables of the file `home`, or START:STOP:COUNT."""
    if hasattr(grid, "volumes"):  # the sensors of a data set or a model
        return point_set_nodes(grid)
    return nodes_of(stated_arrays(grid, option, sources, home), may_be_grid)


def stated_arrays(grid: Any, option: str, sources: Sources, home: str | None) -> list[LabelledArray]:
    entries = [part for entry in as_axes(grid) for part in _split_at_commas(entry)]
    if not entries:
        raise InputError(f"{option} has no axes. Give 1 to 3, each as a list of nodes.")
    if len(entries) > len(AXES):
        return [sources.array(grid, option)]
    if len(entries) == 1 and isinstance(entries[0], str | Path) and is_file(entries[0]):
        return point_arrays(entries[0], sources)
    pairs = zip(entries, AXES, strict=False)
    return [_evenly_spaced(entry) or sources.array(entry, option, [axis], home) for entry, axis in pairs]


def point_set_nodes(points: Any, axis_names: Sequence[str] = AXES, units: Sequence[str] = ("",) * 3) -> Nodes:
    """The nodes of a `PointSet`, with the cells and the named boundaries of its mesh if it has one."""
    if points.mesh is None:
        return Nodes(tuple(map(Axis, axis_names, points.axes, units)))
    boundaries = {name: points.face(name).index for name in points.mesh.boundaries}
    nodes = ScatteredNodes.at(points.points, axis_names, units)
    return replace(nodes, simplices=points.linear_elements, boundaries=boundaries)


def _split_at_commas(entry: Any) -> list[Any]:
    """Split text such as "x,y" into its axes. Commas in an index [...] or in the name of a file do not separate."""
    is_list = isinstance(entry, str) and not is_file(split_source(entry)[0])
    return re.split(r",(?![^\[]*\])", entry) if is_list else [entry]


def _evenly_spaced(text: Any) -> LabelledArray | None:
    """The nodes that START:STOP:COUNT stands for; None for anything else."""
    match = re.fullmatch(r"([^:]+):([^:]+):(\d+)", text) if isinstance(text, str) else None
    if not match or is_file(match[1]):
        return None
    if not 2 <= float(match[3]) <= MAX_GRID_POINTS:
        raise InputError(f"The grid {text} has {match[3]} nodes. Use 2 to {MAX_GRID_POINTS}.")
    nodes = np.linspace(constant(match[1], text), constant(match[2], text), int(match[3]))
    return LabelledArray.of(nodes, name=text, label=text)


def point_arrays(source: str | Path, sources: Sources) -> list[LabelledArray]:
    """The array of points in a file, or else its arrays of coordinates in the order x, y, z."""
    file, variable, index = split_source(source)
    arrays = sources.file(file) if variable is None and not index else {}
    listed = [array for name, array in arrays.items() if names.is_points(name)]
    if len(listed) == 1:
        return listed
    by_letter = _by_letter([array for name, array in arrays.items() if names.is_position(name)])
    return [min(each, key=vagueness) for each in by_letter.values()] or [sources.array(source, "points")]


def _by_letter(positions: Sequence[LabelledArray]) -> dict[str, list[LabelledArray]]:
    """Group arrays of positions by their axis, in the order x, y, z. A name such as r or depth counts as x."""
    groups = {axis: [each for each in positions if (names.axis_letter(each.name) or "x") == axis] for axis in AXES}
    return {axis: group for axis, group in groups.items() if group}


def vagueness(array: LabelledArray) -> int:
    """How little an array's name says that it holds nodes: 0 for x_f, 1 for points, 2 for x, 3 for xc, 4 for depth."""
    name = array.name
    clues = names.owner(name), _lists_points(array), names.last_part(name) in AXES, names.axis_letter(name)
    return next((place for place, clue in enumerate(clues) if clue), len(clues))


def _lists_points(array: LabelledArray) -> bool:
    """Whether the array is named as a list of points. A vector `pos` is a single coordinate instead."""
    return names.is_points(array.name) and (len(array.long_axes) > 1 or not names.is_position(array.name))


def nodes_of(arrays: Sequence[LabelledArray], may_be_grid: bool = True) -> Nodes:
    """The nodes given by a vector for each axis, by `meshgrid` arrays, by lists of coordinates, or by (n, d) points."""
    if len(arrays) == 1 and len(arrays[0].long_axes) > 1:
        columns = _point_columns(arrays[0])
    else:
        columns = [Axis(array.name, np.atleast_1d(array.complete_values().squeeze()), array.unit) for array in arrays]
    columns = [column for column in columns if column.nodes.size > 1] or columns
    with located(", ".join(dict.fromkeys(array.label for array in arrays))):
        are_axes = may_be_grid and all(is_monotonic(column.nodes) for column in columns)
        if len({column.nodes.shape for column in columns}) == 1 and not are_axes:
            return listed_nodes(columns, may_be_grid)
        return Nodes(tuple(replace(column, nodes=checked_axis(column.nodes)) for column in columns))


def _point_columns(array: LabelledArray) -> list[Axis]:
    """Split points of shape (..., d) or (d, ...) into their coordinates."""
    values = array.complete_values().squeeze()
    if min(values.shape[0], values.shape[-1]) > len(AXES):
        raise InputError(f"{array.label} has shape {array.shape}. Give a vector of nodes, or (n, 2) or (n, 3) points.")
    columns = np.moveaxis(values, -1, 0) if values.shape[-1] <= len(AXES) else values
    return [Axis(f"{array.name or array.label}[{place}]", column, array.unit) for place, column in enumerate(columns)]


def own_nodes(array: LabelledArray) -> list[Nodes]:
    """The nodes that an array's own coordinates give. There are several if it is unclear which axis has the samples."""
    spatial = {axis for axis in array.long_axes if not names.is_samples(array.dim(axis))}
    coordinates = [each for each in array.coordinates if set() < set(each.axes) & set(array.long_axes) <= spatial]
    lettered = _lettered(coordinates)
    free = set(array.long_axes).difference(*(each.axes for each in lettered))
    others = [each for each in coordinates if each.axes[0] in free and _may_be_position(array, each)]
    found = list(_completions(array, lettered, others, free))
    if lettered and not found and not any(names.axis_letter(array.dim(axis)) for axis in free):
        return [_from_coordinates(array, lettered)]  # an axis of channels is left over, and is reported later
    return found


def _completions(
    array: LabelledArray, lettered: list[Coordinate], others: list[Coordinate], free: set[int]
) -> Iterator[Nodes]:
    """Try each `free` axis as that of the samples. All other free axes then need a coordinate among `others`."""
    possible: list[Any] = [axis for axis in sorted(free) if not names.axis_letter(array.dim(axis))]
    for sample_axis in possible or [None]:
        chosen = [each for each in others if each.axes != (sample_axis,)]
        if len(chosen) == len(free - {sample_axis}) and 0 < len(lettered + chosen) <= len(AXES):
            nodes = _from_coordinates(array, lettered + chosen)
            are_samples_known = sample_axis is None or names.is_samples(array.dim(sample_axis))
            is_certain = (are_samples_known and not lettered) or all(names.is_position(each.name) for each in chosen)
            yield nodes if is_certain else nodes.found_in(Source.NAMED)


def _lettered(coordinates: list[Coordinate]) -> list[Coordinate]:
    """The best coordinate for each of x, y and z: one that is not a mere index, and then one with the plain name."""
    prefixed = [each for each in coordinates if not each.letter and each.values.dtype.kind == "f"]
    prefixed = [each for each in prefixed if each.name[:1] in AXES]
    if len({each.name[0] for each in prefixed}) == len(prefixed) > 1:  # Names such as xt and yt count as x and y.
        coordinates = [replace(each, letter=each.name[0]) if each in prefixed else each for each in coordinates]
    lettered = [each for each in coordinates if each.letter]
    lettered.sort(key=lambda each: (not is_index(each.values), each.name.lower() in AXES))
    return list({each.letter: each for each in lettered}.values())


def is_index(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, … or 1, 2, 3, …"""
    return values.ndim == 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _may_be_position(array: LabelledArray, each: Coordinate) -> bool:
    """Whether a coordinate is the numeric scale of an axis, and is neither an index nor one of samples or channels."""
    if each.values.dtype.kind not in "iuf" or each.values.ndim != 1 or each.name != array.dim(each.axes[0]):
        return False
    only_counts = is_index(each.values) and not names.is_position(each.name)
    return not (only_counts or names.is_samples(each.name) or names.is_channels(each.name))


def _from_coordinates(array: LabelledArray, chosen: list[Coordinate]) -> Nodes:
    """The nodes on these coordinates. x, y and z take their own places, and other names fill in, in stored order."""
    ordered = sorted((each for each in chosen if not each.letter), key=lambda each: each.axes)
    for each in sorted((each for each in chosen if each.letter), key=lambda each: each.letter):
        ordered.insert(AXES.index(each.letter), each)
    along = tuple(axis for axis in array.long_axes if any(axis in each.axes for each in chosen))
    stored_shape, columns = [array.shape[axis] for axis in along], []
    for each in ordered:
        values = each.values.transpose(np.argsort(each.axes))
        values = values.reshape([array.shape[axis] if axis in each.axes else 1 for axis in along])
        columns.append(Axis(each.name, np.broadcast_to(values.astype(float), stored_shape), each.unit))
    with located(array.label):
        return replace(listed_nodes(columns), along=along)


def _neighbours(array: LabelledArray, role: str, taken: Sequence[str]) -> list[LabelledArray]:
    """The other arrays of the file, except cells, those `taken` as data, and those named for the other of f and u."""
    others = [each for name, each in array.neighbours.items() if name and name not in taken and each.long_axes]
    return [each for each in others if not names.is_cells(each.name) and names.owner(each.name) in ("", role)]


def _is_coordinate(array: LabelledArray) -> bool:
    """Whether the array is named as one coordinate of nodes, and does not lie along the samples."""
    is_named = names.is_position(array.name) and not _lists_points(array)
    return is_named and not names.is_samples(array.dim(array.long_axes[0]))


def neighbouring_nodes(
    array: LabelledArray, role: str, taken: Sequence[str]
) -> Iterator[tuple[list[LabelledArray], Source, Naming]]:
    """Each set of the file's other arrays that may hold the nodes of `array`, whose `role` is "f" or "u"."""
    neighbours = _neighbours(array, role, taken)
    for other in filter(_lists_points, neighbours):
        yield [other], *_evidence(array, [other], {})
    by_letter = _by_letter(list(filter(_is_coordinate, neighbours)))
    for group in by_letter.values():
        group.sort(key=lambda other: (not names.owner(other.name), other.group != array.group, vagueness(other)))
    for entries in product(*([*group[:4], None] for group in by_letter.values())):
        arrays = list(filter(None, entries))
        dimensions = {len(each.long_axes) for each in arrays}
        if dimensions == {1} or len(dimensions) == 1 < len(arrays):  # vectors, or several `meshgrid` arrays
            yield arrays, *_evidence(array, entries, by_letter)


def _evidence(
    array: LabelledArray, entries: Sequence[LabelledArray | None], by_letter: Mapping[str, list[LabelledArray]]
) -> tuple[Source, Naming]:
    """Judge the names of arrays that may hold the nodes of `array`. None marks a letter of the file that is unused."""
    arrays = list(filter(None, entries))
    owned = [bool(names.owner(each.name)) for each in arrays]
    has_letter = _lists_points(arrays[0]) or names.axis_letter(arrays[0].name)  # Only x can lack an axis letter.
    replaces_x = not has_letter and len(by_letter["x"]) > 1
    naming = Naming(
        skips_axis=len(arrays) > 1 and (replaces_x or None in entries[: len(arrays)]),
        lacks_letter=not has_letter and len(arrays) <= 2,
        other_group=sum(each.group != array.group for each in arrays) / len(arrays),
        unused_letters=len(entries) - len(arrays),
        are_vectors=len(arrays[0].long_axes) == 1,
    )
    if naming.skips_axis or not any(owned):
        return Source.NAMED, naming
    return Source.OWNED if all(owned) else Source.PARTLY_OWNED, naming


def single_axes(array: LabelledArray, role: str, taken: Sequence[str]) -> dict[str, Axis]:
    """The monotonic vectors named x, y or z, by letter, among an array's coordinates and the arrays of its file."""
    vectors = [each for each in _neighbours(array, role, taken) if _is_coordinate(each) and len(each.long_axes) == 1]
    vectors.sort(key=lambda each: (bool(names.owner(each.name)), each.group == array.group, -vagueness(each)))
    found = {names.axis_letter(each.name): Axis(each.name, each.values().ravel(), each.unit) for each in vectors}
    for each in array.coordinates:
        if each.letter:
            found[each.letter] = Axis(each.name, each.values.astype(float), each.unit)
    return {letter: axis for letter, axis in found.items() if letter and is_monotonic(axis.nodes)}
