"""Writing values for ParaView."""

import html
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pgvarmion.geometry.points import PointSet
from pgvarmion.io.atomic import replacing


def numbered(name: str, stack: np.ndarray) -> dict[str, np.ndarray]:
    """u for a stack of one, and else u0, u1 and so on."""
    return {name: stack[0]} if len(stack) == 1 else {f"{name}{index}": values for index, values in enumerate(stack)}


def _in_xml(name: str) -> str:
    """A name as the value of an XML attribute. meshio escapes nothing, and writes in the encoding of the locale."""
    printable = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", name)  # XML has no way to write these.
    return html.escape(printable).encode("ascii", "xmlcharrefreplace").decode()


def write_vtu(path: str | Path, where: PointSet | np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
    """`arrays` have a value for each point of a grid, a mesh, or an (n, d) list. Regions become cell data."""
    import meshio

    regions: Mapping[str, np.ndarray]
    if isinstance(where, np.ndarray):
        points, cells, regions = where, ("vertex", np.arange(len(where))[:, None]), {}
    else:
        points, cells, regions = where.points, where.cells(), getattr(where.mesh, "regions", {})
    inside = {_in_xml(f"in {name}"): [np.bincount(rows, minlength=len(cells[1]))] for name, rows in regions.items()}
    in_space = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    mesh = meshio.Mesh(in_space, [cells], {_in_xml(name): np.ravel(values) for name, values in arrays.items()}, inside)
    with replacing(path) as partial:
        meshio.vtu.write(partial, mesh)
