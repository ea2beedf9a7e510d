"""The files of NumPy, MATLAB and torch. Their arrays have names and may be nested, but have no labelled axes."""

import pickle
import struct
import zipfile
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy
from scipy.io import loadmat

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.isolation import read_isolated
from pgvarmion.io.labelled import WHOLE, Index, LabelledArray
from pgvarmion.io.text import as_text

_MAPPED_BYTES = 64_000_000


def read_npy(path: Path, start: int = 0) -> dict[str, LabelledArray]:
    """The array of a .npy file, or each field of a record array. `start` is the offset of its header in an archive."""
    with path.open("rb") as file:
        file.seek(start)
        shape, fortran, dtype = _npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(f"{path} holds Python objects, which are never unpickled. Save plain arrays with numpy.savez.")

    def mapped(column: str = "") -> np.ndarray:
        values = np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")
        return values[column] if column else values

    columns = {name: mapped(name) for name in dtype.names or [WHOLE]}
    slowest = len(shape) - 1 if fortran else 0
    return {
        name: LabelledArray(values.shape, partial(_read_mapped, partial(mapped, name), slowest))
        for name, values in columns.items()
        if values.dtype.kind in "biufc"
    }


def _npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    return (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)


def _read_mapped(mapped: Callable[[], np.ndarray], slowest: int, index: Index) -> np.ndarray:
    """Read part of a memory-mapped array in pieces along its `slowest` axis.

    Each piece uses a new map, because pages stay in memory for as long as their map exists.
    """
    whole = mapped()
    full = [*index, *[slice(None)] * (whole.ndim - len(index))]
    if whole.nbytes <= _MAPPED_BYTES or full[slowest] != slice(None):
        return np.array(whole[index])
    step, pieces = max(1, _MAPPED_BYTES // whole.strides[slowest]), []
    for start in range(0, whole.shape[slowest], step):
        full[slowest] = slice(start, start + step)
        pieces.append(np.array(mapped()[tuple(full)]))
    return np.concatenate(pieces, -1 if slowest else 0)


def read_npz(path: Path) -> dict[str, LabelledArray]:
    @cache
    def unpacked(name: str) -> np.ndarray:
        with np.load(path) as archive:
            return archive[name]

    arrays, skipped = {}, []
    with zipfile.ZipFile(path) as archive:
        for member in (each for each in archive.infolist() if each.filename.endswith(".npy")):
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                shape, _, dtype = _npy_header(file)
            can_be_mapped = member.compress_type == zipfile.ZIP_STORED and member.file_size > _MAPPED_BYTES
            if dtype.hasobject:
                skipped.append(name)
            elif dtype.kind in "biufc" and can_be_mapped:
                arrays[name] = _mapped_member(path, archive, member)
            elif dtype.kind in "biufc":
                arrays[name] = LabelledArray(shape, partial(lambda name, index: unpacked(name)[index], name))
    if skipped and not arrays:
        raise InputError(f"{path} holds only the Python objects {skipped}, which are never unpickled. Save arrays.")
    return arrays


def _mapped_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> LabelledArray:
    """An uncompressed .npy member of an archive, read through a memory map."""
    with archive.open(member) as file:
        while file.read(2**24):  # Reading to the end verifies the checksum, which a memory map would skip.
            pass
    with path.open("rb") as file:
        # The member's header has 30 bytes. Its last four give the lengths of two fields that precede the data.
        file.seek(member.header_offset + 26)
        return read_npy(path, member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4))))[WHOLE]


def read_matlab(path: Path) -> dict[str, LabelledArray]:
    def plain(value: Any) -> Any:
        """Convert structs to dicts, and cell arrays and arrays of structs to lists."""
        if not isinstance(value, np.ndarray) or not (value.dtype.names or value.dtype.hasobject):
            return value
        items = [
            {key: plain(item[key]) for key in value.dtype.names} if value.dtype.names else plain(item)
            for item in value.ravel("F")
        ]
        return items[0] if len(items) == 1 else items

    variables = read_isolated(partial(loadmat, appendmat=False), path)
    return _nested({name: plain(value) for name, value in variables.items()})


def read_matlab_hdf5(path: Path) -> dict[str, LabelledArray]:
    """The arrays of a MATLAB 7.3 file. That is HDF5, with the axes in reverse order and text stored as numbers."""

    def plain(item: Any) -> Any:
        if isinstance(item, h5py.Group):
            return {} if "MATLAB_sparse" in item.attrs else {k: plain(v) for k, v in item.items() if k[0] != "#"}
        if as_text(item.attrs.get("MATLAB_class", "")) == "char" or "MATLAB_empty" in item.attrs:
            return None
        if h5py.check_dtype(ref=item.dtype):
            cells = (plain(item.file[reference]) for reference in item[()].ravel())
            return [cell.read(()) if isinstance(cell, LabelledArray) else cell for cell in cells]
        name = item.name
        return LabelledArray(item.shape[::-1], lambda index: _joined(hdf5.read_part(path, name, (..., *index[::-1])).T))

    with open_any(path) as file:
        return _nested(plain(file))


def _joined(values: np.ndarray) -> np.ndarray:
    """MATLAB stores complex numbers as records."""
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def read_torch(path: Path) -> dict[str, LabelledArray]:
    import torch

    try:
        return _nested(torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path)))
    except pickle.UnpicklingError:
        raise InputError(f"{path} holds Python objects, which are never unpickled. Save a dict of tensors.") from None


def as_numpy(values: Any) -> np.ndarray:
    """Convert a tensor of any type and device, or anything that NumPy accepts, to a NumPy array."""
    if not hasattr(values, "detach"):
        return np.asarray(values)
    tensor = values.detach().cpu().to_dense().resolve_conj()
    return (tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor).numpy()


def _nested(item: Any, name: str = WHOLE) -> dict[str, LabelledArray]:
    """The arrays in dicts and lists, named by their paths. The items of a list are numbered from 0."""
    if isinstance(item, LabelledArray):
        return {name: item}
    if isinstance(item, Mapping | list | tuple):
        entries = item.items() if isinstance(item, Mapping) else enumerate(item)
        found = (_nested(value, f"{name}/{key}".lstrip("/")) for key, value in entries)
        return {key: array for arrays in found for key, array in arrays.items()}
    values = as_numpy(item)
    return {name: LabelledArray.of(values)} if values.dtype.kind in "biufc" else {}
