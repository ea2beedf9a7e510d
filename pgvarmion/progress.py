"""Progress of long jobs. It is logged at level INFO. A job writes it to its log, and `pgvarmion fit` shows it."""

import logging
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

logger = logging.getLogger(__name__)  # This one has the states within a step, and its parent the steps.
Item = TypeVar("Item")
_FIRST_STATE_SECONDS = 10


def announce(step: str) -> None:
    """Say that a step begins."""
    logging.getLogger("pgvarmion").info(step)


def show_state(state: str) -> None:
    """Say how far a step has come. On a terminal this replaces the last state, and an empty one erases it."""
    logger.info(state)


def is_state(record: logging.LogRecord) -> bool:
    return record.name == logger.name


class _ToStates:
    def write(self, text: str) -> None:
        if text.strip():
            show_state(text.strip())

    def flush(self) -> None:
        pass


def tracked(items: Iterable[Item], total: int, unit: str) -> Iterator[Item]:
    """Show the share done and the time left, while the items are gone through."""
    layout = "{percentage:3.0f} % of {total} {unit}, {remaining} left"
    yield from tqdm(items, total=total, unit=unit, file=_ToStates(), bar_format=layout, mininterval=1, delay=1)
    show_state("")


class FewLines(logging.Filter):
    """For output that cannot be redrawn. Each step passes once, and its states at intervals that double."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: set[str] = set()
        self.began, self.due = 0.0, _FIRST_STATE_SECONDS

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno > logging.INFO:
            return True
        text = record.getMessage()
        if not is_state(record):
            is_new = text not in self.steps
            self.steps.add(text)
            return is_new
        if not (text and self.began):
            self.began, self.due = record.created if text else 0.0, _FIRST_STATE_SECONDS
        elif record.created - self.began >= self.due:
            self.due *= 2
            return True
        return False
