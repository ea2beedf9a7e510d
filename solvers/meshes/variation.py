"""Finding the boxes in which a formula varies too much for one element."""

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.forms.bounds import bounds, intervals
from pgvarmion.forms.expressions import Expression
from pgvarmion.problem.level_sets import level_sets

_MOST_RATIO = 4  # by which a diffusion may vary within an element
_MOST_SHARE = 0.8  # of its whole range, by which any other coefficient may


class Variation(NamedTuple):
    """How much one formula varies within boxes, by interval arithmetic. Its `constants` may have a value for each."""

    expression: Expression
    is_diffusion: bool
    constants: dict[str, Any]

    def _bounds(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        constants = {name: (value, value) for name, value in self.constants.items()}
        found = bounds(self.expression, constants | intervals(lows, highs))
        return np.array([np.broadcast_to(each, lows.shape[:-1]) for each in found])

    def _is_large(self, low: np.ndarray, high: np.ndarray, whole_range: float) -> np.ndarray:
        if self.is_diffusion:  # One that reaches 0 does so at a face, where no mesh could follow it.
            return (high > _MOST_RATIO * low) & (low > 0)
        return np.isfinite(high - low) & (high - low > _MOST_SHARE * whole_range + 1e-9 * np.abs(high))

    def rough(self, lows: np.ndarray, highs: np.ndarray, with_jumps: bool) -> np.ndarray:
        """Whether it varies too much along each axis of each of the (n, d) boxes. A seen jump counts `with_jumps`."""
        found, dimension = np.zeros(lows.shape, dtype=bool), lows.shape[1]
        low, high = self._bounds(lows, highs)
        is_finite = np.isfinite(high - low)
        whole_range = high.max(where=is_finite, initial=-np.inf) - low.min(where=is_finite, initial=np.inf)
        if not (rows := np.flatnonzero(self._is_large(low, high, whole_range))).size:
            return found
        constants = {name: each[rows] if np.ndim(each) else each for name, each in self.constants.items()}
        some, lows, sides = self._replace(constants=constants), lows[rows], (highs - lows)[rows]
        # Bounds are too wide, but less so on smaller boxes.
        starts = lows + sides * np.array(list(product(np.arange(4) / 4, repeat=dimension)))[:, None]
        low, high = some._bounds(starts, starts + sides / 4)
        is_rough = self._is_large(low.min(axis=0), high.max(axis=0), whole_range)
        is_rough &= with_jumps | ~some._shows_jump(lows, sides)
        centres, halves = lows + sides / 2, sides / 2 * np.eye(dimension)[:, None]
        on_lines = [some._bounds(centres - half, centres + half) for half in halves]
        by_axis = np.column_stack([is_rough & self._is_large(low, high, whole_range) for low, high in on_lines])
        is_named = [axis in self.expression.names for axis in intervals(lows, lows)]
        found[rows] = by_axis if by_axis.any() else np.outer(is_rough, is_named)  # A spot may lie beside all lines.
        return found

    def _shows_jump(self, lows: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Whether samples in and around each box lie on both sides of a jump. No smaller box would vary less."""
        fractions = np.array(list(product([-0.52, 0.07, 0.33, 0.67, 0.93, 1.52], repeat=lows.shape[1])))
        points = {axis: x for axis, (x, _) in intervals(*[lows + sides * fractions[:, None]] * 2).items()}
        numbers = {name: float(value) for name, value in self.constants.items() if not np.ndim(value)}
        signs = (g(points) > 0 for g in level_sets([self.expression.with_numbers(numbers)]))
        changes = (each.any(axis=0) & ~each.all(axis=0) for each in signs)
        return reduce(np.logical_or, changes, np.zeros(len(lows), dtype=bool))
