"""XDMF, also as FEniCS and DOLFINx write it, which meshio does not read.

Such a file may hold several grids: the mesh, tags on some of its cells or facets, and a series for each function.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block, cell_count
from pgvarmion.io.meshes.formats.by_meshio import from_arrays
from pgvarmion.io.meshes.formats.xdmf_items import Document
from pgvarmion.io.meshes.linked import require_heavy_data
from pgvarmion.io.meshes.mesh_contents import MeshFile
from pgvarmion.io.meshes.pieces import joined

Steps = dict[tuple[float, int], Element]  # by their time, and by how many earlier steps have the same one


def read_xdmf(path: Path) -> Iterator[MeshFile]:
    """The mesh with all its arrays, at each time. A function that was written only once is in every step."""
    require_heavy_data(path)
    document = Document(path)
    grids = document.root.findall("Domain/Grid")
    series = [_steps(document, grid) for grid in grids if grid.get("CollectionType") == "Temporal"]
    steady = [
        _mesh(document, grid).called(grid.get("Name", "")) for grid in grids if grid.get("CollectionType") != "Temporal"
    ]
    if not (series or steady):
        raise InputError(f"{path} holds no grid. Check that it is the right file.")
    if not series:
        yield _combined(steady).called("")
    for time, current in _by_time(series):
        yield _combined([*(_mesh(document, grid) for grid in current), *steady]).at_time(time).called(f"{time:.7g}")


def _by_time(series: list[Steps]) -> Iterator[tuple[float, list[Element]]]:
    """Each time with the grids that belong to it. A series with a single step has that at all times."""
    varying = [steps for steps in series if len(steps) > 1] or series[:1]
    for key in dict.fromkeys(key for steps in varying for key in steps):
        present = [steps for steps in series if key in steps or len(steps) == 1]
        yield key[0], [steps.get(key, next(iter(steps.values()))) for steps in present]


def _steps(document: Document, collection: Element) -> Steps:
    listed, steps, counts = collection.find("Time/DataItem"), Steps(), dict[float, int]()
    for number, grid in enumerate(collection.findall("Grid")):
        time, stated = float(number), grid.find("Time[@Value]")
        if stated is not None:
            time = float(stated.attrib["Value"])
        elif listed is not None and collection.find("Time[@TimeType='List']") is not None:
            time = float(document.values(listed).ravel()[number])
        elif listed is not None and collection.find("Time[@TimeType='HyperSlab']") is not None:
            start, stride, _ = document.values(listed).ravel()
            time = float(start + number * stride)
        counts[time] = counts.get(time, -1) + 1
        steps[time, counts[time]] = grid
    return steps


def _combined(meshes: list[MeshFile]) -> MeshFile:
    """The mesh of all blocks, with the arrays of the grids that only mark some of its cells or facets."""

    def with_arrays(mesh: MeshFile, other: MeshFile) -> MeshFile:
        if not (other.point_data or other.cell_data or other.regions):
            return mesh
        if other.point_data and not np.array_equal(other.points, mesh.points):
            raise InputError(f"{', '.join(other.point_data)} is on another mesh. Write each mesh to its own file.")
        if mesh.dimension - other.dimension < 2 and (other.cell_data or other.regions):  # not edges or vertices
            mesh = mesh.with_marks_of(other)
        return replace(mesh, point_data=mesh.point_data | other.point_data, numbers=mesh.numbers | other.numbers)

    blocks, marks = list[MeshFile](), list[MeshFile]()
    for mesh in sorted(meshes, key=lambda mesh: (-mesh.dimension, -cell_count(mesh.cells))):
        fills_domain = not blocks or mesh.dimension == blocks[0].dimension
        is_new = fills_domain and not any(_shares_cell(mesh, block) for block in blocks)
        (blocks if is_new else marks).append(mesh)
    coinciding = [mesh for mesh in blocks if np.allclose(_extent(mesh), _extent(blocks[0]))]
    if any(len(mesh.points) != len(blocks[0].points) for mesh in coinciding):
        raise InputError("The file holds several different meshes. Write each to its own file.")
    return reduce(with_arrays, marks, joined(list(map(_as_region, blocks))) if blocks[1:] else blocks[0])


def _shares_cell(mesh: MeshFile, other: MeshFile) -> bool:
    """Whether the first cell of a mesh is one of the other's."""
    return bool(np.isclose(other.centres, mesh.centres[0], rtol=0, atol=1e-9 * np.ptp(other.points)).all(axis=1).any())


def _extent(mesh: MeshFile) -> np.ndarray:
    return np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])


def _as_region(block: MeshFile) -> MeshFile:
    """A block that marks none of its cells becomes a region of its name."""
    is_plain = block.label and not (block.regions or block.cell_data)
    return replace(block, regions={block.label: np.arange(cell_count(block.cells))}) if is_plain else block


def _mesh(document: Document, grid: Element) -> MeshFile:
    if pieces := grid.findall("Grid"):
        return joined([_mesh(document, piece) for piece in pieces])
    geometry, topology = grid.find("Geometry"), grid.find("Topology")
    if geometry is None or topology is None:
        raise ValueError(f"the grid {grid.get('Name')} has no geometry or no topology")
    points, blocks = document.points(geometry), document.blocks(topology)
    arrays: dict[str, dict[str, np.ndarray]] = {"Node": {}, "Cell": {}, "Grid": {}}
    counts = {"Node": len(points), "Cell": cell_count(blocks), "Grid": 1}
    for attribute in grid.findall("Attribute"):
        centre, items = attribute.get("Center", "Node"), list(map(document.values, attribute.findall("DataItem")))
        if attribute.get("ItemType") == "FiniteElementFunction":
            centre, items = _of_checkpoint(attribute, items, blocks[0], len(points))
        if centre in arrays:
            values = items[0].reshape(counts[centre], -1)
            arrays[centre][attribute.get("Name", "")] = values[:, 0] if values.shape[1] == 1 else values
    return from_arrays(points, blocks, arrays["Node"], arrays["Cell"], arrays["Grid"] | _group_names(grid))


def _group_names(grid: Element) -> dict[str, np.ndarray]:
    """The tag and the dimension of each gmsh group, which old versions of meshio wrote as XML within the XML."""
    texts = [each.text for each in grid.findall("Information") if "<map" in (each.text or "")]
    entries = [entry for text in texts for entry in ElementTree.fromstring(str(text))]
    return {entry.attrib["key"]: np.array([int(entry.text or 0), int(entry.attrib["dim"])]) for entry in entries}


def _of_checkpoint(
    attribute: Element, items: list[np.ndarray], block: Block, point_count: int
) -> tuple[str, list[np.ndarray]]:
    """The centre and the values of a function in a FEniCS checkpoint, which lists the unknowns of each cell.

    A continuous Lagrange function gives its values at the vertices, and a constant one those in the cells. Any other
    function has the centre "Other", and is left out.
    """
    family, degree = attribute.get("ElementFamily"), int(attribute.get("ElementDegree", -1))
    by_cell = items[1].ravel()[items[0].ravel().astype(np.int64)].reshape(len(block.nodes), -1)
    if family in ("DG", "DQ") and degree == 0:
        return "Cell", [by_cell]
    if family != "CG" or not block.shape.is_simplex or block.is_quadratic:
        return "Other", []
    per_component = int(np.prod([(degree + k) / k for k in range(1, block.shape.corners)]).round())
    at_corners = by_cell.reshape(len(by_cell), -1, per_component)[:, :, : block.shape.corners].swapaxes(1, 2)
    values = np.full((point_count, at_corners.shape[2]), np.nan)
    values[block.nodes] = at_corners
    if not np.array_equal(values[block.nodes], at_corners, equal_nan=True):
        raise ValueError(f"the unknowns of {attribute.get('Name')} do not agree between its cells")
    return "Node", [values]
