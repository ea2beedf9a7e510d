"""Tensor products of B-splines on a box, which are refined axis by axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis
from pgvarmion.geometry.line import gauss
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.meshes.base import Details, SolverMesh
from pgvarmion.solvers.spaces.knots import axis_splines, interfaces
from pgvarmion.solvers.spaces.splines import SplineSpace
from pgvarmion.spaces.tensor import overlap
from pgvarmion.spaces.univariate import Splines

_SEARCH_LIMITS = (30_000, 130_000, 25_000)  # real unknowns, in 1, 2 and 3 dimensions
_FINER_FACTORS = (3, 3, 1.5)  # how many times more elements a `finer` mesh has along each axis


@dataclass(frozen=True)
class SplineMesh(SolverMesh):
    problem: Problem = field(compare=False, repr=False)
    degree: int
    knots: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, problem: Problem, splines: Sequence[Splines]) -> Self:
        return cls(problem, splines[0].degree, tuple(tuple(each.knots.tolist()) for each in splines))

    @cached_property
    def splines(self) -> list[Splines]:
        return [Splines(np.array(knots), self.degree) for knots in self.knots]

    @cached_property
    def edges(self) -> list[np.ndarray]:
        return [splines.edges for splines in self.splines]

    @property
    def unknowns(self) -> int:
        return prod(map(len, self.splines))

    @property
    def elements(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def search_limit(self) -> int:
        return _SEARCH_LIMITS[len(self.knots) - 1] // self.problem.components.count

    def factor_width(self) -> float:
        return self.problem.geometry.factor_width(self.unknowns)

    def space(self, layout: Layout) -> SplineSpace:
        return SplineSpace(self.problem, layout, self.splines)

    @cached_property
    def pieces(self) -> list[list[np.ndarray]]:
        """For each axis, the edges from each interface or face to the next. Every other mesh keeps those ends."""
        found = []
        for axis, splines in enumerate(self.splines):
            edges, repeats = np.unique(splines.knots, return_counts=True)
            ends = np.flatnonzero((repeats > 1) | np.isin(edges, interfaces(self.problem, axis)))
            found.append([edges[first : last + 1] for first, last in pairwise(ends)])
        return found

    def _with_pieces(self, pieces: list[list[np.ndarray]]) -> Self:
        """The mesh with other edges within each of its `pieces`."""
        splines = []
        for old, on_axis in zip(self.splines, pieces, strict=True):
            ends = old.knots[np.isin(old.knots, [each[[0, -1]] for each in on_axis])]
            splines.append(Splines(np.sort(np.concatenate([ends, *(each[1:-1] for each in on_axis)])), self.degree))
        return self.of(self.problem, splines)

    @cached_property
    def _halved(self) -> Self:
        """Each two elements joined. Of an odd number, three in the middle are, as the ends may be singular."""

        def every_second(edges: np.ndarray) -> np.ndarray:
            middle = len(edges) // 4 * 2
            return edges[::2] if len(edges) % 2 else np.r_[edges[: max(middle, 1) : 2], edges[middle + 1 :: 2]]

        return self._with_pieces([list(map(every_second, on_axis)) for on_axis in self.pieces])

    def coarser(self) -> Self | None:
        return self._halved if min(self.elements) >= 4 else None

    def thinned(self) -> Self | None:
        return self._halved if self._halved != self else None

    def own_nodes(self) -> Grid:
        """The edges, and two more nodes in each piece. The not-a-knot spline through them has just our knots."""
        axes, kinks = [], []
        for on_axis in self.pieces:
            further = [np.interp([1, 2], [0, 3], x) if len(x) == 2 else (x[[0, -2]] + x[[1, -1]]) / 2 for x in on_axis]
            axes.append(np.unique(np.concatenate([*on_axis, *further])))
            kinks.append([float(edges[0]) for edges in on_axis[1:]])
        return replace(Grid.from_nodes(axes, self.problem.box), kinks=kinks).revolved(self.problem.radial_power)

    def finer(self, most_unknowns: float) -> Self | None:
        dimension = len(self.knots)
        factor = min(_FINER_FACTORS[dimension - 1], (most_unknowns / self.unknowns) ** (1 / dimension))

        def resampled(edges: np.ndarray) -> np.ndarray:
            count = len(edges) - 1
            return np.interp(np.linspace(0, count, max(int(factor * count), count + 1) + 1), range(count + 1), edges)

        return self._with_pieces([list(map(resampled, on_axis)) for on_axis in self.pieces]) if factor > 1.1 else None

    def by_axis(self, of_slabs: np.ndarray) -> list[np.ndarray]:
        """Split values for all slabs into those of each axis."""
        return np.split(of_slabs, np.cumsum(self.elements)[:-1])

    def refined(self, is_marked: np.ndarray) -> Self:
        middles = [((x[1:] + x[:-1]) / 2)[rows] for x, rows in zip(self.edges, self.by_axis(is_marked), strict=True)]
        pairs = zip(self.knots, middles, strict=True)
        return replace(self, knots=tuple(tuple(sorted([*knots, *new.tolist()])) for knots, new in pairs))

    def details(self, coefficients: np.ndarray) -> Details:
        """Along each axis, what the L2 projection on the splines with half as many elements loses."""
        coefficients, peaks, norms = coefficients.reshape(-1, *map(len, self.splines)), [], []
        widths = [each.knots[self.degree + 1 :] - each.knots[: -self.degree - 1] for each in self.splines]
        for axis, (fine, coarse) in enumerate(zip(self.splines, self._halved.splines, strict=True)):
            lines = np.moveaxis(coefficients, axis + 1, 0)
            columns, (x, weights) = lines.reshape(len(fine), -1), gauss(fine.edges, 3)
            projected = splu(sparse.csc_array(overlap(coarse, coarse))).solve(overlap(coarse, fine) @ columns)
            lost = (fine(x) @ columns - coarse(x) @ projected).reshape(len(x), *lines.shape[1:])
            peaks.append(np.abs(lost).reshape(len(x) // 3, -1).max(axis=1))
            across = [each[None] / each.sum() for other, each in enumerate(widths) if other != axis]
            squares = by_axis(across, lost**2).reshape(len(x), -1) * weights[:, None] / weights.sum()
            norms.append(np.sqrt(squares.reshape(len(x) // 3, 3, -1).sum(axis=1).max(axis=1)))
        sizes = [np.diff(edges) / np.ptp(edges) for edges in self.edges]
        return Details(*map(np.concatenate, (peaks, norms, sizes)))

    def _slabs_at(self, points: np.ndarray) -> list[np.ndarray]:
        return [np.searchsorted(edges[1:-1], x, "right") for edges, x in zip(self.edges, points.T, strict=True)]

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack(self._slabs_at(points)) + np.cumsum((0, *self.elements[:-1]))

    def centres_at(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self.edges, self._slabs_at(points), strict=True)
        return np.column_stack([(edges[slabs] + edges[slabs + 1]) / 2 for edges, slabs in pairs])

    def summary(self) -> dict[str, Any]:
        smallest = {axis: float(f"{np.diff(edges).min():.3g}") for axis, edges in zip(AXES, self.edges, strict=False)}
        return {"kind": "splines", "degree": self.degree, "elements": list(self.elements), "smallest": smallest}

    def recipe(self) -> dict[str, Any]:
        is_plain = self == self.of(self.problem, axis_splines(self.problem))
        return {} if is_plain else {"degree": self.degree, "knots": list(map(list, self.knots))}
