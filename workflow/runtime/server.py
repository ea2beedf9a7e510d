"""The process that imports what job scripts need, once, and forks for each. It ends when its run does."""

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

from pgvarmion.workflow.runtime.jobs import PARENT

_LATE_IMPORTS = {"train_model": "torch._dynamo", "draw_figure": "matplotlib.backends.backend_pdf"}  # by rule


def serve(listener: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # each job ends with its relay
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no zombies are left
    _import_all(["snakemake.iocontainers", "snakemake.logging", "pgvarmion.data.dataset"])
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection, suppress(OSError, ValueError):  # a relay may die at any moment
            _, streams, _, _ = socket.recv_fds(connection, 1, 2)
            script, folder, environment = json.loads(connection.makefile("rb").readline())
            _import_all(_imports_of(Path(folder, script)))
            if os.fork() == 0:
                listener.close()
                os._exit(_run(connection, streams, script, folder, environment))
            for stream in streams:
                os.close(stream)


def _imports_of(script: Path) -> list[str]:
    """Those at its top level, and the slow ones that its libraries would make later."""
    text = script.read_text("utf-8")
    found = re.findall(r"^from (pgvarmion\S*) import", text, re.MULTILINE)
    return [*found, *(late for rule, late in _LATE_IMPORTS.items() if rule in text)]


def _import_all(names: Sequence[str]) -> None:
    gc.disable()  # imports make many objects and no garbage
    for name in names:
        with suppress(Exception):  # the job will meet the same error, and report it
            import_module(name)
    gc.freeze()  # or each fork would copy all pages, just to look for garbage
    gc.enable()


def _run(connection: socket.socket, streams: list[int], script: str, folder: str, environment: dict[str, str]) -> int:
    """In the fork."""
    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        threading.Thread(target=_end_with, args=(connection,), daemon=True).start()
        for number, stream in enumerate(streams, 1):
            os.dup2(stream, number)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update({name: value for name, value in environment.items() if name != PARENT})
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


def _end_with(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)
    os._exit(1)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
