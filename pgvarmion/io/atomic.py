"""Files that appear whole or not at all, and telling whether one has been replaced."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_PATTERN = ".*.partial"


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place once the block has finished."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())  # some file systems report a full disk only now
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def checksum(path: str | Path, memory: Path) -> str:
    """The SHA-256 checksum of a file, cached in the folder `memory` for as long as the file's status is unchanged.

    The status includes the inode's change time, because mv and rsync -a can preserve the modification time.
    """
    status = Path(path).stat()
    known = memory / f"{status.st_ino}-{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"
    if not known.exists():
        with Path(path).open("rb") as file:
            write_text(known, hashlib.file_digest(file, "sha256").hexdigest())
    return known.read_text("utf-8")
