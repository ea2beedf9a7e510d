"""Bounds on a formula over boxes, by interval arithmetic. They show a narrow peak that no sample has hit.

An interval is a pair of arrays (low, high). NaN stands for a bound that is not known, as after a division by an
interval that contains 0.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from pgvarmion.forms.expressions import OPERATIONS, Expression
from pgvarmion.geometry.box import AXES

Interval = tuple[Any, Any]

# Operations whose extremes over a box are at its corners, because they are monotonic in each argument.
_MONOTONIC = {"Add", "Sub", "Mult", "USub", "UAdd", "Lt", "LtE", "Gt", "GtE", "min", "max", "exp", "log", "log10"}
_MONOTONIC |= {"sinh", "tanh", "asin", "acos", "atan", "sign", "floor"}
_LOGICAL = {"And", "BitAnd", "Or", "BitOr", "Not"}
_NEAR_ZERO = 0.01  # relative to the far end of an interval


def bounds(formula: Expression, variables: Mapping[str, Interval], cancel_zeros: bool = False) -> Interval:
    """An interval that contains the formula's values for all variables within their intervals.

    With `cancel_zeros`, a quotient 0/0 such as sin(x)/x is taken to stay finite, so the interval is a guess there.
    """
    with np.errstate(all="ignore"):
        return _bounds(formula, variables, cancel_zeros)


def intervals(lows: np.ndarray, highs: np.ndarray) -> dict[str, Interval]:
    """The interval of each coordinate, for boxes with these (..., d) lowest and highest corners."""
    return {axis: (lows[..., number], highs[..., number]) for number, axis in enumerate(AXES[: lows.shape[-1]])}


def _bounds(formula: Expression, variables: Mapping[str, Interval], cancel_zeros: bool) -> Interval:
    head = formula.head
    if not formula.arguments:
        return variables[head] if isinstance(head, str) else (np.float64(head), np.float64(head))
    arguments = [_bounds(each, variables, cancel_zeros) for each in formula.arguments]
    if head == "Div" and cancel_zeros:
        return _cancelled_quotient(*arguments)
    if head == "Mult" and formula.arguments[0] == formula.arguments[1]:
        return _at_corners(np.square, _absolute(arguments[0]))
    if head in _LOGICAL:
        return _at_corners(getattr(np, OPERATIONS[str(head)]), *map(_truth, arguments))
    if head in _MONOTONIC:
        return _at_corners(getattr(np, OPERATIONS[str(head)]), *arguments)
    return _OTHER_OPERATIONS[str(head)](*arguments)


def _at_corners(operation: Callable[..., Any], first: Interval, second: Interval | None = None) -> Interval:
    """The least and the greatest result at the ends of one or two intervals."""
    results = [operation(a) for a in first] if second is None else [operation(a, b) for a in first for b in second]
    return 1.0 * reduce(np.minimum, results), 1.0 * reduce(np.maximum, results)


def _absolute(interval: Interval) -> Interval:
    low, high = interval
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _truth(interval: Interval) -> Interval:
    """Whether all values of the interval count as true, and whether any does."""
    low, high = _absolute(interval)
    return low > 0, high != 0


def _quotient(numerator: Interval, denominator: Interval) -> Interval:
    is_bounded = _absolute(denominator)[0] > 0
    low, high = _at_corners(np.divide, numerator, denominator)
    return np.where(is_bounded, low, np.nan), np.where(is_bounded, high, np.nan)


def _cancelled_quotient(numerator: Interval, denominator: Interval) -> Interval:
    """Where both intervals come close to 0, the quotient of their far ends stands for all values."""
    (least_above, most_above), (least_below, most_below) = _absolute(numerator), _absolute(denominator)
    both_vanish = (least_above <= _NEAR_ZERO * most_above) & (least_below < _NEAR_ZERO * most_below)
    low, high = _quotient(numerator, denominator)
    size = most_above / most_below
    return np.where(both_vanish, -size, low), np.where(both_vanish, size, high)


def _power(base: Interval, exponent: Interval) -> Interval:
    """A power is monotonic in its base on each side of 0, so its extremes are at the ends or at 0."""
    nearest_to_zero = np.clip(0, *base)
    low, high = _at_corners(np.power, base, exponent)
    inner_low, inner_high = _at_corners(np.power, (nearest_to_zero, nearest_to_zero), exponent)
    return np.minimum(low, inner_low), np.where(np.isinf(inner_high), np.nan, np.maximum(high, inner_high))


def _cosine(angle: Interval) -> Interval:
    low, high = angle[0] / (2 * np.pi), angle[1] / (2 * np.pi)
    has_peak, has_trough = (~(np.ceil(low - shift) > high - shift) for shift in (0, 0.5))
    least, most = _at_corners(np.cos, angle)
    return np.where(has_trough, -1.0, least), np.where(has_peak, 1.0, most)


def _sine(angle: Interval) -> Interval:
    return _cosine((angle[0] - np.pi / 2, angle[1] - np.pi / 2))


def _choice(condition: Interval, if_true: Interval, if_false: Interval) -> Interval:
    is_always, is_ever = _truth(condition)
    either = np.minimum(if_true[0], if_false[0]), np.maximum(if_true[1], if_false[1])
    low, high = (np.select([is_always, ~is_ever], [if_true[end], if_false[end]], either[end]) for end in (0, 1))
    return low, high


_OTHER_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "abs": _absolute,
    "Div": _quotient,
    "Pow": _power,
    "sqrt": lambda interval: _at_corners(np.sqrt, (np.maximum(interval[0], 0), interval[1])),
    "cos": _cosine,
    "sin": _sine,
    "tan": lambda angle: _quotient(_sine(angle), _cosine(angle)),
    "cosh": lambda interval: _at_corners(np.cosh, _absolute(interval)),
    "atan2": lambda *_: (-np.pi, np.pi),
    "where": _choice,
}
