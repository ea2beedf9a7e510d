"""One live run in a folder, and no manual unlocking after a kill."""

import errno
import fcntl
import os
import shutil
from functools import cache
from pathlib import Path

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import PARTIAL_PATTERN


@cache
def claim(folder: Path) -> None:
    """Hold the folder until this process ends, and clear what a killed run left behind.

    The kernel drops the lock when its holder dies, so whoever gets it knows that Snakemake's own lock
    files are stale.
    """
    (folder / ".snakemake").mkdir(exist_ok=True)
    descriptor = os.open(folder / ".snakemake" / "live-run", os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise InputError(f"another run is working in {folder}; wait for it to end, or stop it") from None
        return  # a file system without locks: Snakemake's own lock stays in charge
    shutil.rmtree(folder / ".snakemake" / "locks", ignore_errors=True)
    for generated in ("data", "results"):
        for partial in (folder / generated).rglob(PARTIAL_PATTERN):
            partial.unlink(missing_ok=True)
