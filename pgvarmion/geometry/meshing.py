"""Making a mesh for imported data: from its own cells, from a grid with a mask, or from its nodes alone."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import FACES, faces_of
from pgvarmion.geometry.elements.into_simplices import split_by_numbers
from pgvarmion.geometry.elements.mesh_defects import flat_cells
from pgvarmion.geometry.elements.shapes import Block, shape_with
from pgvarmion.geometry.elements.simplex import SUBDIVISIONS
from pgvarmion.geometry.grid import cell_corners
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes

_NEIGHBOURS = (2, 12, 24)  # how many neighbours of a node measure the local spacing, in 1, 2 and 3 dimensions
_MOST_LEFT_OUT = 0.02  # the share of the nodes that may be left in no cell


def split_cells(cells: np.ndarray, dimension: int) -> np.ndarray | None:
    """Split (cells, nodes of one) cells into (simplices, d + 1) simplices that have all nodes as their vertices.

    That is possible for cells of the first order, and for simplices of the second. Others give None.
    """
    if not (name := shape_with(dimension, cells.shape[1])):
        return None
    block = Block(name, cells.astype(np.int64))
    if not block.is_quadratic:
        return split_by_numbers(block)
    return block.nodes[:, SUBDIVISIONS[dimension]].reshape(-1, dimension + 1) if block.shape.is_simplex else None


def grid_simplices(kept: np.ndarray) -> np.ndarray:
    """The simplices of a grid's Kuhn triangulation that have only `kept` nodes, which are numbered in C order."""
    numbers, simplices = np.where(kept, np.cumsum(kept).reshape(kept.shape) - 1, -1), []
    for path in permutations(range(kept.ndim)):
        steps = [[axis in path[:count] for axis in range(kept.ndim)] for count in range(kept.ndim + 1)]
        simplices.append(cell_corners(numbers, steps))
    everything = np.concatenate(simplices)
    return everything[everything.min(axis=1) >= 0]


def delaunay_simplices(points: np.ndarray) -> np.ndarray:
    """The Delaunay triangulation, without the simplices that span a hole.

    A simplex spans a hole if its circumradius is larger than the distance from its nodes to a dozen neighbours.

    A sliver, which is a nearly flat simplex, has a large circumradius even where there is no hole. It is recognised by
    a node close to its centroid, and is kept.

    If the nodes are far closer along one axis than another, nearly every simplex seems to span a hole. So if too many
    nodes would be left in no simplex, all simplices are kept.
    """
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    if unit.shape[1] == 1:
        return np.lib.stride_tricks.sliding_window_view(np.argsort(unit[:, 0]), 2).copy()
    try:
        cells = Delaunay(unit).simplices.astype(np.int64)
    except QhullError:
        raise InputError(
            f"the {len(points)} nodes fill no {'area' if unit.shape[1] == 2 else 'volume'}. If they lie on a slanted "
            "line or plane, give their coordinates within it."
        ) from None
    cells = cells[~flat_cells(unit, cells)]
    edges = unit[cells[:, 1:]] - unit[cells[:, :1]]
    radii = np.linalg.norm(np.linalg.solve(edges, (edges**2).sum(axis=2, keepdims=True) / 2), axis=(1, 2))
    tree = KDTree(unit)
    reach = tree.query(unit, [min(len(unit), _NEIGHBOURS[unit.shape[1] - 1] + 1)])[0][cells, 0].max(axis=1)
    is_sliver = tree.query(unit[cells].mean(axis=1))[0] < 0.3 * reach
    inner = cells[(radii <= reach) | is_sliver]
    return inner if len(np.unique(inner)) >= (1 - _MOST_LEFT_OUT) * len(points) else cells


def nodes_of_data(
    points: np.ndarray,
    simplices: np.ndarray | None = None,
    boundaries: Mapping[str, np.ndarray] | None = None,
    kept: np.ndarray | None = None,
) -> MeshNodes:
    """Linear elements on the points, in their order. `boundaries` names further sets of nodes than the box's faces."""
    simplices = delaunay_simplices(points) if simplices is None else simplices[~flat_cells(points, simplices)]
    if not len(simplices):
        raise InputError("the nodes that have values form no cell with a volume. Check the nodes and the cells.")
    mesh = Mesh(points, simplices)
    named = {}
    for face in faces_of(mesh.dimension):
        axis, side = FACES[face]
        named[face] = np.flatnonzero(np.abs(points[:, axis] - mesh.box[axis][side]) < 1e-6 * np.ptp(mesh.box[axis]))
    named |= boundaries or {}
    facets = {name: mesh.exterior[np.isin(mesh.exterior, nodes).all(axis=1)] for name, nodes in named.items()}
    return MeshNodes(replace(mesh, boundaries={name: each for name, each in facets.items() if len(each)}), kept=kept)
