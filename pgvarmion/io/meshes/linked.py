"""The files that a ParaView collection or an XDMF file points to."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import h5py

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5_links import open_any, require_all_values
from pgvarmion.io.text import is_file


def named_files(path: str | Path) -> Iterator[tuple[Path, str]]:
    """Each file that an XML file names, with the path of the array in it if it is an HDF5 file."""
    for element in ElementTree.parse(path).iter():
        name, array = element.get("file") or element.get("href"), ""
        if element.get("Format") in ("HDF", "Binary"):
            name = (element.text or "").strip()
        if name and element.get("Format") == "HDF":
            name, _, array = name.rpartition(":")
        if name:
            yield Path(path).parent / name, array


def require_heavy_data(path: str | Path) -> None:
    """Check the HDF5 arrays that an XDMF file names, because meshio would read a missing virtual source as zeros."""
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
