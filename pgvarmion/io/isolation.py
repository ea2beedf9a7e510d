"""Calling a compiled reader in a second process, so that a damaged file cannot crash the user's Python.

HDF5, SciPy's reader of MATLAB files and VTK all trust the sizes that a file states, and one wrong byte can crash them.
The second process starts on the first call, and serves all later calls until this process ends.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pgvarmion.errors import InputError

Result = TypeVar("Result")
Request = tuple[Path, Callable[..., Any], tuple[Any, ...]]  # the working folder, a function and its arguments
Reply = tuple[Any, Exception | None]  # the result of that function, or its error


class _Reader:
    """The second process. Requests and replies are pickled, and pass through its standard input and output."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.lock = threading.Lock()
        atexit.register(self.stop)

    def ask(self, request: Request) -> Reply | None:
        """The reply to a request, or None if it has crashed the process."""
        with self.lock:
            if self.process is not None and (reply := self._exchange(request)):
                return reply
            # A used process may have been harmed by an earlier file, so only the crash of a new one counts.
            self._start()
            return self._exchange(request)

    def _start(self) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
        if self._exchange((Path(), int, ())) is None:
            raise ChildProcessError(f"The process that reads files does not start. Run {' '.join(command)} to see why.")

    def _exchange(self, request: Request) -> Reply | None:
        assert self.process and self.process.stdin and self.process.stdout
        reply = None
        try:
            with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
                pickle.dump(request, self.process.stdin)
                self.process.stdin.flush()
                reply = pickle.load(self.process.stdout)
        finally:
            if reply is None:  # After Ctrl-C too, or else the late reply would be taken for that of the next request.
                self.stop()
        return reply

    def stop(self) -> None:
        if self.process is not None:
            with suppress(BrokenPipeError), self.process as process:
                process.kill()
            self.process = None


@cache
def _reader_of(process_id: int) -> _Reader:
    """A forked process must not share the pipes of its parent, so each process has a reader of its own."""
    return _Reader()


def read_isolated(read: Callable[..., Result], path: str | Path, *arguments: Any) -> Result:
    """Return `read(path, *arguments)`, or raise its error. `read` must stand at the top level of a module."""
    reply = _reader_of(os.getpid()).ask((Path.cwd(), read, (path, *arguments)))
    if reply is None:
        raise InputError(
            f"{path}: The file is damaged, or too large for the memory, because it crashes the library that reads it. "
            "Save it again."
        )
    result, error = reply
    if error is not None:
        raise error
    return result


def _serve() -> None:
    warnings.simplefilter("ignore")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get into the replies.
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        reply: Reply
        folder, read, arguments = pickle.load(sys.stdin.buffer)
        os.chdir(folder)
        try:
            reply = read(*arguments), None
        except Exception as error:
            reply = None, error
        pickle.dump(reply, replies, protocol=5)
        replies.flush()
        del reply  # Its arrays may be large.


if __name__ == "__main__":
    _serve()
