"""What every job script does around its work: a log, and failures that name their cause."""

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
from pgvarmion.progress import logger as progress_logger

logger = logging.getLogger("pgvarmion")
PARENT = "PGVARMION_PARENT"  # Snakemake's process id, noted before the job's slow imports


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Everything goes to the job's log; progress, warnings and errors go to the terminal too."""
    terminal, log = logging.StreamHandler(), logging.FileHandler(snakemake.log[0], "w", "utf-8")
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # the progress bar has the last line
    terminal.setFormatter(logging.Formatter(f"{clear}{snakemake.output[0].replace('%', '%%')}: %(message)s"))
    terminal.addFilter(lambda record: record.levelno > logging.INFO or record.name == progress_logger.name)
    log.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logger.handlers, logger.propagate = [terminal, log], False
    logger.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: logger.warning("warning: %s", message)
    if PARENT in os.environ:
        threading.Thread(target=_end_with_parent, args=(int(os.environ[PARENT]),), daemon=True).start()
    started = time.perf_counter()
    try:
        yield
    except Exception as error:
        expected = isinstance(error, InputError | FloatingPointError | OSError)
        logger.error("error: %s", error, exc_info=not expected)
        sys.exit(1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3 / 1.024)
    logger.info("done in %.1f s, peak memory %.0f MB", time.perf_counter() - started, peak)


def _end_with_parent(parent: int) -> None:
    """A job that outlived a killed run would race with the next run for its output."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
