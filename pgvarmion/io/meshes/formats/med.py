"""Salome's MED files. meshio fails on their families without groups, and on several kinds of cells and fields."""

import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.meshes.mesh_contents import MeshFile, add_rows

# By the letters in MED's name of a type. Those of pyramids and prisms of the second order are alike.
_SHAPES = {"PO": "vertex", "SE": "line", "TR": "triangle", "QU": "quad", "TE": "tetra", "T": "tetra"}
_SHAPES |= {"PY": "pyramid", "P13": "pyramid", "PE": "wedge", "P": "wedge", "HE": "hexahedron", "H": "hexahedron"}


def read_med(path: Path) -> Iterator[MeshFile]:
    with open_any(path) as file:
        names = list(file["ENS_MAA"])
        if len(names) != 1:
            raise InputError(f"{path} holds the meshes {', '.join(names)}. Export only one of them.")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[min(name for name in mesh if name != "FAS")]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
        points, blocks, of_cells = _table(step["NOE/COO"]), [], [np.zeros(0, int)]
        for kind, cells in step["MAI"].items():
            if not (shape := _SHAPES.get(kind) or _SHAPES.get(re.sub(r"\d+", "", kind))):
                raise InputError(f"{path} has cells of the type {kind}, which are not read. Use tetrahedra.")
            blocks.append(Block(shape, _table(cells["NOD"]) - 1))
            of_cells.append(cells["FAM"][()] if "FAM" in cells else np.zeros(len(blocks[-1].nodes), int))
        groups = _groups(families.get("ELEME", {}), np.concatenate(of_cells))
        node_sets = _groups(families.get("NOEUD", {}), step["NOE/FAM"][()]) if "FAM" in step["NOE"] else {}
    yield MeshFile.of(points, blocks, groups, node_sets=node_sets)


def _table(array: h5py.Dataset) -> np.ndarray:
    return array[()].reshape(array.attrs["NBR"], -1, order="F")


def _groups(families: h5py.Group, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of each group. Each row has the number of one family, and a family belongs to any number of groups."""
    groups: dict[str, np.ndarray] = {}
    for family in families.values():
        for name in family["GRO/NOM"][()] if "GRO" in family else ():
            text = name.tobytes().partition(b"\0")[0].decode(errors="replace").strip()
            add_rows(groups, text, np.flatnonzero(numbers == family.attrs["NUM"]))
    return groups
