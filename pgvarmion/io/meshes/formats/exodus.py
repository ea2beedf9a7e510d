"""Exodus II, as Cubit and MOOSE write it, with its results. meshio reads neither its side sets nor its time steps."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import SHAPES, Block, cell_count, facets_of
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.meshes.mesh_contents import Boundaries, MeshFile, add_rows
from pgvarmion.io.text import as_text

_SHAPES = {"SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line"}
_SHAPES |= {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge"}
_SHAPES |= {"HEX": "hexahedron"}
# The place in `Shape.facets` of each of Exodus's sides. For the other shapes the two orders agree.
_SIDES = {"hexahedron": (2, 1, 3, 0, 4, 5)}
Variables = Mapping[str, Any]


@contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    """The variables of a NetCDF 3 or 4 file."""
    if h5py.is_hdf5(path):
        with open_any(path) as file:
            yield file
    else:
        with netcdf_file(path, mmap=False) as file:
            yield file.variables


def read_exodus(path: Path) -> Iterator[MeshFile]:
    with _opened(path) as variables:
        keys = {number: f"connect{number}" for number in _names(variables, "eb")}
        blocks = {number: _block(variables[key]) for number, key in keys.items() if key in variables}
        mesh = _mesh(variables, blocks)
        times = variables["time_whole"][:].tolist() if "time_whole" in variables else []
        if not times:
            yield mesh
        sizes = {number: len(each.nodes) for number, each in blocks.items() if each.shape.dimension == mesh.dimension}
        for step, time in enumerate(times):
            yield _with_results(mesh, variables, step, sizes).at_time(time).called(f"{time:.7g}")


def _mesh(variables: Variables, by_number: Mapping[int, Block]) -> MeshFile:
    """Element blocks are regions, and side sets are boundaries."""
    axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    points = np.stack(axes or variables["coord"][:], axis=1).astype(float)
    names, blocks, groups = _names(variables, "eb"), list(by_number.values()), dict[str, np.ndarray]()
    for place, number in enumerate(by_number):
        add_rows(groups, names[number], cell_count(blocks[:place]) + np.arange(len(blocks[place].nodes)))
    listed_sides = {name: _listed_sides(variables, number) for number, name in _names(variables, "ss").items()}
    kinds = [_kind(variables[f"connect{number}"]) for number in by_number]
    sides = _side_sets(listed_sides, blocks, kinds, points.shape[1])
    listed = {name: variables.get(f"node_ns{number}") for number, name in _names(variables, "ns").items()}
    node_sets = {name: nodes[:].astype(np.int64) - 1 for name, nodes in listed.items() if nodes is not None}
    return MeshFile.of(points, blocks, groups, boundaries=sides, node_sets=node_sets)


def _texts(variables: Variables, key: str) -> list[str]:
    rows = variables[key][:] if key in variables else []
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _names(variables: Variables, kind: str) -> dict[int, str]:
    """The name, or else the ID, of each element block, side set or node set. The file counts them from 1."""
    ids = variables[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in variables else []
    names = _texts(variables, f"{kind}_names") or [""] * len(ids)
    return {number: name or str(id_) for number, (id_, name) in enumerate(zip(ids, names, strict=True), 1)}


def _kind(connectivity: Any) -> str:
    return as_text(getattr(connectivity, "elem_type", None) or connectivity.attrs["elem_type"]).upper()


def _block(connectivity: Any) -> Block:
    kind = _kind(connectivity)
    if kind[:3] not in _SHAPES:
        raise InputError(f"The mesh has cells of the type {kind}, which are not read. Use tetrahedra or hexahedra.")
    name, nodes = _SHAPES[kind[:3]], connectivity[:].astype(np.int64) - 1
    return Block("triangle" if name == "quad" and nodes.shape[1] in SHAPES["triangle"].node_counts else name, nodes)


def _listed_sides(variables: Variables, number: int) -> np.ndarray:
    """The (2, n) pairs of a cell and one of its sides in a side set, both counted from 0."""
    keys = [f"{key}_ss{number}" for key in ("elem", "side")]
    return np.array([variables[key][:] if key in variables else [] for key in keys], np.int64) - 1


def _side_sets(listed: Mapping[str, np.ndarray], blocks: list[Block], kinds: list[str], coordinates: int) -> Boundaries:
    """The facets of each side set. The first two sides of a shell are its faces, and its edges follow them."""
    found, start = {name: list[Block]() for name in listed}, 0
    dimension = max((block.shape.dimension for block in blocks), default=0)
    for block, kind in zip(blocks, kinds, strict=True):
        within = {
            name: each[:, (start <= each[0]) & (each[0] < start + len(block.nodes))] for name, each in listed.items()
        }
        is_shell = "SHE" in kind or (kind.startswith("TRI") and coordinates == 3)
        if is_shell and "SHE" not in kind and dimension == 2:
            is_shell = _counts_as_shell(block.corners, np.hstack([np.zeros((2, 0), int), *within.values()]), start)
        for name, (cells, sides) in within.items():
            found[name] += _facets(Block(block.name, block.corners[cells - start]), sides, is_shell, dimension)
        start += len(block.nodes)
    return found


def _facets(cells: Block, sides: np.ndarray, is_shell: bool, dimension: int) -> list[Block]:
    """One side of each of the cells, in a mesh of that dimension."""
    if cells.shape.dimension < dimension:
        found = [Block(cells.name, cells.nodes[sides < 2])] if is_shell else []
    else:
        places = enumerate(_SIDES.get(cells.name, range(len(cells.shape.facets))), 2 * is_shell)
        found = [facets_of(Block(cells.name, cells.nodes[sides == n]), cells.shape.facets[at]) for n, at in places]
    return [block for block in found if len(block.nodes)]


def _counts_as_shell(triangles: np.ndarray, listed: np.ndarray, start: int) -> bool:
    """Exodus numbers the sides of triangles in space as those of shells, but libMesh numbers them as in the plane.

    The side 3 alone fits both. It is then taken for the edge that lies more often on the rim.
    """
    cells, sides = listed
    if not (sides == 2).all():
        return bool((sides > 2).any())
    edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    _, kinds, counts = np.unique(edges, axis=0, return_inverse=True, return_counts=True)
    on_rim = (counts[kinds].reshape(-1, 3)[cells - start] == 1).sum(axis=0)
    return bool(on_rim[0] >= on_rim[2])


def _with_results(mesh: MeshFile, variables: Variables, step: int, sizes: Mapping[int, int]) -> MeshFile:
    """Add the arrays of a step. `sizes` has the number of cells of each block. A block without a variable gets NaN."""
    on_nodes, on_cells = {}, {}
    for number, name in enumerate(_texts(variables, "name_nod_var"), 1):
        own = variables.get(f"vals_nod_var{number}")
        on_nodes[name] = np.array(variables["vals_nod_var"][step, number - 1] if own is None else own[step], float)
    for number, name in enumerate(_texts(variables, "name_elem_var"), 1):
        stored = {block: variables.get(f"vals_elem_var{number}eb{block}") for block in sizes}
        parts = [np.full(sizes[block], np.nan) if each is None else each[step] for block, each in stored.items()]
        on_cells[name] = np.concatenate(parts).astype(float)
    names = _texts(variables, "name_glo_var")
    numbers = {name: np.array([variables["vals_glo_var"][step, place]], float) for place, name in enumerate(names)}
    return replace(mesh, point_data=on_nodes, cell_data=on_cells, numbers=numbers)
