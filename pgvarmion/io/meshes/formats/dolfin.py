"""The XML files of FEniCS: a mesh, and functions that mark its cells or facets. meshio reads few of those functions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block, shape_with
from pgvarmion.io.meshes.mesh_contents import UNMARKED, MeshFile, are_tags, tagged_facets

_CORNERS = {"interval": 2, "triangle": 3, "tetrahedron": 4}


def read_dolfin(path: Path) -> Iterator[MeshFile]:
    mesh = ElementTree.parse(path).find("mesh")
    if mesh is None:
        raise InputError(f"{path} marks the parts of a mesh, but holds none. Give it as `mesh.tags` or `mesh.facets`.")
    if (kind := mesh.attrib["celltype"]) not in _CORNERS:
        raise InputError(f"{path} has cells of the type {kind}, which are not read from XML. Save the mesh as XDMF.")
    points = _table(mesh.findall("vertices/vertex"), ["index", *"xyz"[: int(mesh.attrib["dim"])]], float)
    cells = _table(mesh.findall(f"cells/{kind}"), ["index", *(f"v{corner}" for corner in range(_CORNERS[kind]))], int)
    points, cells = (table[np.argsort(table[:, 0]), 1:] for table in (points, cells))
    stored = MeshFile.of(points, [Block(str(shape_with(_CORNERS[kind] - 1, _CORNERS[kind])), cells)])
    for collection in mesh.findall("domains/mesh_value_collection"):
        stored = _with_function(stored, collection, "domains")
    yield stored


def with_dolfin_marks(mesh: MeshFile, path: Path) -> MeshFile:
    """The mesh with the function in a file, which becomes an array with the name of that file."""
    function = ElementTree.parse(path).find(".//*[@dim][@size]")
    if function is None or len(mesh.cells) != 1 or not mesh.cells[0].shape.is_simplex:
        raise InputError(f"{path} is no function on this mesh. Check that the files belong together.")
    return _with_function(mesh, function, path.stem)


def _table(elements: list[Element], keys: list[str], dtype: type) -> np.ndarray:
    return np.array([[each.attrib[key] for key in keys] for each in elements], dtype=dtype).reshape(-1, len(keys))


def _with_function(mesh: MeshFile, function: Element, name: str) -> MeshFile:
    """Add values that are listed by the number of their entity, or by a cell and the place of the entity in it."""
    cells, dimension = np.sort(mesh.cells[0].corners, axis=1), int(function.attrib["dim"])
    is_by_cell = function.tag == "mesh_value_collection"
    table = _table(list(function), ["cell_index", "local_entity", "value"] if is_by_cell else ["index", "value"], float)
    rows, values = table[:, 0].astype(int), table[:, -1]
    if function.get("type") != "double":
        values = np.where(values < 2**31, values, UNMARKED).astype(int)
    if dimension == mesh.dimension:
        on_cells = np.full(len(cells), UNMARKED if values.dtype.kind == "i" else np.nan)
        on_cells[rows] = values
        return replace(mesh, cell_data=mesh.cell_data | {name: on_cells})
    if dimension != mesh.dimension - 1 or not are_tags(values):
        return mesh
    # FEniCS sorts the vertices of each cell. Its facet i then lies opposite its vertex i.
    facets = cells[:, list(combinations(range(dimension + 2), dimension + 1))[::-1]]
    if not is_by_cell:
        raise InputError(
            "It lists facets by their numbers, which depend on the version of FEniCS. Read it with FEniCS, and write "
            "it again, as XML or XDMF."
        )
    marked = Block(str(shape_with(dimension, dimension + 1)), facets[rows, table[:, 1].astype(int)])
    return replace(mesh, facet_tags=mesh.facet_tags | {name: tagged_facets([marked], values)})
