"""The logging, the error handling and the fingerprints that all job scripts share."""

import logging
import os
import resource
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5_opening import trusting_files
from pgvarmion.progress import FewLines, is_state
from pgvarmion.version import __version__
from pgvarmion.workflow.fingerprints.in_jobs import fingerprinting

logger = logging.getLogger("pgvarmion")
PARENT_VARIABLE = "PGVARMION_PARENT"  # holds Snakemake's process id; the shell sets it before the job starts


class _TimeOnEachLine(logging.Formatter):
    """The format of a job's log. By it, a later run tells the log from a file of the user (`ownership.py`)."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(f"{self.formatTime(record)} {line}" for line in super().format(record).splitlines())


@contextmanager
def job() -> Iterator[Any]:
    """Run the body of a job script, and give it the object with the job's inputs, outputs, wildcards and params.

    Snakemake defines that object as the global `snakemake` of the script. Its attribute `fingerprint` is a hash of all
    that makes the output. All messages go to the job's log file, and progress, warnings and errors also go to the
    terminal. An exception ends the job with one line that names the cause, and with a traceback only if the exception
    is unexpected.
    """
    snakemake = sys.modules["__main__"].snakemake
    terminal, log = logging.StreamHandler(), logging.FileHandler(snakemake.log[0], "w", "utf-8")
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # erases the progress bar before a message
    terminal.setFormatter(logging.Formatter(f"{clear}{snakemake.output[0].replace('%', '%%')}: %(message)s"))
    terminal.addFilter(lambda record: record.levelno > logging.INFO or is_state(record))
    terminal.addFilter(FewLines())
    log.addFilter(FewLines())
    log.setFormatter(_TimeOnEachLine())
    logger.handlers, logger.propagate = [terminal, log], False
    logger.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: logger.warning("warning: %s", message)
    if PARENT_VARIABLE in os.environ:
        threading.Thread(target=_end_with_parent, args=(int(os.environ[PARENT_VARIABLE]),), daemon=True).start()
    started = time.perf_counter()
    logger.info("pgvarmion %s starts to make %s", __version__, snakemake.output[0])
    own_code = snakemake.params.get("own_code", {})
    try:
        # A job's inputs have fingerprints, and the run has tried the user's files when it made its plan.
        with trusting_files(), fingerprinting(list(snakemake.output), own_code) as snakemake.fingerprint:
            yield snakemake
    except Exception as error:
        expected = isinstance(error, InputError | FloatingPointError | OSError)
        logger.error("error: %s", error, exc_info=not expected)
        sys.exit(1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3 / 1.024)
    logger.info("done in %.1f s, peak memory %.0f MB", time.perf_counter() - started, peak)


def _end_with_parent(parent: int) -> None:
    """End this job when Snakemake's process ends, so that it cannot write the same file as a later run."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
