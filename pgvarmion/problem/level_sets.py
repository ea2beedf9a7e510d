"""Cutting the cells of a mesh along the curves or surfaces at which formulas jump.

A condition such as a < b switches where its level set function g = a − b is 0. Each edge that crosses that set gets a
vertex there, so that every cell lies on one side of it, however thin a film between two such sets is.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pgvarmion.forms.bounds import bounds, intervals
from pgvarmion.forms.derivatives import derivative
from pgvarmion.forms.expressions import COMPARISONS, Expression
from pgvarmion.geometry.bisection import along_edges, edges_of, with_edges_split
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.domain import box_mesh
from pgvarmion.geometry.mesh import Mesh

_ON_THE_SET = 1e-7  # A crossing within this fraction of an edge counts as lying at its vertex.
_MOST_BULGE = (0.0, 0.01, 0.02)  # of the set over a flat facet, relative to that facet's size, in 1, 2 and 3 dimensions
_FILM_OVER_BULGE = 60  # A film must be so many times thicker than the bulge, or its thickness would be wrong.


def level_sets(formulas: Iterable[Expression], parameters: Iterable[str] = ()) -> tuple[Expression, ...]:
    """The functions of the coordinates, and of these parameters, that change their sign where a formula may jump."""
    found = []
    for node in (node for formula in formulas for node in formula.walk() if node.arguments):
        if node.head in COMPARISONS:
            found.append(Expression("Sub", node.arguments))
        elif node.head == "sign":
            found.append(node.arguments[0])
        elif node.head == "floor":
            found.append(Expression("sin", (Expression("Mult", (Expression(np.pi), node.arguments[0])),)))
    return tuple(each for each in dict.fromkeys(found) if each.names and each.names <= {*AXES, *parameters})


def _values(level_set: Expression, points: np.ndarray) -> np.ndarray:
    """The values at (..., d) points. Where the function is undefined, so that no comparison holds, they are 1."""
    values = level_set(dict(zip(AXES, np.moveaxis(points, -1, 0), strict=False)))
    return np.nan_to_num(values, nan=1.0, posinf=1e100, neginf=-1e100)


def _step_to_the_set(level_set: Expression, points: np.ndarray) -> np.ndarray:
    """Newton's step −g ∇g / |∇g|² from each of (n, d) points."""
    slopes = [derivative(level_set, axis) for axis in AXES[: points.shape[1]]]
    gradients = np.column_stack([np.broadcast_to(_values(slope, points), len(points)) for slope in slopes])
    return -_values(level_set, points)[:, None] * gradients / np.sum(gradients**2, axis=1)[:, None].clip(1e-200)


class CutMesh(NamedTuple):
    """A mesh that follows some level sets, with the uncut cell that each of its cells is a piece of."""

    mesh: Mesh
    parents: np.ndarray
    sides: dict[Expression, np.ndarray]  # for each level set, whether it is positive in each cell
    on_sets: np.ndarray  # the numbers of the vertices that lie on one of the sets

    def on_own_side(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The (n, d) points, moved across a set if they lie between it and the flat facet of their cell."""
        points = points.copy()
        for level_set, is_positive in self.sides.items():
            for overshoot in (1.01, 1.1, 2):
                is_wrong = (_values(level_set, points) > 0) != is_positive[cells]
                points[is_wrong] += overshoot * _step_to_the_set(level_set, points[is_wrong])
        return points

    def poorly_fitted(self) -> np.ndarray:
        """The uncut cells in which a set is too curved for flat facets, or a film is too thin for that curve."""
        corners = self.mesh.vertices[self.mesh.facets]
        centres = np.broadcast_to(self.mesh.vertices[self.mesh.cells].mean(axis=1)[:, None], corners[:, :, 0].shape)
        points = corners.mean(axis=2) + 1e-3 * (centres - corners.mean(axis=2))
        sizes, found = np.linalg.norm(np.ptp(corners, axis=2), axis=2), [np.zeros(0, dtype=int)]
        for level_set, is_positive in self.sides.items():
            cells, facets = np.nonzero((_values(level_set, points) > 0) != is_positive[:, None])
            bulge = _step_to_the_set(level_set, beyond := points[cells, facets])
            is_poor = np.linalg.norm(bulge, axis=1) > _MOST_BULGE[self.mesh.dimension - 1] * sizes[cells, facets]
            for direction, is_own_side in ((1, True), (-1, False)):
                far_side = _values(level_set, beyond + direction * _FILM_OVER_BULGE * bulge) > 0
                is_poor |= (far_side == is_positive[cells]) != is_own_side
            is_real = np.linalg.norm(bulge, axis=1) > 1e-9 * np.ptp(self.mesh.box, axis=1).max()
            found.append(self.parents[cells[is_poor & is_real]])
        return np.unique(np.concatenate(found))


def cut(mesh: Mesh, sets: Sequence[Expression]) -> CutMesh:
    parents, sides, on_sets = np.arange(len(mesh.cells)), dict[Expression, np.ndarray](), np.zeros(0, dtype=int)
    for level_set in sets:
        mesh, first = with_edges_split(mesh, *_points_within_films(mesh, level_set))
        signs, numbers, fractions = _crossings(mesh, level_set)
        mesh, second = with_edges_split(mesh, numbers, fractions)
        signs, pieces = np.r_[signs, np.zeros(len(numbers))], first[second]
        sides = {other: is_positive[pieces] for other, is_positive in sides.items()}
        votes = signs[mesh.cells].sum(axis=1)
        sides[level_set] = np.where(votes, votes, _values(level_set, mesh.vertices[mesh.cells].mean(axis=1))) > 0
        parents, on_sets = parents[pieces], np.union1d(on_sets, np.flatnonzero(signs == 0))
    return CutMesh(mesh, parents, sides, on_sets)


def _points_within_films(mesh: Mesh, level_set: Expression) -> tuple[np.ndarray, np.ndarray]:
    """The edges that cross the set twice, and for each a fraction of its length that lies between the crossings."""
    ends = mesh.vertices[edges_of(mesh)]
    signs = np.sign(_values(level_set, ends))
    low, high = bounds(level_set, intervals(ends.min(axis=1), ends.max(axis=1)))
    numbers = np.flatnonzero(~(low >= 0) & ~(high <= 0) & (signs.sum(axis=1) != 0))
    side, fractions, reach = np.sign(signs[numbers].sum(axis=1))[:, None], np.full(len(numbers), 0.5), 0.5
    while reach > _ON_THE_SET:  # Close in on the point at which the function is furthest toward the other side.
        trials = (fractions[:, None] + reach * np.linspace(-1, 1, 9)).clip(0, 1)
        values = side * _values(level_set, along_edges(mesh, numbers, trials))
        fractions, reach = trials[np.arange(len(trials)), values.argmin(axis=1)], reach / 4
    is_film = (values.min(axis=1) < 0) & (np.abs(fractions - 0.5) < 0.5 - _ON_THE_SET)
    return numbers[is_film], fractions[is_film]


def _crossings(mesh: Mesh, level_set: Expression) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sign at each vertex, which is 0 on the set; the edges that cross the set; and the fractions where they do."""
    signs, edges = np.sign(_values(level_set, mesh.vertices)), edges_of(mesh)
    numbers = np.flatnonzero(signs[edges].prod(axis=1) < 0)
    fractions = np.full(len(numbers), 0.5)
    for step in 0.5 ** np.arange(2, 46):
        values = _values(level_set, along_edges(mesh, numbers, fractions[:, None]))[:, 0]
        fractions += step * np.sign(values) * signs[edges[numbers, 0]]
    for end in (0, 1):
        signs[edges[numbers[np.abs(fractions - end) < _ON_THE_SET], end]] = 0
    is_crossed = signs[edges[numbers]].all(axis=1)
    return signs, numbers[is_crossed], fractions[is_crossed]


def flat_places(level_set: Expression, low: float, high: float) -> list[float]:
    """The places between `low` and `high` at which a function of one coordinate changes its sign."""
    along_x = level_set.with_formulas(dict.fromkeys(AXES, Expression(AXES[0])))
    pieces = cut(box_mesh([np.linspace(low, high, 514)]), [along_x])
    places = pieces.mesh.vertices[pieces.on_sets, 0]
    return places[np.minimum(places - low, high - places) > 1e-8 * (high - low)].tolist()
