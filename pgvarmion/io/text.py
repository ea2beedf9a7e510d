"""Finding and decoding a user's files: text in any usual encoding, and errors for files that cannot be read."""

import gc
import re
import textwrap
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.io.in_use import require_not_in_use

# What word processors and web pages put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans("\xa0\u202f−–“”‘’", "  --\"\"''")
_INVISIBLE = dict.fromkeys([*map(ord, "\ufeff\u200b\x1a"), *range(0x80, 0xA0)])  # The last are control characters.
_FOLDERS = re.compile(r"^((?![^/\\]*\.\w+:)[^/\\]*[/\\])*")  # all parts of a path that come before NAME.SUFFIX:
_files_read: ContextVar[set[Path] | None] = ContextVar("files_read", default=None)


def plain(text: str) -> str:
    """The text with typographic spaces, dashes and quotes replaced by ASCII ones, and invisible marks removed."""
    return visible(text).translate(_TYPOGRAPHY)


def visible(text: str) -> str:
    return text.translate(_INVISIBLE)


def as_text(value: Any) -> str:
    """An attribute as a string, whether it is stored as text, as bytes, or in an array of one entry."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value).strip()


def is_file(text: str | Path) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):  # an expression can be too long for a file name
        return False


def without_folders(source: str) -> str:
    """A FILE or FILE:VARIABLE without the folders of the file, as in /home/runs/a.h5:train/f -> a.h5:train/f."""
    return _FOLDERS.sub("", source)


def existing_file(path: str | Path) -> Path:
    """The path of a file that is about to be read. It must exist, and no other program may be writing it."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'no such file exists'}. Check the path.")
    require_not_in_use(path)
    if (files := _files_read.get()) is not None:
        files.add(path)
    return path


@contextmanager
def noting_files_read() -> Iterator[set[Path]]:
    """Collect the files that are read during the block, including those that other files point to."""
    files: set[Path] = set()
    token = _files_read.set(files)
    try:
        yield files
    finally:
        _files_read.reset(token)


@contextmanager
def readable(path: str | Path, fault: str = "The file is cut short or damaged ({}). Save it again.") -> Iterator[None]:
    """Silence the libraries that read a file, and turn their many kinds of errors into one that names the file.

    The library's own reason is put into the text of the `fault`.
    """
    with warnings.catch_warnings(), _without_collecting():
        warnings.filterwarnings("ignore", module=r"(scipy|numpy|torch|h5py|xarray)\b")
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        try:
            yield
        except (InputError, PermissionError, MemoryError):
            raise
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # half-read files then close here, where warnings are off
            reason = textwrap.shorten(str(error), 120, placeholder=" ...") or type(error).__name__
            raise InputError(f"{path}: {fault.format(reason)}") from None


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A parser makes a list for each line. The garbage collector would search them all, again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def is_text(start: bytes) -> bool:
    """Whether a file that begins with these bytes is text, by its lack of control characters."""
    return not re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", _decoded(start))


def read_text(path: str | Path) -> str:
    """The text of a file, with any line ends."""
    text = _decoded(existing_file(path).read_bytes())
    return text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes) -> str:
    """A byte-order mark decides, and else the first encoding that fits. A guess by statistics misreads short files."""
    from bs4 import UnicodeDammit  # Most jobs read no text.

    return str(UnicodeDammit(raw, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup) if raw else ""


def source_without_folders(source: Mapping[str, Any]) -> dict[str, Any]:
    """The record of an import, with each file called by its name alone. A folder often shows the user's name."""
    arrays = {key: without_folders(source[key]) for key in ("f", "u") if source.get(key)}
    axes = {"axis_names": list(map(_axis_without_folders, source["axis_names"]))} if "axis_names" in source else {}
    return {**source, **arrays, **axes}


def _axis_without_folders(name: str) -> str:
    """An axis is named after a file, or after a variable such as grid/x, which keeps its group."""
    return without_folders(name) if "." in name or Path(name).is_absolute() else name
