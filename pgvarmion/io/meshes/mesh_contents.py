"""What a mesh file holds, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block, cell_count, grouped, taken
from pgvarmion.io.names import TIME

PHYSICAL = "gmsh:physical"  # the array in which meshio keeps gmsh's groups when it converts a file
UNMARKED = -(2**31)
_MOST_TAGS = 1000  # An array with more distinct numbers counts cells, and does not group them.
Arrays = Mapping[str, np.ndarray]
Boundaries = dict[str, list[Block]]


@dataclass(frozen=True)
class MeshFile:
    """One mesh with its named parts and its arrays. The `cells` are those of the highest dimension, in file order."""

    points: np.ndarray
    cells: list[Block]
    regions: dict[str, np.ndarray] = field(default_factory=dict)  # the numbers of the cells of each
    boundaries: Boundaries = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    facet_tags: dict[str, Boundaries] = field(default_factory=dict)  # for each array of whole numbers on facets
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    numbers: dict[str, np.ndarray] = field(default_factory=dict)  # those of the whole mesh, each of shape (1,)
    label: str = ""  # the name of this step, if the file holds a series
    edges_and_points: Boundaries = field(default_factory=dict)  # the groups of a lower dimension than the facets
    thickness: np.ndarray | None = None  # of each cell of a flat mesh, if a deck states it
    is_axisymmetric: bool = False
    unapplied: Sequence[str] = ()  # the entries of a deck that would change a solution, such as ties

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        blocks: Sequence[Block],
        groups: Arrays | None = None,
        data: Arrays | None = None,
        **others: Any,
    ) -> Self:
        """Sort blocks of any dimensions into cells and facets. The `groups` and the `data` count through all blocks."""
        blocks = _checked(blocks, len(points))
        dimensions = dimensions_of(blocks)
        is_cell, is_facet = (dimensions == dimensions.max(initial=0) - less for less in (0, 1))
        facets, data = taken(blocks, np.flatnonzero(is_facet)), data or {}
        regions, boundaries, lower = {}, dict(others.pop("boundaries", {})), Boundaries()
        cell_numbers = np.cumsum(is_cell) - 1
        for name, rows in (groups or {}).items():
            if is_cell[rows].any():
                regions[name] = np.unique(cell_numbers[rows[is_cell[rows]]])
            if is_facet[rows].any():
                boundaries.setdefault(name, taken(blocks, rows[is_facet[rows]]))
            elif name not in regions:
                lower[name] = taken(blocks, rows)
        on_facets = {name: values[is_facet] for name, values in data.items() if name != PHYSICAL}
        facet_tags = {name: tagged_facets(facets, each) for name, each in on_facets.items() if are_tags(each)}
        cell_data = {name: values[is_cell] for name, values in data.items()}
        cells = taken(blocks, np.flatnonzero(is_cell))
        others |= {"facet_tags": facet_tags, "cell_data": cell_data, "edges_and_points": lower}
        return cls(np.asarray(points), cells, regions, boundaries, **others)

    @property
    def dimension(self) -> int:
        return self.cells[0].shape.dimension if self.cells else 0

    @property
    def centres(self) -> np.ndarray:
        """The mean of the nodes of each cell."""
        return np.concatenate([self.points[block.nodes].mean(axis=1) for block in self.cells])

    def with_sections(self, blocks: Sequence[Block], thickness: np.ndarray) -> Self:
        """Add the thickness of each of the `blocks` that the mesh was made of. It is NaN where a deck states none."""
        is_cell, is_stated = dimensions_of(blocks) == self.dimension, ~np.isnan(thickness)
        if is_stated[~is_cell].any():
            return replace(self, unapplied=[*self.unapplied, "sections of shells or bars beside the cells"])
        if self.dimension != 2 or self.is_axisymmetric or not is_stated.any():
            return self
        return replace(self, thickness=thickness[is_cell])

    def at_time(self, time: float) -> Self:
        """The mesh, with its time in a series as one more number, unless it has one of that name."""
        return replace(self, numbers={TIME: np.array([time])} | self.numbers) if np.isfinite(time) else self

    def called(self, label: str) -> Self:
        return replace(self, label=label)

    def with_marks_of(self, other: "MeshFile") -> Self:
        """Add the arrays and groups of another mesh, which has some of these cells or of their facets, in any order."""
        nodes = self._numbers_of(other.points)
        marked = [Block(block.name, nodes[block.corners]) for block in other.cells]
        if any((block.nodes < 0).any() for block in marked) or self.dimension - other.dimension not in (0, 1):
            raise InputError("Its cells are not cells or facets of the mesh. Check that the files belong together.")
        if other.dimension < self.dimension:
            tags = {name: tagged_facets(marked, each) for name, each in other.cell_data.items() if are_tags(each)}
            named = {name: taken(marked, rows) for name, rows in other.regions.items()}
            tags.pop(PHYSICAL, None)
            return replace(self, facet_tags=self.facet_tags | tags, boundaries=self.boundaries | named)
        rows, arrays = _rows_among(marked, self.cells), {}
        for name, values in other.cell_data.items():
            unmarked = UNMARKED if values.dtype.kind in "iub" else np.nan
            arrays[name] = np.full((cell_count(self.cells), *values.shape[1:]), unmarked)
            arrays[name][rows] = values
        regions = {name: np.unique(rows[each]) for name, each in other.regions.items()}
        return replace(self, cell_data=self.cell_data | arrays, regions=self.regions | regions)

    def _numbers_of(self, points: np.ndarray) -> np.ndarray:
        """The number of the node at each of the points, or −1 where there is none."""
        if np.array_equal(points, self.points):
            return np.arange(len(points))
        own, others = (np.pad(each, [(0, 0), (0, 3 - each.shape[1])]) for each in (self.points, points))
        distances, nearest = KDTree(own).query(others)
        return np.where(distances <= 1e-6 * np.ptp(own, axis=0).max(), nearest, -1)


def _checked(blocks: Sequence[Block], node_count: int) -> list[Block]:
    """The blocks that have cells, with 64-bit numbers."""
    blocks = [Block(name, np.asarray(nodes, np.int64)) for name, nodes in blocks if len(nodes)]
    if any(block.nodes.shape[1] < block.shape.corners for block in blocks):
        raise InputError("A cell has fewer nodes than corners. Save the mesh again.")
    if any(block.nodes.min() < 0 or block.nodes.max() >= node_count for block in blocks):
        raise InputError("A cell names a node that the file does not have. Save the mesh again.")
    return blocks


def dimensions_of(blocks: Sequence[Block]) -> np.ndarray:
    """The dimension of each cell."""
    return np.repeat([block.shape.dimension for block in blocks], [len(block.nodes) for block in blocks]).astype(int)


def are_tags(values: np.ndarray) -> bool:
    """Whether an array can put cells into groups: it has one whole number for each, and not too many different ones."""
    is_whole = values.size == len(values) > 0 and values.dtype.kind in "iubf" and not np.any(values % 1)
    return is_whole and len(np.unique(values)) <= _MOST_TAGS


def groups_by_number(values: np.ndarray, least: int = UNMARKED + 1) -> dict[str, np.ndarray]:
    """The rows that have each number from `least` on. FEniCS marks the others by the largest unsigned integer."""
    numbers = np.where(values < 2**31 - 1, values.astype(float), UNMARKED).astype(np.int64).ravel()
    order = np.argsort(numbers, kind="stable")
    tags, starts = np.unique(numbers[order], return_index=True)
    return {
        str(tag): rows for tag, rows in zip(tags.tolist(), np.split(order, starts[1:]), strict=False) if tag >= least
    }


def tagged_facets(facets: Sequence[Block], values: np.ndarray) -> Boundaries:
    """The facets with each number. Most programs give the number 0 to those that nobody has marked."""
    return {name: taken(facets, rows) for name, rows in groups_by_number(values, 1).items()}


def physical_groups(blocks: Sequence[Block], tags: np.ndarray, names: Mapping[tuple[int, int], str]) -> Arrays:
    """gmsh's groups, from a tag for each cell and the name of each (dimension, tag). The others go by their number."""
    groups: dict[str, np.ndarray] = {}
    dimensions, tags = dimensions_of(blocks), np.abs(tags).ravel()  # A sign only reverses the direction.
    for dimension in np.unique(dimensions).tolist():
        for tag, rows in groups_by_number(np.where(dimensions == dimension, tags, 0), 1).items():
            add_rows(groups, names.get((dimension, int(tag)), tag), rows)
    return groups


def add_rows(groups: dict[str, np.ndarray], name: str, rows: np.ndarray) -> None:
    groups[name] = np.concatenate([groups[name], rows]) if name in groups else rows


def rows_of(wanted: np.ndarray, labels: np.ndarray, noun: str) -> np.ndarray:
    """The row of each of the `wanted` labels among the `labels` that a file gives to its nodes or elements."""
    order = np.argsort(labels, kind="stable")
    if len(repeated := labels[order][1:][np.diff(labels[order]) == 0]):
        raise InputError(f"The file defines the {noun} {repeated[0]} twice. Number each {noun} only once.")
    if (is_missing := ~np.isin(wanted, labels)).any():
        raise InputError(f"The file uses the {noun} {wanted[is_missing][0]}, but does not define it. Save it again.")
    return order[np.searchsorted(labels[order], wanted)]


def _rows_among(blocks: Sequence[Block], others: Sequence[Block]) -> np.ndarray:
    """For each cell of the `blocks`, the number of the one among the `others` that has the same corners."""
    table = np.full((cell_count(others) + cell_count(blocks), 8), -1)
    for block, rows in grouped([*others, *blocks]):
        table[rows, : block.shape.corners] = np.sort(block.corners, axis=1)
    _, first, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
    rows = first[kinds.ravel()[cell_count(others) :]]
    if (rows >= cell_count(others)).any():
        raise InputError("Its cells are not those of the mesh. Check that the files belong together.")
    return rows
