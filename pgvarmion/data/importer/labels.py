"""Where nodes come from: the user's word, an array's own coordinates, and the other arrays of its file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.importer.nodes import Axis, Nodes, Scattered, counts, listed_nodes, nodes_of
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import as_axes, is_monotonic
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.labelled import WHOLE, Coordinate, LabelledArray
from pgvarmion.io.text import is_file
from pgvarmion.problem.expressions import constant
from pgvarmion.problem.resolution import MAX_GRID_POINTS

# How likely nodes are to be an array's, from its own labels to any vector of its file that rises or falls.
STATED, OWNED, NAMED, BORROWED, ANY_VECTOR = 0.0, 1.0, 2.0, 3.0, 7.0


def stated_nodes(grid: Any, option: str, sources: Sources, home: str | None, may_be_grid: bool = True) -> Nodes:
    """What a user passes as a grid: arrays, files, variables of the file `home`, or START:STOP:COUNT."""
    if isinstance(grid, Nodes):
        return grid
    if isinstance(grid, MeshNodes):
        return replace(Scattered.at(grid.points), simplices=grid.linear_elements)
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
        return nodes_of([sources.array(grid, option)], may_be_grid)
    if not entries:
        raise InputError(f"{option}: has no axes; give 1 to 3, each as a list of nodes")
    if len(entries) == 1 and isinstance(entries[0], str | Path) and is_file(entries[0]):
        return nodes_of(point_arrays(entries[0], sources), may_be_grid)
    return nodes_of(
        [
            _range(entry) or sources.array(entry, option, [axis], home)
            for entry, axis in zip(entries, AXES, strict=False)
        ],
        may_be_grid,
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
    """A file's array of points, or its coordinates in the order x, y, z."""
    file, variable, index = split_source(source)
    if variable is None and not index:
        arrays = sources.file(file)
        if len(listed := [array for name, array in arrays.items() if names.names_points(name)]) == 1:
            return listed
        positions = sorted((array for name, array in arrays.items() if names.names_position(name)), key=_name_rank)
        if by_letter := {_letter(array): array for array in reversed(positions)}:
            return [by_letter[letter] for letter in sorted(by_letter)]
    return [sources.array(source, "points")]


def _letter(array: LabelledArray) -> str:
    """A position such as r or depth stands in for x."""
    return names.axis_letter(array.name) or "x"


def _name_rank(array: LabelledArray) -> float:
    """x comes before xc, and that before depth, which may as well be a parameter of the samples."""
    if names.owner(array.name):
        return OWNED
    return NAMED + (0.05 if names.last_part(array.name) in AXES else 0.2 if names.axis_letter(array.name) else 0.6)


def own_nodes(array: LabelledArray) -> list[tuple[float, Nodes]]:
    """From the array's own coordinates, with ranks. A name such as s leaves open whether it counts the samples."""
    axes = set(array.long_axes)
    spatial = {axis for axis in axes if not names.names_samples(array.dim(axis))}
    coordinates = [each for each in array.coordinates if set() < set(each.axes) & axes <= spatial]
    lettered = list(
        {each.letter: each for each in sorted(_with_letters(coordinates), key=_measures) if each.letter}.values()
    )
    free = sorted(axes - {axis for each in lettered for axis in each.axes})
    others = [each for each in coordinates if each.axes[0] in free and _may_be_position(array, each)]
    found = []
    possible: list[int | None] = [axis for axis in free if not names.axis_letter(array.dim(axis))]
    for sample_axis in possible or [None]:
        chosen = [each for each in others if each.axes != (sample_axis,)]
        if len(chosen) == len(set(free) - {sample_axis}) and 0 < len(lettered + chosen) <= len(AXES):
            sure = (sample_axis not in spatial and not lettered) or all(
                names.names_position(each.name) for each in chosen
            )
            found.append((STATED if sure else NAMED, _from_coordinates(array, lettered + chosen)))
    if lettered and not found and not any(names.axis_letter(array.dim(axis)) for axis in free):
        return [(STATED, _from_coordinates(array, lettered))]  # an axis of channels is left over
    return found


def _with_letters(coordinates: list[Coordinate]) -> list[Coordinate]:
    """Names such as xt and yt say enough when they come together."""
    begun = [
        each for each in coordinates if not each.letter and each.values.dtype.kind == "f" and each.name[:1] in AXES
    ]
    if len({each.name[0] for each in begun}) < max(2, len(begun)):
        return coordinates
    return [replace(each, letter=each.name[0]) if each in begun else each for each in coordinates]


def _measures(each: Coordinate) -> tuple[bool, bool]:
    """Of two coordinates on one axis, that which does not just count says more; then that with the plainer name."""
    return bool(each.letter) and not counts(each.values), each.name.lower() in AXES


def _may_be_position(array: LabelledArray, each: Coordinate) -> bool:
    if each.values.dtype.kind not in "iuf" or each.values.ndim != 1 or each.name != array.dim(each.axes[0]):
        return False
    is_index = counts(each.values) and not names.names_position(each.name)
    return not (is_index or names.names_samples(each.name) or names.names_channels(each.name))


def _from_coordinates(array: LabelledArray, chosen: list[Coordinate]) -> Nodes:
    """x, y and z come in that order. Other names keep the file's order, before the letters that leave them room."""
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


def _neighbours(array: LabelledArray, role: str, taken: Sequence[str]) -> Iterator[tuple[float, LabelledArray]]:
    """The arrays of the same file that may hold its nodes, each with its rank."""
    group, is_table = array.name.rpartition("/")[0], WHOLE in array.neighbours
    for name, other in array.neighbours.items():
        if (
            not name
            or name in taken
            or names.names_cells(name)
            or not other.long_axes
            or names.owner(name) not in ("", role)
        ):
            continue
        elsewhere = 0 if name.rpartition("/")[0] == group else 0.4
        if names.names_points(name) and (len(other.long_axes) > 1 or not names.names_position(name)):
            yield (OWNED if names.owner(name) else NAMED) + elsewhere, other
        elif names.names_position(name) and not names.names_samples(other.dim(other.long_axes[0])):
            yield _name_rank(other) + elsewhere, other
        elif len(other.long_axes) == 1 and not is_table and other.dim(other.long_axes[0]) in ("", name):
            yield ANY_VECTOR, other


def neighbouring_nodes(
    array: LabelledArray, role: str, taken: Sequence[str]
) -> Iterator[tuple[float, list[LabelledArray]]]:
    """Each choice of the file's other arrays that may hold the nodes of f or u, with its rank."""
    by_letter: dict[str, list[tuple[float, LabelledArray]]] = {}
    for rank, other in _neighbours(array, role, taken):
        if (
            rank == ANY_VECTOR
            or (len(other.long_axes) > 1 and names.names_points(other.name))
            or not names.names_position(other.name)
        ):
            yield rank, [other]
        else:
            by_letter.setdefault(_letter(other), []).append((rank, other))
    for entries in product(
        *([*sorted(by_letter[letter], key=lambda e: e[0])[:4], None] for letter in sorted(by_letter))
    ):
        if not (chosen := [entry for entry in entries if entry]):
            continue
        ranks, arrays = zip(*chosen, strict=True)
        dimensions = {len(each.long_axes) for each in arrays}
        if dimensions == {1} or (len(dimensions) == 1 and len(arrays) > 1):
            # More axes say more, and meshgrids say more than vectors.
            rank = float(np.mean(ranks)) + 0.2 * entries.count(None) - 0.02 * (max(dimensions) - 1)
            is_patchwork = len(arrays) > 1 and (
                None in entries[: len(arrays)] or any(_stands_in(each, by_letter) for each in arrays)
            )
            yield rank + (0.7 if is_patchwork else 0), list(arrays)


def _stands_in(array: LabelledArray, by_letter: Mapping[str, Sequence[Any]]) -> bool:
    """Whether it is a position such as depth, in a file that has an x too."""
    return not names.axis_letter(array.name) and len(by_letter["x"]) > 1


def lone_axes(array: LabelledArray, role: str, taken: Sequence[str] | None) -> dict[str, Axis]:
    """The nodes of single axes by their letters: from its own coordinates, or unless `taken` is None from its file."""
    found = {}
    for _, other in sorted(_neighbours(array, role, taken), key=lambda entry: -entry[0]) if taken is not None else ():
        if (letter := names.axis_letter(other.name)) and len(other.long_axes) == 1:
            found[letter] = Axis(other.name, other.values().ravel(), other.unit)
    found |= {
        each.letter: Axis(each.name, each.values.astype(float), each.unit) for each in array.coordinates if each.letter
    }
    return {letter: axis for letter, axis in found.items() if is_monotonic(axis.nodes)}
