"""Reading with meshio, and converting what it gives."""

import io
import warnings
from collections.abc import Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import SHAPES, Block, shape_with
from pgvarmion.io.meshes.mesh_contents import PHYSICAL, Arrays, MeshFile, physical_groups

# The shapes of VTK's Lagrange cells, and of its cells that list their corners as a grid does.
_OTHER_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "pixel": "quad"}
_OTHER_NAMES |= {"voxel": "hexahedron"}
_GRID_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def imported_meshio() -> Any:
    """The module, which is slow to import. It can read two kinds of cells whose dimension it does not know."""
    import meshio

    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, pixel=2)
    return meshio


def read_with_meshio(path: str | Path, reader: str) -> Any:
    """The `meshio.Mesh` of a file. Where meshio only prints that it has left something out, this raises an error."""
    with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
        mesh = getattr(imported_meshio(), reader).read(str(path))
    notes = " ".join(printed.getvalue().split())
    if "not closed" in notes or "End-of-file" in notes:
        raise InputError(f"{path} is cut short: one of its sections has no end. Save it again.")
    if "cannot handle" in notes or "P2" in notes:
        raise ValueError("it has an unusual type of cell")
    return mesh


def block_of(cell_type: str, nodes: Any) -> Block:
    """The block for one of meshio's names of a type of cell."""
    name = cell_type.removeprefix("VTK_LAGRANGE_").rstrip("0123456789").lower()
    if name in ("pixel", "voxel"):
        nodes = nodes[:, _GRID_ORDER[: nodes.shape[1]]]
    if name == "polygon" and nodes.shape[1] <= 4:
        name = shape_with(2, nodes.shape[1]) or "line"
    if (name := _OTHER_NAMES.get(name, name)) not in SHAPES:
        raise InputError(f"The mesh has cells of the type {name}, which are not read. Save it with tetrahedra.")
    return Block(name, nodes)


def blocks_of(mesh: Any) -> list[Block]:
    return [block_of(block.type, block.data) for block in mesh.cells]


def cell_arrays(mesh: Any) -> dict[str, np.ndarray]:
    return {name: np.concatenate(each) for name, each in mesh.cell_data.items() if len(each)}


def from_meshio(mesh: Any) -> MeshFile:
    return from_arrays(mesh.points, blocks_of(mesh), mesh.point_data, cell_arrays(mesh), mesh.field_data)


def from_arrays(
    points: np.ndarray,
    blocks: list[Block],
    point_data: Arrays,
    cell_data: Arrays,
    field_data: Mapping[str, Any],
    groups: Arrays | None = None,
) -> MeshFile:
    """The mesh with these arrays. Without `groups`, it has those that meshio kept when it converted a gmsh file."""
    if groups is None and PHYSICAL in cell_data:
        pairs = {name: np.ravel(value) for name, value in field_data.items() if np.size(value) == 2}
        names = {(int(dimension), int(tag)): name for name, (tag, dimension) in pairs.items()}
        groups = physical_groups(blocks, cell_data[PHYSICAL], names)
    numbers = {name: np.ravel(value) for name, value in field_data.items() if np.size(value) == 1}
    on_points, on_cells = (
        {name: values for name, values in each.items() if not name.startswith("gmsh:")}
        for each in (point_data, cell_data)
    )
    return MeshFile.of(points, blocks, groups, on_cells, point_data=on_points, numbers=numbers)
