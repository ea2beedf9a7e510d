"""Arrays that a file holds once for each sample, in numbered groups such as case_0/u and case_1/u."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pgvarmion.io.labelled import Coordinate, Index, LabelledArray
from pgvarmion.io.names import is_geometry, natural_order

_NUMBERED = re.compile(r"(?<![^/])([^/\d]*+)\d[^/]*+(?:/|$)")  # the first part of a path that has a number


def is_member(name: str) -> bool:
    """Whether the array lies in a numbered group, or is an item of a list."""
    return bool(re.search(r"\d[^/]*+/|(^|/)\d+$", name))


def stacks_among(arrays: Mapping[str, LabelledArray]) -> dict[str, LabelledArray]:
    """Each array that all groups of a series have in one shape, samples first, named by its path without the group."""
    series: dict[tuple[str, str], dict[str, dict[str, LabelledArray]]] = {}
    for name in natural_order(list(filter(is_member, arrays))):
        match = _NUMBERED.search(name)
        assert match
        groups = series.setdefault((name[: match.start()], match[1]), {})
        groups.setdefault(match[0].rstrip("/"), {})[name[match.end() :]] = _outside_its_group(arrays[name])
    stacks = [_stacks_of(parent, groups) for (parent, _), groups in series.items()]
    return {name: array for each in stacks for name, array in each.items()}


def _stacks_of(parent: str, groups: Mapping[str, Mapping[str, LabelledArray]]) -> dict[str, LabelledArray]:
    stacks = {}
    for key, first in next(iter(groups.values())).items():
        members = {group: each[key] for group, each in groups.items() if key in each}
        unlike = [group for group in groups if group not in members or not members[group].has_labels_of(first)]
        name, alike = f"{parent}{key}".rstrip("/"), list(members.values())
        if not (unlike or first.fault):
            stacks[name] = first if is_geometry(name) and _are_equal(alike) else _stacked(alike, list(groups))
        elif unlike and len(members) > 2:
            fault = f"The group {unlike[0]} has no {key} on the nodes of the others. Give all the same arrays."
            stacks[name] = LabelledArray.of(np.zeros(0), fault=fault)
    return stacks


def _outside_its_group(array: LabelledArray) -> LabelledArray:
    """The array with its axes and coordinates called by the last parts of their paths."""
    coordinates = tuple(replace(each, name=each.name.rpartition("/")[2]) for each in array.coordinates)
    return replace(array, dims=tuple(dim.rpartition("/")[2] for dim in array.dims), coordinates=coordinates)


def _are_equal(arrays: Sequence[LabelledArray]) -> bool:
    first = arrays[0].read(())
    return all(np.array_equal(each.read(()), first) for each in arrays)


def _stacked(members: Sequence[LabelledArray], names: Sequence[str]) -> LabelledArray:
    def read(index: Index) -> np.ndarray:
        rows, *rest = index or (slice(None),)
        if isinstance(rows, int):
            return members[rows].read(tuple(rest))
        return np.stack([each.read(tuple(rest)) for each in members[rows]])

    first = members[0]
    coordinates = [replace(each, axes=tuple(axis + 1 for axis in each.axes)) for each in first.coordinates]
    dims = ("sample", *(first.dims or [""] * len(first.shape)))
    if list(names) != list(map(str, range(len(names)))):  # The places in a list are no names.
        coordinates.append(Coordinate("sample", np.array(names), (0,)))
    labels = dims, tuple(coordinates), first.unit, first.missing
    return LabelledArray((len(members), *first.shape), read, *labels)
