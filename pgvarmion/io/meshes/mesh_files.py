"""Recognising and opening mesh files."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.meshes.formats import abaqus, dolfin, exodus, gmsh, med, medit, nastran, vtk, xdmf
from pgvarmion.io.meshes.mesh_contents import MeshFile
from pgvarmion.io.text import existing_file, readable

# These patterns never backtrack into a comment. If they did, the time would double with each mark of a ruled line.
_XML = rb"(<\?xml[^>]*>\s*)?(?><!--.*?-->\s*)*+"
_COMMENTS = rb"(?>%s[^\n]*\s*)*+"
_FIRST_BYTES = 65536
# A suffix counts only if the file has a keyword of Abaqus or Nastran, or binary Medit's first byte.
_NO_TABLE = rb"(?im)^[ \t]*+(\*[a-z]|GRID|CEND|BEGIN BULK|INCLUDE|\x01)"


class MeshFormat(NamedTuple):
    """A format of mesh files. Its reader gives a mesh for each step."""

    title: str
    read: Callable[[Path], Iterator[MeshFile]]
    start: bytes  # a pattern for the first bytes of a file
    suffixes: tuple[str, ...] = ()  # for files of a format that has no certain start
    has_steps: bool = False


FORMATS = {
    "gmsh": MeshFormat("gmsh", gmsh.read_gmsh, rb"\$(MeshFormat|Comments)\s"),
    "vtk": MeshFormat("VTK", vtk.read_vtk, rb"# vtk DataFile"),
    "pvd": MeshFormat("ParaView collection", vtk.read_collection, _XML + rb"<VTKFile[^>]*type=.Collection", (), True),
    "vtk-xml": MeshFormat("VTK XML", vtk.read_vtk, _XML + rb"<VTKFile"),
    "xdmf": MeshFormat("XDMF", xdmf.read_xdmf, _XML + rb"(<!DOCTYPE Xdmf|<Xdmf)"),
    "dolfin": MeshFormat("dolfin XML", dolfin.read_dolfin, _XML + rb"<dolfin"),
    "medit": MeshFormat("Medit", medit.read_medit, _COMMENTS % b"#" + b"MeshVersionFormatted", (".meshb",)),
    "abaqus": MeshFormat(
        "Abaqus",
        abaqus.read_abaqus,
        _COMMENTS % rb"\*\*" + rb"(?i:\*(HEADING|NODE|PART|PREPRINT|INCLUDE))\b",
        (".inp",),
    ),
    "nastran": MeshFormat(
        "Nastran",
        nastran.read_nastran,
        _COMMENTS % rb"\$" + rb"(GRID[* ] +\d|SOL +\w+\s)|(?>[^\n]*\n)*?[ \t]*+(?i:BEGIN +BULK|CEND\s)",
        (".bdf", ".nas", ".fem", ".blk"),
    ),
    "exodus": MeshFormat("Exodus", exodus.read_exodus, rb"CDF[\x01\x02](?>.*?num_el_blk).*connect1", (), True),
    "med": MeshFormat("MED", med.read_med, rb"(?!)"),
}
_IN_HDF5 = {"exodus": "connect1", "med": "ENS_MAA"}  # what an HDF5 file of each format holds
TITLES = "gmsh, VTK, XDMF, dolfin XML, Abaqus, Exodus, Medit, Nastran or MED"


def mesh_format(path: str | Path) -> str | None:
    """The key of a file's format in `FORMATS`, if it is a mesh file. Its content decides before its suffix."""
    with Path(path).open("rb") as file:
        start = file.read(_FIRST_BYTES)
    if start.startswith(b"\x89HDF"):
        return _format_in_hdf5(path)
    start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").lstrip()  # also in UTF-16 or 32
    by_content = (name for name, each in FORMATS.items() if re.match(each.start, start, re.DOTALL))
    suffix = Path(path).suffix.lower() if re.search(_NO_TABLE, start) else ""
    by_suffix = (name for name, each in FORMATS.items() if suffix in each.suffixes)
    return next(by_content, None) or next(by_suffix, None)


def _format_in_hdf5(path: str | Path) -> str | None:
    try:
        with open_any(path) as file:
            return next((name for name, member in _IN_HDF5.items() if member in file), None)
    except (OSError, KeyError, RuntimeError):  # The reader of HDF5 files will name the cause.
        return None


def is_geometry(path: str | Path) -> bool:
    """Whether a file is named like the input of a mesher."""
    return Path(path).suffix.lower() in (".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".stl")


def holds_many_samples(path: str | Path) -> bool:
    name = mesh_format(path)
    return bool(name and FORMATS[name].has_steps) or (name == "xdmf" and b"Temporal" in Path(path).read_bytes())


@contextmanager
def reading(path: str | Path, title: str) -> Iterator[None]:
    """Turn the errors of a reader into one that names the file. They do not prove that the file is damaged."""
    fault = f"It cannot be read as {title} ({{}}). It is cut short, or has an unusual feature. Save it again"
    try:
        with readable(path, f"{fault}, perhaps in another format."):
            yield
    except MemoryError:
        raise InputError(
            f"{path}: It is too large for the memory, or one of its counts is damaged. Check it."
        ) from None
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def read_steps(path: str | Path) -> Iterator[MeshFile]:
    """The mesh of each step of a file. Most files have one."""
    if not existing_file(path).stat().st_size:
        raise InputError(f"{path} is empty. Save it again.")
    if not (name := mesh_format(path)):
        if is_geometry(path):
            raise InputError(f"{path} is a geometry without cells. Mesh it first, as in `gmsh -3 FILE -o part.msh`.")
        raise InputError(f"{path} is no mesh file. Give a {TITLES} file.")
    with reading(path, FORMATS[name].title):
        yield from FORMATS[name].read(Path(path))


def read_first(path: str | Path) -> MeshFile:
    for mesh in read_steps(path):
        return mesh
    raise InputError(f"{path} holds no mesh. Check that it is the right file.")
