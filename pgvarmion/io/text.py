"""Finding and decoding a user's files: text in any usual encoding, and errors for files that cannot be read."""

import codecs
import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.io.in_use import require_not_in_use

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans("\xa0\u202f−–“”‘’", "  --\"\"''")
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
_FOLDERS = re.compile(r"^((?![^/\\]*\.\w+:)[^/\\]*[/\\])*")  # all parts of a path that come before NAME.SUFFIX:
_files_read: ContextVar[set[Path] | None] = ContextVar("files_read", default=None)


def plain(text: str) -> str:
    """The text with typographic spaces, dashes and quotes replaced by ASCII ones, and invisible marks removed."""
    return text.translate(_TYPOGRAPHY | _INVISIBLE)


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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(scipy|numpy|torch|h5py|xarray)\b")
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        try:
            yield
        except (InputError, PermissionError, MemoryError):
            raise
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # half-read files then close here, where warnings are off
            reason = " ".join(str(error).split())[:120] or type(error).__name__
            raise InputError(f"{path}: {fault.format(reason)}") from None


def is_text(start: bytes) -> bool:
    """Whether a file that begins with these bytes is text in an encoding that `read_text` knows."""
    text = start.decode(_wide_encoding(start) or "latin-1", errors="ignore")
    return not re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", text) and (
        b"\0" not in start or sum(map(str.isascii, text)) > len(text) / 2
    )


def _wide_encoding(raw: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that a byte-order mark or the zero bytes indicate, if any."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        return "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    return encoding


def read_text(path: str | Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    raw = existing_file(path).read_bytes()
    encoding = _wide_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} at byte {error.start}. Save it as UTF-8.") from None
        # Only comments, headings and paths can be affected: keys and numbers are ASCII.
        text = re.sub("[\udc80-\udcff]", _as_windows_1252, raw.decode("utf-8", errors="surrogateescape"))
    return text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
