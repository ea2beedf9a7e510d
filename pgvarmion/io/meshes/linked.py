"""The files that a mesh file points to."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import h5py

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5_links import require_all_values
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.text import is_file, read_text


def named_files(path: str | Path) -> Iterator[tuple[Path, str]]:
    """Each file that an XML file names, with the path of the array in it if it is an HDF5 file."""
    for element in ElementTree.parse(path).iter():
        name, array = element.get("file") or element.get("href") or element.get("Source"), ""
        if element.get("Format") in ("HDF", "Binary"):
            name = (element.text or "").strip()
        if name and element.get("Format") == "HDF":
            name, _, array = name.rpartition(":")
        if name:
            yield Path(path).parent / name, array


def is_parallel_vtk(path: Path) -> bool:
    """Whether a file only lists the files of the pieces of a VTK data set, as a .pvtu file does."""
    with path.open("rb") as file:
        return bool(re.search(rb"<VTKFile[^>]*type=.P[A-Z]", file.read(1024)))


def require_heavy_data(path: str | Path) -> None:
    """Check the HDF5 arrays that an XDMF file names, because HDF5 would read a missing virtual source as zeros."""
    by_file: dict[Path, set[str]] = {}
    for file, name in named_files(path):
        if name:
            by_file.setdefault(file, set()).add(name)
    for file, names in by_file.items():
        if not is_file(file):
            raise InputError(f"{path} has its values in {file}, which is missing. Restore that file.")
        with open_any(file) as opened:
            for array in map(opened.get, names):
                if isinstance(array, h5py.Dataset):
                    require_all_values(array)


def lines_with_includes(path: Path, include: re.Pattern[str], parents: tuple[Path, ...] = ()) -> Iterator[str]:
    """The lines of a text file. Each line that matches `include` is replaced by the file that its first group names."""
    if path.resolve() in parents:
        raise InputError(f"{path} includes itself. Remove that line.")
    for line in read_text(path).splitlines():
        if not (match := include.match(line)):
            yield line
            continue
        name = match[1].replace("\\", "/")
        candidates = [folder / name for folder in (*(each.parent for each in parents[:1]), path.parent)]
        if not (file := next(filter(is_file, candidates), None)):
            raise InputError(f"{path} includes {candidates[0]}, which is missing. Restore that file.")
        yield from lines_with_includes(file, include, (*parents, path.resolve()))
