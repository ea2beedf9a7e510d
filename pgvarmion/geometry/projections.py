"""The L2 projection of a load on the functions that a model's sensors can represent, by a much finer quadrature.

The projection has the same moments as the load. Values at the sensors would alias a high frequency, or miss a narrow
spot between them.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.line import gauss, reconstruction, resampling
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.points import PointSet

_CELLS_PER_AXIS = (2000, 80, 16)  # for loads that vary along 1, 2 and 3 axes
_MESH_POINTS = 200_000

Function = Callable[[np.ndarray], np.ndarray]  # (points, d) -> (n, points)


class GridProjection:
    """The projection on a grid, axis by axis. Each method also gets the (n, *shape) values at the sensors."""

    def __init__(self, sensors: Grid, box: Box) -> None:
        cells = _CELLS_PER_AXIS[max(0, sum(count > 1 for count in sensors.shape) - 1)]
        rules, self.matrices = [], []
        for nodes, ends in zip(sensors.nodes, box, strict=True):
            x, w = gauss(np.union1d(np.linspace(*ends, cells + 1), nodes), 3) if len(nodes) > 1 else (nodes, np.ones(1))
            cardinal = reconstruction(nodes, ends, x)
            self.matrices.append(np.linalg.solve(cardinal.T * w @ cardinal, cardinal.T * w))
            rules.append((x, w))
        self.rule = Grid.from_rules(rules)

    def of_function(self, function: Function, at_sensors: np.ndarray) -> np.ndarray:
        return by_axis(self.matrices, function(self.rule.points).reshape(-1, *self.rule.shape))

    def of_values(self, values: np.ndarray, source: PointSet, function: Function, at_sensors: np.ndarray) -> np.ndarray:
        """Project (n, *source.shape) values on other points. `function` interpolates them."""
        if isinstance(source, MeshNodes):
            return self.of_function(lambda _: (source.transfer(self.rule) @ values.T).T, at_sensors)
        entries = zip(self.matrices, source.axes, self.rule.nodes, strict=True)
        return by_axis([matrix @ resampling(old, new) for matrix, old, new in entries], values)


class MeshProjection:
    """The projection on a mesh, with as many Gauss points in each cell as a fixed total allows."""

    def __init__(self, sensors: MeshNodes) -> None:
        per_axis = (_MESH_POINTS / len(sensors.simplices)) ** (1 / max(1, sensors.simplices.shape[1] - 1))
        rule = sensors.integrator(int(np.clip(per_axis, sensors.degree + 1, 20)))
        self.points, self.load_matrix = rule.points.reshape(rule.weights.size, -1), rule.load_matrix
        self.mass = sensors.mass
        self.is_in_a_cell = abs(self.load_matrix).sum(axis=1) > 0

    def of_function(self, function: Function, at_sensors: np.ndarray) -> np.ndarray:
        scaling = sparse.diags_array(
            1 / self.mass.diagonal()
        )  # This preconditioner works for a mass matrix on any mesh.
        solved = [
            cg(self.mass, self.load_matrix @ row, rtol=1e-10, M=scaling)[0] for row in flat(function(self.points))
        ]
        return np.where(self.is_in_a_cell, solved, at_sensors)

    def of_values(self, values: np.ndarray, source: PointSet, function: Function, at_sensors: np.ndarray) -> np.ndarray:
        """Values on hardly more points than the sensors tell nothing new, and are not projected."""
        return at_sensors if source.size < 1.5 * self.mass.shape[0] else self.of_function(function, at_sensors)


@lru_cache(maxsize=16)
def projection_on(sensors: PointSet, face: str | None, box: Box) -> GridProjection | MeshProjection:
    """The projection for a load in the domain, or on a face."""
    part = sensors.face(face, box) if face else sensors
    return MeshProjection(part) if isinstance(part, MeshNodes) else GridProjection(as_grid(part), box)
