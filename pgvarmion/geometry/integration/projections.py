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
from pgvarmion.geometry.integration.cells import BoxCells, SimplexCells
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.line import reconstruction, resampling
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.points import PointSet

_CELLS_PER_AXIS = (2000, 80, 16)  # for loads that vary along 1, 2 and 3 axes
_MESH_POINTS = 200_000

Function = Callable[[np.ndarray], np.ndarray]  # (points, d) -> (n, points)


class GridProjection:
    """The projection on a grid, axis by axis. Each method also gets the (n, *shape) values at the sensors."""

    def __init__(self, sensors: Grid, box: Box) -> None:
        count = _CELLS_PER_AXIS[max(0, sum(count > 1 for count in sensors.shape) - 1)]
        sides = list(zip(sensors.nodes, box, strict=True))
        self.cells = BoxCells(
            [np.union1d(np.linspace(*ends, count + 1), x) if len(x) > 1 else x for x, ends in sides], 3
        )
        self.rule, self.matrices = self.cells.grid, []
        for (nodes, ends), (x, w) in zip(sides, self.rule.rules, strict=True):
            cardinal = reconstruction(nodes, ends, x)
            self.matrices.append(np.linalg.solve(cardinal.T * w @ cardinal, cardinal.T * w))

    def of_samples(self, values: np.ndarray, at_sensors: np.ndarray) -> np.ndarray:
        """Project (n, points) values at the points of the `cells`."""
        return by_axis(self.matrices, values.reshape(-1, *self.rule.shape))

    def of_values(self, values: np.ndarray, source: PointSet, function: Function, at_sensors: np.ndarray) -> np.ndarray:
        """Project (n, *source.shape) values on other points. `function` interpolates them."""
        if isinstance(source, MeshNodes):
            return self.of_samples((source.transfer(self.rule) @ values.T).T, at_sensors)
        entries = zip(self.matrices, source.axes, self.rule.nodes, strict=True)
        return by_axis([matrix @ resampling(old, new) for matrix, old, new in entries], values)


class MeshProjection:
    """The projection on a mesh, with as many Gauss points in each cell as a fixed total allows."""

    def __init__(self, sensors: MeshNodes) -> None:
        per_axis = (_MESH_POINTS / len(sensors.simplices)) ** (1 / max(1, sensors.simplices.shape[1] - 1))
        self.cells = SimplexCells(sensors, int(np.clip(per_axis, 3, 10)))
        self.mass = sensors.mass
        self.is_in_a_cell = abs(self.cells.load_matrix).sum(axis=1) > 0

    def of_samples(self, values: np.ndarray, at_sensors: np.ndarray) -> np.ndarray:
        """Project (n, points) values at the points of the `cells`."""
        scaling = sparse.diags_array(1 / self.mass.diagonal())  # This preconditioner suits a mass matrix on any mesh.
        solved = [cg(self.mass, self.cells.load_matrix @ row, rtol=1e-10, M=scaling)[0] for row in flat(values)]
        return np.where(self.is_in_a_cell, solved, at_sensors)

    def of_values(self, values: np.ndarray, source: PointSet, function: Function, at_sensors: np.ndarray) -> np.ndarray:
        """Values on hardly more points than the sensors tell nothing new, and are not projected."""
        if source.size < 1.5 * self.mass.shape[0]:
            return at_sensors
        return self.of_samples(function(self.cells.points), at_sensors)


@lru_cache(maxsize=16)
def projection_on(sensors: PointSet, face: str | None, box: Box) -> GridProjection | MeshProjection:
    """The projection for a load in the domain, or on a face."""
    part = sensors.face(face, box) if face else sensors
    return MeshProjection(part) if isinstance(part, MeshNodes) else GridProjection(as_grid(part), box)
