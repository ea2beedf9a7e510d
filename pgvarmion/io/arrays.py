"""Arrays from other people's files: MATLAB v5 and v7.3, NumPy, HDF5 and CSV."""

import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io

from pgvarmion.errors import InputError, suggest
from pgvarmion.geometry.box import AXES
from pgvarmion.io.csv import read_table
from pgvarmion.io.text import existing_file

WHOLE = ""  # the name of the array in a file that holds only one
MAX_VALUES = 2_000_000_000
_BINARY_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".nc")


def read_arrays(path: str | Path, decimal: str | None = None) -> dict[str, np.ndarray]:
    """The numeric arrays of a file, by name.

    A CSV file gives each named column, and the whole table without its columns x, y and z.
    """
    path = existing_file(path)
    with path.open("rb") as file:
        start = file.read(20)
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: spreadsheets are not read; save the sheet as CSV")
    if (
        not start.startswith((b"MATLAB", b"\x93NUMPY", b"PK\x03", b"\x89HDF"))
        and path.suffix.lower() not in _BINARY_SUFFIXES
    ):
        table, names = read_table(path, decimal)
        names = [name.lower() if name.lower() in AXES else name for name in names]
        fields = [index for index, name in enumerate(names) if name not in AXES]
        return dict(zip(names, table.T, strict=False)) | {WHOLE: table[:, fields] if fields else table}
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = _read_binary(path, start)
    except InputError:
        raise
    except Exception as error:  # each library has many ways to fail on a broken file
        reason = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: is cut short, damaged or holds no plain arrays ({reason}); save it again") from None
    return {name: a for name, a in arrays.items() if isinstance(a, np.ndarray) and a.dtype.kind in "biufc"}


def _read_binary(path: Path, start: bytes) -> dict[str, Any]:
    if start.startswith(b"\x93NUMPY"):
        return {WHOLE: np.load(path, mmap_mode="r")}
    if start.startswith(b"PK"):
        with np.load(path) as archive:
            return {name: archive[name] for name in archive.files if not _holds_objects(archive, name)}
    if not h5py.is_hdf5(path):
        return io.loadmat(path, appendmat=False)
    arrays: dict[str, np.ndarray] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.startswith("#"):
            if item.size > MAX_VALUES:
                raise InputError(f"{path}:{name}: has {item.size} values; the limit is {MAX_VALUES}")
            # MATLAB stores its axes in reverse.
            arrays[name] = item[()].T if start.startswith(b"MATLAB") or "MATLAB_class" in item.attrs else item[()]

    with h5py.File(path, "r") as file:
        file.visititems(collect)
    return arrays


def _holds_objects(archive: Any, name: str) -> bool:
    with archive.zip.open(f"{name}.npy") as member:
        return b"'|O'" in member.read(128)


def split_source(source: str | Path) -> tuple[str, str | None]:
    """FILE or FILE:VARIABLE, as the file and the variable."""
    text = str(source)
    file, colon, variable = text.rpartition(":")
    return (file, variable) if colon and not is_file(text) and is_file(file) else (text, None)


def is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):  # an expression can be too long for a file name
        return False


def pick(arrays: dict[str, np.ndarray], file: object, variable: str | None, usual: tuple[str, ...] = ()) -> str:
    """The name of the wanted array: `variable`, the only one there is, or the only one with a `usual` name."""
    names = [name for name in arrays if name]
    if variable is not None:
        if variable.lstrip("/") not in arrays:
            raise InputError(f"{file}: has no numeric array {variable!r}; {suggest(variable, names)}")
        return variable.lstrip("/")
    likely = [name for name in names if name.lower() in usual]
    if len(likely) == 1:
        return likely[0]
    if WHOLE in arrays or len(arrays) == 1:
        return WHOLE if WHOLE in arrays else names[0]
    raise InputError(f"{file}: holds {', '.join(names) or 'no numeric arrays'}; name the one to use, as {file}:NAME")


def read_array(source: str | Path, usual: tuple[str, ...] = (), decimal: str | None = None) -> np.ndarray:
    file, variable = split_source(source)
    arrays = read_arrays(file, decimal)
    return arrays[pick(arrays, file, variable, usual)]
