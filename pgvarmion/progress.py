"""Progress of long jobs, as lines that read well in a log and beside other jobs."""

import logging
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

logger = logging.getLogger(__name__)
Item = TypeVar("Item")


class _ToLogger:
    def write(self, text: str) -> None:
        if text.strip():
            logger.info(text.strip())

    def flush(self) -> None:
        pass


def tracked(items: Iterable[Item], total: int, unit: str) -> Iterator[Item]:
    """Log the share done and the time left, at level INFO, every 10 seconds."""
    layout = "{percentage:3.0f} % of {total} {unit}, {remaining} left"
    intervals = {"mininterval": 10, "maxinterval": 3600, "delay": 10}
    return iter(tqdm(items, total=total, unit=unit, file=_ToLogger(), bar_format=layout, **intervals))


def announce(step: str) -> None:
    """Log at level INFO that a step begins. A workflow job writes this to its log, and `pgvarmion fit` prints it."""
    logging.getLogger("pgvarmion").info(step)
