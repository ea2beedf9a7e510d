"""HDF5 arrays whose values lie elsewhere: behind a link, in the sources of a virtual array, or in external storage.

HDF5 itself reads a missing source as zeros, and reads the raw bytes of any file that an array names as its storage.
"""

import os
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import count
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import file_status
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.in_use import require_not_in_use
from pgvarmion.io.text import is_file

_MOST_NESTED_SOURCES = 16


class BrokenLink(NamedTuple):
    target: str


def all_arrays(
    group: h5py.Group, path: str = "", parents: tuple[Any, ...] = ()
) -> Iterator[tuple[str, h5py.Dataset | BrokenLink]]:
    """Each array in a group and its subgroups, under every path that leads to it without going round a circle."""
    parents = (*parents, group.id)
    for key in sorted(group):
        name, item = posixpath.join(path, key), _follow(group, key)
        if isinstance(item, h5py.Group) and item.id not in parents:
            yield from all_arrays(item, name, parents)
        elif isinstance(item, h5py.Dataset | BrokenLink):
            yield name, item


def _follow(group: h5py.Group, key: str) -> Any:
    link = group.get(key, getlink=True)
    if isinstance(link, h5py.ExternalLink) and (file := _source_file(link.filename, Path(group.file.filename))):
        with suppress(OSError):  # This only refuses a file in use, which HDF5 would call missing.
            open_any(file).close()
    try:
        return group[key]
    except (KeyError, OSError, RuntimeError):
        if isinstance(link, h5py.HardLink):  # The item is in this file, so the file is damaged.
            raise
        return BrokenLink(f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path)


def require_all_values(array: h5py.Dataset) -> None:
    """Refuse an array that has external storage, or that is virtual and lacks some of its values."""
    if array.is_virtual or array.external:
        _checked_sources(_storage_of(array), _MOST_NESTED_SOURCES)


def linked_files(path: str | Path) -> list[Path]:
    """The other files in which the arrays of a file have their values. Arrays that cannot be read are left out."""
    found: set[Path] = set()
    with open_any(path) as file:
        for _, array in all_arrays(file):
            if isinstance(array, h5py.Dataset):
                found.add(Path(array.file.filename))
                with suppress(InputError):
                    found |= _checked_sources(_storage_of(array), _MOST_NESTED_SOURCES)
    return sorted(found - {Path(path)})


class _Source(NamedTuple):
    file: str
    name: str
    least_shape: tuple[int, ...]  # the shape that the source needs, so that it has the part that is taken from it


class _Storage(NamedTuple):
    """Where the values of an array are. `has_gaps` means that a part of it has no source, and would be read as 0."""

    file: Path
    name: str
    shape: tuple[int, ...]
    external: list[str]
    sources: list[_Source]
    has_gaps: bool


def _storage_of(array: h5py.Dataset) -> _Storage:
    mappings = array.virtual_sources() if array.is_virtual else []
    sources = [_Source(each.file_name, each.dset_name, _least_shape(each)) for each in mappings]
    has_gaps = array.is_virtual and not array.fillvalue and _mapped_count(mappings) < array.size
    external = [name for name, _, _ in array.external or ()]
    return _Storage(Path(array.file.filename), array.name, array.shape, external, sources, has_gaps)


def _is_unlimited(space: Any) -> bool:
    """Whether a selection grows with its array."""
    is_regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return is_regular and any(h5py.h5s.UNLIMITED in part for part in space.get_regular_hyperslab())


def _least_shape(mapping: Any) -> tuple[int, ...]:
    if _is_unlimited(mapping.src_space) or mapping.src_space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return ()
    return tuple(last + 1 for last in mapping.src_space.get_select_bounds()[1])


def _mapped_count(mappings: list[Any]) -> float:
    return sum(inf if _is_unlimited(each.vspace) else each.vspace.get_select_npoints() for each in mappings)


def _checked_sources(storage: _Storage, depth: int) -> set[Path]:
    """The files with the sources of an array, and with their sources, down to `depth` levels."""
    where = f"{storage.file}: The array {storage.name.lstrip('/')!r}"
    if storage.external:
        raise InputError(
            f"{where} has external storage in {storage.external[0]}, which is not read, as it can name any file. "
            "Copy the values into the HDF5 file, for example with `h5repack -l CONTI`."
        )
    if storage.has_gaps or not depth:
        fault = "a part of it has no source" if depth else "its sources go round in a circle"
        raise InputError(f"{where} is virtual, and {fault}. Write it again, with a source for every value.")
    files = set()
    for source in (each for pattern in storage.sources for each in _numbered(pattern, storage.file)):
        file = _source_file(source.file, storage.file)
        found = _storage_now(file, source.name)
        if not (file and found) or any(
            have < need for have, need in zip(found.shape, source.least_shape, strict=False)
        ):
            fault = "is too small" if found else "cannot be read" if file else "is missing"
            raise InputError(f"{where} is virtual, and its source {source.file}:{source.name} {fault}. Restore it.")
        files |= {file, found.file} | _checked_sources(found, depth - 1)
    return files


def _numbered(source: _Source, home: Path) -> Iterator[_Source]:
    """The sources that a name with %b stands for. HDF5 puts 0, 1, 2 and so on in its place, until one is missing."""
    for number in count():
        file, name = ("%".join(part.replace("%b", str(number)) for part in text.split("%%")) for text in source[:2])
        path = _source_file(file, home)
        if number and not _storage_now(path, name):
            return
        yield _Source(file, name, source.least_shape)
        if "%b" not in f"{source.file} {source.name}".replace("%%", ""):
            return


def _source_file(name: str, home: Path) -> Path | None:
    """The file that HDF5 takes for a link or a virtual source in the file `home`, by its own order of search."""
    if name == ".":
        return home
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent)).split(os.pathsep)
    folders = [*map(Path, filter(None, prefixes)), home.parent, Path(), home.resolve().parent]
    stated = Path(name)
    places = (
        [stated, *(each / stated.name for each in folders)] if stated.is_absolute() else [f / name for f in folders]
    )
    return next(filter(is_file, places), None)


def _storage_now(file: Path | None, name: str) -> _Storage | None:
    """The storage of an array, if its file exists and has it. A writer need not have changed the file's status yet."""
    if file is None:
        return None
    require_not_in_use(file)
    return _storage_in(file, name, file_status(file))


@lru_cache(maxsize=100_000)
def _storage_in(file: Path, name: str, status: str) -> _Storage | None:
    """The storage of an array in a file, or None if it has no such array. A file's `status` keeps the cache true."""
    try:
        with open_any(file) as opened:
            array = opened[name]
            return _storage_of(array) if isinstance(array, h5py.Dataset) else None
    except (OSError, KeyError):
        return None
