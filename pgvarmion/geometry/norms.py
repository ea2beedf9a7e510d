"""The discrete norms on a grid and on a mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pgvarmion.geometry.factors import SparseFactors
from pgvarmion.geometry.kronecker import by_axis, flat, on_rows
from pgvarmion.geometry.line import Rule, resampling
from pgvarmion.geometry.points import Norm, PointSet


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

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.gradients:
            return super().__call__(values)
        return np.sqrt(np.square(flat(values)) @ self.nodes.volumes.ravel())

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

    def __getstate__(self) -> dict[str, object]:
        """SciPy's factors cannot be pickled, so a copy computes them again when it needs them."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> SparseFactors:
        return SparseFactors(self.matrix, self.nodes.points.shape[1])

    @cached_property
    def _root(self) -> sparse.csr_array:
        return self._factors.root()

    @cached_property
    def gradients(self) -> list[sparse.csr_array]:
        if self.gradient_term is None:
            return []
        root = SparseFactors(self.gradient_term, self.nodes.points.shape[1]).root()
        return [sparse.diags_array(self.nodes.volumes**-0.5) @ root]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return on_rows(self._root, values)

    def unwhiten(self, vectors: np.ndarray) -> np.ndarray:
        return self._factors.solve(vectors @ self._root)

    def dual(self, values: np.ndarray) -> np.ndarray:
        return on_rows(self.matrix, values)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", values, self.dual(values)).clip(0))
