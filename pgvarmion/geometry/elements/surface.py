"""The lines or triangles by which a domain is drawn."""

from itertools import combinations
from typing import NamedTuple

import numpy as np


class Surface(NamedTuple):
    """`simplices` are rows of indices into `nodes`, which in turn has the numbers of the points that are drawn."""

    nodes: np.ndarray
    simplices: np.ndarray


def outer_facets(simplices: np.ndarray) -> np.ndarray:
    """The facets that belong to only one of the (n, corners) simplices."""
    corners = simplices.shape[1]
    facets = np.sort(np.vstack([simplices[:, each] for each in combinations(range(corners), corners - 1)]), axis=1)
    facets = facets[np.lexsort(facets.T)]
    is_repeated = (facets[1:] == facets[:-1]).all(axis=1)
    return facets[~(np.r_[is_repeated, False] | np.r_[False, is_repeated])]


def visible_surface(points: np.ndarray, simplices: np.ndarray, is_cut: bool = False) -> Surface:
    """All simplices in 1D and 2D, and the outside of a solid. A solid that `is_cut` loses its upper front corner."""
    if points.shape[1] == 3:
        if is_cut:
            corners = points[simplices]  # The middle of a simplex' box is the same for all parts of a grid's cell.
            offsets = corners.min(axis=1) + corners.max(axis=1) - points.min(axis=0) - points.max(axis=0)
            simplices = simplices[(offsets * [1, -1, 1] < 1e-9 * np.ptp(points, axis=0)).any(axis=1)]
        simplices = outer_facets(simplices)
    nodes, numbers = np.unique(simplices, return_inverse=True)
    return Surface(nodes, numbers.reshape(simplices.shape))


def is_dull_outside(points: np.ndarray, simplices: np.ndarray, values: np.ndarray) -> bool:
    """Whether (n, points) values vary far less on the surface of a solid than in it, as when u is fixed all around."""
    outside = visible_surface(points, simplices).nodes
    return bool(np.ptp(values[:, outside], axis=1).sum() < 0.5 * np.ptp(values, axis=1).sum())
