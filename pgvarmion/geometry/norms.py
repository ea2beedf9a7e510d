"""The discrete norms on a grid and on a mesh, and the sparse solves that the second needs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.line import Rule, resampling
from pgvarmion.geometry.points import Norm, PointSet

_CACHED_VALUES = 500_000


class GridNorm(Norm):
    """The norm by a grid's own quadrature `rules`, with ∇u from the cubic spline through the nodal values."""

    def __init__(
        self, nodes: PointSet, rules: Sequence[Rule], kinks: Sequence[Sequence[float]], gradient_weight: float
    ) -> None:
        self.nodes = nodes
        self.root_volumes = np.sqrt(nodes.volumes)
        self.gradients = []
        self.rotations: list[np.ndarray] = []
        stiffness = np.ones(())
        for axis, (x, weights) in enumerate(rules if gradient_weight else ()):
            gradient = np.sqrt(gradient_weight) * resampling(x, x, derivative=True, kinks=kinks[axis])
            # Diagonalising each axis diagonalises the whole norm on a tensor grid.
            _, singular, rotation = np.linalg.svd(gradient * np.sqrt(weights[:, None] / weights))
            self.gradients.append(gradient)
            self.rotations.append(rotation)
            stiffness = np.add.outer(stiffness, singular**2)
        self.root_stiffness = np.sqrt(stiffness)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        weighted = values * self.root_volumes
        return flat(by_axis(self.rotations, weighted) * self.root_stiffness if self.gradients else weighted)

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        scaled = vectors.reshape(-1, *self.nodes.shape) / self.root_stiffness
        return by_axis([rotation.T for rotation in self.rotations], scaled) / self.root_volumes

    def dual(self, values: np.ndarray) -> np.ndarray:
        scaled = self.whiten(values).reshape(values.shape) * self.root_stiffness
        return flat(by_axis([rotation.T for rotation in self.rotations], scaled) * self.root_volumes)


class MeshNorm(Norm):
    """The norm ‖u‖² = uᵀG u for a sparse matrix G. Whitening applies the Cholesky factor of G.

    `gradient_term` is a positive definite matrix for the part of G that weighs gradients, or None in L2.
    """

    def __init__(self, nodes: PointSet, matrix: sparse.csr_array, gradient_term: sparse.csr_array | None) -> None:
        self.nodes, self.matrix, self.gradient_term = nodes, matrix, gradient_term

    @cached_property
    def _factors(self) -> Any:
        return symmetric_factors(self.matrix)

    @cached_property
    def _root(self) -> sparse.csr_array:
        return _cholesky_root(self._factors)

    @cached_property
    def gradients(self) -> list[sparse.csr_array]:
        if self.gradient_term is None:
            return []
        return [sparse.diags_array(self.nodes.volumes**-0.5) @ _cholesky_root(symmetric_factors(self.gradient_term))]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return (self._root @ values.T).T

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        return solve_rows(self._factors, vectors @ self._root)

    def dual(self, values: np.ndarray) -> np.ndarray:
        return (self.matrix @ values.T).T

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", values, self.dual(values)).clip(0))


def _cholesky_root(factors: Any) -> sparse.csr_array:
    """R = D^(−½) U P, with RᵀR = A, from the `symmetric_factors` of A."""
    upper = sparse.csc_array(factors.U)
    return sparse.csr_array(sparse.diags_array(upper.diagonal() ** -0.5) @ upper[:, factors.perm_c])


def symmetric_factors(matrix: sparse.sparray) -> SuperLU:
    """The factors P A Pᵀ = L U of a positive definite matrix A. There is no pivoting, so U = D Lᵀ."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def solve_rows(factors: SuperLU, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Solve A x = row for each of the (n, unknowns) rows, as many at a time as fit in the processor's cache."""
    solutions, step = np.empty(rows.shape), max(8, _CACHED_VALUES // rows.shape[1])
    for start in range(0, len(rows), step):
        solutions[start : start + step] = factors.solve(rows[start : start + step].T, "T" if transposed else "N").T
    return solutions
