"""Files that appear whole or not at all, and telling whether one has been replaced."""

import hashlib
import os
import stat
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from pgvarmion.errors import InputError

PARTIAL_PATTERN = ".*.pgvarmion-????????.partial"
_TIME_STAMP_SECONDS = 2  # On some file systems, two changes within this time can leave the same time stamp.
_last_step: ContextVar[Callable[[Path, Path], None] | None] = ContextVar("last_step", default=None)


@contextmanager
def replacing(path: str | Path, durable: bool = True) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place once the block has finished.

    A `durable` file is on the disk by then. Any other is written faster, but a crash of the machine may cut it short.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:100]}.pgvarmion-{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        if last_step := _last_step.get():
            last_step(partial, path)
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())  # some file systems report a full disk only now
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def require_replaceable(path: str | Path, kind: str, is_of_kind: Callable[[Path], bool]) -> None:
    """Refuse to write to `path` if it holds anything but a file of the same `kind`, or an empty file.

    Scripts often make an empty file first, to reserve a temporary name.
    """
    path, remedy = Path(path), "Choose another name, or pass overwrite=True to replace it."
    if path.is_dir():
        raise InputError(f"{path}: This is a folder. Give the name of a file to write.")
    if not os.path.lexists(path):
        return
    if not path.is_file() or (path.stat().st_size and not is_of_kind(path)):
        raise InputError(f"{path}: This file already exists, and is not {kind}. {remedy}")
    if not path.stat().st_mode & stat.S_IWUSR:  # Renaming a new file onto it would pass over this protection.
        raise InputError(f"{path}: This file already exists, and is write-protected. {remedy}")


@contextmanager
def before_replacing(last_step: Callable[[Path, Path], None]) -> Iterator[None]:
    """During the block, call `last_step(temporary path, path)` for each file that is complete but not yet visible."""
    token = _last_step.set(last_step)
    try:
        yield
    finally:
        _last_step.reset(token)


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def file_status(path: str | Path) -> str:
    """A text that changes whenever the file does.

    It includes the inode's change time, because mv and rsync -a can preserve the modification time.
    """
    status = Path(path).stat()
    return f"{status.st_ino}-{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"


def checksum(path: str | Path, memory: Path) -> str:
    """The SHA-256 checksum of a file, cached in the folder `memory` for as long as the file's status is unchanged."""
    known = memory / file_status(path)
    if known.exists():
        return known.read_text("utf-8")
    is_settled = time.time() - Path(path).stat().st_ctime > _TIME_STAMP_SECONDS
    with Path(path).open("rb") as file:
        result = hashlib.file_digest(file, "sha256").hexdigest()
    if is_settled:
        write_text(known, result)
    return result
