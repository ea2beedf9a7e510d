"""The norm in which solutions are compared, discretised on the output nodes."""

import numpy as np

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.spaces.tensor import resampling


class Norm:
    """‖u‖² = Σ γ_l (u_l² + slope_weight |∇u|_l²), with ∇u from the cubic spline through the nodal values.

    `whiten` maps nodal values to vectors whose Euclidean length is that norm.
    """

    def __init__(self, grid: Grid, slope_weight: float) -> None:
        self.grid = grid
        self.root_volumes = np.sqrt(grid.volumes)
        self.slopes: list[np.ndarray] = []  # √slope_weight ∂/∂x for each axis; none for L2
        self.rotations: list[np.ndarray] = []
        stiffness = np.ones(())
        for nodes, weights in zip(grid.nodes, grid.weights, strict=True) if slope_weight else ():
            slope = np.sqrt(slope_weight) * resampling(nodes, nodes, derivative=True)
            # Diagonalising each axis diagonalises the whole norm on a tensor grid.
            _, singular, rotation = np.linalg.svd(slope * np.sqrt(weights[:, None] / weights))
            self.slopes.append(slope)
            self.rotations.append(rotation)
            stiffness = np.add.outer(stiffness, singular**2)
        self.root_stiffness = np.sqrt(stiffness)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """(n, *grid.shape) -> (n, grid.size)"""
        weighted = values * self.root_volumes
        return flat(by_axis(self.rotations, weighted) * self.root_stiffness if self.slopes else weighted)

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`: (n, grid.size) -> (n, *grid.shape)."""
        scaled = vectors.reshape(-1, *self.grid.shape) / self.root_stiffness
        return by_axis([rotation.T for rotation in self.rotations], scaled) / self.root_volumes

    def dual(self, values: np.ndarray) -> np.ndarray:
        """For (n, *grid.shape) values v, the rows d with d·u = (v, u) for all flat nodal values u."""
        scaled = self.whiten(values).reshape(values.shape) * self.root_stiffness
        return flat(by_axis([rotation.T for rotation in self.rotations], scaled) * self.root_volumes)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(n, *grid.shape) -> (n,)"""
        white = self.whiten(values)
        return np.sqrt(np.einsum("ij,ij->i", white, white))


def slope_weight(norm: str, box: Box) -> float:
    """The weight of ‖∇u‖² in the norm. For H1 it is the longest side squared, so that units do not matter."""
    return max(high - low for low, high in box) ** 2 if norm == "H1" else 0.0


def random_tests(norm: Norm, count: int = 48) -> np.ndarray:
    """(count, nodes) rows d_k of white noise, with Σ_k (d_k·v)² ≈ ‖v‖² for flat nodal values v of any shape."""
    noise = np.random.default_rng(0).standard_normal((count, norm.grid.size)) / np.sqrt(count)
    return norm.dual(norm.unwhiten(noise))
