"""Arrays from other people's files and objects: which reader serves a file, and which array a name means."""

import glob
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.io import containers, netcdf
from pgvarmion.io.containers import as_numpy
from pgvarmion.io.labelled import WHOLE, Coordinate, LabelledArray
from pgvarmion.io.meshes.mesh_files import holds_many_samples, mesh_format
from pgvarmion.io.meshes.series import read_series
from pgvarmion.io.names import is_geometry, last_part, natural_order
from pgvarmion.io.sample_groups import is_member, stacks_among
from pgvarmion.io.tables.columns import read_table_arrays
from pgvarmion.io.text import existing_file, is_file, is_text, readable

FileReader = Callable[[Path], dict[str, LabelledArray]]
FORMATS = "NetCDF, HDF5, MATLAB, .npy, .npz, torch .pt, VTK, XDMF, Exodus or CSV"
_MOST_NAMES_SHOWN = 12
# The reader for each format, by the bytes that its files begin with.
_READERS: dict[bytes, FileReader] = {
    b"\x93NUMPY": containers.read_npy,
    b"CDF\x01": netcdf.read_netcdf3,
    b"CDF\x02": netcdf.read_netcdf3,
    b"MATLAB 7.3": containers.read_matlab_hdf5,
    b"MATLAB": containers.read_matlab,
    b"\x89HDF": netcdf.read_hdf5,
    b"\x80\x02\x8a\nl\xfc\x9c": containers.read_torch,
}
# Formats that are refused by name, by a pattern for their first bytes.
_NOT_READ = {
    rb"(?i)\s*<(\?xml|!doctype|html)": "an XML or HTML file",
    rb"\xd0\xcf\x11\xe0": "an Excel 97 or other Office file",
    rb"CDF\x05": "NetCDF in the CDF-5 format",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]": "a pickle (loading one can run code)",
    rb"\x1f\x8b|BZh|\xfd7zXZ|7z\xbc|\x28\xb5\x2f\xfd": "a compressed archive (unpack it first)",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|%PDF": "a picture or a PDF",
    rb'(.{8})?\s*(\{\s*"|\[\s*[\[{])': "a JSON or safetensors file",
    rb"# Created by Octave": "in Octave's text format (save with -v7)",
    rb"version https://git-lfs": "a Git LFS pointer (fetch the data with `git lfs pull`)",
}


def matching_files(pattern: str | Path) -> list[str]:
    """The file with exactly this name, or else the files that a pattern with * matches, in natural order."""
    if is_file(pattern) or not re.search(r"\*.*\.[A-Za-z]+$", str(pattern)):
        return [str(pattern)] if is_file(pattern) else []
    return natural_order(glob.glob(glob.escape(str(pattern)).replace("[*]", "*")))  # noqa: PTH207


def read_arrays(path: str | Path, decimal: str | None = None, series: Sequence[str] = ()) -> dict[str, LabelledArray]:
    """The numeric arrays of a file, by name. If `path` is a pattern or begins a `series`, each file is one sample."""
    files = series or matching_files(path) or [str(path)]
    with readable(path):
        found = read_series(files) if len(files) > 1 else _arrays_of(existing_file(files[0]), decimal)
        stacks = {name: each for name, each in stacks_among(found).items() if name not in found}
    arrays: dict[str, LabelledArray] = {}
    outside_groups: dict[str, LabelledArray] = {}  # A stack has no use for the arrays of single samples.
    for name, array in (stacks | found).items():
        label, read = f"{path}:{name}".removesuffix(":"), readable(path)(array.read)
        neighbours = outside_groups if stacks and not is_member(name) else arrays
        arrays[name] = replace(array, read=read, name=name, label=label, neighbours=neighbours, from_file=True)
        neighbours[name] = arrays[name]
    return arrays


def _arrays_of(path: Path, decimal: str | None) -> dict[str, LabelledArray]:
    """The arrays of one file. Exodus and MED are built on NetCDF and HDF5, whose arrays keep their stored names too."""
    kind = mesh_format(path)
    if kind not in (None, "exodus", "med"):
        return read_series([path])
    arrays = _reader_of(path, decimal)(path)
    if kind == "exodus":
        with suppress(InputError):  # With cells of an unknown type, the stored arrays can still be used.
            arrays |= read_series([path])
    return arrays


def _reader_of(path: Path, decimal: str | None) -> FileReader:
    """The reader for a file, chosen by its content and not by its suffix. `decimal` is passed on for text."""
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise InputError(f"{path} is empty. Save it again.")
    for mark, reader in _READERS.items():
        if start.startswith(mark):
            return reader
    if h5py.is_hdf5(path):  # An HDF5 file may have other bytes, a user block, before its signature.
        return netcdf.read_hdf5
    if start.startswith(b"PK"):
        return _archive_reader(path)
    for pattern, kind in _NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path} is {kind}, which cannot be read. Save the arrays as {FORMATS}.")
    if is_text(start):
        return partial(read_table_arrays, decimal=decimal)
    if path.suffix.lower() == ".mat":  # MATLAB's version 4 has no signature
        return containers.read_matlab
    raise InputError(f"{path} is in a binary format that is not read. Save the arrays as {FORMATS}.")


def _archive_reader(path: Path) -> FileReader:
    """The reader for a zip archive, chosen by the names of its members."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith("/data.pkl") for name in names):
        return containers.read_torch
    if any(name.endswith(".npy") for name in names):
        return containers.read_npz
    if "xl/workbook.xml" in names or "content.xml" in names:
        raise InputError(f"{path} is a spreadsheet, which cannot be read. Save the sheet as CSV.")
    raise InputError(f"{path} is a zip archive, which cannot be read. Unpack it, or save the arrays as {FORMATS}.")


def split_source(source: str | Path) -> tuple[str, str | None, str]:
    """Split FILE[:VARIABLE][[INDEX]] into its three parts, unless a file has the whole text as its name."""
    text, index = str(source), ""
    match = re.fullmatch(r"(.*)\[([-\d:., ]+)\]", text)
    if match and not is_file(text):
        text, index = match[1], match[2]
    for colon in reversed([place for place, char in enumerate(text) if char == ":"]):
        if not is_file(text) and matching_files(text[:colon]):
            return text[:colon], text[colon + 1 :], index
    return text, None, index


def names_a_file(text: str) -> bool:
    """Whether `text` is meant as a file name, even of a missing file, and not as an expression or a variable."""
    file = split_source(text)[0]
    return is_file(file) or bool(re.search(r"\.(?![eE]\d)[A-Za-z][a-z\d]{1,3}(:\S+)?$", file))


def _named(arrays: Mapping[str, LabelledArray], file: str, variable: str) -> LabelledArray:
    """The array with this path, or else the only one whose path ends with it. A dot may stand for a slash."""
    wanted, names = variable.lstrip("/"), list(filter(None, arrays))
    ending = "/" + wanted.replace(".", "/")
    fitting = [wanted] if wanted in names else [name for name in names if f"/{name}".endswith(ending)]
    fitting = list(filterfalse(is_member, fitting)) or fitting
    if len(_distinct(arrays, fitting)) != 1:
        raise InputError(f"{file} has no numeric array {variable!r}; {suggest(variable, fitting or names[:50])}")
    return arrays[fitting[0]]


def _distinct(arrays: Mapping[str, LabelledArray], names: Iterable[str]) -> set[str]:
    """One text for each array that the names stand for. Links can give an array several names."""
    return {arrays[name].identity or name for name in names}


def _likeliest(arrays: Mapping[str, LabelledArray], file: str, usual: Sequence[str]) -> LabelledArray:
    """The only array with a `usual` name; or the whole of a table; or the only array that is not geometry."""
    names = list(filter(None, arrays))
    likely = [name for name in names if last_part(name) in usual]
    stacks = list(filterfalse(is_member, likely))
    coordinates = {each.name for array in arrays.values() for each in array.coordinates}
    usable = [name for name in arrays if arrays[name].shape and not arrays[name].fault]
    usable = list(filterfalse(is_member, usable)) or usable
    data = set(filterfalse(is_geometry, usable)) - coordinates
    for choice in (stacks or likely, arrays.keys() & {WHOLE}, data, list(filter(None, usable))):
        if len(_distinct(arrays, choice)) == 1:
            return arrays[min(choice)]
    if not names:
        raise InputError(f"{file} holds no numeric arrays. Check that it is the right file.")
    if names == ["points", "cells"]:
        raise InputError(f"{file} is a mesh without values. Import arrays on its nodes, with this file as --mesh.")
    shown = ", ".join(names[:_MOST_NAMES_SHOWN]) + (", …" if len(names) > _MOST_NAMES_SHOWN else "")
    raise InputError(f"{file} holds {shown}. Name the array to use, as {file}:NAME.")


def _indexed(array: LabelledArray, text: str) -> LabelledArray:
    """The part of the array at a NumPy index, given as text that may hold integers, colons and an ellipsis."""
    entries = [entry.strip() for entry in text.split(",")]
    if "..." in entries:
        place = entries.index("...")
        entries[place : place + 1] = [":"] * (len(array.shape) - len(entries) + 1)
    for axis, entry in enumerate(entries):
        length = array.shape[axis] if axis < len(array.shape) else 0
        if not length or not (entry == ":" or (re.fullmatch(r"-?\d+", entry) and -length <= int(entry) < length)):
            raise InputError(f"[{text}] is not valid for the shape {array.shape}. Write : or an index for each axis.")
        if entry != ":":
            array = array.picked(axis, int(entry) % length)
    return replace(array, label=f"{array.label}[{text}]")


class Sources:
    """Turns what a user names or passes into labelled arrays, and opens each file once."""

    def __init__(self, decimal: str | None = None) -> None:
        self.series: dict[str, list[str]] = {}
        self.file = cache(lambda path: read_arrays(path, decimal, self.series.get(path, ())))

    def gathered(self, files: Sequence[str]) -> list[str]:
        """The files to import. A series of mesh files with one sample each is replaced by its first file.

        A shell lists run10 before run2, so files in alphabetical order are sorted again by their numbers. Any other
        order was chosen by the user, and is kept.
        """
        is_series = all(is_file(each) and mesh_format(each) and not holds_many_samples(each) for each in files)
        if len(files) > 1 and is_series:
            plain = [re.sub(r"[\W_]", "", each.lower()) for each in files]
            in_order = natural_order(files) if list(files) == sorted(files) or plain == sorted(plain) else list(files)
            self.series[in_order[0]] = in_order
            return in_order[:1]
        if len(files) > 2:
            raise InputError(f"{len(files)} files are too many. Give one, one each for f and u, or a series of meshes.")
        return list(files)

    def array(self, source: Any, label: str, usual: Sequence[str] = (), home: str | None = None) -> LabelledArray:
        """The array that `source` is or names: an object, FILE, FILE:VARIABLE, or a variable of the file `home`.

        `usual` are the names to look for if no variable is named. `label` names an object in messages.
        """
        if isinstance(source, LabelledArray):
            return source
        if hasattr(source, "data_vars"):
            source = _likeliest({name: _from_object(each, label) for name, each in source.items()}, label, usual)
            return replace(source, label=f"{label} ({source.name})")
        if not isinstance(source, str | Path):
            return replace(_from_object(source, label), label=label)
        file, variable, index = split_source(source)
        if home and not matching_files(file) and (not names_a_file(file) or file.replace(".", "/") in self.file(home)):
            file, variable = home, file
        arrays = self.file(file)
        array = _likeliest(arrays, file, usual) if variable is None else _named(arrays, file, variable)
        if array.fault:
            raise InputError(array.fault)
        with located(array.label):
            return _indexed(array, index) if index else array


def _from_object(source: Any, label: str) -> LabelledArray:
    """Convert an xarray or pandas object, a tensor, a masked or plain array, or a list of samples."""
    if hasattr(source, "coords"):
        return replace(netcdf.from_xarray(source), name=str(source.name or ""))
    if hasattr(source, "iloc"):
        return _from_pandas(source)
    items = source if isinstance(source, list | tuple) else [source]
    try:
        if items and all(hasattr(item, "coords") for item in items):
            import xarray

            return netcdf.from_xarray(xarray.concat(items, "sample", join="exact", coords="minimal", compat="override"))
        if any(np.ma.is_masked(item) for item in items):
            return LabelledArray.of((np.ma.array(source) * np.float64(1)).filled(np.nan), missing="the mask")
        return LabelledArray.of(as_numpy([as_numpy(item) for item in items] if items is source else source))
    except ValueError:
        raise InputError(f"In {label}, the rows differ in length or nodes. Give all the same nodes.") from None


def _from_pandas(table: Any) -> LabelledArray:
    """Convert a DataFrame or a Series, with its index and its column headings as coordinates."""
    dims = tuple(str(index.name or "") for index in table.axes)
    labels = [Coordinate.of(dim or "index", np.asarray(table.axes[axis]), (axis,), {}) for axis, dim in enumerate(dims)]
    return LabelledArray.of(np.asarray(table), dims=dims, coordinates=tuple(labels))
