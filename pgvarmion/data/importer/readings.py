"""The ways to read a user's array as samples on a grid, and the choice among them: by labels, then by shapes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product
from math import prod
from typing import Any, Self

import numpy as np

from pgvarmion.data.importer.nodes import Nodes, Scattered
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.kronecker import unflatten
from pgvarmion.io import names
from pgvarmion.io.hdf5 import LazyRows
from pgvarmion.io.labelled import LabelledArray

SIDES = ("rows", "columns")
_SENTINELS = (-9999.0, -99999.0, -999.0, -999.9, -999.25)  # what programs write where they have no value


@dataclass(frozen=True)
class Hints:
    """What the user says about arrays without labels."""

    samples: str | None = None
    order: str | None = None
    axes: str | None = None  # the order in which the axes are stored, such as yx
    usual_axes: str | None = None  # the same, as a guess from other arrays

    def __post_init__(self) -> None:
        if self.samples not in (None, *SIDES):
            raise InputError(f"samples must be rows or columns, not {self.samples!r}")
        if self.order not in (None, "C", "F"):
            raise InputError(f"order must be C or F, not {self.order!r}")
        if self.axes is not None and sorted(self.storage) not in ([0], [0, 1], [0, 1, 2]):
            raise InputError(
                f"axes must name each axis once, in the order of the array, such as y,x; not {self.axes!r}"
            )

    @property
    def storage(self) -> tuple[int, ...]:
        return _storage(self.axes)

    def on_face(self, axes: Sequence[int]) -> Self:
        """For an array along some of the axes, which become its x and y."""

        def kept(order: str | None) -> str | None:
            return "".join(AXES[axes.index(axis)] for axis in _storage(order) if axis in axes) or None

        return replace(self, axes=kept(self.axes), usual_axes=kept(self.usual_axes))


def _storage(order: str | None) -> tuple[int, ...]:
    return tuple("xyz".find(letter) for letter in "".join(order or "").lower() if letter not in ", ")


@dataclass(frozen=True, eq=False)
class Reading:
    """Which axis of `array` counts the samples, and where each node's value is. The lowest `rank` is the likeliest."""

    array: LabelledArray
    nodes: Nodes  # without an index while the order of flattened values is open
    sample_axis: int | None
    rank: float = 0
    guessed: bool = False  # whether nothing but the shape told the order of the axes
    samples: np.ndarray | None = None  # the stored number of each sample, if they are read in another order
    masked: np.ndarray | None = None  # for each place in a stored sample, whether it has no value in any

    @property
    def count(self) -> int:
        return 1 if self.sample_axis is None else self.array.shape[self.sample_axis]

    @property
    def side(self) -> str:
        axes = self.array.long_axes
        if self.sample_axis is None or self.sample_axis == axes[0]:
            return "rows"
        return "columns" if self.sample_axis == axes[-1] else f"axis {self.sample_axis}"

    @property
    def grid_axes(self) -> list[int]:
        return [axis for axis in self.array.long_axes if axis != self.sample_axis]

    @property
    def storage(self) -> tuple[int, ...]:
        """The grid's axes from the slowest in the array to the fastest; nothing for a list of nodes."""
        index = self.nodes.index
        if index is None or isinstance(self.nodes, Scattered) or len(self.grid_axes) != index.ndim:
            return ()
        strides = [abs(np.diff(index, axis=axis).flat[0]) for axis in range(index.ndim)]
        return tuple(np.argsort(strides)[::-1].tolist())

    @property
    def stored_axes(self) -> str | None:
        return "".join(AXES[axis] for axis in self.storage) or None

    @property
    def is_sorted_line(self) -> bool:
        """Whether the values along a line are put in another order, which their shape would not show."""
        index = self.nodes.index
        return index is not None and len(self.nodes.axes) == 1 and bool((np.diff(index) < 0).any())

    def stored_rows(self, rows: range) -> np.ndarray:
        """(samples, values), each sample flattened as it is stored."""
        axis, size = self.sample_axis, prod(self.array.shape) // self.count
        if axis is None:
            return self.array.values().reshape(1, size)[rows]
        slices = [slice(rows.start, rows.stop, rows.step)]
        if self.samples is not None:
            slices = [slice(row, row + 1) for row in self.samples[rows]]
        blocks = [np.moveaxis(self.array.values((*[slice(None)] * axis, each)), axis, 0) for each in slices]
        return (blocks[0] if len(blocks) == 1 else np.concatenate(blocks)).reshape(-1, size)

    def rows(self, rows: range) -> np.ndarray:
        """(samples, *grid), if no value is missing."""
        stored = self.stored_rows(rows)
        finite = np.isfinite(stored)
        if self.masked is not None and finite[:, self.masked].any():
            raise InputError(
                f"{self.array.label}: its samples lack values at different nodes, as sample "
                f"{rows[finite[:, self.masked].any(axis=1).argmax()]} has some that sample 0 lacks; fill them in, or "
                "mask the same nodes in all"
            )
        if not (finite if self.masked is None else finite | self.masked).all():
            raise self._missing(rows, finite if self.masked is None else finite | self.masked)
        values = stored.take(np.asarray(self.nodes.index), axis=1)
        if (lowest := values.min(initial=0)) in _SENTINELS and lowest < 10 * values[values != lowest].min(initial=0):
            warn(
                f"{self.array.label}: holds {lowest:g}, far below all else; if that marks missing values, make them NaN"
            )
        return values

    def lazy(self) -> LazyRows:
        return LazyRows(self.rows, range(self.count), self.nodes.shape)

    def _missing(self, rows: range, finite: np.ndarray) -> InputError:
        row, node = np.unravel_index(finite.argmin(), finite.shape)
        shape = list(self.array.shape)
        if self.sample_axis is not None:
            shape[self.sample_axis] = 1
        place: list[Any] = list(np.unravel_index(node, shape))
        if self.sample_axis is not None:
            place[self.sample_axis] = rows[row] if self.samples is None else self.samples[rows[row]]
        return self.array.missing_error(place, "fill it in, or remove the sample")


def readings(array: LabelledArray, nodes: Nodes, hints: Hints, rank: float = 0) -> list[Reading]:
    """Every way in which the array fits the nodes."""
    axes, found = array.long_axes, []
    named = [axis for axis in axes if names.names_samples(array.dim(axis))]
    possible = [*(axis for axis in axes if not names.axis_letter(array.dim(axis))), None]
    for sample_axis in named[:1] or possible:
        reading = Reading(
            array, nodes, sample_axis, rank if sample_axis in (None, *axes[:1], *axes[-1:]) else rank + 0.3
        )
        is_settled = named or nodes.along is not None or sample_axis is None or len(axes) == 1
        if is_settled or hints.samples in (None, reading.side):
            found += _arrangements(reading, hints)
    return found


def _arrangements(reading: Reading, hints: Hints) -> list[Reading]:
    array, nodes, axes = reading.array, reading.nodes, reading.grid_axes
    shape = tuple(array.shape[axis] for axis in axes)
    if nodes.along is not None:
        return [reading] if tuple(axes) == nodes.along else []
    if isinstance(nodes, Scattered):
        return _scattered_arrangements(reading, nodes, shape)
    letters = [names.axis_letter(array.dim(axis)) for axis in axes]
    labelled = tuple(sorted(letters).index(letter) for letter in letters) if all(letters) else None
    told = labelled or (hints.storage if len(hints.storage) == len(nodes.axes) else None)
    if nodes.index is not None and shape == nodes.stored_shape and (not told or len(shape) == 1):
        return [reading]
    if len(nodes.axes) > 1 and shape == (prod(nodes.shape),):
        return [replace(reading, nodes=Nodes(nodes.axes))]
    found = []
    for storage in permutations(range(len(nodes.axes))):
        if tuple(nodes.shape[axis] for axis in storage) != shape:
            continue
        if told and not labelled and storage != told:
            continue
        usual = tuple(sorted(storage))
        cost = (
            0
            if storage == (told or _storage(hints.usual_axes) or usual)
            else 0.1
            if storage in (usual, usual[::-1])
            else 0.2
        )
        index = np.arange(prod(shape)).reshape(shape).transpose(np.argsort(storage))
        found.append(
            replace(reading, nodes=Nodes(nodes.axes, index, shape), rank=reading.rank + cost, guessed=not told)
        )
    return found


def _scattered_arrangements(reading: Reading, nodes: Scattered, shape: tuple[int, ...]) -> list[Reading]:
    if shape == nodes.stored_shape:
        return [reading]
    array, axes = reading.array, reading.array.long_axes
    if reading.sample_axis is None or len(axes) != 2 or tuple(array.shape[axis] for axis in axes) != nodes.stored_shape:
        return []
    own = nodes.by_sample(axes.index(reading.sample_axis))
    return [] if own is None else [replace(reading, nodes=own)]


def misfit(array: LabelledArray, candidates: Sequence[Nodes], hints: Hints) -> InputError:
    """Why the array fits none of the nodes."""
    for axis in sorted(
        array.long_axes, key=lambda axis: (not names.names_channels(array.dim(axis)), array.shape[axis])
    ):
        one = array.picked(axis, 0)
        if any(each.sample_axis is not None for nodes in candidates for each in readings(one, nodes, hints)):
            index = ", ".join([":"] * axis + ["0"])
            how = f"'{array.label}[{index}]'" if array.from_file else f"{array.label}[{index}]"
            name = f" ({array.dim(axis)})" if array.dim(axis) else ""
            return InputError(
                f"{array.label}: has shape {array.shape}, and axis {axis}{name} holds {array.shape[axis]} channels "
                f"beside the samples and the grid; pick one, as in {how}"
            )
    if isinstance(candidates[0], Scattered):
        return InputError(
            f"{array.label}: has shape {array.shape}, which does not fit the {candidates[0].shape[0]} nodes of "
            f"{candidates[0].label}; if it has values at other nodes, as of quadratic elements, give those as --points"
        )
    if not candidates[0].axes:
        return InputError(f"{array.label}: has shape {array.shape}; give one value for each sample")
    return InputError(
        f"{array.label}: has shape {array.shape}, which does not fit a grid of {candidates[0].shape} with samples "
        f"as {hints.samples or 'rows or columns'}; check the grid, --axes and --samples"
    )


def choose(options: Sequence[Sequence[Reading]]) -> tuple[Reading, ...]:
    """One reading of each array, with as many samples and axes in all. A doubt is an error or a warning."""
    paired = [each for each in product(*options) if len({reading.count for reading in each}) == 1]
    if not paired:
        likeliest = [min(each, key=lambda reading: reading.rank) for each in options]
        told = ", ".join(f"{reading.array.label} has {reading.count}" for reading in likeliest)
        raise InputError(f"the numbers of samples differ: {told}; give one of each for every sample")
    fitting = [each for each in paired if len({len(reading.nodes.axes) for reading in each}) == 1]
    if not fitting:
        told = " and ".join(f"{reading.array.label} has {len(reading.nodes.axes)}" for reading in paired[0])
        raise InputError(f"the numbers of axes differ: {told}; give both the same axes")
    best, *rivals = sorted(fitting, key=_cost)
    for rival in rivals:
        if _cost(rival) - _cost(best) < 1e-9:
            _refuse_tie(best, rival)
    _warn_of_guess(best, [rival for rival in rivals if _cost(rival) - _cost(best) < 0.45])
    _warn_of_other_samples(best[0], [rival[0] for rival in rivals if _cost(rival) - _cost(best) < 0.6 * len(best)])
    return best


def _cost(chosen: Sequence[Reading]) -> float:
    """Arrays that come together are likely to be stored alike."""
    sides = {reading.side for reading in chosen}
    storages = {reading.storage for reading in chosen if reading.storage}
    return sum(reading.rank for reading in chosen) + 0.05 * (len(sides) - 1) + (0.25 if len(storages) > 1 else 0)


def _refuse_tie(best: Sequence[Reading], rival: Sequence[Reading]) -> None:
    for first, second in zip(best, rival, strict=True):
        array = first.array
        if not first.nodes.same_grid(second.nodes):
            choices = f"{first.nodes.label} or {second.nodes.label}"
            raise InputError(
                f"{array.label}: cannot tell whether its nodes are {choices}; say which with --f-grid and --u-grid"
            )
        # Arrays in Python have their samples first by convention. Files have no convention.
        if first.sample_axis != second.sample_axis and any(each.array.from_file for each in best):
            raise InputError(
                f"{array.label}: with shape {array.shape} the samples could be rows or columns; "
                'say which with --samples (samples="rows" or "columns" in Python)'
            )


def _warn_of_guess(best: Sequence[Reading], rivals: Sequence[Sequence[Reading]]) -> None:
    """Of a file whose axes could be stored in another order, where that would give another problem."""
    for rival in rivals:
        for first, second in zip(best, rival, strict=True):
            if not (first.guessed and first.array.from_file and first.nodes.same_grid(second.nodes)):
                continue
            stored = zip(*([each.nodes.axes[axis] for axis in each.storage] for each in (first, second)), strict=False)
            if first.storage != second.storage and (
                first.side != second.side or not all(a.has_nodes_of(b) for a, b in stored)
            ):
                taken, other = (",".join(AXES[axis] for axis in each.storage) for each in (first, second))
                also = f" --samples {second.side}" if second.side != first.side and second.side in SIDES else ""
                warn(
                    f"{first.array.label}: nothing says in which order its axes are stored, and they are read as "
                    f"{taken}; "
                    f"settle this with --axes {taken}, or --axes {other}{also} for the other reading (axes= in Python)"
                )
                return


def _warn_of_other_samples(best: Reading, rivals: Sequence[Reading]) -> None:
    """Where other nodes of the file would make another axis the samples."""
    for rival in rivals:
        if (
            rival.count != best.count
            and len(rival.nodes.axes) == len(best.nodes.axes)
            and not rival.nodes.same_grid(best.nodes)
        ):
            warn(
                f"{best.array.label}: is read as {best.count} samples on {best.nodes.label}, but would fit "
                f"{rival.count} on {rival.nodes.label} too; settle this with --samples or --f-grid"
            )
            return


def unflattened(chosen: Sequence[Reading], order: str | None) -> tuple[list[Reading], str | None]:
    """The readings with the order of flattened fields settled, and that order: C, F, or None if none is flattened."""
    flattened = [each for each in chosen if each.nodes.index is None]
    if not flattened:
        return list(chosen), None
    order = order or _smoothest_order(flattened)

    def settled(each: Reading) -> Reading:
        index = unflatten(np.arange(prod(each.nodes.shape)), each.nodes.shape, order)
        return replace(each, nodes=replace(each.nodes, index=index))

    return [settled(each) if each in flattened else each for each in chosen], order


def _smoothest_order(flattened: Sequence[Reading]) -> str:
    """The wrong order tears a field, unless it is square."""
    for each in flattened[::-1]:  # u comes last, and is smoother than f
        head, roughness = each.stored_rows(range(min(each.count, 50))), {}
        for order in "CF":
            fields = unflatten(head, each.nodes.shape, order)
            roughness[order] = sum(float(np.nansum(np.diff(fields, axis=axis) ** 2)) for axis in range(1, fields.ndim))
        if max(roughness.values()) > 2 * min(roughness.values()):
            return min(roughness, key=lambda order: roughness[order])
    warn(
        "the flattened fields are read with the last axis running fastest; settle this with --order C, or --order F "
        'if x runs fastest (order="C" or "F" in Python), or give the list of nodes as the grid'
    )
    return "C"
