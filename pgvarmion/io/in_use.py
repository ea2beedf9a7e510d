"""Refusing a file that another program is still writing. Its unwritten part would be missing, or be read as zeros."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from pgvarmion.errors import InputError


class FileInUseError(InputError):
    """The error for a file that is still being written. Unlike a damaged file, it may soon be fine."""

    @classmethod
    def of(cls, path: str | Path, writer: str = "another program", further_advice: str = "") -> "FileInUseError":
        return cls(
            f"{path} is in use, so it may be incomplete: it is still being written by {writer}. Wait until that "
            f"program has finished, or close the file there.{further_advice}"
        )


def require_not_in_use(path: str | Path) -> None:
    """Refuse a file that another program of this user has open for writing. Only Linux can tell, on one machine."""
    if sys.platform == "linux" and _may_have_a_writer(path) and (writer := _other_writer(path)):
        raise FileInUseError.of(path, writer)


def _may_have_a_writer(path: str | Path) -> bool:
    """A quick first test: Linux grants no read lease on a file that any process has open for writing."""
    import fcntl  # Windows lacks this module.

    with suppress(OSError), Path(path).open("rb") as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # The usual signal for a broken lease would end this process.
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
    return False


def _other_writer(path: str | Path) -> str | None:
    """The name and the id of a process that has the file open for writing.

    This process and those that started it do not count. A script may well pass on a temporary file that it keeps open.
    """
    import psutil

    own = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}
    real_path = os.path.realpath(path)
    writers = {
        process.pid: process.info["name"]
        for process in psutil.process_iter(["name", "open_files"])
        if any(file.path == real_path and file.mode != "r" for file in process.info["open_files"] or ())
    }
    if not writers or own & writers.keys():  # Other processes may then have inherited the open file.
        return None
    return f"{writers[min(writers)]} (process {min(writers)})"
