"""Showing the steps of a long command."""

import logging
import sys
import time

from pgvarmion.progress import FewLines, is_state

_QUIET_SECONDS = 5  # if the output goes to a file, progress is printed only after this time
_ERASE_LINE = "\r\x1b[K"


class _Progress(logging.Handler):
    """Prints each step once. On a terminal, the states within a step share one line."""

    def __init__(self, started: float) -> None:
        super().__init__()
        self.started, self.few_lines = started, FewLines()

    def emit(self, record: logging.LogRecord) -> None:
        waited, text, is_terminal = time.perf_counter() - self.started, record.getMessage(), sys.stderr.isatty()
        line = f"{waited:4.0f} s  {text}" if text else ""
        if is_terminal and is_state(record):
            print(_ERASE_LINE + line, end="", file=sys.stderr, flush=True)
        elif self.few_lines.filter(record) and (is_terminal or waited > _QUIET_SECONDS):
            print(_ERASE_LINE * is_terminal + line, file=sys.stderr, flush=True)


def show_progress(started: float) -> None:
    """Print the progress of the fit, with the seconds since `started`."""
    logger = logging.getLogger("pgvarmion")
    logger.handlers = [_Progress(started)]
    logger.setLevel(logging.INFO)
