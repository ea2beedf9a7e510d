"""The nodes of a tensor grid, with the order in which an array stores their values and how they were found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import permutations
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np

from pgvarmion.diagnostics import Kind, warn
from pgvarmion.geometry.box import AXES, Box
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.meshing import grid_simplices
from pgvarmion.geometry.points import PointSet
from pgvarmion.io.labelled import LabelledArray

Shape = tuple[int, ...]


class Source(IntEnum):
    """Where the nodes of an array were found, from the most reliable source to the least.

    The array is f or u, and "the other array" is the other of these two. Attached coordinates are those that the file
    itself links to the array, such as the coordinates of a NetCDF variable.
    """

    REPLACEMENT = 0  # The user gave them for the other array, to replace nodes in the file that f and u share.
    STATED = 1  # The user gave them, or they are attached coordinates with clear names, such as x and y.
    OWNED = 2  # They are arrays whose names refer to this array, such as x_f and y_f for f.
    PARTLY_OWNED = 3  # Only some names refer to this array, as in x_f and y; or the nodes equal the model's sensors.
    NAMED = 4  # They are arrays with names such as x and y, or attached coordinates with unclear names.
    BORROWED = 5  # They are the nodes of the other array, or the sensors of the model.


class Naming(NamedTuple):
    """What the names of the arrays that hold some nodes say about them. The defaults are the most convincing."""

    skips_axis: bool = False  # whether an axis is skipped, as with x and z in a file that also has a y
    lacks_letter: bool = False  # whether at least half of the names have no axis letter, as depth has none
    other_group: float = 0  # the fraction of the arrays that are in another group of the file than the values
    unused_letters: int = 0  # how many of the file's x, y and z are left out
    are_vectors: bool = False  # whether they are vectors; `meshgrid` arrays say more, as they give the storage order


@dataclass(frozen=True, eq=False)
class Axis:
    """The values of one coordinate, with the name and the unit of the variable that holds them."""

    name: str
    nodes: np.ndarray
    unit: str = ""

    @property
    def rises(self) -> bool:
        return bool(self.nodes[-1] > self.nodes[0])

    def reversed(self) -> Self:
        return replace(self, nodes=self.nodes[::-1].copy())

    def has_nodes_of(self, other: "Axis") -> bool:
        """Whether both axes have the same nodes, in either direction and up to the rounding of a text file."""
        mine, theirs = np.sort(self.nodes), np.sort(other.nodes)
        tolerance = max(1e-6 * np.ptp(mine), 0.01 * np.diff(mine).min())
        return len(mine) == len(theirs) and np.allclose(mine, theirs, rtol=0, atol=tolerance)

    def directed_like(self, stored: "Axis") -> Self:
        """This axis of the user's, in the direction of the file's axis if both have the same nodes."""
        if self.has_nodes_of(stored):
            return replace(self if self.rises == stored.rises else self.reversed(), unit=self.unit or stored.unit)
        if self.rises != stored.rises and len(self.nodes) == len(stored.nodes):
            warn(
                Kind.SUSPECT_DATA,
                f"The given nodes run in the opposite direction to the file's {stored.name}.",
                "Check their direction.",
            )
        return self


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of a tensor grid. `ScatteredNodes` overrides all that differs for nodes that form no full grid.

    Attributes
    ----------
    axes
        The nodes along x, y and z.
    index
        For each node, the place of its value in a flattened sample. None while the order of storage is unknown.
    stored_shape
        The shape in which one sample is stored, if `index` is known.
    along
        The axes of the array along which the nodes lie, if its own coordinates gave them.
    boundaries
        The numbers of the nodes on each named boundary of a mesh.
    moving
        Whether the nodes differ between samples. `axes` then holds their mean positions.
    source, naming
        The evidence for these nodes, which the rules of `rules.py` compare.
    """

    axes: tuple[Axis, ...]
    index: np.ndarray | None = None
    stored_shape: tuple[int, ...] = ()
    along: tuple[int, ...] | None = None
    boundaries: Mapping[str, np.ndarray] = field(default_factory=dict)
    moving: bool = False
    source: Source = Source.STATED
    naming: Naming = field(default_factory=Naming)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.nodes) for axis in self.axes)

    @property
    def label(self) -> str:
        """The names of the variables that hold the nodes, for messages."""
        return ", ".join(dict.fromkeys(axis.name or "the given nodes" for axis in self.axes))

    @property
    def points(self) -> np.ndarray:
        """The coordinates of all nodes, in the order of the flattened `index`: (nodes, d)."""
        return np.stack(np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij"), -1).reshape(-1, len(self.axes))

    @property
    def spans(self) -> np.ndarray:
        """The least and the greatest value of each coordinate: (d, 2)."""
        return np.array([(axis.nodes.min(), axis.nodes.max()) for axis in self.axes])

    @property
    def tensor_axes(self) -> dict[str, Axis]:
        """The axes along which the nodes form a tensor product, by their letters."""
        return dict(zip(AXES, self.axes, strict=False))

    @property
    def overrides_labels(self) -> bool:
        """Whether these nodes, if the user gives them, fix the order of storage whatever the file says."""
        return self.index is not None

    def found_in(self, source: Source) -> Self:
        return replace(self, source=source)

    def same_grid(self, other: "Nodes") -> bool:
        """Whether the other nodes are the same, up to rounding and to the direction of each axis of a grid."""
        return len(self.axes) == len(other.tensor_axes) and all(map(Axis.has_nodes_of, self.axes, other.axes))

    def point_set(self, box: Box) -> PointSet:
        return Grid.from_nodes([axis.nodes for axis in self.axes], box)

    def as_f_grid(self, sensors: "Nodes") -> Any:
        """The argument `f_grid` that tells a model with these `sensors` that f is given on these nodes."""
        return [axis.nodes for axis in self.axes]

    def transposed(self, order: Sequence[int]) -> Self:
        """The same nodes with their coordinates in another order."""
        index = None if self.index is None else self.index.transpose(order)
        return replace(self, axes=tuple(self.axes[axis] for axis in order), index=index)

    def flipped(self, axis: int) -> Self:
        """The same nodes with one axis in the opposite direction."""
        axes = tuple(each.reversed() if place == axis else each for place, each in enumerate(self.axes))
        return replace(self, axes=axes, index=None if self.index is None else np.flip(self.index, axis))

    def with_axes(self, axes: Mapping[str, Axis]) -> "Nodes":
        """A grid that takes the `axes` by their letters, and its other axes from here. Without any, this object."""
        return Nodes(tuple(axes.get(letter, axis) for letter, axis in self.tensor_axes.items())) if axes else self

    def with_cells(self, cells: LabelledArray) -> Self:
        """The nodes, joined by the given cells. A grid needs none, and ignores them."""
        return self

    def simplices_within(self, kept: np.ndarray) -> np.ndarray | None:
        """The simplices whose nodes are all `kept`, by the numbers that those have among the kept nodes."""
        return grid_simplices(kept)

    def accept(self, nodes: "Nodes", kept: np.ndarray) -> "Nodes":
        """The nodes on which a model with these sensors takes an input that has values at `nodes[kept]`.

        A model on a grid needs a value at each of the nodes, so `kept` is ignored and missing values are refused later.
        """
        return nodes

    def arrangements(self, array_shape: Shape, sample_place: int | None, is_order_stated: bool) -> list["Nodes"]:
        """A copy of the nodes for each order in which an array of this shape could store their values.

        `sample_place` is the place of the sample axis in `array_shape`, if there is one. `is_order_stated` tells
        whether labels or the user give an order of the axes, which then outranks that of `meshgrid` arrays.
        """
        shape = tuple(length for place, length in enumerate(array_shape) if place != sample_place)
        if self.index is not None and shape == self.stored_shape and (not is_order_stated or len(shape) == 1):
            return [self]
        if len(self.axes) > 1 and shape == (prod(self.shape),):  # The array is flattened; its order is decided later.
            return [replace(self, index=None, stored_shape=())]
        return [  # The index is made only for a shape that fits. Any other may be as large as the whole file.
            replace(self, index=np.arange(prod(shape)).reshape(shape).transpose(np.argsort(order)), stored_shape=shape)
            for order in permutations(range(len(self.axes)))
            if tuple(self.shape[axis] for axis in order) == shape
        ]

    def stored_like(self, labelled: Sequence["Nodes"], single_axes: Mapping[str, Axis]) -> "Nodes | None":
        """These nodes of the user's, with the order and the direction of storage that the file states.

        `labelled` are the file's nodes that fit the array, best first, and `single_axes` are the axes that the file
        gives one by one. The result is None if the array's own coordinates contradict these nodes.
        """
        if self.overrides_labels:
            return self
        for stored in labelled:
            if (stored.index is not None or stored.same_grid(self)) and self.fits_axes_of(stored):
                return self._with_storage_of(stored)
        axes = self.tensor_axes.items()
        return Nodes(tuple(axis.directed_like(single_axes.get(letter, axis)) for letter, axis in axes))

    def fits_axes_of(self, other: "Nodes") -> bool:
        """Whether the shapes agree, with the axes in any order."""
        return sorted(self.shape) == sorted(other.shape)

    def _with_storage_of(self, stored: "Nodes") -> "Nodes":
        """Match the axes by the names of their variables, then by their nodes, and else in the order x, y, z."""
        choices = [stored.transposed(order) for order in permutations(range(len(stored.axes)))]
        choices = [each for each in choices if each.shape == self.shape]
        names = [axis.name for axis in self.axes]
        best = max(choices, key=lambda each: ([axis.name for axis in each.axes] == names, each.same_grid(self)))
        return replace(best, axes=tuple(map(Axis.directed_like, self.axes, best.axes)), naming=Naming())

    def misfit(self, side: str) -> str:
        """The end of the message "The shape ... does not fit", with the remedy. `side` says where the samples are."""
        if not self.axes:
            return "a parameter. Give one value for each sample."
        return f"a grid of {self.shape} nodes with samples as {side}. Check the grid, --axes and --samples."

    def describe(self, array_axes: Mapping[int, int]) -> list[str]:
        """Lines for the report of `pgvarmion import`. `array_axes` maps the grid's axes to those of the array."""
        lines = []
        for axis, each in enumerate(self.axes):
            place = f"axis {array_axes[axis]} of the array" if array_axes else "from the list of nodes"
            span = f"{'rising' if each.rises else 'falling'} from {each.nodes[0]:.6g} to {each.nodes[-1]:.6g}"
            nodes = f"{len(each.nodes)} nodes {span} {each.unit}".rstrip()
            lines.append(f"{AXES[axis]} = {each.name or 'the given nodes'}: {nodes}, {place}")
        return lines
