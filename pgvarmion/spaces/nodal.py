"""Functions on a mesh, given by their values at its Lagrange nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import interpolate

_CACHED_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class NodalFunctions(Functions):
    nodes: MeshNodes

    def on(self, points: PointSet) -> np.ndarray:
        if points is self.nodes:
            return self.coefficients
        return (self.nodes.transfer(points) @ self.coefficients.T).T.reshape(len(self), *points.shape)

    def at(self, points: np.ndarray) -> np.ndarray:
        matrix = self.nodes.interpolation(points)
        used = np.unique(matrix.indices)
        return (matrix[:, used] @ self.coefficients[:, used].T).T

    def gram(self, gradient_weight: float = 0.0) -> np.ndarray:
        return self.coefficients @ (inner_product(self.nodes, gradient_weight) @ self.coefficients.T)


def inner_product(cloud: MeshNodes, gradient_weight: float) -> sparse.csr_array:
    """G with (u, v) = uᵀGv. With linear elements the nodes' own rule has the full order, and needs no factorisation."""
    mass = sparse.diags_array(cloud.volumes, format="csr") if cloud.degree == 1 else cloud.mass
    return mass + gradient_weight * cloud.stiffness if gradient_weight else mass


def interpolant(values: np.ndarray, points: PointSet, box: Box, zero_on: Sequence[str] = ()) -> Functions:
    """The functions through (n, *points.shape) values that vanish on the faces `zero_on`."""
    if isinstance(points, MeshNodes):
        return NodalFunctions(np.where(points.on_faces(zero_on), 0, values) if zero_on else values, points)
    return interpolate(values, points, box, zero_on)


def symmetric_factors(matrix: sparse.sparray) -> SuperLU:
    """P A Pᵀ = L U of a positive definite matrix, without pivoting, so that U = D Lᵀ."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def solve_rows(factors: SuperLU, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
    """x with A x = row for each of the (n, unknowns) rows. SuperLU is fastest for as many as stay in the cache."""
    solutions, step = np.empty(rows.shape), max(8, _CACHED_VALUES // rows.shape[1])
    for start in range(0, len(rows), step):
        solutions[start : start + step] = factors.solve(rows[start : start + step].T, "T" if transposed else "N").T
    return solutions
