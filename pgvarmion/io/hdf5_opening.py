"""Opening any HDF5 file for reading, and the names and scales of its axes.

The HDF5 library can crash, or loop for ever, on a damaged file. So a second process tries each file first.
"""

import errno
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.io.atomic import file_status
from pgvarmion.io.in_use import FileInUseError
from pgvarmion.io.isolation import read_isolated
from pgvarmion.io.text import as_text, existing_file

_LOOP_SECONDS = 10  # If one array or group takes this much processor time, the library is in an endless loop.
_MOST_VALUES_TRIED = 10_000_000  # To read one value, HDF5 unpacks its whole chunk.
_are_files_trusted: ContextVar[bool] = ContextVar("are_files_trusted", default=False)


def open_any(path: str | Path) -> h5py.File:
    """Open an HDF5 file, unless it is still being written or would crash the library."""
    existing_file(path)
    try:
        if not _are_files_trusted.get():
            _require_harmless(Path(path), file_status(path))
        return _open(path)
    except OSError as error:
        if error.errno == errno.EAGAIN:
            advice = " If there is no such program, the file system lacks locks, so set HDF5_USE_FILE_LOCKING=FALSE."
        elif "already open for write" in str(error):
            advice = " If it has crashed, the file may be incomplete. To read it all the same, run `h5clear -s` on it."
        else:
            raise
        raise FileInUseError.of(path, further_advice=advice) from None


def _open(path: str | Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno == errno.EAGAIN:  # A writer holds the lock.
            raise
        return h5py.File(path, "r", locking=False)  # Some file systems of clusters have no locks.


@contextmanager
def trusting_files() -> Iterator[None]:
    """Open files without a trial during the block. That saves time, if they have been checked in another way."""
    token = _are_files_trusted.set(True)
    try:
        yield
    finally:
        _are_files_trusted.reset(token)


@lru_cache(maxsize=100_000)
def _require_harmless(path: Path, status: str) -> None:
    """Try a file in the second process. The file's `status` keeps the cache true."""
    read_isolated(_try_file, path)


def _try_file(path: Path) -> None:
    """Touch all parts of a file that our readers use. Only a crash matters here, as they report any error later."""
    _allow_processor_time(_LOOP_SECONDS)
    with suppress(Exception), h5py.File(path, "r", locking=False) as file:
        _try_group(file, set())
    _allow_processor_time(0)


def _try_group(group: h5py.Group, seen: set[Any]) -> None:
    seen.add(group.id)
    _try_attributes(group)
    for name in group:
        _allow_processor_time(_LOOP_SECONDS)
        with suppress(Exception):
            member = group[name]
            if isinstance(member, h5py.Dataset):
                _try_array(member)
            elif member.id not in seen:
                _try_group(member, seen)


def _try_array(array: h5py.Dataset) -> None:
    """Read how an array is stored, and its first and last value. The sources of a virtual one get their own trials."""
    _try_attributes(array)
    _ = array.fillvalue
    if array.is_virtual:
        array.virtual_sources()
    elif not array.external and prod(array.chunks or ()) <= _MOST_VALUES_TRIED:
        for corner in (0, -1):
            _ = array[(corner,) * array.ndim]


def _try_attributes(item: h5py.HLObject) -> None:
    for name in item.attrs:
        with suppress(Exception):
            _ = item.attrs[name]


def _allow_processor_time(seconds: float) -> None:
    """Let the system end this process after that much more processor time, or never for 0."""
    if hasattr(signal, "setitimer"):  # Windows lacks it.
        signal.setitimer(signal.ITIMER_PROF, seconds)


# The functions below read attributes in place of h5py's `dims`. That crashes if an attribute has an unusual type,
# such as the labels of fixed length that the NetCDF library writes.


def axis_labels(array: h5py.Dataset) -> list[str]:
    """The label of each axis, which is empty if the axis has none."""
    labels = np.ravel(array.attrs.get("DIMENSION_LABELS", []))
    return [as_text(label) for label in labels] if len(labels) == array.ndim else [""] * array.ndim


def axis_scales(array: h5py.Dataset) -> list[h5py.Dataset | None]:
    """The first dimension scale of each axis, or None if the axis has none."""
    attached = array.attrs.get("DIMENSION_LIST", [[]] * array.ndim)
    return [array.file[references[0]] if len(references) else None for references in attached]


def is_scale(array: h5py.Dataset) -> bool:
    return as_text(array.attrs.get("CLASS", "")) == "DIMENSION_SCALE"
