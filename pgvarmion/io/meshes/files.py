"""Telling and opening mesh files."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io.text import existing_file, read_text

# By how a file begins. All but ParaView's collections are the names of meshio's readers.
_FORMATS = {
    "gmsh": rb"\$(MeshFormat|Comments)",
    "vtk": rb"# vtk DataFile",
    "vtu": rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<VTKFile[^>]*type=.UnstructuredGrid",
    "pvd": rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<VTKFile[^>]*type=.Collection",
    "xdmf": rb"(<\?xml[^>]*>\s*)?(<!DOCTYPE Xdmf|<Xdmf)",
}
TAGS = "gmsh:physical"


def mesh_format(path: str | Path) -> str | None:
    with Path(path).open("rb") as file:
        start = file.read(1024).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").lstrip()  # in any Unicode
    return next((name for name, pattern in _FORMATS.items() if re.match(pattern, start, re.DOTALL)), None)


@contextmanager
def quiet_reading(path: str | Path) -> Iterator[None]:
    """meshio prints its doubts, and has many ways to fail on a broken file."""
    try:
        with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        if "Incompatible cell data" in reason and TAGS in reason:
            raise InputError(
                f"{path}: only some of its cells are in physical groups; put all in one, and save without Mesh.SaveAll"
            ) from None
        raise InputError(f"{path}: is cut short or damaged ({reason}); save it again") from None
    if "not closed" in printed.getvalue():
        raise InputError(f"{path}: is cut short, as a section has no end; save it again")


def read_meshio(path: str | Path) -> Any:
    import meshio  # only those who have a mesh wait for it

    if (name := mesh_format(existing_file(path))) in (None, "pvd"):
        raise InputError(f"{path}: is no mesh file; give one of gmsh (.msh, version 2.2 or 4.1), VTK, VTU or XDMF")
    with quiet_reading(path), TemporaryDirectory() as folder:
        if name == "gmsh" and _is_edited(path):
            (plain := Path(folder, "plain.msh")).write_text(read_text(path), "utf-8")
            return meshio.gmsh.read(str(plain))
        return getattr(meshio, str(name)).read(str(path))


def _is_edited(path: str | Path) -> bool:
    """Whether an editor has given it an encoding or line ends that meshio does not read."""
    with Path(path).open("rb") as file:
        return not re.fullmatch(rb"\$\w+\r?\n", file.readline(100))
