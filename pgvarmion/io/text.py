"""Text files as people save them."""

import codecs
from pathlib import Path

from pgvarmion.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "−": "-", "–": "-"}
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("‘’", "'")
)


def plain(text: str) -> str:
    return text.translate(_TYPOGRAPHY)


def existing_file(path: str | Path) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}; check the path")
    return path


def read_text(path: str | Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    raw = existing_file(path).read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: broken {encoding} at byte {error.start}; save it as UTF-8") from None
        # Only comments and headings can be affected: keys and numbers are ASCII.
        text = raw.decode("cp1252", errors="replace")
    return plain(text).replace("\r\n", "\n").replace("\r", "\n")
