"""Refusing a problem that will not fit in memory, before any work is done on it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from pgvarmion.errors import InputError
from pgvarmion.solvers.meshes.base import SolverMesh

_BYTES_PER_ENTRY = 12  # of the LU factors, with their indices and SuperLU's working space
_BYTES_PER_UNKNOWN = (500, 2000, 5000)  # for assembly, in 1, 2 and 3 dimensions
_MOST_ENTRIES = 2**31  # SuperLU counts in 32 bits.
_ALWAYS_FITS = 2e8
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def solver_bytes(mesh: SolverMesh) -> float:
    """About how much memory it takes to assemble and to factor the matrix on a mesh."""
    problem = mesh.problem
    for_assembly = _BYTES_PER_UNKNOWN[problem.dimension - 1] * mesh.unknowns * problem.components.count**2
    return _BYTES_PER_ENTRY * _factor_entries(mesh) + for_assembly


def _factor_entries(mesh: SolverMesh) -> float:
    """Each entry of a scalar problem becomes a block with a row and a column for each component."""
    return mesh.unknowns * mesh.factor_width() * mesh.problem.components.count**2


def require_room_to_solve(mesh: SolverMesh) -> None:
    task = f"solving for the {mesh.unknowns * mesh.problem.components.count} unknowns of {mesh.problem.name}"
    remedy = "Use a coarser mesh or a lower mesh.degree"
    if _factor_entries(mesh) > _MOST_ENTRIES:
        raise InputError(f"{task} needs larger factors than the sparse solver can hold. {remedy}.")
    require_room(solver_bytes(mesh), task, remedy)


def require_room(size: float, task: str, remedy: str) -> None:
    """Refuse a task that needs `size` more bytes than this process has, unless it can get them."""
    if size > _ALWAYS_FITS and size > (free := free_bytes()):
        raise InputError(
            f"{task} needs about {size / 1e9:.2g} GB of memory, but only {free / 1e9:.2g} GB is free. {remedy}, or "
            "give the process more memory."
        )


def free_bytes() -> float:
    """What this process can still get from the machine, under `ulimit -v`, and under a container's or a job's limit."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _group_limits())]
    if psutil.LINUX and (address_limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room.append(address_limit - used.vms)
    return max(0, min(room))


def _group_limits() -> Iterator[int]:
    """The memory limits of this process's control groups on Linux, in the versions 1 and 2, and of their parents."""
    lines = []
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers in ("", "memory"):
            name, path = "memory.limit_in_bytes" if controllers else "memory.max", Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # The file is missing, or says "max".
                    yield int((_CONTROL_GROUPS / controllers / folder / name).read_text())
