"""The reference interval, triangle and tetrahedron: Lagrange nodes, shape functions and quadrature.

A point is given by its d + 1 barycentric coordinates λ; the reference coordinates ξ are the last d of them.
"""

from functools import cache
from itertools import combinations_with_replacement, permutations, product
from math import prod

import numpy as np
from scipy import special

_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]  # in VTK's order
# How the nodes of a quadratic simplex make linear ones, by dimension.
SUBDIVISIONS = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    3: [[0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3], [4, 6, 7, 8], [4, 5, 6, 8], [6, 7, 8, 9], [5, 6, 8, 9]],
}


@cache
def lattice(dimension: int, degree: int) -> np.ndarray:
    """Each Lagrange node as the `degree` vertices whose mean it is: (nodes, degree). The vertices come first."""
    vertices = [(vertex,) * degree for vertex in range(dimension + 1)]
    others = _EDGES if degree == 2 else combinations_with_replacement(range(dimension + 1), degree)
    return np.array(vertices + [node for node in others if max(node) <= dimension and node not in vertices])


def lattice_points(dimension: int, degree: int) -> np.ndarray:
    """The (nodes, d + 1) barycentric coordinates of the Lagrange nodes."""
    return np.eye(dimension + 1)[lattice(dimension, degree)].mean(axis=1)


@cache
def subdivision(dimension: int, degree: int) -> np.ndarray:
    """The Lagrange nodes of each of the degree^d linear simplices into which they cut a simplex, after Freudenthal."""
    if degree == 2:
        return np.array(SUBDIVISIONS[dimension])
    # In these coordinates the simplex is degree ≥ x ≥ y ≥ z ≥ 0, and its nodes are the points of a unit grid.
    coordinates = np.rint(degree * lattice_points(dimension, degree)[:, :0:-1].cumsum(axis=1)[:, ::-1]).astype(int)
    numbers, steps = {tuple(each): number for number, each in enumerate(coordinates)}, np.eye(dimension, dtype=int)
    ways = (np.cumsum([start, *order], axis=0) for start in coordinates for order in permutations(steps))
    return np.array([[numbers[tuple(x)] for x in way] for way in ways if all(tuple(x) in numbers for x in way)])


def shape_values(barycentric: np.ndarray, degree: int) -> np.ndarray:
    """The Lagrange functions at (points, d + 1) barycentric coordinates: (points, nodes).

    That of the node at λ = α / p is Π_i Π_(k < α_i) (p λ_i − k) / (k + 1), for the degree p.
    """
    functions = []
    for node in lattice(barycentric.shape[1] - 1, degree).tolist():
        steps = [(vertex, k) for vertex in sorted(set(node)) for k in range(node.count(vertex))]
        functions.append(prod((degree * barycentric[:, vertex] - k) / (k + 1) for vertex, k in steps))
    return np.stack(functions, axis=1)


def shape_gradients(barycentric: np.ndarray, degree: int) -> np.ndarray:
    """The derivatives ∂/∂ξ of `shape_values`, by a complex step, which is exact to round-off: (points, nodes, d)."""
    corners, step = np.eye(barycentric.shape[1]), 1e-30
    moved = [barycentric + 1j * step * (corner - corners[0]) for corner in corners[1:]]
    return np.stack([shape_values(points, degree).imag / step for points in moved], axis=2)


@cache
def gauss_rule(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Stroud's conical product rule: count^d barycentric points and positive weights, exact to degree 2 count − 1."""
    rules = [zip(*special.roots_jacobi(count, dimension - 1 - axis, 0), strict=True) for axis in range(dimension)]
    points, weights = [], []
    for entries in product(*rules):
        left, coordinates = 1.0, []
        for node, _ in entries:
            coordinates.append(left * (node + 1) / 2)
            left -= coordinates[-1]
        points.append([left, *coordinates])
        weights.append(prod(weight / 2 ** (dimension - axis) for axis, (_, weight) in enumerate(entries)))
    return np.array(points), np.array(weights)


@cache
def tetrahedron_rule() -> tuple[np.ndarray, np.ndarray]:
    """Walkington's symmetric rule of degree 5: 14 barycentric points, all inside, and their positive weights."""
    first, second, third = 0.3108859192633006, 0.09273525031089123, 0.04550370412564965
    orbits = {
        (first, first, first, 1 - 3 * first): 0.018781320953002642,
        (second, second, second, 1 - 3 * second): 0.012248840519393658,
        (third, third, 0.5 - third, 0.5 - third): 0.007091003462846911,
    }
    weights = {point: weight for orbit, weight in orbits.items() for point in permutations(orbit)}
    return np.array(list(weights)), np.array(list(weights.values()))


class Numbering:
    """A number for each Lagrange node of a mesh. The vertices keep theirs, and the other nodes follow."""

    def __init__(self, cells: np.ndarray, vertices: int, degree: int) -> None:
        self.vertices, self.degree = vertices, degree
        self.keys = np.unique(self._keys(cells))
        self.size = vertices + len(self.keys)

    def _keys(self, simplices: np.ndarray) -> np.ndarray:
        corners = simplices.shape[1]
        means = np.sort(simplices[:, lattice(corners - 1, self.degree)[corners:]], axis=2)
        return means @ self.vertices ** np.arange(self.degree)[::-1]

    def of(self, simplices: np.ndarray) -> np.ndarray:
        """The nodes of cells or of facets: (n, corners) -> (n, nodes)."""
        return np.hstack([simplices, self.vertices + np.searchsorted(self.keys, self._keys(simplices))])
