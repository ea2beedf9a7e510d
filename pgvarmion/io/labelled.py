"""An array with all that its file says about it. Its values are read when they are asked for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io.names import axis_letter
from pgvarmion.io.text import as_text

Index = tuple[int | slice, ...]
Reader = Callable[[Index], Any]
WHOLE = ""  # the name of the array in a file that holds only one


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Numbers or names along some of an array's `axes`. A `letter` marks it as a position on x, y or z."""

    name: str
    values: np.ndarray
    axes: tuple[int, ...]
    unit: str = ""
    letter: str = ""

    @classmethod
    def of(cls, name: str, values: np.ndarray, axes: tuple[int, ...], attributes: Mapping[str, Any]) -> Self:
        """A coordinate with the unit and the letter that its CF attributes give, or else with its name's letter."""
        if values.dtype.kind not in "iuf":
            return cls(name, np.vectorize(as_text, otypes=[str])(values), axes)
        stated = as_text(attributes.get("axis", "")).lower()
        return cls(name, values, axes, unit_of(attributes), stated if stated in AXES else axis_letter(name))


@dataclass(frozen=True, eq=False)
class LabelledArray:
    """What every reader returns. It is not an xarray.DataArray, so that most formats need not wait for that import."""

    shape: tuple[int, ...]
    read: Reader  # returns the values at an index, with NaN for what the file marks as missing
    dims: tuple[str, ...] = ()  # the name of each axis, if the file has any
    coordinates: tuple[Coordinate, ...] = ()
    unit: str = ""
    missing: str = ""  # how missing values are marked, other than by NaN
    name: str = WHOLE  # the array's name in its file
    label: str = ""  # the array's name in messages
    neighbours: Mapping[str, "LabelledArray"] = field(default_factory=dict)  # all arrays of its file
    from_file: bool = False
    identity: str = ""  # the same text for all names that links give to one array
    fault: str = ""  # why the array cannot be used, if it cannot

    @classmethod
    def of(cls, values: np.ndarray, **labels: Any) -> Self:
        return cls(values.shape, values.__getitem__, **labels)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The axes with more than one entry. The importer ignores all others."""
        return tuple(axis for axis, length in enumerate(self.shape) if length > 1)

    @property
    def long_shape(self) -> tuple[int, ...]:
        """The shape without the axes of length one."""
        return tuple(length for length in self.shape if length > 1)

    @property
    def group(self) -> str:
        """The path of the group or struct that holds the array in its file."""
        return self.name.rpartition("/")[0]

    def dim(self, axis: int) -> str:
        return self.dims[axis] if self.dims else ""

    def has_labels_of(self, other: "LabelledArray") -> bool:
        """Whether both arrays have the same shape, the same names of axes, and the same coordinates along them."""
        ours, theirs = ([each for each in array.coordinates if each.values.size > 1] for array in (self, other))
        same_axes = (self.shape, self.dims, len(ours)) == (other.shape, other.dims, len(theirs))
        return same_axes and all(np.array_equal(a.values, b.values) for a, b in zip(ours, theirs, strict=True))

    def values(self, index: Index = ()) -> np.ndarray:
        """The values at `index` as float64, with NaN for missing ones."""
        values = np.asarray(self.read(index))
        if values.dtype.kind not in "biuf" or not prod(self.shape):
            raise InputError(f"{self.label} has {prod(self.shape)} values of type {values.dtype}. Give real numbers.")
        return values.astype(float, copy=False)

    def complete_values(self) -> np.ndarray:
        """All values as float64. A missing one is refused."""
        values = self.values()
        if not np.isfinite(values).all():
            raise self.missing_error(np.argwhere(~np.isfinite(values))[0], "Correct it.")
        return values

    def missing_error(self, place: Iterable[Any], remedy: str) -> InputError:
        """The error for a value that is not finite at the index `place`."""
        cause = f"missing (NaN, or marked by {self.missing})" if self.missing else "NaN or infinite"
        return InputError(f"The value of {self.label} at index {list(map(int, place))} is {cause}. {remedy}")

    def picked(self, axis: int, entry: int) -> Self:
        """The part of the array at one entry of an axis. The axis stays, with length one."""
        chosen = slice(entry, entry + 1)

        def read(index: Index) -> Any:
            full = [*index, *[slice(None)] * (len(self.shape) - len(index))]
            full[axis] = chosen if isinstance(full[axis], slice) else entry
            return self.read(tuple(full))

        coordinates = tuple(
            replace(each, values=each.values.take([entry], each.axes.index(axis))) if axis in each.axes else each
            for each in self.coordinates
        )
        shape = (*self.shape[:axis], 1, *self.shape[axis + 1 :])
        return replace(self, shape=shape, read=read, coordinates=coordinates)


def unit_of(attributes: Mapping[str, Any]) -> str:
    return as_text(attributes.get("units", attributes.get("unit", "")))
