"""Sampling a function for a Gauss rule, so that the rule also integrates peaks and jumps between its points.

Each cell is the image of the unit cube. A cell in which two rules disagree is halved along each axis, again and again,
into pieces. The function is then replaced in that cell by its L2 projection on the polynomials through the Gauss
points. The Gauss rule integrates that projection exactly, also when it is multiplied by a finite element function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.geometry.line import Rule, gauss, lobatto

_TOLERANCE = 1e-4  # The refinement aims at this error, relative to ∫ |f|.
_MOST_POINTS = 1_000_000  # the number of further evaluations that the refinement may use
_POINTS_AT_ONCE = 200_000
# A function without bounds is scanned with so many steps along each side of a line and of a plane domain. In the plane,
# every disc with the diameter 1/500 then holds a point. In space, the two rules get a least number of points instead.
_SCAN_STEPS, _LEAST_POINTS_IN_SPACE = (20_000, 720), 200_000
_LEAST_STEPS, _STEPS_IN_A_PIECE = 3, 16
_MOST_ROUNDS = 40
_INSET = 1e-6  # The second rule stays this far inside a piece, so that a jump on the piece's edge does not count.


class Integrand(NamedTuple):
    """A function of (n, d) points, and if possible one that bounds its absolute value on boxes (lows, highs)."""

    values: Callable[[np.ndarray], np.ndarray]
    bound: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


class _Pieces(NamedTuple):
    """Cubes within the unit cube of their `cells`, each given by its lowest corner and its side."""

    cells: np.ndarray
    corners: np.ndarray
    sides: np.ndarray

    def subset(self, rows: np.ndarray | slice) -> "_Pieces":
        return _Pieces(self.cells[rows], self.corners[rows], self.sides[rows])

    def halved(self) -> "_Pieces":
        dimension = self.corners.shape[1]
        shifts = _tensor_points([np.array([0, 0.5])] * dimension)
        corners = self.within(shifts).reshape(-1, dimension)
        return _Pieces(self.cells.repeat(len(shifts)), corners, self.sides.repeat(len(shifts)) / 2)

    def within(self, unit_points: np.ndarray) -> np.ndarray:
        """The (q, dimension) points of the unit cube, placed in each piece: (pieces, q, dimension)."""
        # The first axis in memory is the coordinate, because NumPy is slow on a short last axis.
        by_coordinate = self.corners.T[:, :, None] + self.sides[:, None] * unit_points.T[:, None]
        return np.moveaxis(np.ascontiguousarray(by_coordinate), 0, 2)


class Cells(ABC):
    """Cells that each carry the product of the one-dimensional `rules`, which lie on [0, 1] and have n points each."""

    rules: Sequence[Rule]
    points: np.ndarray  # (all points of the rules, d)
    weights: np.ndarray  # (all points of the rules,)
    numbers: np.ndarray  # (cells, n^dimension): the numbers in `points` of each cell's points, in C order
    volumes: np.ndarray  # (cells,), up to a common factor

    @abstractmethod
    def mapped(self, cells: np.ndarray, unit_points: np.ndarray) -> np.ndarray:
        """The places in space of (pieces, q, dimension) points in the unit cubes of the cells: (pieces, q, d)."""

    def density(self, unit_points: np.ndarray) -> np.ndarray:
        """The weight function of the `rules`, at (..., dimension) points of the unit cube."""
        return np.ones(unit_points.shape[:-1])

    def fit(self, planes: Sequence[Sequence[float]]) -> bool:
        """Whether no cell is cut by the planes that are listed for each axis."""
        places = (np.searchsorted(x, self.points[self.numbers, axis]) for axis, x in enumerate(planes))
        return not any(np.ptp(each, axis=1).any() for each in places)

    def corrected(
        self, values: np.ndarray, integrand: Integrand, cells: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """Correct the values of the integrand at the `points`, in the given `cells` or in all.

        The second result is the error of the integral that may be left, relative to ∫ |f|.
        """
        cells = np.arange(len(self.volumes)) if cells is None else cells
        if not self.rules or not len(cells):  # The boundary of an interval consists of points.
            return values, 0.0
        pieces, unresolved = self._refined_pieces(integrand, cells)
        pieces = pieces.subset(pieces.sides < 1)
        moments = np.zeros(self.numbers.shape)
        for part in self._in_parts(pieces):
            np.add.at(moments, part.cells, self._cardinal_moments(part, integrand))
        weights = reduce(np.multiply.outer, [weights for _, weights in self.rules]).ravel()
        split, values = np.unique(pieces.cells), values.copy()
        values[self.numbers[split]] = moments[split] / weights
        return values, unresolved

    @property
    def _count(self) -> int:
        return len(self.rules[0][0])

    def _in_parts(self, pieces: _Pieces, points_in_each: int | None = None) -> list[_Pieces]:
        step = _POINTS_AT_ONCE // (points_in_each or self._count ** len(self.rules))
        return [pieces.subset(slice(start, start + step)) for start in range(0, len(pieces.cells), step)]

    def _refined_pieces(self, integrand: Integrand, cells: np.ndarray) -> tuple[_Pieces, float]:
        """Halve the pieces with the largest errors until the total is small, and return that relative total too."""
        count, dimension = len(cells), len(self.rules)
        pieces = _Pieces(cells, np.zeros((count, dimension)), np.ones(count))
        points_per_piece = 2 * self._count**dimension
        is_bounded = integrand.bound is not None
        if not is_bounded and self.points.shape[1] < 3:
            integrand = self._with_spikes(integrand, cells)
        while integrand.bound is None and len(pieces.cells) * points_per_piece < _LEAST_POINTS_IN_SPACE:
            pieces = pieces.halved()
        measured, splits_left = self._measured(pieces, integrand), _MOST_POINTS // (points_per_piece * 2**dimension)
        for _ in range(_MOST_ROUNDS):
            errors, total = _errors(measured), measured[:, 0].sum()
            if not (total or is_bounded or errors.any()):  # Only more samples can tell if it is really zero.
                errors = np.ones(len(errors)) * (len(errors) <= splits_left)
            order = np.argsort(errors, kind="stable")  # Else ties would fall differently on each processor.
            chosen = order[np.cumsum(errors[order]) > _TOLERANCE * total][::-1][: (splits_left + 1) // 2]
            if not chosen.size:
                break
            halves, splits_left = pieces.subset(chosen).halved(), splits_left - len(chosen)
            kept = np.delete(np.arange(len(errors)), chosen)
            pieces = _Pieces(*map(np.concatenate, zip(pieces.subset(kept), halves, strict=True)))
            measured = np.vstack([measured[kept], self._measured(halves, integrand)])
        error = _errors(measured).sum()
        return pieces, float(error / (error + measured[:, 0].sum())) if error else 0.0

    def _with_spikes(self, integrand: Integrand, cells: np.ndarray) -> Integrand:
        """Scan a function in these cells, and give it what stands out from its surroundings as a bound."""
        places, heights = [], []
        for of_pieces, points in self._scan_points:
            points = points if len(cells) == len(self.volumes) else points[np.isin(of_pieces, cells)]
            values = np.abs(_finite_values(integrand, points))
            is_spike = values > 4 * values.mean(axis=1, keepdims=True)
            places.append(points[is_spike])
            heights.append(values[is_spike])
        return integrand._replace(bound=partial(_spike_near, KDTree(np.vstack(places)), np.hstack(heights)))

    @cached_property
    def _scan_points(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """In several parts, the cells of some pieces, and a fine lattice in each piece: (pieces, q, d)."""
        count, dimension, found = len(self.volumes), len(self.rules), []
        pieces = _Pieces(np.arange(count), np.zeros((count, dimension)), np.ones(count))
        while (is_long := (steps := self._scan_steps(pieces)) > _STEPS_IN_A_PIECE).any():
            both = zip(pieces.subset(~is_long), pieces.subset(is_long).halved(), strict=True)
            pieces = _Pieces(*map(np.concatenate, both))
        for count in np.unique(steps).tolist():
            lattice = _tensor_points([(np.arange(count) + 0.5) / count] * dimension)
            parts = self._in_parts(pieces.subset(steps == count), len(lattice))
            found += [(part.cells, self.mapped(part.cells, part.within(lattice))) for part in parts]
        return found

    def _scan_steps(self, pieces: _Pieces) -> np.ndarray:
        """How many steps the scan takes along each axis of each piece."""
        dimension = len(self.rules)
        corners = self.mapped(pieces.cells, pieces.within(np.vstack([np.zeros(dimension), np.eye(dimension)])))
        sides = np.array([np.ptp(x) or 1.0 for x in self.points.T])
        longest = np.linalg.norm((corners[:, 1:] - corners[:, :1]) / sides, axis=2).max(axis=1)
        return np.ceil(longest * _SCAN_STEPS[dimension - 1]).astype(int).clip(_LEAST_STEPS)

    def _measured(self, pieces: _Pieces, integrand: Integrand) -> np.ndarray:
        """A row for each piece: ∫ |f|, the difference of two rules, the volume, and max |f| as sampled and as bounded.

        The rules are compared on ∫ f and on the first moments, because f may be antisymmetric within a piece.
        """
        rows = []
        for part in self._in_parts(pieces):
            volumes = self.volumes[part.cells] * part.sides ** len(self.rules)
            moments, peaks = [], []
            for unit_points, weights in _rule_pair(self._count, len(self.rules)):
                places = part.within(unit_points)
                points = self.mapped(part.cells, places)
                values = _finite_values(integrand, points)
                weighted = values * (self.density(places) * weights)
                moments.append(np.c_[weighted.sum(axis=1), weighted @ (unit_points - 0.5)])
                peaks.append(np.abs(values).max(axis=1))
            corners = [points[:, row] for row in np.flatnonzero((np.abs(unit_points - 0.5) > 0.499).all(axis=1))]
            bound = integrand.bound(reduce(np.minimum, corners), reduce(np.maximum, corners)) if integrand.bound else 0
            size, difference = np.abs(weighted).sum(axis=1), np.abs(moments[0] - moments[1]).max(axis=1)
            columns = volumes * size, volumes * difference, volumes, np.maximum(*peaks), bound
            rows.append(np.column_stack(np.broadcast_arrays(*columns)))
        return np.vstack(rows)

    def _cardinal_moments(self, pieces: _Pieces, integrand: Integrand) -> np.ndarray:
        """∫ f L over each piece, for the polynomials L that are 1 at one point of the rules and 0 at the others."""
        dimension = len(self.rules)
        unit_points, weights = _rule_pair(self._count, dimension)[0]
        places = pieces.within(unit_points)
        values = _finite_values(integrand, self.mapped(pieces.cells, places))
        moments = values * self.density(places) * weights * pieces.sides[:, None] ** dimension
        for axis, (nodes, _) in enumerate(self.rules):
            x = pieces.corners[:, axis, None] + pieces.sides[:, None] * gauss((0, 1), self._count)[0]
            cardinal = x[:, :, None] ** np.arange(self._count) @ np.linalg.inv(np.vander(nodes, increasing=True))
            # Each product sums over the first axis of the points and puts the new axis last, so all take their turn.
            moments = moments.reshape(len(moments), self._count, -1).swapaxes(1, 2) @ cardinal
        return moments.reshape(len(moments), -1)


def _spike_near(spikes: KDTree, heights: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The height of a spike in or beside each box, or 0. A spot may reach into a box without a point of the scan."""
    distances, nearest = spikes.query((lows + highs) / 2)
    return np.where(distances < np.linalg.norm(highs - lows, axis=1), np.r_[heights, 0][nearest], 0)


def _errors(measured: np.ndarray) -> np.ndarray:
    """The error of each piece: the difference of the rules, plus a peak that only the bound shows.

    Bounds are too wide even for smooth functions, so only one far above the sampled values counts.
    """
    _, differences, volumes, peaks, bounds = measured.T
    hidden = np.nan_to_num(bounds - 2 * peaks - peaks.max() / 2, posinf=1e200).clip(0)
    return differences + hidden * volumes


def _finite_values(integrand: Integrand, points: np.ndarray) -> np.ndarray:
    """The values at (pieces, q, d) points. A point that hits a singularity counts as 0."""
    values = integrand.values(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])
    return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0)


def _tensor_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@cache
def _rule_pair(count: int, dimension: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The points and weights on the unit cube of the Gauss rule and of the Gauss-Lobatto rule with `count` points."""
    nodes, weights = lobatto(count)
    rules = gauss((0, 1), count), (0.5 + (nodes - 0.5) * (1 - _INSET), weights)
    return [(_tensor_points([x] * dimension), reduce(np.multiply.outer, [w] * dimension).ravel()) for x, w in rules]
