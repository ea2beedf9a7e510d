"""Recognising and opening mesh files."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io.meshes.linked import require_heavy_data
from pgvarmion.io.text import existing_file, read_text, readable

# How a file of each format begins. The keys are the names of meshio's readers, except for ParaView's pvd.
_FORMATS = {
    "gmsh": rb"\$(MeshFormat|Comments)",
    "vtk": rb"# vtk DataFile",
    "vtu": rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<VTKFile[^>]*type=.UnstructuredGrid",
    "pvd": rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<VTKFile[^>]*type=.Collection",
    "xdmf": rb"(<\?xml[^>]*>\s*)?(<!DOCTYPE Xdmf|<Xdmf)",
}
TAGS = "gmsh:physical"


def mesh_format(path: str | Path) -> str | None:
    """The mesh format that the first bytes of a file show, if any."""
    with Path(path).open("rb") as file:
        start = file.read(1024).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").lstrip()  # also in UTF-16 or 32
    return next((name for name, pattern in _FORMATS.items() if re.match(pattern, start, re.DOTALL)), None)


@contextmanager
def quiet_reading(path: str | Path) -> Iterator[None]:
    """Hide what meshio prints while it reads a file, and turn its errors into messages that name the cause."""
    with readable(path), redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
        if mesh_format(path) == "xdmf":
            require_heavy_data(path)
        try:
            yield
        except ValueError as error:
            if "Incompatible cell data" in str(error) and TAGS in str(error):
                remedy = "Put every cell in a physical group, and save without Mesh.SaveAll."
                raise InputError(f"{path}: only some of its cells are in physical groups. {remedy}") from None
            raise
    if "not closed" in printed.getvalue():
        raise InputError(f"{path} is cut short: one of its sections has no end. Save it again.")


def read_meshio(path: str | Path) -> Any:
    """Read a file that holds one mesh as a `meshio.Mesh`.

    A text editor may have changed the encoding or the line ends of a gmsh file to ones that meshio cannot read. Such a
    file is read from a converted copy.
    """
    import meshio  # it is slow to import, and most commands do not need it

    name = mesh_format(existing_file(path))
    if name in (None, "pvd"):
        raise InputError(f"{path} is no mesh file. Give a gmsh (.msh, version 2.2 or 4.1), VTK, VTU or XDMF file.")
    with quiet_reading(path), TemporaryDirectory() as folder, Path(path).open("rb") as file:
        if name == "gmsh" and not re.fullmatch(rb"\$\w+\r?\n", file.readline(100)):
            Path(folder, "plain.msh").write_text(read_text(path), "utf-8")
            return meshio.gmsh.read(f"{folder}/plain.msh")
        return getattr(meshio, str(name)).read(str(path))
