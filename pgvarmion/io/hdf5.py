"""The HDF5 conventions that every file follows: format, provenance, named axes and checksums."""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from math import prod
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import replacing, require_replaceable
from pgvarmion.io.hdf5_links import BrokenLink, all_arrays, require_all_values
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.in_use import FileInUseError
from pgvarmion.io.migrations import migrated
from pgvarmion.io.text import existing_file, is_file
from pgvarmion.version import __version__

PREFIX = "pgvarmion-"
# The newest version of each format that this release reads. A file gets the lowest version that can hold its content.
FORMAT_VERSIONS = dict.fromkeys(("dataset", "basis", "weighting", "model", "errors", "solution", "mesh"), 4)
FORMAT_VERSIONS |= {"form": 3, "checkpoint": 2, "search": 1, "system": 1, "probes": 3}
_PASSED_ON = ("dataset", "model", "solution")  # the kinds of file that users give to commands
_CHUNK_VALUES = 2**16


@cache
def _package_versions() -> dict[str, str]:
    names = ("numpy", "scipy", "h5py", "nutils", "torch")
    return {"pgvarmion": __version__} | {name: metadata.version(name) for name in names}


class Writer:
    """Adds arrays whose axes are dimension scales. An axis without nodes of its own counts from 0."""

    def __init__(self, file: h5py.File) -> None:
        self.file, self.entry_names = file, dict[str, list[str]]()
        self.labels: dict[str, dict[str, str]] = {}  # the root attribute of that name, by the names of arrays

    @property
    def facts(self) -> dict[str, Any]:
        """The root attributes that have been written so far."""
        return facts_of(self.file)

    def describe(self, **facts: Any) -> None:
        """Set root attributes. Dicts and lists become JSON, with a checksum, which HDF5 text lacks."""
        self.labels = facts.get("labels", self.labels)
        for key, value in facts.items():
            if isinstance(value, dict | list | tuple):
                value = json.dumps(value)
                self.file.attrs[f"{key}_crc32"] = float(zlib.crc32(value.encode()))  # NetCDF 3 has no such integers.
            if value is not None:
                self.file.attrs[key] = value

    def require_version(self, version: int) -> None:
        """Raise the file's format version to at least `version`, so that older releases refuse to read it."""
        self.describe(format_version=max(version, self.file.attrs["format_version"]))

    def name_entries(self, **axes: Iterable[str]) -> None:
        """Give names to the entries of some axes, in place of their numbers. An axis is written when it is first used.

        The names are for other programs. HDF5 has no checksums for text, so we read them from the attributes instead.
        """
        self.entry_names |= {axis: list(names) for axis, names in axes.items()}

    def axis(self, name: str, nodes: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.fill(self._allocate(name, nodes.shape, nodes.dtype), 0, nodes)
        self.file[name].make_scale(name)
        if weights is not None:
            self.array(f"{name}_weight", weights, [name])

    def reserve(self, name: str, shape: Sequence[int], axes: Sequence[str], dtype: Any = float) -> h5py.Dataset:
        """Create an array with named axes, whose rows `fill` writes later."""
        array = self._allocate(name, tuple(shape), dtype)
        for key, attribute in (("label", "long_name"), ("unit", "units")):  # xarray shows these in its plots.
            if text := self.labels.get(name, {}).get(key):
                array.attrs[attribute] = text
        for dimension, axis, length in zip(array.dims, axes, shape, strict=True):
            if axis not in self.file and length and len(self.entry_names.get(axis, ())) == length:
                self.file.create_dataset(axis, data=self.entry_names[axis], dtype=h5py.string_dtype()).make_scale(axis)
            elif axis not in self.file:
                self.axis(axis, np.arange(length))
            dimension.attach_scale(self.file[axis])
            dimension.label = axis
        return array

    def array(self, name: str, values: Any, axes: Sequence[str] | None = None) -> None:
        values = np.atleast_1d(values)
        axes = axes or [f"{name}_{index}" for index in range(values.ndim)]
        self.fill(self.reserve(name, values.shape, axes, values.dtype), 0, values)

    @staticmethod
    def fill(array: h5py.Dataset, start: int, rows: np.ndarray) -> None:
        """Write rows, and keep the range in attributes so that inspection need not read the array."""
        array[start : start + len(rows)] = rows
        if rows.size:
            array.attrs["min"] = np.fmin(array.attrs.get("min", np.nan), np.fmin.reduce(rows, axis=None))
            array.attrs["max"] = np.fmax(array.attrs.get("max", np.nan), np.fmax.reduce(rows, axis=None))

    def _allocate(self, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
        if not prod(shape):
            return self.file.create_dataset(name, shape, dtype)
        rows = min(shape[0], max(1, _CHUNK_VALUES // prod(shape[1:])))
        return self.file.create_dataset(name, shape, dtype, chunks=(rows, *shape[1:]), fletcher32=True)


@contextmanager
def create(path: str | Path, kind: str, **facts: Any) -> Iterator[Writer]:
    """Write a file of the given kind, with `facts` as root attributes. It appears only once it is complete.

    The file has the format of HDF5 1.10, which checksums the metadata too. It needs no lock, because no other process
    knows its temporary name. It has no chunk cache, so that a full disk fails at the write, where h5py can still raise
    an error.
    """
    with replacing(path) as partial:
        file = h5py.File(partial, "w", libver=("v110", "v110"), locking=False, rdcc_nbytes=0)
        try:
            writer = Writer(file)
            writer.describe(format=PREFIX + kind, format_version=1)
            writer.describe(created=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", versions=_package_versions())
            writer.describe(**facts)
            yield writer
        except BaseException:
            with suppress(OSError, RuntimeError):  # the first error is the one to report
                file.close()
            raise
        file.close()


@contextmanager
def intact(path: str | Path, part: str = "") -> Iterator[None]:
    """Turn the errors from reading a damaged file into an InputError that names the file and the `part`."""
    try:
        yield
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, UnicodeError, json.JSONDecodeError) as error:
        reason = " ".join(str(error).split())
        cause = "a checksum does not match" if "filter returned failure" in reason or "Fletcher32" in reason else reason
        where = f" in {part!r}" if part else ""
        raise InputError(f"{path}: the file is damaged{where} ({cause}). Restore it, or make it again.") from None


def read_part(path: str | Path, name: str, index: Any) -> np.ndarray:
    """Read part of an array in any HDF5 file. The file is closed again, so that other programs may write to it."""
    with open_any(path) as file:
        array = file[name]
        require_all_values(array)
        return array[index]


def is_kind(path: str | Path, kind: str) -> bool:
    if not (is_file(path) and h5py.is_hdf5(path)):
        return False
    with intact(path), open_any(path) as file:
        return kind_of(file) == kind


def require_replaceable_by(path: str | Path, kind: str) -> None:
    """Refuse to write a file of this kind onto any other file, or onto one whose kind cannot be read."""

    def is_same_kind(path: Path) -> bool:
        try:
            return is_kind(path, kind)
        except FileInUseError:
            raise
        except InputError:
            return False

    require_replaceable(path, f"a {kind} file of pgvarmion", is_same_kind)


def open_file(path: str | Path, *kinds: str) -> h5py.File:
    """Open a file of one of the given kinds, or of any, in a format version that this release reads."""
    if not h5py.is_hdf5(existing_file(path)):
        remedy = "`pgvarmion import` reads other formats."
        if kinds == ("model",):
            remedy = "A model is the .h5 file that `pgvarmion fit` writes, and not a problem file or an export."
        raise InputError(f"{path}: This is not an HDF5 file, or it is damaged. {remedy}")
    with intact(path):
        file = open_any(path)
        kind = kind_of(file)
        if kind not in FORMAT_VERSIONS:
            raise InputError(f"{path}: This file was not written by pgvarmion. Convert it with `pgvarmion import`.")
        version = file.attrs["format_version"]
    if not isinstance(version, np.integer) or version > FORMAT_VERSIONS[kind]:
        raise InputError(f"{path}: Its format version {version} is newer than this release, so upgrade pgvarmion.")
    if kinds and kind not in kinds:
        raise InputError(f"{path} is a {kind} file; a {kinds[0]} file is needed here. Check the path.")
    if kind in _PASSED_ON:
        _require_all_arrays(path, file)
    return file


def _require_all_arrays(path: str | Path, file: h5py.File) -> None:
    """We write neither links nor virtual arrays, but users may join our files by them."""
    with intact(path):
        for name, array in all_arrays(file):
            if isinstance(array, BrokenLink):
                raise InputError(f"{path}: {name!r} is a link to {array.target}, which is missing. Restore it.")
            require_all_values(array)


@contextmanager
def reading(path: str | Path, *kinds: str) -> Iterator[h5py.File]:
    with open_file(path, *kinds) as file, intact(path):
        yield file


def kind_of(file: h5py.File) -> str:
    """A file that a NetCDF library has written again is of no kind, as its arrays may have changed."""
    name = "" if "_NCProperties" in file.attrs else str(file.attrs.get("format", ""))
    return name.removeprefix(PREFIX) if name.startswith(PREFIX) else ""


def facts_of(file: h5py.File) -> dict[str, Any]:
    """The root attributes as plain values, in the form that this release writes."""
    facts = {}
    for key, value in file.attrs.items():
        if f"{key}_crc32" in file.attrs:
            if zlib.crc32(value.encode()) != file.attrs[f"{key}_crc32"]:
                raise OSError(f"the checksum of the attribute {key!r} does not match")
            facts[key] = json.loads(value)
        elif not key.endswith("_crc32"):
            facts[key] = value.tolist() if hasattr(value, "tolist") else value
    return migrated(facts)


def read_facts(path: str | Path) -> dict[str, Any]:
    with reading(path) as file:
        return facts_of(file)


def read_results(path: str | Path) -> dict[str, Any]:
    """The attributes and the arrays of an errors file, by name."""
    with reading(path, "errors") as file:
        return facts_of(file) | {name: array[()] for name, array in file.items() if not is_text(array)}


def is_text(array: h5py.Dataset) -> bool:
    return h5py.check_string_dtype(array.dtype) is not None


@dataclass(frozen=True)
class LazyRows:
    """Evenly spaced rows of an array in a file, read only when they are turned into a NumPy array."""

    read: Callable[[range], np.ndarray]
    rows: range
    row_shape: tuple[int, ...]

    @classmethod
    def stored(cls, array: h5py.Dataset) -> Self:
        def read(rows: range) -> np.ndarray:
            with intact(array.file.filename, array.name[1:]):
                return array[rows.start : rows.stop : rows.step]

        return cls(read, range(len(array)), array.shape[1:])

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), *self.row_shape

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, rows=self.rows[rows])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self.read(self.rows), dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a plain array. The file may be gone, or be another one, by the time that it is used."""
        return np.asarray, (np.asarray(self),)
