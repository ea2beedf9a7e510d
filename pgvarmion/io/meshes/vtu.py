"""Writing values for ParaView."""

import html
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from pgvarmion.geometry.elements.shapes import Block
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.points import PointSet
from pgvarmion.io.atomic import replacing
from pgvarmion.io.meshes.formats.by_meshio import imported_meshio


def numbered(name: str, stack: np.ndarray) -> dict[str, np.ndarray]:
    """u for a stack of one, and else u0, u1 and so on."""
    return {name: stack[0]} if len(stack) == 1 else {f"{name}{index}": values for index, values in enumerate(stack)}


def _in_xml(name: str) -> str:
    """A name as the value of an XML attribute. meshio escapes nothing, and writes in the encoding of the locale."""
    printable = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", name)  # XML has no way to write these.
    return html.escape(printable).encode("ascii", "xmlcharrefreplace").decode()


def write_vtu(path: str | Path, where: PointSet | np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
    """`arrays` have a value for each point of a grid, a mesh, or an (n, d) list. A vector has one more axis.

    Regions become cell data. If the mesh was split into simplices, the values are written on the cells and at the
    nodes of its file.
    """
    mesh = getattr(where, "mesh", None)
    shape = where.shape[:1] if isinstance(where, np.ndarray) else where.shape
    directions = mesh.file_cells.axes if mesh and mesh.file_cells else None
    values = {name: _flat_in_space(each, len(shape), directions) for name, each in arrays.items()}
    inside = {name: np.bincount(rows, minlength=len(mesh.cells)) for name, rows in mesh.regions.items()} if mesh else {}
    if isinstance(where, np.ndarray):
        points, cells = where, [("vertex", np.arange(len(where))[:, None])]
    elif file_cells := getattr(mesh, "file_cells", None):
        points, cells = file_cells.points, list(map(_for_meshio, file_cells.blocks))
        matrix = cast(MeshNodes, where).interpolation(points[:, file_cells.axes], "extend")
        values = {name: matrix @ each for name, each in values.items()}
        first_simplices = np.searchsorted(file_cells.parents, file_cells.rows)
        inside = {name: each[first_simplices] for name, each in inside.items()}
    else:
        points, cells = where.points, [where.cells()]
        inside = {name: np.repeat(each, len(cells[0][1]) // len(each)) for name, each in inside.items()}  # if cut
    ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
    on_cells = {_in_xml(f"in {name}"): np.split(each, ends) for name, each in inside.items()}
    on_points = {_in_xml(name): each for name, each in values.items()}
    meshio, in_space = imported_meshio(), np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    with replacing(path) as partial:
        meshio.vtu.write(partial, meshio.Mesh(in_space, cells, on_points, on_cells))


def _flat_in_space(values: np.ndarray, point_axes: int, directions: Sequence[int] | None) -> np.ndarray:
    """(points,) values, or (points, 3) vectors whose components lie along the `directions`, by default x, y and z."""
    if values.ndim <= point_axes:
        return np.ravel(values)
    count = values.shape[-1]
    return values.reshape(-1, count) @ np.eye(3)[list(range(count) if directions is None else directions)]


def _for_meshio(block: Block) -> tuple[str, np.ndarray]:
    """meshio's name for the type of the cells, and their nodes. VTK has no pyramid with a node in its base."""
    nodes = block.nodes[:, :13] if block.name == "pyramid" else block.nodes
    if nodes.shape[1] == 6 and block.name == "wedge":  # meshio mirrors these, which today's VTK counts as inside out.
        nodes = nodes[:, block.shape.mirrored]
    return f"{block.name}{nodes.shape[1] if block.is_quadratic else ''}", nodes
