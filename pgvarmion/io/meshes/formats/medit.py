"""Medit's format, as FreeFEM and Mmg write it.

meshio reads the binary kind. In text it rounds coordinates to single precision, and fails on unknown keywords.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.shapes import Block
from pgvarmion.io.meshes.formats.by_meshio import blocks_of, cell_arrays, read_with_meshio
from pgvarmion.io.meshes.mesh_contents import MeshFile, groups_by_number
from pgvarmion.io.text import read_text

_SHAPES = {"edges": "line", "triangles": "triangle", "quadrilaterals": "quad", "tetrahedra": "tetra"}
_SHAPES |= {"prisms": "wedge", "pentahedra": "wedge", "pyramids": "pyramid"}
_SHAPES |= {"hexahedra": "hexahedron", "hexaedra": "hexahedron"}


def read_medit(path: Path) -> Iterator[MeshFile]:
    """The reference of each cell or facet is the number of its group."""
    if path.suffix == ".meshb":
        mesh = read_with_meshio(path, "medit")
        points, blocks, references = mesh.points, blocks_of(mesh), cell_arrays(mesh)["medit:ref"]
    else:
        points, blocks, references = _read_text(path)
    stored = MeshFile.of(points, blocks, groups_by_number(references))
    stored.boundaries.pop("0", None)  # This is the reference of facets that nobody has marked.
    yield stored


def _read_text(path: Path) -> tuple[np.ndarray, list[Block], np.ndarray]:
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w{2,})(?!\S)", re.sub(r'#.*|".*"', "", read_text(path)))
    points, blocks, references, dimension = np.zeros((0, 3)), [], [np.zeros(0, int)], 3
    for keyword, text in zip(map(str.lower, parts[::2]), parts[1::2], strict=True):
        order = re.fullmatch(r"([a-z]+)(?:[pq](\d))?", keyword)
        if keyword == "dimension":
            dimension = int(text)
        elif keyword == "vertices":
            points = _rows(text, float).reshape(-1, dimension + 1)[:, :-1]
        elif order and order[1] in _SHAPES:
            rows = _rows(text, int)
            blocks.append(Block(_SHAPES[order[1]], rows[:, :-1] - 1))
            references.append(rows[:, -1])
    if "End" not in parts[::2] and not blocks:
        raise InputError(f"{path} is cut short: it has no cells and no end. Save it again.")
    return points, blocks, np.concatenate(references)


def _rows(text: str, dtype: type) -> np.ndarray:
    """The table of a section, which begins with the number of its rows."""
    count, *words = text.split()
    return np.array(words, dtype=dtype).reshape(int(count), -1) if int(count) else np.zeros((0, 1), dtype)
