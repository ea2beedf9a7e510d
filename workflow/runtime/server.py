"""The job server: a process that imports the libraries of the job scripts once, and forks to run each script."""

import gc
import json
import logging
import os
import re
import runpy
import select
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from pgvarmion.workflow.fingerprints.source_files import sources_by_name
from pgvarmion.workflow.runtime.jobs import PARENT_VARIABLE

_USUAL_IMPORTS = (
    *("snakemake.iocontainers", "snakemake.logging", "pgvarmion.workflow.runtime.sampling", "pgvarmion.learning.fit"),
    *("pgvarmion.workflow.figures.figure_kinds", "matplotlib.backends.backend_agg", "PIL.PngImagePlugin"),
)
_LAZY_IMPORTS_BY_RULE = {"train_model": "torch._dynamo", "draw_figure": "matplotlib.backends.backend_pdf"}


def serve(listener: socket.socket) -> None:
    """Run a job for each relay that connects to `listener`, until the run ends and so closes our standard input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C ends the relays, and each job ends with its relay
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then removes finished child processes
    _import_all(_USUAL_IMPORTS)  # Snakemake is still making its plan, so this takes no time from the jobs.
    sources_by_name()
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection, suppress(OSError, ValueError):  # the relay may be killed meanwhile
            _, streams, _, _ = socket.recv_fds(connection, 1, 2)
            script, folder, environment = json.loads(connection.makefile("rb").readline())
            _import_all(_imports_of(Path(folder, script)))
            if os.fork() == 0:
                listener.close()
                os._exit(_run(connection, streams, script, folder, environment))
            for stream in streams:
                os.close(stream)


def _imports_of(script: Path) -> list[str]:
    """The modules of this package that a script imports, and the slow ones that its libraries import on first use."""
    text = script.read_text("utf-8")
    found = re.findall(r"^from (pgvarmion\S*) import", text, re.MULTILINE)
    return [*found, *(module for rule, module in _LAZY_IMPORTS_BY_RULE.items() if rule in text)]


def _import_all(names: Sequence[str]) -> None:
    """Import the modules, and exclude the objects that they create from garbage collection.

    Otherwise a collection in a forked job would touch all these objects, and so copy all of the server's memory.
    """
    gc.disable()
    for name in names:
        with suppress(Exception):  # the job repeats a failed import, and reports the error
            import_module(name)
    gc.freeze()
    gc.enable()


def _run(connection: socket.socket, streams: list[int], script: str, folder: str, environment: dict[str, str]) -> int:
    """Run a script in the forked process, with the relay's streams and environment, and send it the exit status."""
    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        threading.Thread(target=_end_with_relay, args=(connection,), daemon=True).start()
        for number, stream in enumerate(streams, 1):
            os.dup2(stream, number)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update({name: value for name, value in environment.items() if name != PARENT_VARIABLE})
        sys.argv = [script]
        runpy.run_path(script, run_name="__main__")
        status = 0
    except SystemExit as ended:
        status = 1 if ended.code else 0
    except BaseException:
        traceback.print_exc()
    with suppress(OSError):
        logging.shutdown()
        sys.stdout.flush()
        connection.sendall(bytes([status]))
    return status


def _end_with_relay(connection: socket.socket) -> None:
    """End this job as soon as its relay closes the connection."""
    with suppress(OSError):
        connection.recv(1)
    os._exit(1)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
