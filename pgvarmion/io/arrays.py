"""Arrays from other people's files and objects: which reader serves a file, and which array a name means."""

import glob
import re
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.errors import InputError, suggest
from pgvarmion.io import containers, netcdf
from pgvarmion.io.containers import as_numpy
from pgvarmion.io.labelled import WHOLE, LabelledArray, coordinate
from pgvarmion.io.meshes.files import mesh_format
from pgvarmion.io.meshes.series import holds_many_samples, natural_order, read_series
from pgvarmion.io.names import is_geometry, last_part
from pgvarmion.io.tables import read_table_arrays
from pgvarmion.io.text import existing_file, is_file, is_text

FileReader = Callable[[Path], dict[str, LabelledArray]]
FORMATS = "NetCDF, HDF5, MATLAB, .npy, .npz, torch .pt, VTK, VTU, XDMF or CSV"
_MOST_NAMES_SHOWN = 12
# By how a file begins.
_READERS: dict[bytes, FileReader] = {
    b"\x93NUMPY": containers.read_npy,
    b"CDF\x01": netcdf.read_netcdf3,
    b"CDF\x02": netcdf.read_netcdf3,
    b"MATLAB 7.3": containers.read_matlab_hdf5,
    b"MATLAB": containers.read_matlab,
    b"\x89HDF": netcdf.read_hdf5,
    b"\x80\x02\x8a\nl\xfc\x9c": containers.read_torch,
}
_NOT_READ = {
    rb"(<\?xml[^>]*>\s*)?<VTKFile": "a VTK XML file other than .vtu",
    rb"(?i)\s*<(\?xml|!doctype|html)": "an XML or HTML file",
    rb"\xd0\xcf\x11\xe0": "an Excel 97 or other Office file",
    rb"CDF\x05": "NetCDF in the CDF-5 format",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]": "a pickle, and pickles can run code",
    rb"\x1f\x8b|BZh|\xfd7zXZ|7z\xbc|\x28\xb5\x2f\xfd": "a compressed archive (unpack it first)",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|%PDF": "a picture or a PDF",
    rb'(.{8})?\s*(\{\s*"|\[\s*[\[{])': "a JSON or safetensors file",
    rb"# Created by Octave": "in Octave's text format (save with -v7)",
    rb"version https://git-lfs": "a Git LFS pointer (fetch the data with `git lfs pull`)",
}


def matching_files(pattern: str | Path) -> list[str]:
    """The file of that very name, or else those that a pattern with * matches."""
    if is_file(pattern) or not re.search(r"\*.*\.[A-Za-z]+$", str(pattern)):
        return [str(pattern)] if is_file(pattern) else []
    return natural_order(glob.glob(glob.escape(str(pattern)).replace("[*]", "*")))  # noqa: PTH207


def read_arrays(path: str | Path, decimal: str | None = None, series: Sequence[str] = ()) -> dict[str, LabelledArray]:
    """The numeric arrays of a file, by name. A pattern, or the `series` that the file begins, has a sample a file."""
    files = series or matching_files(path) or [str(existing_file(path))]
    with _readable(path):
        if len(files) > 1 or mesh_format(files[0]):
            found = read_series(files)
        else:
            found = (_reader_of(Path(files[0])) or partial(read_table_arrays, decimal=decimal))(Path(files[0]))
    arrays: dict[str, LabelledArray] = {}
    for name, array in found.items():
        label, read = f"{path}:{name}".removesuffix(":"), _readable(path)(array.read)
        arrays[name] = replace(array, read=read, name=name, label=label, neighbours=arrays, from_file=True)
    return arrays


@contextmanager
def _readable(path: str | Path) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(scipy|numpy|torch|h5py)\b")
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        try:
            yield
        except (InputError, PermissionError, MemoryError):
            raise
        except Exception as error:  # each library has many ways to fail on a broken file
            traceback.clear_frames(error.__traceback__)  # so that half-read files close now, and quietly
            reason = " ".join(str(error).split())[:120]
            raise InputError(f"{path}: is cut short or damaged ({reason}); save it again") from None


def _reader_of(path: Path) -> FileReader | None:
    """By the content, whatever the suffix. None stands for text."""
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise InputError(f"{path}: is empty; save it again")
    for mark, reader in _READERS.items():
        if start.startswith(mark):
            return reader
    if h5py.is_hdf5(path):  # behind a user block
        return netcdf.read_hdf5
    if start.startswith(b"PK"):
        return _archive_reader(path)
    for pattern, kind in _NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path}: is {kind}; that format is not read, so save the arrays as {FORMATS}")
    if is_text(start):
        return None
    if path.suffix.lower() == ".mat":  # version 4 has no mark
        return containers.read_matlab
    raise InputError(f"{path}: is in a binary format that is not read; save the arrays as {FORMATS}")


def _archive_reader(path: Path) -> FileReader:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith("/data.pkl") for name in names):
        return containers.read_torch
    if any(name.endswith(".npy") for name in names):
        return containers.read_npz
    if "xl/workbook.xml" in names or "content.xml" in names:
        raise InputError(f"{path}: spreadsheets are not read; save the sheet as CSV")
    raise InputError(
        f"{path}: is a zip archive; that format is not read, so unpack it, or save the arrays as {FORMATS}"
    )


def split_source(source: str | Path) -> tuple[str, str | None, str]:
    """FILE[:VARIABLE][[INDEX]], as the file, the variable and the index. A file of that very name comes first."""
    text, index = str(source), ""
    if not is_file(text) and (match := re.fullmatch(r"(.*)\[([-\d:., ]+)\]", text)):
        text, index = match[1], match[2]
    for colon in reversed([place for place, char in enumerate(text) if char == ":"]):
        if not is_file(text) and matching_files(text[:colon]):
            return text[:colon], text[colon + 1 :], index
    return text, None, index


def names_a_file(text: str) -> bool:
    """Whether `text` is meant as a file, and so is no expression or variable, even if the file is missing."""
    file = split_source(text)[0]
    return is_file(file) or bool(re.search(r"\.(?![eE]\d)[A-Za-z][a-z\d]{1,3}(:\S+)?$", file))


def pick(
    arrays: Mapping[str, LabelledArray], file: object, variable: str | None, usual: Sequence[str]
) -> LabelledArray:
    """The array `variable`, or else the only one with a `usual` name, or the only one that is no coordinate."""
    names = [name for name in arrays if name]
    if variable is not None:
        wanted = variable.lstrip("/")
        fitting = [name for name in names if name == wanted] or [
            name for name in names if f"/{name}".endswith("/" + wanted.replace(".", "/"))
        ]
        if len(fitting) != 1:
            raise InputError(f"{file}: has no numeric array {variable!r}; {suggest(variable, fitting or names[:50])}")
        return arrays[fitting[0]]
    likely = [name for name in names if last_part(name) in usual]
    likely = [name for name in likely if not re.search(r"(^|/)\d+/", name)] or likely  # a stack before its items
    coordinates = {each.name for array in arrays.values() for each in array.coordinates}
    others = [name for name in arrays if name not in coordinates and not is_geometry(name)]
    for choice in (likely, [name for name in arrays if name == WHOLE], others, names):
        if len(choice) == 1:
            return arrays[choice[0]]
    if not names:
        raise InputError(f"{file}: holds no numeric arrays; is this the right file?")
    if names == ["points", "cells"]:
        raise InputError(f"{file}: is a mesh without values; import arrays on its nodes, with this file as --mesh")
    shown = ", ".join(names[:_MOST_NAMES_SHOWN]) + (", …" if len(names) > _MOST_NAMES_SHOWN else "")
    raise InputError(f"{file}: holds {shown}; name the one to use, as {file}:NAME")


def _indexed(array: LabelledArray, text: str) -> LabelledArray:
    """The array with NumPy's index `text`, which may hold whole numbers, : and ..."""
    entries = [entry.strip() for entry in text.split(",")]
    if "..." in entries:
        place = entries.index("...")
        entries[place : place + 1] = [":"] * (len(array.shape) - len(entries) + 1)
    for axis, entry in enumerate(entries):
        length = array.shape[axis] if axis < len(array.shape) else 0
        if not length or not (entry == ":" or (re.fullmatch(r"-?\d+", entry) and -length <= int(entry) < length)):
            raise InputError(
                f"{array.label}: [{text}] is no index of the shape {array.shape}; write : or a number from 0 for "
                "each axis"
            )
        if entry != ":":
            array = array.picked(axis, int(entry) % length)
    return replace(array, label=f"{array.label}[{text}]")


class Sources:
    """Turns what a user names or passes into labelled arrays, and opens each file once."""

    def __init__(self, decimal: str | None = None) -> None:
        self.series: dict[str, list[str]] = {}
        self.file = cache(lambda path: read_arrays(path, decimal, self.series.get(path, ())))

    def gathered(self, files: Sequence[str]) -> list[str]:
        """Mesh files that hold a sample each count as one file, under the name of the first."""
        if len(files) > 1 and all(
            is_file(each) and mesh_format(each) and not holds_many_samples(each) for each in files
        ):
            # A shell lists run10 before run2. Any other order is the user's own.
            plain = [re.sub(r"[\W_]", "", each.lower()) for each in files]
            in_order = natural_order(files) if list(files) == sorted(files) or plain == sorted(plain) else list(files)
            self.series[in_order[0]] = in_order
            return in_order[:1]
        if len(files) > 2:
            raise InputError("give one file with all arrays, a file with f and one with u, or a series of mesh files")
        return list(files)

    def array(self, source: Any, label: str, usual: Sequence[str] = (), home: str | None = None) -> LabelledArray:
        """From an object, FILE or FILE:VARIABLE, or a variable of the file `home`."""
        if isinstance(source, LabelledArray):
            return source
        if hasattr(source, "data_vars"):
            source = pick({name: _from_object(each, label) for name, each in source.items()}, label, None, usual)
            return replace(source, label=f"{label} ({source.name})")
        if not isinstance(source, str | Path):
            return replace(_from_object(source, label), label=label)
        file, variable, index = split_source(source)
        if home and not matching_files(file) and (not names_a_file(file) or file.replace(".", "/") in self.file(home)):
            file, variable = home, file
        array = pick(self.file(file), file, variable, usual)
        return _indexed(array, index) if index else array


def _from_object(source: Any, label: str) -> LabelledArray:
    if hasattr(source, "coords"):
        return replace(netcdf.from_xarray(source), name=str(source.name or ""))
    if hasattr(source, "iloc"):
        return _from_pandas(source)
    items = source if isinstance(source, list | tuple) else [source]
    try:
        if items and all(hasattr(item, "coords") for item in items):
            import xarray  # whoever has such objects has this

            return netcdf.from_xarray(xarray.concat(items, "sample", join="exact", coords="minimal", compat="override"))
        if any(np.ma.is_masked(item) for item in items):
            return LabelledArray.of(np.ma.array(source, dtype=float).filled(np.nan), missing="the mask")
        return LabelledArray.of(as_numpy([as_numpy(item) for item in items] if items is source else source))
    except ValueError:
        raise InputError(f"{label}: its rows differ in length or nodes; give every sample all its values") from None


def _from_pandas(table: Any) -> LabelledArray:
    """Its index and its columns are coordinates."""
    coordinates = tuple(
        coordinate(str(index.name or "index"), index, [axis], {}) for axis, index in enumerate(table.axes)
    )
    return LabelledArray.of(
        np.asarray(table), dims=tuple(str(index.name or "") for index in table.axes), coordinates=coordinates
    )
