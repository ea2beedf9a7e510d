"""Searches over a few discrete values, for the penalties and length scales of a regression."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

_REQUIRED_REDUCTION = 0.97  # The coordinate search only moves if the error falls below this fraction.


class PenaltyChoice(NamedTuple):
    """A ridge penalty, the (samples,) errors that it gave, and their mean."""

    penalty: float
    errors: np.ndarray
    mean_error: float


def choose_penalty(
    errors_for: Callable[[float], np.ndarray], penalties: Iterable[float], stop_early: bool = False
) -> PenaltyChoice:
    """Find the penalty λ for which the per-sample errors `errors_for(λ)` have the smallest mean.

    The penalties are tried from the largest to the smallest, and a tie goes to the smaller one. With `stop_early`
    the search ends as soon as the mean rises, which saves time if each penalty needs its own factorisation.
    """
    best = PenaltyChoice(np.inf, np.empty(0), np.inf)
    for penalty in sorted(penalties, reverse=True):
        errors = errors_for(penalty)
        if not errors.mean() > best.mean_error:  # This also accepts NaN, so that some penalty is always returned.
            best = PenaltyChoice(penalty, errors, float(errors.mean()))
        elif stop_early:
            break
    return best


def coordinate_search(error: Callable[[np.ndarray], float], values: Sequence[float], dimension: int) -> np.ndarray:
    """Find a local minimum of `error` over the vectors of length `dimension` whose entries are among `values`.

    All entries start at the middle one of the ordered `values`. One entry at a time moves to a neighbouring value
    if that lowers the error by more than 3 %, until no entry moves. No vector is evaluated twice.
    """
    cost = cache(lambda indices: error(np.take(values, indices)))
    current, previous = (len(values) // 2,) * dimension, None
    while current != previous:
        previous = current
        for axis in range(dimension):
            for index in (current[axis] - 1, current[axis] + 1):
                moved = (*current[:axis], index, *current[axis + 1 :])
                if 0 <= index < len(values) and cost(moved) < _REQUIRED_REDUCTION * cost(current):
                    current = moved
                    break
    return np.take(values, current)
