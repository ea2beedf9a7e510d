"""Solving with the stiffness matrix: a sparse LU for many right-hand sides, a banded one for few."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, onenormest

from pgvarmion.errors import InputError
from pgvarmion.geometry.factors import SparseFactors

MAX_CONDITION = 1e14
SINGULAR = (
    "the problem is singular to working precision. Either a negative reaction equals an eigenvalue, or no boundary "
    "condition fixes the level of u, as when only fluxes are given at a fast inflow or around a separate part of a "
    "mesh. Change the reaction or the boundary conditions."
)


class Factorisation:
    """A sparse LU factorisation. It raises an InputError if the matrix is singular to working precision."""

    def __init__(self, matrix: sparse.csr_array, dimension: int) -> None:
        # Scale the rows and columns, so that graded meshes and jumps in diffusion do not inflate the condition number.
        self.scale = abs(matrix).sum(axis=1) ** -0.5
        scaled = sparse.csc_array(matrix * self.scale[:, None] * self.scale)
        try:
            self.factors = SparseFactors(scaled, dimension, pivot_threshold=0.01)
        except RuntimeError:
            raise InputError(SINGULAR) from None
        lu = self.factors.lu  # The order of the unknowns does not change the norm of the inverse.
        inverse = LinearOperator(scaled.shape, lu.solve, lambda b: lu.solve(b, "T"), dtype=float)
        if not onenormest(inverse, t=1) < MAX_CONDITION:
            raise InputError(SINGULAR)

    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the matrix, or with its transpose, for each row of the (n, unknowns) loads."""
        return self.scale * self.factors.solve(self.scale * loads, transposed)


class BandSolver:
    """Solves systems with one sparsity pattern, restricted to the `free` unknowns, for one load each."""

    def __init__(self, pattern: sparse.csr_array, free: np.ndarray, symmetric: bool) -> None:
        rows, columns = pattern.tocoo().coords
        number = np.cumsum(free) - 1
        self.kept = np.flatnonzero(free[rows] & free[columns])
        self.rows, self.columns = number[rows[self.kept]], number[columns[self.kept]]
        self.size, self.width = int(free.sum()), int(np.abs(self.rows - self.columns).max())
        self.may_be_definite = symmetric
        self._bands: dict[bool, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _band(self, matrix: sparse.csr_array, lower_half: bool) -> np.ndarray:
        """Copy a matrix, or its lower half, into LAPACK's band storage.

        The array is reused, because allocating it can take longer than the factorisation.
        """
        if lower_half not in self._bands:
            chosen = self.rows >= self.columns if lower_half else slice(None)
            above, columns = 0 if lower_half else 2 * self.width, self.columns[chosen]
            band = np.empty((self.size, above + self.width + 1))
            places = np.ravel_multi_index((columns, above + self.rows[chosen] - columns), band.shape)
            self._bands[lower_half] = band, places, self.kept[chosen]
        band, places, entries = self._bands[lower_half]
        band.fill(0)
        band.ravel()[places] = matrix.data[entries]
        return band.T

    def solve(self, matrix: sparse.csr_array, load: np.ndarray) -> np.ndarray:
        """Solve A x = load on the free unknowns. For a symmetric matrix, Cholesky's method is tried first."""
        if self.may_be_definite:
            _, solution, info = lapack.dpbsv(self._band(matrix, True), load, lower=True, overwrite_ab=True)
            if not info:
                return solution
        *_, solution, info = lapack.dgbsv(self.width, self.width, self._band(matrix, False), load, overwrite_ab=True)
        if info:
            raise InputError(SINGULAR)
        return solution
