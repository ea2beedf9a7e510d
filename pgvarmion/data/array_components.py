"""A user's arrays with several components: named fields, an axis of channels, and complex values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources, matching_files, names_a_file, split_source
from pgvarmion.io.labelled import Index, LabelledArray
from pgvarmion.problem.input_components import comma_separated
from pgvarmion.problem.input_kinds import Input
from pgvarmion.schema import plain_name
from pgvarmion.spaces.components import Components

MOST_CHANNELS = 9  # as many as a tensor in space has; a longer axis is more likely one of time
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Parts:
    """The scalar arrays of one function, by their names. A scalar has the one name "".

    The components of a vector have one unit. `groups` has one text for all names that share their unit.
    """

    arrays: dict[str, LabelledArray]
    groups: dict[str, str]

    @classmethod
    def of(cls, source: Any, label: str, read: Callable[[Any, str], LabelledArray]) -> Self:
        """The parts of one source, of a dict of sources, or of a text such as "vx,vy,p=pressure.npy"."""
        arrays = {name: read(each, f"{label} ({name})" if name else label) for name, each in _by_name(source).items()}
        if not arrays:
            raise InputError(f"The dict for {label} is empty. Give an array for each name.")
        return cls(arrays, {name: name for name in arrays})

    @property
    def first(self) -> LabelledArray:
        return next(iter(self.arrays.values()))

    @property
    def components(self) -> Components:
        return Components(tuple(filter(None, self.arrays)), any(map(is_complex, self.arrays.values())))

    @property
    def real_arrays(self) -> list[LabelledArray]:
        """One array for each of the real components."""
        if not self.components.is_complex:
            return list(self.arrays.values())
        return [part for each in self.arrays.values() for part in real_and_imaginary(each)]

    def with_channels(self, label: str, axis: int, dimension: int) -> "Parts":
        """The parts after the array with this label, if there is one, has been split along an axis."""
        arrays, groups = {}, {}
        for name, array in self.arrays.items():
            if array.label != label:
                arrays[name], groups[name] = array, self.groups[name]
                continue
            channels = _channel_names(array, axis, dimension)
            for entry, channel in enumerate(channels):
                full = f"{name}_{channel}" if name else channel
                if full in self.arrays:
                    raise InputError(f"{label} has the component {full}, and so has another field. Rename one.")
                arrays[full] = replace(array.picked(axis, entry), label=f"{label}[{':, ' * axis}{entry}]")
                groups[full] = name if channels == AXES[: len(channels)] else full
        return Parts(arrays, groups)

    def scaled_components(self, samples: np.ndarray) -> Components:
        """The components, each with the size by which its group varies in some (samples, …, real components) values."""
        components, groups = self.components, np.array(list(self.groups.values()))
        if len(set(groups)) < 2:
            return components
        values = samples.reshape(len(samples), -1, len(groups), 1 + components.is_complex)
        variances, squares = values.var(axis=0).mean(axis=(0, 2)), np.mean(values**2, axis=(0, 1, 3))
        scales = []
        for members in (groups == group for group in groups):
            variation, size = np.sqrt(variances[members].mean()), np.sqrt(squares[members].mean())
            scales.append(float(f"{variation if variation > _ROUND_OFF * size else size or 1:.1g}"))
        return replace(components, scales=tuple(scales))


def _by_name(source: Any) -> dict[str, Any]:
    if isinstance(source, Mapping) and not hasattr(source, "data_vars"):
        return {plain_name(str(name)): each for name, each in source.items()}
    entries = comma_separated(source) if isinstance(source, str) and not matching_files(source) else []
    if len(entries) < 2 or (names_a_file(source) and "," in split_source(source)[0] and not names_a_file(entries[0])):
        return {"": source}
    found = {}
    for entry in entries:
        name, _, each = entry.rpartition("=")
        file, variable, _ = split_source(each)
        name = name or (variable or (Path(file).stem if names_a_file(file) else file)).rpartition("/")[2]
        if name in found:
            raise InputError(f"Two fields of {source!r} are called {name}. Name them, as in a={entries[0]}.")
        found[plain_name(name)] = each
    return found


def _channel_names(array: LabelledArray, axis: int, dimension: int) -> tuple[str, ...]:
    """The names that the file gives, or x, y and z for a vector. Mesh files give three of those even in 2D."""
    count = array.shape[axis]
    for each in array.coordinates:
        if each.axes == (axis,) and each.values.dtype.kind == "U" and len(set(each.values)) == count:
            return tuple(map(plain_name, each.values.tolist()))
    is_vector = count == dimension or (count == len(AXES) and array.dims == ("sample", "node", "component"))
    return AXES[:count] if is_vector else tuple(f"c{number}" for number in range(count))


def is_complex(array: LabelledArray) -> bool:
    return np.iscomplexobj(array.read((slice(0, 1),) * len(array.shape)))


def real_and_imaginary(array: LabelledArray) -> list[LabelledArray]:
    def read(part: Callable[[Any], Any], index: Index) -> np.ndarray:
        values = array.read(index)
        return np.where(np.isnan(values), np.nan, part(values))  # A missing value is NaN + 0j.

    return [replace(array, read=partial(read, part)) for part in (np.real, np.imag)]


def split_files(
    values: Mapping[Input, Any], components: Mapping[str, Components], sources: Sources
) -> dict[Input, Any]:
    """The values, with each that names files for an input with `components` replaced by the arrays of those."""
    found = {}
    for each, value in values.items():
        wanted = components.get(each.name)
        if not (wanted and isinstance(value, str) and all(map(names_a_file, comma_separated(value)))):
            found[each] = value
            continue
        arrays = [sources.array(entry, each.label, [each.key or "f"]) for entry in comma_separated(value)]
        arrays = _one_for_each(arrays, wanted.names or [""], each.label)
        if wanted.is_complex:
            arrays = [part for array in arrays for part in real_and_imaginary(array)]
        found |= zip(each.parts(wanted), arrays, strict=True)
    return found


def _one_for_each(arrays: list[LabelledArray], wanted: Sequence[str], label: str) -> list[LabelledArray]:
    """One array for each wanted name. A single array has them on its axis of channels, or else on its last."""
    if len(arrays) == len(wanted):
        return arrays
    array = arrays[0]
    axis = max(array.long_axes, key=lambda axis: (bool(names.is_channels(array.dim(axis))), axis), default=0)
    if len(arrays) > 1 or array.shape[axis : axis + 1] != (len(wanted),):
        raise InputError(
            f"{label} needs the components {', '.join(wanted)}. Give one array with those on its last axis, or one "
            "array for each, separated by commas."
        )
    stated = _channel_names(array, axis, 0)
    entries = map(stated.index, wanted) if set(stated) == set(wanted) else range(len(wanted))
    return [array.picked(axis, entry) for entry in entries]
