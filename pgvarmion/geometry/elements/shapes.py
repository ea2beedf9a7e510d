"""The shapes of the cells that mesh files hold, and the order of their nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pgvarmion.errors import InputError

Corners = tuple[int, ...]


class Shape(NamedTuple):
    """A shape of cell. All its parts are given by their corners, and are in VTK's order.

    In a cell of the second order, the corners are followed by a node on each of the `edges`, and then perhaps by
    one in the middle of each of the `quadrilaterals` and of the cell.
    """

    dimension: int
    corners: int
    facets: tuple[Corners, ...]  # with their normals pointing outward
    edges: tuple[Corners, ...]
    mirrored: Corners  # the order of the corners that turns the cell inside out
    node_counts: tuple[int, ...]

    @property
    def is_simplex(self) -> bool:
        return self.corners == self.dimension + 1

    @property
    def quadrilaterals(self) -> tuple[Corners, ...]:
        return tuple(facet for facet in self.facets if len(facet) == 4)

    @property
    def places(self) -> tuple[Corners, ...]:
        """For each node that a cell may have, the corners in whose middle it lies."""
        corners = tuple(range(self.corners))
        centre = (corners,) if self.corners == 2**self.dimension > 2 else ()
        return (*((corner,) for corner in corners), *self.edges, *self.quadrilaterals, *centre)


def _parts(text: str) -> tuple[Corners, ...]:
    """Turn a text such as "01 12" into ((0, 1), (1, 2))."""
    return tuple(tuple(map(int, word)) for word in text.split())


def _shape(dimension: int, facets: str, edges: str, mirrored: str, node_counts: tuple[int, ...]) -> Shape:
    return Shape(dimension, len(mirrored), _parts(facets), _parts(edges), _parts(mirrored)[0], node_counts)


# The names are those of meshio.
SHAPES = {
    "vertex": _shape(0, "", "", "0", (1,)),
    "line": _shape(1, "0 1", "01", "10", (2, 3)),
    "triangle": _shape(2, "01 12 20", "01 12 20", "021", (3, 6)),
    "quad": _shape(2, "01 12 23 30", "01 12 23 30", "0321", (4, 8, 9)),
    "polygon": _shape(2, "", "", "0", ()),  # Data on polygons can be imported, but nothing is solved on them.
    "tetra": _shape(3, "013 123 203 021", "01 12 20 03 13 23", "0213", (4, 10)),
    "pyramid": _shape(3, "014 124 234 304 0321", "01 12 23 30 04 14 24 34", "03214", (5, 13, 14)),
    "wedge": _shape(3, "0143 1254 2035 021 345", "01 12 20 34 45 53 03 14 25", "021354", (6, 15, 18)),
    "hexahedron": _shape(
        3, "0473 1265 0154 3762 0321 4567", "01 12 23 30 45 56 67 74 04 15 26 37", "03214765", (8, 20, 27)
    ),
}


class Block(NamedTuple):
    """Cells of one shape and one order. `nodes` has a row of node numbers for each, which begins with the corners."""

    name: str
    nodes: np.ndarray

    @property
    def shape(self) -> Shape:
        return SHAPES[self.name]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.shape.corners]

    @property
    def is_quadratic(self) -> bool:
        return self.nodes.shape[1] > self.shape.corners


def shape_with(dimension: int, node_count: int) -> str | None:
    """The name of the shape whose cells can have so many nodes, if there is one."""
    fitting = (name for name, each in SHAPES.items() if each.dimension == dimension and node_count in each.node_counts)
    return next(fitting, None)


def cell_count(blocks: Sequence[Block]) -> int:
    return sum(len(block.nodes) for block in blocks)


def taken(blocks: Sequence[Block], rows: np.ndarray) -> list[Block]:
    """The cells with these numbers, which count through all blocks. They keep the order of the blocks."""
    rows, found, start = np.unique(rows), [], 0
    for block in blocks:
        first, last = np.searchsorted(rows, [start, start + len(block.nodes)])
        if last > first:
            found.append(Block(block.name, block.nodes[rows[first:last] - start]))
        start += len(block.nodes)
    return found


def grouped(blocks: Sequence[Block]) -> list[tuple[Block, np.ndarray]]:
    """One block for each kind of cell, with the numbers that its cells have among those of all `blocks`."""
    by_kind, start = dict[tuple[str, int], list[tuple[np.ndarray, np.ndarray]]](), 0
    for name, nodes in blocks:
        by_kind.setdefault((name, nodes.shape[1]), []).append((nodes, start + np.arange(len(nodes))))
        start += len(nodes)
    joined = {kind: list(map(np.concatenate, zip(*each, strict=True))) for kind, each in by_kind.items()}
    return [(Block(name, nodes), rows) for (name, _), (nodes, rows) in joined.items()]


def facets_of(block: Block, facet: Corners) -> Block:
    """The facet with these corners of each cell, with its nodes of the second order if the cells have them."""
    shape = block.shape
    name = shape_with(shape.dimension - 1, len(facet))
    assert name is not None
    places = [set(place) for place in shape.places[: block.nodes.shape[1]]]
    wanted = [{facet[corner] for corner in place} for place in SHAPES[name].places]
    return Block(name, block.nodes[:, [places.index(place) for place in wanted if place in places]])


def free_facets(block: Block, blocks: Sequence[Block]) -> list[Block]:
    """Those facets of the cells of `block` that belong to only one of all the cells of that dimension in `blocks`."""
    solids = [each for each, _ in grouped(blocks) if each.shape.dimension == block.shape.dimension]
    found = []
    for facet in block.shape.facets:
        others = [each.nodes[:, sides] for each in solids for sides in each.shape.facets if len(sides) == len(facet)]
        table = np.sort(np.vstack([block.nodes[:, facet], *others]), axis=1)
        _, kinds, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        is_free = counts[kinds.ravel()[: len(block.nodes)]] == 2  # The table has each of the block's own facets twice.
        found.append(facets_of(Block(block.name, block.nodes[is_free]), facet))
    return found


def in_vtk_order(block: Block, points: np.ndarray) -> Block:
    """The block with its nodes of the second order sorted as `Shape.places` lists them.

    Programs agree on that order only for simplices, and meshio does not always convert it. So each column of nodes is
    assigned to the place that it is nearest to, on average over the cells.
    """
    shape, count = block.shape, block.nodes.shape[1]
    if count not in shape.node_counts:
        raise InputError(
            f"The mesh has cells of the type {block.name} with {count} nodes. Use triangles, quadrilaterals, "
            "tetrahedra, hexahedra, prisms or pyramids, of the first or the second order."
        )
    if shape.is_simplex or not block.is_quadratic:
        return block
    from scipy.optimize import linear_sum_assignment  # it is slow to import, and few meshes need it

    positions = points[block.nodes[:: 1 + len(block.nodes) // 1000]]
    middles = np.stack([positions[:, place].mean(axis=1) for place in shape.places[shape.corners : count]], axis=1)
    distances = ((middles[:, :, None] - positions[:, None, shape.corners :]) ** 2).sum(axis=(0, 3))
    columns = shape.corners + linear_sum_assignment(distances)[1]
    return Block(block.name, np.hstack([block.corners, block.nodes[:, columns]]))


def mirrored(block: Block, rows: np.ndarray) -> Block:
    """The block, which must be in VTK's order, with the cells that `rows` marks turned inside out."""
    places = [set(place) for place in block.shape.places[: block.nodes.shape[1]]]
    order = [places.index({block.shape.mirrored[corner] for corner in place}) for place in places]
    return Block(block.name, np.where(rows[:, None], block.nodes[:, order], block.nodes))
