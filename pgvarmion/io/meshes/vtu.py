"""Writing values for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.io.atomic import replacing

# By dimension: the cells of a grid with their corners in VTK's order, and linear and quadratic simplices.
_BOXES: dict[int, tuple[str, list[tuple[int, ...]]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", [(0, 0), (1, 0), (1, 1), (0, 1)]),
    3: ("hexahedron", [(*corner, z) for z in (0, 1) for corner in ((0, 0), (1, 0), (1, 1), (0, 1))]),
}
_SIMPLICES = {1: ("line", "line3"), 2: ("triangle", "triangle6"), 3: ("tetra", "tetra10")}


def numbered(name: str, stack: np.ndarray) -> dict[str, np.ndarray]:
    """u for a stack of one, and else u0, u1 and so on."""
    return {name: stack[0]} if len(stack) == 1 else {f"{name}{index}": values for index, values in enumerate(stack)}


def write_vtu(path: str | Path, where: PointSet | np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
    """`arrays` have a value for each point of a grid, a mesh, or an (n, d) list. Regions become cell data."""
    import meshio

    points = where if isinstance(where, np.ndarray) else where.points
    regions = where.mesh.regions if isinstance(where, MeshNodes) else {}
    cells = _cells(where)
    inside = {f"in {name}": [np.bincount(rows, minlength=len(cells[1]))] for name, rows in regions.items()}
    in_space = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    mesh = meshio.Mesh(in_space, [cells], {name: np.ravel(values) for name, values in arrays.items()}, inside)
    with replacing(path) as partial:
        meshio.vtu.write(partial, mesh)


def _cells(where: PointSet | np.ndarray) -> tuple[str, np.ndarray]:
    if isinstance(where, np.ndarray):
        return "vertex", np.arange(len(where))[:, None]
    if isinstance(where, MeshNodes):
        return _SIMPLICES[where.mesh.dimension][where.degree - 1], _right_handed(where)
    numbers, (kind, corners) = np.arange(where.size).reshape(where.shape), _BOXES[len(where.shape)]
    shifted = [numbers[tuple(slice(1, None) if far else slice(-1) for far in corner)].ravel() for corner in corners]
    return kind, np.stack(shifted, axis=1)


def _right_handed(cloud: MeshNodes) -> np.ndarray:
    """ParaView's integrals count a tetrahedron of the other hand as negative."""
    vertices, cells = cloud.mesh.vertices, cloud.mesh.cells.copy()
    mirrored = np.linalg.det(vertices[cells[:, 1:]] - vertices[cells[:, :1]]) < 0
    cells[mirrored, :2] = cells[mirrored, 1::-1]
    return cells if cloud.degree == 1 else cloud.mesh.quadratic_numbering.of(cells)
