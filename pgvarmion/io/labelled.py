"""An array with all that its file says about it. Its values are read when they are asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io.names import axis_letter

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


@dataclass(frozen=True, eq=False)
class LabelledArray:
    shape: tuple[int, ...]
    read: Reader  # it gives NaN for what the file marks as missing
    dims: tuple[str, ...] = ()  # the name of each axis, if the file has any
    coordinates: tuple[Coordinate, ...] = ()
    unit: str = ""
    missing: str = ""  # how missing values are marked, other than by NaN
    name: str = WHOLE  # in its file
    label: str = ""  # in messages
    neighbours: Mapping[str, "LabelledArray"] = field(default_factory=dict)  # all arrays of its file
    from_file: bool = False

    @classmethod
    def of(cls, values: np.ndarray, **labels: Any) -> Self:
        return cls(values.shape, values.__getitem__, **labels)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """Axes of length one carry nothing, and are passed over wherever they are."""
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

    def values(self, index: Index = ()) -> np.ndarray:
        """As float64, with NaN for missing values."""
        values = np.asarray(self.read(index))
        if values.dtype.kind not in "biuf" or not prod(self.shape):
            raise InputError(f"{self.label}: holds {prod(self.shape)} values of type {values.dtype}; give real numbers")
        return values.astype(float, copy=False)

    def complete_values(self) -> np.ndarray:
        values = self.values()
        if not (finite := np.isfinite(values)).all():
            raise self.missing_error(np.unravel_index(finite.argmin(), values.shape), "Correct it.")
        return values

    def missing_error(self, place: Sequence[Any], remedy: str) -> InputError:
        """The error for a value that is not finite at the index `place`."""
        cause = f"missing (NaN, or marked by {self.missing})" if self.missing else "NaN or infinite"
        return InputError(f"The value of {self.label} at index {list(map(int, place))} is {cause}. {remedy}")

    def picked(self, axis: int, entry: int) -> Self:
        """One entry along an axis. The axis stays, with length one."""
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


def coordinate(name: str, values: Any, axes: Sequence[int], attributes: Mapping[str, Any]) -> Coordinate:
    """With the unit and the axis that its CF attributes give, or else its name."""
    values, stated = np.asarray(values), as_text(attributes.get("axis", "")).lower()
    if values.dtype.kind not in "iuf":
        return Coordinate(name, np.vectorize(as_text, otypes=[str])(values), tuple(axes))
    return Coordinate(name, values, tuple(axes), unit_of(attributes), stated if stated in AXES else axis_letter(name))


def as_text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value).strip()


def unit_of(attributes: Mapping[str, Any]) -> str:
    return as_text(attributes.get("units", attributes.get("unit", "")))
