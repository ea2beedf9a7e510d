"""Slicing the cells along a boundary into thin layers, which resolve a boundary layer at little cost.

A simplex with some vertices on the wall is the join of its face I on the wall and its opposite face O. A slice of it
is the product of I, O and an interval. Each monotone path through that product spans one simplex. With the vertices in
the order of their numbers, neighbours then divide their common facets alike.
"""

from functools import partial
from itertools import permutations

import numpy as np

from pgvarmion.geometry.bisection import Pieces, along_edges, edge_lengths, edges_of, in_pieces, with_edges_split
from pgvarmion.geometry.mesh import Mesh


def with_wall_layers(mesh: Mesh, boundary: str, thickness: float, growth: float = 2) -> tuple[Mesh, np.ndarray]:
    """The sliced mesh, and the parent of each of its cells.

    The first layer has at most this `thickness`, and each next one ends `growth` times further from the boundary.
    """
    facets = mesh.boundaries[boundary]
    of_wall = mesh.quadratic_numbering.of(facets)[:, mesh.dimension :] - len(mesh.vertices)
    shortcuts = np.setdiff1d(np.flatnonzero(np.isin(edges_of(mesh), facets).all(axis=1)), of_wall)  # across corners
    mesh, parents = with_edges_split(mesh, shortcuts, np.full(len(shortcuts), 0.5))

    is_on_wall, edges = np.isin(np.arange(len(mesh.vertices)), facets), edges_of(mesh)
    leaving = np.flatnonzero(is_on_wall[edges].sum(axis=1) == 1)
    fractions = growth ** -np.arange(
        np.ceil(np.emath.logn(growth, edge_lengths(mesh)[leaving].max() / thickness)), 0, -1
    )
    along = np.where(is_on_wall[edges[leaving, :1]], fractions, 1 - fractions)
    vertices = np.vstack([mesh.vertices, *along_edges(mesh, leaving, along)])
    sliced, pieces = in_pieces(mesh, vertices, partial(_slices, mesh, is_on_wall, leaving, np.r_[0, fractions, 1]))
    return sliced, parents[pieces]


def _slices(
    mesh: Mesh, is_on_wall: np.ndarray, leaving: np.ndarray, levels: np.ndarray, simplices: np.ndarray
) -> Pieces:
    """Each of the edges `leaving` the wall has a new vertex at each of the inner `levels`, in that order."""
    size, inner_levels, count = simplices.shape[1], len(levels) - 2, len(mesh.vertices)
    order = np.argsort(simplices + count * ~is_on_wall[simplices], axis=1)  # the wall's vertices first
    on_wall, keys = is_on_wall[simplices].sum(axis=1), mesh.quadratic_numbering.keys[leaving]
    whole = np.flatnonzero(on_wall % size == 0)
    found = [(simplices[whole], whole, np.tile(np.eye(size), (len(whole), 1, 1)))]
    for inner in range(1, size):
        rows = np.flatnonzero(on_wall == inner)
        for steps in sorted(set(permutations([0] * (inner - 1) + [1] * (size - inner - 1) + [2]))):
            path = np.cumsum([(0, inner, 0), *np.eye(3, dtype=int)[list(steps)]], axis=0)
            near, far = order[rows][:, path[:, 0]], order[rows][:, path[:, 1]]
            start, end = (np.take_along_axis(simplices[rows], corners, 1) for corners in (near, far))
            edge = np.searchsorted(keys, np.minimum(start, end) * count + np.maximum(start, end))
            for level in (first + path[:, 2] for first in range(inner_levels + 1)):
                new = count + edge * inner_levels + level - 1
                numbers, t = np.select([level == 0, level > inner_levels], [start, end], new), levels[level][:, None]
                is_solid = (np.diff(np.sort(numbers, axis=1), axis=1) > 0).all(axis=1)  # The end slices are cones.
                corners = (1 - t) * np.eye(size)[near] + t * np.eye(size)[far]
                found.append((numbers[is_solid], rows[is_solid], corners[is_solid]))
    pieces, parents, corners = map(np.concatenate, zip(*found, strict=True))
    return pieces, parents, corners
