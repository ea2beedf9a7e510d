"""The norm in which solutions are compared, discretised on the output nodes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.spaces.nodal import inner_product, solve_rows, symmetric_factors
from pgvarmion.spaces.tensor import resampling


class Norm(ABC):
    """‖u‖² = ∫ u² + gradient_weight ∫ |∇u|², for values on the points `grid`."""

    grid: PointSet
    slopes: Any  # a matrix S for each axis of the values, with Σ_l γ_l (S u)_l² for the second term; none for L2

    @abstractmethod
    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Vectors whose Euclidean length is the norm: (n, *grid.shape) -> (n, grid.size)."""

    @abstractmethod
    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""

    @abstractmethod
    def dual(self, values: np.ndarray) -> np.ndarray:
        """For (n, *grid.shape) values v, the rows d with d·u = (v, u) for all flat nodal values u."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(n, *grid.shape) -> (n,)"""
        white = self.whiten(values)
        return np.sqrt(np.einsum("ij,ij->i", white, white))


class GridNorm(Norm):
    """By the grid's own rule, with ∇u from the cubic spline through the nodal values."""

    def __init__(self, grid: Grid, gradient_weight: float) -> None:
        self.grid = grid
        self.root_volumes = np.sqrt(grid.volumes)
        self.slopes = []
        self.rotations: list[np.ndarray] = []
        stiffness = np.ones(())
        for nodes, weights in zip(grid.nodes, grid.weights, strict=True) if gradient_weight else ():
            slope = np.sqrt(gradient_weight) * resampling(nodes, nodes, derivative=True)
            # Diagonalising each axis diagonalises the whole norm on a tensor grid.
            _, singular, rotation = np.linalg.svd(slope * np.sqrt(weights[:, None] / weights))
            self.slopes.append(slope)
            self.rotations.append(rotation)
            stiffness = np.add.outer(stiffness, singular**2)
        self.root_stiffness = np.sqrt(stiffness)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        weighted = values * self.root_volumes
        return flat(by_axis(self.rotations, weighted) * self.root_stiffness if self.slopes else weighted)

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        scaled = vectors.reshape(-1, *self.grid.shape) / self.root_stiffness
        return by_axis([rotation.T for rotation in self.rotations], scaled) / self.root_volumes

    def dual(self, values: np.ndarray) -> np.ndarray:
        scaled = self.whiten(values).reshape(values.shape) * self.root_stiffness
        return flat(by_axis([rotation.T for rotation in self.rotations], scaled) * self.root_volumes)


class MeshNorm(Norm):
    """By the sparse matrix G of the inner product. Whitening applies its Cholesky factor."""

    grid: MeshNodes

    def __init__(self, cloud: MeshNodes, gradient_weight: float) -> None:
        self.grid, self.gradient_weight = cloud, gradient_weight
        self.matrix = inner_product(cloud, gradient_weight)

    @cached_property
    def _factors(self) -> Any:
        return symmetric_factors(self.matrix)

    @cached_property
    def _root(self) -> sparse.csr_array:
        return _cholesky_root(self._factors)

    @cached_property
    def slopes(self) -> list[sparse.csr_array]:
        if not self.gradient_weight:
            return []
        definite = self.gradient_weight * self.grid.stiffness + 1e-6 * self.grid.mass
        return [sparse.diags_array(self.grid.volumes**-0.5) @ _cholesky_root(symmetric_factors(definite))]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return (self._root @ values.T).T

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        return solve_rows(self._factors, vectors @ self._root)

    def dual(self, values: np.ndarray) -> np.ndarray:
        return (self.matrix @ values.T).T

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", values, self.dual(values)).clip(0))


def _cholesky_root(factors: Any) -> sparse.csr_array:
    """R = D^(−½) U P, with RᵀR = A."""
    upper = sparse.csc_array(factors.U)
    return sparse.csr_array(sparse.diags_array(upper.diagonal() ** -0.5) @ upper[:, factors.perm_c])


def norm_on(points: PointSet, gradient_weight: float) -> Norm:
    return MeshNorm(points, gradient_weight) if isinstance(points, MeshNodes) else GridNorm(points, gradient_weight)


def gradient_weight(norm: str, box: Box) -> float:
    """The weight of ‖∇u‖² in the norm. For H1 it is the longest side squared, so that units do not matter."""
    return max(high - low for low, high in box) ** 2 if norm == "H1" else 0.0


def random_tests(norm: Norm, count: int = 48) -> np.ndarray:
    """(count, nodes) rows d_k of white noise, with Σ_k (d_k·v)² ≈ ‖v‖² for flat nodal values v of any shape."""
    noise = np.random.default_rng(0).standard_normal((count, norm.grid.size)) / np.sqrt(count)
    return norm.dual(norm.unwhiten(noise))
