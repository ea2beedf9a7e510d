"""One live run in a folder, whichever node it is on, and no manual unlocking after a kill."""

import atexit
import errno
import fcntl
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import PARTIAL_PATTERN

_BEAT_SECONDS, _DEAD_SECONDS = 10, 90  # the second allows for the minute that NFS may cache a time stamp
_SLURM_RUN = re.compile(r".*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")  # how Snakemake names its jobs


@cache
def claim(folder: Path) -> None:
    """Hold the folder until this process ends, and clear what a killed run left behind.

    The kernel's lock ends with its holder, but on Lustre and NFS it may hold on one node only. So the holder also
    names itself in a file, which it touches every few seconds.
    """
    state = folder / ".snakemake"
    state.mkdir(exist_ok=True)
    locked = _lock(state / "live-run")
    _take_over(state / "live-run.json", locked)
    if (state / "slurm_logs").exists():  # else no killed run has used Slurm, and squeue need not work
        end_slurm_jobs(folder)
    shutil.rmtree(state / "locks", ignore_errors=True)
    for generated in ("data", "results"):
        for unfinished in (folder / generated).rglob(PARTIAL_PATTERN):
            unfinished.unlink(missing_ok=True)


def _lock(path: Path) -> bool:
    """Whether the file system has locks at all."""
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise InputError(f"another run is working in {path.parents[1]}; wait for it to end, or stop it") from None
        return False
    return True


def _take_over(path: Path, locked: bool) -> None:
    me = json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()})
    with suppress(FileNotFoundError):
        _require_dead(path, locked)
        path.unlink()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(me)
    except FileExistsError:
        raise InputError(f"another run is starting in {path.parents[1]}; wait for it to end, or stop it") from None
    threading.Thread(target=_beat, args=(path, me), daemon=True).start()
    atexit.register(_release, path, me)


def _require_dead(path: Path, locked: bool) -> None:
    try:
        owner = json.loads(path.read_text("utf-8"))
    except ValueError:  # it is being written, or was cut short
        owner = {"host": "another node"}
    if owner["host"] == socket.gethostname():
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(owner["pid"])
            if (
                not locked
                and abs(process.create_time() - owner["started"]) < 2
                and process.status() != psutil.STATUS_ZOMBIE
            ):
                raise InputError(f"another run is working in {path.parents[1]}; wait for it to end, or stop it")
        return
    clock = path.with_name("live-run")
    clock.touch()  # the nodes' own clocks may differ
    if (silence := clock.stat().st_mtime - path.stat().st_mtime) < _DEAD_SECONDS:
        raise InputError(
            f"another run is working in {path.parents[1]}, on {owner['host']}; wait for it to end, or stop it. "
            f"If it was killed, try again in {_DEAD_SECONDS - silence:.0f} s"
        )


def _owner(path: Path) -> str | None:
    with suppress(OSError):
        return path.read_text("utf-8")
    return None


def _release(path: Path, me: str) -> None:
    if _owner(path) == me:
        path.unlink(missing_ok=True)


def _beat(path: Path, me: str) -> None:
    """A run that was suspended for so long that another took over must not go on."""
    while (owner := _owner(path)) in (me, None):
        with suppress(OSError):
            os.utime(path)
        time.sleep(_BEAT_SECONDS)
    print(f"error: another run has taken over this folder ({owner})", file=sys.stderr, flush=True)
    os._exit(1)


def end_slurm_jobs(folder: Path) -> None:
    """Those of a killed run live on, and would race with this run for its outputs."""
    if shutil.which("squeue") and (jobs := _slurm_jobs(folder)):
        print(f"cancelling {len(jobs)} Slurm job(s) that a run has left, and waiting for them to end", file=sys.stderr)
        subprocess.run(["scancel", *jobs], check=False)
        while _slurm_jobs(folder):
            time.sleep(1)


def _slurm_jobs(folder: Path) -> list[str]:
    listed = subprocess.run(
        ["squeue", "--me", "--noheader", "--format=%i|%j|%Z"], capture_output=True, text=True, check=False
    )
    if listed.returncode:
        raise InputError(
            f"cannot tell whether Slurm jobs of an earlier run are left ({listed.stderr.strip()}); try again when "
            "squeue works"
        )
    jobs = [line.split("|", 2) for line in listed.stdout.splitlines() if line.count("|") > 1]
    return [
        job
        for job, name, place in jobs
        if _SLURM_RUN.fullmatch(name) and os.path.realpath(place) == str(folder.resolve())
    ]
