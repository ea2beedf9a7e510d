"""Starting jobs. Importing torch or Nutils takes longer than most jobs do, so local jobs are forks of one server.

Snakemake still starts a process for each: `relay.py`, which hands the job over and ends as it does.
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

from pgvarmion.workflow.runtime.jobs import PARENT

_SOCKET, _RELAY = "PGVARMION_SERVER", "PGVARMION_RELAY"
_THREADS = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")


def shell_prefix(is_main_process: bool) -> str:
    """What goes before a job's command. Without `exec`, bash before 5.1 would stay between it and Snakemake."""
    _make_safe_for_shell()
    relay = f'{sys.executable} -IS "${_RELAY}" ' if is_main_process and _SOCKET in os.environ else ""
    return f"set -euo pipefail; export {PARENT}=$PPID; exec {relay}"


def _make_safe_for_shell() -> None:
    """Snakemake puts `sys.executable` into commands unquoted, so a path with a space goes through PATH instead."""
    if shlex.quote(sys.executable) != sys.executable:
        executable = Path(sys.executable)
        os.environ["PATH"] = os.pathsep.join([str(executable.parent), os.environ.get("PATH", "")])
        sys.executable = executable.name


@contextmanager
def serving() -> Iterator[None]:
    """Where no socket can be made, jobs start as usual."""
    with tempfile.TemporaryDirectory(prefix="pgvarmion-") as private, socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address := f"{private}/socket")
        except OSError:
            yield
            return
        listener.listen(1024)
        words = [sys.executable, "-P", "-m", "pgvarmion.workflow.runtime.server", str(listener.fileno())]
        one_thread = {f"{library}_NUM_THREADS": "1" for library in _THREADS}
        with subprocess.Popen(
            words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], env=os.environ | one_thread
        ) as server:
            listener.close()
            os.environ.update({_SOCKET: address, _RELAY: str(Path(__file__).with_name("relay.py"))})
            try:
                yield
            finally:
                del os.environ[_SOCKET]
                server.kill()
