"""A mesh to solve on, with its named boundaries and regions."""

from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.elements.checks import require_sound
from pgvarmion.geometry.elements.simplex import Numbering
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io.meshes.files import TAGS, read_meshio

_SIMPLICES = ("triangle", "triangle6", "tetra", "tetra10")
_FACETS = {2: "line", 3: "triangle"}
_SHAPES = {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}


def read_mesh_file(path: str | Path) -> Mesh:
    """Read and check a mesh of triangles or tetrahedra. Unused nodes are dropped, and the others keep their order."""
    stored = read_meshio(path)
    with located(path):
        blocks, dimension = _cell_blocks(stored)
        points = _flat_points(stored.points, dimension)
        # gmsh's format 2.2 repeats a cell for each group that it is in.
        listed = np.concatenate([stored.cells[block].data for block in blocks]).astype(np.int64)
        if listed.min() < 0 or listed.max() >= len(points):
            raise InputError("A cell names a node that the file does not have. Save the mesh again.")
        _, first, copies = np.unique(np.sort(listed, axis=1), axis=0, return_index=True, return_inverse=True)
        elements, numbers = listed[np.sort(first)], np.argsort(np.argsort(first))[copies.ravel()]
        used = np.unique(elements[:, : dimension + 1])
        cells, midpoints = np.searchsorted(used, elements[:, : dimension + 1]), None
        if elements.shape[1] > dimension + 1:
            midpoints = _midpoints(points[used], cells, points[elements])
        regions = {name: np.unique(numbers[rows]) for name, rows in _groups(stored, blocks, dimension).items()}
        mesh = Mesh(points[used], cells, midpoints, {}, regions)
        require_sound(mesh)
        boundaries = {}
        for name, nodes in named_nodes(stored, dimension).items():
            facets = nodes[:, :dimension]
            boundaries[name] = np.unique(np.sort(np.searchsorted(used, facets), axis=1), axis=0)
            if not (np.isin(facets, used).all() and mesh.among(boundaries[name], mesh.facets).all()):
                raise InputError(f"The boundary {name!r} does not lie on the cells. Put all parts in physical groups.")
        return Mesh(mesh.vertices, cells, midpoints, boundaries, regions)


def _cell_blocks(stored: Any) -> tuple[list[int], int]:
    """The numbers of the blocks of the highest dimension, and that dimension."""
    dimension = max((block.dim for block in stored.cells if len(block.data)), default=0)
    if dimension < 2:
        raise InputError("The mesh has no triangles or tetrahedra. In gmsh, put the domain in a physical group.")
    blocks = [number for number, block in enumerate(stored.cells) if block.dim == dimension]
    types = sorted({stored.cells[number].type for number in blocks})
    for name in types:
        shape = _SHAPES.get(name.rstrip("0123456789"))
        if shape:
            raise InputError(f"The mesh has {shape}, which are not supported. Use only triangles or tetrahedra.")
        if name not in _SIMPLICES:
            raise InputError(f"The mesh has cells of the type {name}. Use linear or quadratic triangles or tetrahedra.")
    if len(types) > 1:
        raise InputError("The mesh mixes cells of the first and the second order. Use only one order.")
    return blocks, dimension


def _flat_points(points: np.ndarray, dimension: int) -> np.ndarray:
    """The first `dimension` coordinates of the points. A 2D mesh must lie in a plane z = constant."""
    if not np.isfinite(points).all():
        raise InputError("The mesh is broken: a node is NaN or infinite. Mesh the domain again.")
    if points.shape[1] > dimension and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError("The triangles do not lie in a plane z = constant. For a solid, mesh and save its volume.")
    return np.asarray(points[:, :dimension], dtype=float)


def _midpoints(vertices: np.ndarray, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The node in the middle of each edge, from the positions of all nodes of quadratic cells, (cells, nodes, d)."""
    numbering = Numbering(cells, len(vertices), 2)
    points = np.empty((numbering.size, vertices.shape[1]))
    points[numbering.of(cells)] = nodes
    return points[len(vertices) :]


def named_nodes(stored: Any, dimension: int) -> dict[str, np.ndarray]:
    """The facets of each named boundary, as (facets, nodes of a facet) in the file's numbering, vertices first."""
    blocks = [number for number, block in enumerate(stored.cells) if block.type.rstrip("36") == _FACETS.get(dimension)]
    if not blocks:
        return {}
    facets = np.concatenate([stored.cells[block].data for block in blocks]).astype(np.int64)
    return {name: facets[rows] for name, rows in _groups(stored, blocks, dimension - 1).items()}


def _groups(stored: Any, blocks: list[int], dimension: int) -> dict[str, np.ndarray]:
    """The rows of each physical group among those of `blocks`. A group without a name goes by its number."""
    starts = np.cumsum([0, *(len(stored.cells[block].data) for block in blocks)])
    groups: dict[str, Any] = {}
    if TAGS in stored.cell_data:
        pairs = {name: tag for name, tag in stored.field_data.items() if np.size(tag) == 2}
        names = {int(tag[0]): name for name, tag in pairs.items() if tag[1] == dimension}
        # A negative tag only reverses the direction.
        tags = np.abs(np.concatenate([stored.cell_data[TAGS][block] for block in blocks])).ravel().astype(int)
        groups = {names.get(tag, str(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags[tags > 0]).tolist()}
    for name, members in stored.cell_sets.items():  # in gmsh's format 4, the tags give only a cell's first group
        if name.startswith("gmsh:"):
            continue
        rows = [
            start + np.asarray(members[block], int)
            for start, block in zip(starts, blocks, strict=False)
            if members[block] is not None
        ]
        if sum(map(len, rows)):
            groups[name] = np.union1d(groups.get(name, rows[0]), np.concatenate(rows))
    return {name.strip().replace("/", "_"): rows for name, rows in groups.items()}
