"""Integrals of Lagrange functions over the cells of a mesh, or over the facets of one of its boundaries."""

from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.geometry.elements.simplex import shape_gradients, shape_values
from pgvarmion.geometry.mesh import Mesh

_SIMPLICES_AT_ONCE = 10_000


class CellIntegrator:
    """A quadrature on every simplex, with the Lagrange functions L_i at its points.

    D_0 stands for the value of a function, and D_1, D_2 and D_3 for its derivatives along x, y and z. On a boundary
    they are the components of the tangential gradient. A density has its values at the quadrature points, as an
    array that broadcasts to (simplices, points).

    Parameters
    ----------
    simplices : the vertices of each simplex, (simplices, corners).
    elements : the numbers i of its functions, (simplices, functions of one). There are `size` functions in all.
    rule : the barycentric points (points, corners) and the weights (points,) of a rule on the reference simplex.
    """

    def __init__(
        self, mesh: Mesh, simplices: np.ndarray, elements: np.ndarray, size: int, degree: int, rule: tuple[Any, Any]
    ) -> None:
        self.mesh, self.simplices, self.elements, self.size, self.degree = mesh, simplices, elements, size, degree
        self.barycentric, reference_weights = rule
        self.weights = mesh.measures(simplices, self.barycentric) * reference_weights
        self.values = shape_values(self.barycentric, degree)

    @cached_property
    def points(self) -> np.ndarray:
        """The quadrature points in space: (simplices, points, d)."""
        return self.mesh.mapped(self.simplices, self.barycentric)

    @cached_property
    def _reference_gradients(self) -> np.ndarray:
        return shape_gradients(self.barycentric, self.degree)

    @cached_property
    def _inverse_jacobians(self) -> np.ndarray:
        """∂ξ/∂x: (simplices, points, ξ, d). On a boundary it is the pseudo-inverse of ∂x/∂ξ."""
        jacobians = self.mesh.jacobians(self.simplices, self.barycentric)
        if jacobians.shape[2] == jacobians.shape[3]:
            return np.linalg.inv(jacobians)
        transposed = jacobians.swapaxes(2, 3)
        return np.linalg.solve(transposed @ jacobians, transposed)

    def _chain_rule(self, derivative: int) -> tuple[np.ndarray, np.ndarray]:
        """The factors in D_a L_i = Σ_k geometry[simplex, point, k] reference[point, i, k], for a = `derivative`."""
        if derivative == 0:
            return np.ones((len(self.simplices), 1, 1)), self.values[:, :, None]
        return self._inverse_jacobians[..., derivative - 1], self._reference_gradients

    def _batches(self) -> Iterator[slice]:
        return (slice(start, start + _SIMPLICES_AT_ONCE) for start in range(0, len(self.simplices), _SIMPLICES_AT_ONCE))

    def matrix(self, densities: Mapping[tuple[int, int], Any]) -> sparse.csr_array:
        """A[i, j] = Σ_(a, b) ∫ densities[a, b] D_a L_i D_b L_j. Entries that are zero stay in its sparsity pattern."""
        blocks = np.zeros((*self.elements.shape, self.elements.shape[1]))
        for (test, trial), density in densities.items():
            test_geometry, test_reference = self._chain_rule(test)
            trial_geometry, trial_reference = self._chain_rule(trial)
            products = np.einsum("qik,qjl->qklij", test_reference, trial_reference)
            weighted = (self.weights * density)[:, :, None, None]
            for rows in self._batches():
                geometry = test_geometry[rows, :, :, None] * trial_geometry[rows, :, None]
                blocks[rows] += np.tensordot(weighted[rows] * geometry, products, 3)
        row_numbers, column_numbers = np.broadcast_arrays(self.elements[:, :, None], self.elements[:, None])
        return sparse.csr_array((blocks.ravel(), (row_numbers.ravel(), column_numbers.ravel())), (self.size,) * 2)

    def load(self, density: Any, derivative: int = 0) -> np.ndarray:
        """∫ density D_a L_i for a = `derivative`: (size,)."""
        geometry, reference = self._chain_rule(derivative)
        blocks = np.tensordot((self.weights * density)[:, :, None] * geometry, reference, ([1, 2], [0, 2]))
        return np.bincount(self.elements.ravel(), blocks.ravel(), self.size)

    def at_points(self, coefficients: np.ndarray, derivative: int) -> np.ndarray:
        """D_a Σ_i coefficients[..., i] L_i at the quadrature points: (..., size) -> (..., simplices, points)."""
        geometry, reference = self._chain_rule(derivative)
        local = coefficients[..., self.elements]
        return reduce(np.add, (local @ reference[:, :, k].T * geometry[:, :, k] for k in range(reference.shape[2])))

    @cached_property
    def load_matrix(self) -> sparse.csr_array:
        """The (size, all points) matrix that takes the values of f at the quadrature points to ∫ f L_i."""
        entries = self.weights[:, :, None] * self.values
        functions = np.broadcast_to(self.elements[:, None], entries.shape).ravel()
        starts = np.arange(0, entries.size + 1, entries.shape[2])
        return sparse.csr_array((entries.ravel(), functions, starts), (self.weights.size, self.size)).T
