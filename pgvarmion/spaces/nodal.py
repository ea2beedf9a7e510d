"""Functions on a mesh, given by their values at its Lagrange nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.grid import as_grid
from pgvarmion.geometry.kronecker import on_rows
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.points import PointSet
from pgvarmion.spaces.components import ComponentPoints, VectorFunctions, by_component
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import interpolate


@dataclass(frozen=True, eq=False)
class NodalFunctions(Functions):
    nodes: MeshNodes

    def on(self, points: PointSet) -> np.ndarray:
        if points is self.nodes:
            return self.coefficients
        return on_rows(self.nodes.transfer(points), self.coefficients).reshape(len(self), *points.shape)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self._mapped(self.nodes.interpolation(points))

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        return np.stack([self._mapped(*each.matrices) for each in self.nodes.gradients_at(points)], axis=2)

    def _mapped(self, matrix: sparse.csr_array) -> np.ndarray:
        used = np.unique(matrix.indices)
        return (matrix[:, used] @ self.coefficients[:, used].T).T

    def gram(self, gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        """The mesh has its own `radial_power`."""
        return self.coefficients @ (self.nodes.inner_product(gradient_weight) @ self.coefficients.T)


def interpolant(values: np.ndarray, points: PointSet, box: Box, zero_on: Sequence[str] = ()) -> Functions:
    """The functions through (n, *points.shape) values that vanish on the faces `zero_on`."""
    if isinstance(points, ComponentPoints):
        return VectorFunctions.of(interpolant(by_component(values), points.plain, box, zero_on), points.count)
    if isinstance(points, MeshNodes):
        return NodalFunctions(np.where(points.on_faces(zero_on), 0, values) if zero_on else values, points)
    return interpolate(values, as_grid(points), box, zero_on)
