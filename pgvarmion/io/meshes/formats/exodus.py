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
from pgvarmion.geometry.elements.shapes import SHAPES, Block, cell_count, facets_of, grouped
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.meshes.mesh_contents import MeshFile, add_rows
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
    sides = {name: _sides(variables, number, blocks) for number, name in _names(variables, "ss").items()}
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


def _block(connectivity: Any) -> Block:
    kind = as_text(getattr(connectivity, "elem_type", None) or connectivity.attrs["elem_type"]).upper()
    if kind[:3] not in _SHAPES:
        raise InputError(f"The mesh has cells of the type {kind}, which are not read. Use tetrahedra or hexahedra.")
    name, nodes = _SHAPES[kind[:3]], connectivity[:].astype(np.int64) - 1
    return Block("triangle" if name == "quad" and nodes.shape[1] in SHAPES["triangle"].node_counts else name, nodes)


def _sides(variables: Variables, number: int, blocks: list[Block]) -> list[Block]:
    """The facets of a side set, which lists pairs of a cell and one of its sides."""
    if f"elem_ss{number}" not in variables:
        return []
    cells, sides = (variables[f"{key}_ss{number}"][:].astype(np.int64) - 1 for key in ("elem", "side"))
    dimension, facets = max(block.shape.dimension for block in blocks), []
    for block, rows in grouped(blocks):
        order = _SIDES.get(block.name, range(len(block.shape.facets)))
        for side, place in enumerate(order if block.shape.dimension == dimension else ()):
            chosen = block.corners[np.isin(rows, cells[sides == side])]
            facets.append(facets_of(Block(block.name, chosen), block.shape.facets[place]))
    return [block for block in facets if len(block.nodes)]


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
