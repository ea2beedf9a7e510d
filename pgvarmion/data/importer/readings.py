"""The ways in which a user's array can be read as samples on given nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np

from pgvarmion.data.importer.nodes import Nodes
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.io import names
from pgvarmion.io.labelled import LabelledArray

SIDES = ("rows", "columns")
_USUAL_FILL_VALUES = np.array(
    [-999, -999.25, -999.9, -9999, -9999.9, -99999, -32768, 9999, 99999, 1e20, -1e20, 1e30, -1e30]
)


@dataclass(frozen=True)
class Hints:
    """What the user says about arrays without labels, in the options --samples, --order and --axes."""

    samples: str | None = None
    order: str | None = None
    axes: str | None = None  # the order in which the axes are stored, such as "yx"
    usual_axes: str | None = None  # the order to take if `axes` is None, because related arrays are known to have it

    def __post_init__(self) -> None:
        if self.samples not in (None, *SIDES):
            raise InputError(f"The option samples must be rows or columns, not {self.samples!r}.")
        if self.order not in (None, "C", "F"):
            raise InputError(f"The option order must be C or F, not {self.order!r}.")
        if self.axes is not None and sorted(axis_numbers(self.axes)) not in ([0], [0, 1], [0, 1, 2]):
            raise InputError(f"The option axes is {self.axes!r}. Name each axis once, in the stored order, as in y,x.")

    def in_order_of(self, nodes: Nodes | None) -> Self:
        """The hints for nodes that the file does not hold. If all their axes are alike, x is simply the first."""
        axes = nodes.tensor_axes if nodes else {}
        is_square = len(axes) > 1 and all(each.has_nodes_of(axes["x"]) for each in axes.values())
        return replace(self, usual_axes=self.usual_axes or "".join(axes)) if is_square else self

    def on_face(self, axes: Sequence[int]) -> Self:
        """The hints for an array that lies along the given axes only, which become its x and y."""

        def kept(order: str | None) -> str | None:
            return "".join(AXES[axes.index(axis)] for axis in axis_numbers(order) if axis in axes) or None

        return replace(self, axes=kept(self.axes), usual_axes=kept(self.usual_axes))


def axis_numbers(order: str | None) -> tuple[int, ...]:
    """Convert an order of axes such as "y,x" to numbers, here (1, 0)."""
    return tuple("xyz".find(letter) for letter in "".join(order or "").lower() if letter not in ", ")


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read an array: which of its axes counts the samples, and where the value of each node is."""

    array: LabelledArray
    nodes: Nodes
    sample_axis: int | None  # None for a single sample
    expected: tuple[int, ...] = ()  # the `storage` that labels, the user or a convention give, if any
    is_training_data: bool = False  # such data rarely holds a single sample, whereas a model's input often does
    samples: np.ndarray | None = None  # the stored number of each sample, if they are read in another order
    masked: np.ndarray | None = None  # for each place in a stored sample, whether all samples lack a value there

    @property
    def count(self) -> int:
        """The number of samples."""
        return 1 if self.sample_axis is None else self.array.shape[self.sample_axis]

    @property
    def side(self) -> str:
        """Where the samples are: "rows" for the first axis, "columns" for the last, or else as in "axis 1"."""
        axes = self.array.long_axes
        if self.sample_axis is None or self.sample_axis == axes[0]:
            return "rows"
        return "columns" if self.sample_axis == axes[-1] else f"axis {self.sample_axis}"

    @property
    def grid_axes(self) -> list[int]:
        """The axes of the array along which the nodes lie."""
        return [axis for axis in self.array.long_axes if axis != self.sample_axis]

    @property
    def storage(self) -> tuple[int, ...]:
        """The grid's axes in the order in which the array stores them; empty if it stores a list of nodes."""
        index = self.nodes.index
        if index is None or len(self.grid_axes) != len(self.nodes.tensor_axes):
            return ()
        strides = [abs(np.diff(index, axis=axis).flat[0]) for axis in range(index.ndim)]
        return tuple(np.argsort(strides)[::-1].tolist())

    @property
    def stored_axes(self) -> str:
        """The `storage` as letters, such as "yx"."""
        return "".join(AXES[axis] for axis in self.storage)

    @property
    def is_sorted_line(self) -> bool:
        """Whether 1D values are put in another order than they are stored in, which their shape would not show."""
        index = self.nodes.index
        return index is not None and len(self.nodes.axes) == 1 and bool((np.diff(index) < 0).any())

    def with_mask(self, restrict: Callable[[Nodes, np.ndarray], Nodes]) -> Self:
        """The reading on `restrict(nodes, kept)`, where `kept` marks the nodes that have values.

        A mask applies only if the first two samples lack the same nodes. `rows` checks the other samples against it.
        """
        missing = ~np.isfinite(self.stored_rows(range(min(2, self.count))))
        masked = missing[0] & (missing == missing[0]).all()
        nodes = restrict(self.nodes, ~masked[self.nodes.index])
        return replace(self, nodes=nodes, masked=masked if prod(nodes.shape) < prod(self.nodes.shape) else None)

    def stored_rows(self, rows: range) -> np.ndarray:
        """The given samples, each flattened in the order in which it is stored: (samples, values)."""
        axis, size = self.sample_axis, prod(self.array.shape) // self.count
        if axis is None:
            return self.array.values().reshape(1, size)[rows]
        slices = [slice(rows.start, rows.stop, rows.step)]
        if self.samples is not None:
            slices = [slice(row, row + 1) for row in self.samples[rows]]
        blocks = [np.moveaxis(self.array.values((*[slice(None)] * axis, each)), axis, 0) for each in slices]
        return (blocks[0] if len(blocks) == 1 else np.concatenate(blocks)).reshape(-1, size)

    def rows(self, rows: range) -> np.ndarray:
        """The given samples as (samples, *nodes.shape). Missing values outside the mask are refused."""
        stored, label = self.stored_rows(rows), self.array.label
        valid = np.isfinite(stored)
        if self.masked is not None:
            unmasked = valid[:, self.masked].any(axis=1)
            if unmasked.any():
                raise InputError(
                    f"The samples 0 and {rows[unmasked.argmax()]} of {label} lack values at different nodes. "
                    "Fill in the values, or mask the same nodes in all samples."
                )
            valid |= self.masked
        if not valid.all():
            row, place = np.unravel_index(valid.argmin(), valid.shape)
            raise self._missing_error(rows[row], int(place))
        values = stored.take(np.asarray(self.nodes.index), axis=1)
        for extreme in (values.min(initial=0), values.max(initial=0)):
            is_usual = np.isclose(extreme, _USUAL_FILL_VALUES, rtol=1e-7).any()
            if is_usual and 0 < 10 * np.abs(values[values != extreme]).max(initial=0) < abs(extreme):
                raise InputError(
                    f"{label} holds {extreme:g}, far from its other values, which usually marks missing ones. Make "
                    "them NaN, or give the array the attribute _FillValue. If it is a value, change its last digit."
                )
        return values

    def _missing_error(self, sample: int, place: int) -> InputError:
        """The error for a missing value at a `place` of a flattened sample, with its index in the stored array."""
        shape = [1 if axis == self.sample_axis else length for axis, length in enumerate(self.array.shape)]
        index: list[Any] = list(np.unravel_index(place, shape))
        if self.sample_axis is not None:
            index[self.sample_axis] = sample if self.samples is None else self.samples[sample]
        return self.array.missing_error(index, "Fill it in, or remove the sample.")


def readings(array: LabelledArray, nodes: Nodes, hints: Hints) -> list[Reading]:
    """Every way to read the array on these nodes that agrees with its labels and with the hints."""
    axes, found = array.long_axes, []
    named = [axis for axis in axes if names.is_samples(array.dim(axis))]
    possible = [*(axis for axis in axes if not names.axis_letter(array.dim(axis))), None]
    for sample_axis in named[:1] or possible:
        reading = Reading(array, nodes, sample_axis)
        if nodes.along is not None:
            found += [reading] if tuple(reading.grid_axes) == nodes.along else []
        elif named or sample_axis is None or len(axes) == 1 or hints.samples in (None, reading.side):
            found += _with_each_storage(reading, hints)
    return found


def _with_each_storage(reading: Reading, hints: Hints) -> list[Reading]:
    """Complete a reading whose sample axis is chosen by each order in which the values may be stored."""
    array, nodes = reading.array, reading.nodes
    letters = [names.axis_letter(array.dim(axis)) for axis in reading.grid_axes]
    labelled = tuple(map(sorted(letters).index, letters)) if all(letters) else ()
    required = axis_numbers(hints.axes)
    if labelled or len(required) != len(nodes.axes):
        required = ()
    stated, found = labelled or required, []
    expected = stated or axis_numbers(hints.usual_axes) or (() if array.from_file else tuple(range(len(nodes.axes))))
    sample_place = None if reading.sample_axis is None else array.long_axes.index(reading.sample_axis)
    for arranged in nodes.arrangements(array.long_shape, sample_place, bool(stated)):
        each = replace(reading, nodes=arranged)
        if arranged is nodes or not each.storage:  # the nodes came with their order, or the values are a list
            found.append(each)
        elif required in ((), each.storage):
            found.append(replace(each, expected=expected))
    return found


class ChannelsError(InputError):
    """An array would fit nodes in so many dimensions, but for one further axis."""

    array: LabelledArray
    axis: int
    dimension: int


def misfit(array: LabelledArray, candidates: Sequence[Nodes], hints: Hints) -> InputError:
    """The error for an array that fits none of the candidate nodes. It names an axis of channels if there is one."""
    axes = sorted(array.long_axes, key=lambda axis: (not names.is_channels(array.dim(axis)), array.shape[axis]))
    for axis in axes:
        channel = array.picked(axis, 0)
        fitting = [each for nodes in candidates for each in readings(channel, nodes, hints)]
        for reading in (each for each in fitting if each.sample_axis is not None):
            example = f"{array.label}[{':, ' * axis}0]"
            name = f"{axis} ({array.dim(axis)})" if array.dim(axis) else axis
            remedy = f"Pick one, as in {repr(example) if array.from_file else example}."
            other = array.long_axes[0] if axis else array.long_axes[1]
            if not array.dim(axis) and array.shape[other] == array.shape[axis] == reading.count and not hints.samples:
                remedy += (
                    f" The axis {other} is as long, so either may count the samples. If the axis {axis} does, pick "
                    f"along the other, as in {array.label}[{':, ' * other}0]."
                )
            error = ChannelsError(
                f"{array.label} has shape {array.shape}. Its axis {name} holds {array.shape[axis]} channels besides "
                f"the samples and the nodes. {remedy}"
            )
            error.array, error.axis, error.dimension = array, axis, len(reading.nodes.axes)
            return error
    what = candidates[0].misfit(hints.samples or "rows or columns")
    return InputError(f"{array.label} has shape {array.shape}, which does not fit {what}")
