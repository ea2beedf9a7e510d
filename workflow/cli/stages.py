"""Showing the steps of a long command."""

import logging
import sys
import time

_QUIET_SECONDS = 5  # if the output goes to a file, progress is printed only after this time


def show_progress(started: float) -> None:
    """Print each step of the fit, with the seconds since `started`."""

    def stamp(record: logging.LogRecord) -> bool:
        record.waited = waited = time.perf_counter() - started
        return sys.stderr.isatty() or waited > _QUIET_SECONDS

    handler, logger = logging.StreamHandler(), logging.getLogger("pgvarmion")
    handler.addFilter(stamp)
    handler.setFormatter(logging.Formatter("%(waited)4.0f s  %(message)s"))
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
