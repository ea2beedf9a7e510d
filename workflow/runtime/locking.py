"""A lock that allows one run at a time in a folder, on any node of a cluster. It needs no unlocking after a kill."""

import atexit
import errno
import fcntl
import json
import os
import shutil
import socket
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import PARTIAL_PATTERN
from pgvarmion.workflow.runtime.slurm import end_slurm_jobs

_HEARTBEAT_SECONDS = 10
_TIMEOUT_SECONDS = 90  # NFS may show an old time stamp for up to a minute


@cache
def lock_folder(folder: Path) -> None:
    """Lock the folder until this process ends, and cancel the jobs that a killed run left behind.

    A kernel lock ends with its process, but on Lustre and NFS other nodes may not see it. So the run also writes
    its host and process id to an owner file, and updates that file's time stamp every few seconds (the heartbeat).
    """
    state = folder / ".snakemake"
    state.mkdir(exist_ok=True)
    has_kernel_lock = _take_kernel_lock(state / "live-run")
    _become_owner(state / "live-run.json", has_kernel_lock)
    if (state / "slurm_logs").exists():  # without this folder no earlier run used Slurm, so squeue is not needed
        end_slurm_jobs(folder)
    shutil.rmtree(state / "locks", ignore_errors=True)


def remove_partial_files(folder: Path) -> None:
    """Remove what the jobs of a killed run were writing. The caller must hold the lock."""
    for generated in ("data", "results"):
        for unfinished in (folder / generated).rglob(PARTIAL_PATTERN):
            unfinished.unlink(missing_ok=True)


def _in_use(path: Path, detail: str = "") -> InputError:
    """The refusal for a folder whose lock file `path` belongs to another run."""
    return InputError(f"Another run is working in {path.parents[1]}. Wait for it to end, or stop it.{detail}")


def _take_kernel_lock(path: Path) -> bool:
    """Lock the file. Return False if the file system has no locks, and refuse if another process holds the lock."""
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise _in_use(path) from None
        return False
    return True


def _become_owner(path: Path, has_kernel_lock: bool) -> None:
    """Write this process into the owner file, unless the previous owner is still running, and start the heartbeat."""
    me = json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()})
    with suppress(FileNotFoundError):
        _require_ended(path, has_kernel_lock)
        path.unlink()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(me)
    except FileExistsError:
        raise _in_use(path) from None
    threading.Thread(target=_heartbeat, args=(path, me), daemon=True).start()
    atexit.register(_release, path, me)


def _require_ended(path: Path, has_kernel_lock: bool) -> None:
    """Refuse unless the run in the owner file has ended. A run on another node has ended if its heartbeat has."""
    try:
        owner = json.loads(path.read_text("utf-8"))
    except ValueError:  # the file is still being written, or is truncated
        owner = {"host": "another node"}
    if owner["host"] == socket.gethostname():
        if not has_kernel_lock and _is_running(owner["pid"], owner["started"]):
            raise _in_use(path)
        return
    clock = path.with_name("live-run")
    clock.touch()  # take the time from the file system, because the clocks of the nodes may differ
    wait = _TIMEOUT_SECONDS - (clock.stat().st_mtime - path.stat().st_mtime)
    if wait > 0:
        raise _in_use(path, f" It runs on {owner['host']}. If it was killed, try again in {wait:.0f} s.")


def _is_running(pid: int, started: float) -> bool:
    """Whether the process is alive. Its start time tells it apart from a later process with the same id."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        return abs(process.create_time() - started) < 2 and process.status() != psutil.STATUS_ZOMBIE
    return False


def _owner(path: Path) -> str | None:
    with suppress(OSError):
        return path.read_text("utf-8")
    return None


def _release(path: Path, me: str) -> None:
    if _owner(path) == me:
        path.unlink(missing_ok=True)


def _heartbeat(path: Path, me: str) -> None:
    """Keep the owner file's time stamp fresh. End this run if another took the folder while this one was suspended."""
    while _owner(path) in (me, None):
        with suppress(OSError):
            os.utime(path)
        time.sleep(_HEARTBEAT_SECONDS)
    print(f"error: Another run has taken over this folder ({_owner(path)}), so this run stops.", file=sys.stderr)
    os._exit(1)
