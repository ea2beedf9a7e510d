"""The cells of a grid and of a mesh, with a Gauss rule in each, on which a formula is sampled adaptively."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import special

from pgvarmion.geometry.elements.simplex import shape_values
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.integration.adaptive import Cells
from pgvarmion.geometry.line import gauss
from pgvarmion.geometry.mesh_nodes import MeshNodes


class BoxCells(Cells):
    """The cells between the `edges` of each axis, with `count` Gauss points along each. The points form the `grid`.

    An axis with a single edge is normal to a face, and the cells have no extent along it.
    """

    def __init__(self, edges: Sequence[np.ndarray], count: int) -> None:
        self.grid = Grid.from_rules([gauss(x, count) if len(x) > 1 else (x, np.ones(1)) for x in edges])
        self.axes = [axis for axis, x in enumerate(edges) if len(x) > 1]
        self.rules = [gauss((0, 1), count)] * len(self.axes)
        starts = Grid.from_rules([(x[:-1], np.diff(x)) if len(x) > 1 else (x, np.ones(1)) for x in edges])
        self.lows, self.volumes = starts.points, starts.volumes.ravel()
        self.sides = Grid(starts.weights, starts.weights).points
        self.points, self.weights = self.grid.points, self.grid.volumes.ravel()
        by_cell = [length for axis in self.axes for length in (len(edges[axis]) - 1, count)]
        order = [*range(0, len(by_cell), 2), *range(1, len(by_cell), 2)]
        self.numbers = np.arange(self.grid.size).reshape(by_cell).transpose(order).reshape(len(self.lows), -1)

    def mapped(self, cells: np.ndarray, unit_points: np.ndarray) -> np.ndarray:
        by_coordinate = np.repeat(self.lows[cells].T[:, :, None], unit_points.shape[1], axis=2)
        for unit_axis, axis in enumerate(self.axes):
            by_coordinate[axis] += self.sides[cells, axis, None] * unit_points[:, :, unit_axis]
        return np.moveaxis(by_coordinate, 0, 2)


class CurvedSimplices(Cells):
    """Simplices that are each a collapsed cube, with the `count` points of `gauss_rule` along each axis.

    Each is the image of a polynomial of the degree `order`, through its (simplices, nodes, d) `control_points`. The
    `points` of the rule are (simplices, q, d), and their `weights` (simplices, q).
    """

    def __init__(
        self,
        dimension: int,
        count: int,
        control_points: np.ndarray,
        order: int,
        points: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.control_points, self.order = control_points, order
        self.points, self.weights, self.volumes = points.reshape(weights.size, -1), weights.ravel(), weights.sum(axis=1)
        self.numbers = np.arange(weights.size).reshape(weights.shape)
        self.rules = [special.roots_sh_jacobi(count, dimension - axis, 1) for axis in range(dimension)]

    def mapped(self, cells: np.ndarray, unit_points: np.ndarray) -> np.ndarray:
        left, coordinates = np.ones(unit_points.shape[:2]), []
        for fraction in np.moveaxis(unit_points, 2, 0):
            coordinates.append(left * fraction)
            left = left - coordinates[-1]
        barycentric = np.stack([left, *coordinates], axis=2)
        shapes = shape_values(barycentric.reshape(-1, barycentric.shape[2]), self.order)
        return shapes.reshape(*barycentric.shape[:2], -1) @ self.control_points[cells]

    def density(self, unit_points: np.ndarray) -> np.ndarray:
        """The Jacobian determinant of the collapse."""
        fractions = np.moveaxis(unit_points, -1, 0)
        return reduce(np.multiply, [(1 - each) ** power for power, each in enumerate(fractions[::-1])])


class SimplexCells(CurvedSimplices):
    """The simplices of mesh nodes. `load_matrix` takes f at the `points` to ∫ f L_i for their Lagrange functions."""

    def __init__(self, nodes: MeshNodes, count: int) -> None:
        rule, dimension, mesh = nodes.integrator(count), nodes.simplices.shape[1] - 1, nodes.mesh
        super().__init__(dimension, count, mesh.control_points(nodes.simplices), mesh.order, rule.points, rule.weights)
        self.load_matrix = rule.load_matrix
