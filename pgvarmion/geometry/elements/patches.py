"""Polynomial pieces that cover a part of a domain, for the integral and the largest value of a function there."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from pgvarmion.geometry.elements.simplex import shape_values

_STEPS = (1, 64, 16, 8)  # how finely each side of a piece is searched, by the dimension of the piece

Region = tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]


class Patches:
    """Cells in each of which a function is the polynomial through its values at some points.

    Parameters
    ----------
    cells : the numbers of the points of each cell, (cells, points of one).
    weights : the weight of each of those points in the integral over its cell.
    search : the values of a cell's Lagrange functions on a fine lattice, (lattice points, points of one cell).
    region : a function that tells whether (n, d) points belong to the part, and the coordinates of all points. Cells
        that the part's boundary cuts are then searched only inside it, and are integrated on their lattice.

    `used` has the numbers of all points of the cells. The attribute `weights` and all values are given for those.
    """

    def __init__(
        self, cells: np.ndarray, weights: np.ndarray, search: np.ndarray, region: Region | None = None
    ) -> None:
        # A penalty of −∞ keeps the search away from points outside. Row 0 of the lattice's is for whole cells.
        is_inside, self.lattice_penalties = np.ones(cells.shape, dtype=bool), np.zeros((1, len(search)))
        if region:
            is_inside = _holds_at(np.eye(cells.shape[1]), cells, region)
            cells, weights, is_inside = (each[is_inside.any(axis=1)] for each in (cells, weights, is_inside))
        is_cut = ~is_inside.all(axis=1)
        if region and is_cut.any():
            on_lattice = _holds_at(search, cells[is_cut], region)
            self.lattice_penalties = np.vstack([self.lattice_penalties, np.where(on_lattice, 0, -np.inf)])
            weights[is_cut] = weights[is_cut].sum(axis=1, keepdims=True) * (on_lattice @ search) / len(search)
        self.used, numbers = np.unique(cells, return_inverse=True)
        self.cells, self.search, self.penalty_rows = numbers.reshape(cells.shape), search, is_cut * np.cumsum(is_cut)
        self.cell_weights, self.is_inside = weights, is_inside
        self.weights = np.bincount(self.cells.ravel(), weights.ravel())
        self.penalties = np.where(np.bincount(self.cells.ravel(), is_inside.ravel()) > 0, 0, -np.inf)
        # The cells around each point. A short row is filled with its last cell.
        counts, by_point = np.bincount(self.cells.ravel()), np.argsort(self.cells, axis=None) // cells.shape[1]
        places = np.minimum(np.arange(counts.max(initial=0)), counts[:, None] - 1)
        self.around = by_point[(np.cumsum(counts) - counts)[:, None] + places]

    def inner_rule(self, coordinates: np.ndarray, only_inside: bool) -> tuple[np.ndarray, np.ndarray]:
        """The points of each cell, moved slightly into it, and their weights. All points have these `coordinates`."""
        points = coordinates[self.used][self.cells]
        points += 1e-4 * (points.mean(axis=1, keepdims=True) - points)
        kept = self.is_inside if only_inside else self.cell_weights != 0
        return points[kept], self.cell_weights[kept]

    def largest(self, values: Any, convert: Callable[[np.ndarray], Any] = np.asarray) -> Any:
        """The (samples,) maxima of functions with these (samples, used) values, which may lie between the points.

        They are looked for around the highest point. For tensors, `convert` must turn an array into a tensor.
        """
        samples = convert(np.arange(len(values)))
        cells = convert(self.around)[(values + convert(self.penalties)).argmax(-1)]
        on_lattice = values[samples[:, None, None], convert(self.cells)[cells]] @ convert(self.search.T)
        on_lattice = on_lattice + convert(self.lattice_penalties)[convert(self.penalty_rows)[cells]]
        on_lattice = on_lattice.reshape(len(values), self.around.shape[1] * len(self.search))
        return on_lattice[samples, on_lattice.argmax(-1)]


def _holds_at(shapes: np.ndarray, cells: np.ndarray, region: Region) -> np.ndarray:
    """Whether the points with these values of the Lagrange functions lie in the region: (cells, points).

    They are moved slightly inward, so that a cell that only touches the region does not count.
    """
    holds, coordinates = region
    points = ((1 - 1e-6) * shapes + 1e-6 / shapes.shape[1]) @ coordinates[cells]
    return holds(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])


def simplex_search(dimension: int, degree: int) -> np.ndarray:
    """The `search` of simplices."""
    steps = _STEPS[dimension]
    counts = [each for each in product(range(steps + 1), repeat=dimension) if sum(each) <= steps]
    return shape_values(np.array([(steps - sum(each), *each) for each in counts]) / steps, degree)


def box_cells(edges: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """Quadratic cells between the edges of each axis, with Simpson's rule. An axis with one edge is normal to a face.

    Return the points of each axis, and the `cells`, `weights` and `search` of their `Patches`.
    """
    t = np.linspace(0, 1, 1 + _STEPS[sum(len(x) > 1 for x in edges)])[:, None]
    parabolas = np.hstack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
    axes, cells = [], np.zeros((1, 1), dtype=int)
    weights: np.ndarray = np.ones((1, 1))
    search: np.ndarray = np.ones((1, 1))
    for x in edges:
        is_flat = len(x) == 1
        axes.append(np.interp(np.arange(2 * len(x) - 1) / 2, np.arange(len(x)), x))
        numbers = np.zeros((1, 1), dtype=int) if is_flat else 2 * np.arange(len(x) - 1)[:, None] + np.arange(3)
        cells = np.kron(cells * len(axes[-1]), np.ones_like(numbers)) + np.kron(np.ones_like(cells), numbers)
        if not is_flat:
            weights, search = np.kron(weights, np.outer(np.diff(x), [1 / 6, 4 / 6, 1 / 6])), np.kron(search, parabolas)
    return axes, cells, weights, search
