"""A fast start for local jobs.

Importing torch or Nutils takes longer than most jobs do. So one server process (`server.py`) imports them once, and
forks for each job. Snakemake still starts a small process for each job (`relay.py`), which passes the job to the
server and exits with the job's status.
"""

import os
import shlex
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pgvarmion.workflow.runtime.jobs import PARENT_VARIABLE

_SOCKET_VARIABLE, _RELAY_VARIABLE = "PGVARMION_SERVER", "PGVARMION_RELAY"
_THREADED_LIBRARIES = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")
# With these, glibc keeps the memory of one block of samples for the next, in place of asking the system for new pages.
_REUSED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


def command_prefix() -> str:
    """The shell text before the command of each of our jobs. It calls the relay if there is a server.

    A job watches its parent process, which must be Snakemake. Without `exec`, bash before 5.1 would be the parent.
    """
    relay = f'{{py_exec}} -IS "${_RELAY_VARIABLE}" ' if _SOCKET_VARIABLE in os.environ else ""
    return f"export {PARENT_VARIABLE}=$PPID; exec {relay}"


def own_environment(_: object) -> str | None:
    """The conda environment of every rule: the one in which the run was started, as that has this package."""
    return sys.prefix if Path(sys.prefix, "conda-meta").is_dir() else None


def make_safe_for_shell() -> None:
    """Find Python through PATH if its path needs quoting, because Snakemake puts `sys.executable` in unquoted."""
    if shlex.quote(sys.executable) != sys.executable:
        executable = Path(sys.executable)
        os.environ["PATH"] = os.pathsep.join([str(executable.parent), os.environ.get("PATH", "")])
        sys.executable = executable.name


@contextmanager
def serving() -> Iterator[None]:
    """Run the job server during the `with` block. If no socket can be created, each job starts its own Python."""
    with tempfile.TemporaryDirectory(prefix="pgvarmion-") as private, socket.socket(socket.AF_UNIX) as listener:
        address = f"{private}/socket"
        try:
            listener.bind(address)
        except OSError:
            yield
            return
        listener.listen(1024)
        words = [sys.executable, "-P", "-m", "pgvarmion.workflow.runtime.server", str(listener.fileno())]
        environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in _THREADED_LIBRARIES}
        environment = _REUSED_MEMORY | environment
        with subprocess.Popen(words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], env=environment) as server:
            listener.close()
            os.environ.update({_SOCKET_VARIABLE: address, _RELAY_VARIABLE: str(Path(__file__).with_name("relay.py"))})
            try:
                yield
            finally:
                del os.environ[_SOCKET_VARIABLE]
                server.kill()
