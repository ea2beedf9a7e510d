"""Splitting the cells of a mesh at points on their edges, so that the pieces fit together.

Each simplex is halved at one chosen edge after the other. All take the edges in the same order, so two cells split the
facet that they share in the same way.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from pgvarmion.geometry.elements.simplex import lattice_points, shape_values
from pgvarmion.geometry.mesh import Mesh

# Simplices, the number of the parent of each, and the barycentric coordinates of its corners in that parent.
Pieces = tuple[np.ndarray, np.ndarray, np.ndarray]


def edges_of(mesh: Mesh, numbers: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The two vertices of some edges or of all: (edges, 2). Edges are numbered like the mesh's `midpoints`."""
    return np.column_stack(np.divmod(mesh.quadratic_numbering.keys[numbers], len(mesh.vertices)))


def along_edges(mesh: Mesh, numbers: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The points at (n, k) fractions of the way along n edges, which may be curved: (n, k, d)."""
    ends = mesh.vertices[edges_of(mesh, numbers)]
    start, end, t = ends[:, :1], ends[:, 1:], fractions[:, :, None]
    points = start + t * (end - start)
    if mesh.midpoints is None:
        return points
    return points + 4 * t * (1 - t) * (mesh.midpoints[numbers, None] - (start + end) / 2)


def with_cells_split(mesh: Mesh, cells: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Halve all edges of these cells. The result is that of `with_edges_split`.

    Every cell that is affected is first halved at its longest edge, which keeps the angles from degenerating.
    """
    of_cells = mesh.quadratic_numbering.of(mesh.cells)[:, mesh.dimension + 1 :] - len(mesh.vertices)
    ranks = _ranks_by_length(mesh)
    longest = np.take_along_axis(of_cells, ranks[of_cells].argmin(axis=1)[:, None], 1)[:, 0]
    is_split = np.zeros(len(ranks), dtype=bool)
    is_split[of_cells[cells]] = True
    while (is_missing := is_split[of_cells].any(axis=1) & ~is_split[longest]).any():
        is_split[longest[is_missing]] = True
    numbers = np.flatnonzero(is_split)
    return with_edges_split(mesh, numbers, np.full(len(numbers), 0.5))


def edge_lengths(mesh: Mesh) -> np.ndarray:
    """They are in single precision, which keeps round-off from deciding ties."""
    return np.linalg.norm(np.diff(mesh.vertices[edges_of(mesh)], axis=1)[:, 0], axis=1).astype(np.float32)


def _ranks_by_length(mesh: Mesh) -> np.ndarray:
    """0 for the longest edge, 1 for the next, and so on."""
    return np.argsort(np.argsort(-edge_lengths(mesh), kind="stable"))


def with_edges_split(mesh: Mesh, numbers: np.ndarray, fractions: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Put a new vertex at a fraction of each of these edges. Return the new mesh, and the parent of each of its cells.

    The old vertices keep their numbers. Regions, boundaries and the values of cells pass to the pieces.
    """
    if not len(numbers):
        return mesh, np.arange(len(mesh.cells))
    order = np.argsort(_ranks_by_length(mesh)[numbers])
    numbers, fractions = numbers[order], fractions[order]
    vertices = np.vstack([mesh.vertices, along_edges(mesh, numbers, fractions[:, None])[:, 0]])
    splitter = _Splitter(edges_of(mesh, numbers), fractions, len(mesh.vertices))
    return in_pieces(mesh, vertices, splitter.pieces)


def in_pieces(mesh: Mesh, vertices: np.ndarray, pieces: Callable[[np.ndarray], Pieces]) -> tuple[Mesh, np.ndarray]:
    """The mesh whose cells and facets are the `pieces` of those of another, and the parent of each of its cells."""
    cells, parents, corners = pieces(mesh.cells)
    result = Mesh(
        vertices,
        cells,
        boundaries={name: pieces(facets)[0] for name, facets in mesh.boundaries.items()},
        regions={name: np.flatnonzero(np.isin(parents, rows)) for name, rows in mesh.regions.items()},
        cell_values={name: values[parents] for name, values in mesh.cell_values.items()},
        radial_power=mesh.radial_power,
        original=mesh.original or mesh,
        thickness=None if mesh.thickness is None else mesh.thickness[parents],
        supports={name: pieces(simplices)[0] for name, simplices in mesh.supports.items()},
    )
    if mesh.midpoints is None:
        return result, parents
    in_parents = lattice_points(mesh.dimension, 2) @ corners
    shapes = shape_values(in_parents.reshape(-1, mesh.dimension + 1), 2).reshape(*in_parents.shape[:2], -1)
    nodes = np.empty((result.quadratic_numbering.size, mesh.dimension))
    nodes[result.quadratic_numbering.of(cells)] = shapes @ mesh.control_points(mesh.cells[parents])
    return replace(result, midpoints=nodes[len(vertices) :]), parents


class _Splitter:
    """Splits simplices at (n, 2) `edges`, in that order. The new vertex of edge i has the number first_new + i."""

    def __init__(self, edges: np.ndarray, fractions: np.ndarray, first_new: int) -> None:
        self.fractions, self.first_new, self.count = fractions, first_new, len(edges)
        keys = self._keys(edges)
        self.order = np.argsort(keys)
        self.sorted_keys = keys[self.order]

    def _keys(self, edges: np.ndarray) -> np.ndarray:
        return edges.min(axis=-1).astype(np.int64) * (self.first_new + self.count) + edges.max(axis=-1)

    def _turns(self, edges: np.ndarray) -> np.ndarray:
        """The place of each edge in the order, or `count` for one that stays whole."""
        keys = self._keys(edges)
        places = np.searchsorted(self.sorted_keys, keys).clip(max=self.count - 1)
        return np.where(self.sorted_keys[places] == keys, self.order[places], self.count)

    def pieces(self, simplices: np.ndarray) -> Pieces:
        parents, corners = np.arange(len(simplices)), np.tile(np.eye(simplices.shape[1]), (len(simplices), 1, 1))
        pairs = np.array(list(combinations(range(simplices.shape[1]), 2)), dtype=int).reshape(-1, 2)
        while ((turns := self._turns(simplices[:, pairs])) < self.count).any():
            rows = np.flatnonzero(turns.min(axis=1) < self.count)
            turn, (first, second) = turns[rows].min(axis=1), pairs[turns[rows].argmin(axis=1)].T
            is_forward = simplices[rows, first] < simplices[rows, second]
            fraction = np.where(is_forward, self.fractions[turn], 1 - self.fractions[turn])[:, None]
            new_corner = (1 - fraction) * corners[rows, first] + fraction * corners[rows, second]
            copies = len(simplices) + np.arange(len(rows))
            simplices, parents, corners = (
                np.r_[simplices, simplices[rows]],
                np.r_[parents, parents[rows]],
                np.r_[corners, corners[rows]],
            )
            for halves, replaced in ((rows, first), (copies, second)):
                simplices[halves, replaced] = self.first_new + turn
                corners[halves, replaced] = new_corner
        return simplices, parents, corners
