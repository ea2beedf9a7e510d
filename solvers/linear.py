"""Solving with the stiffness matrix: a sparse LU for many right-hand sides, a banded one for few."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, onenormest

from pgvarmion.errors import InputError
from pgvarmion.geometry.factors import SparseFactors

MAX_CONDITION = 1e14


class SingularError(InputError):
    """A matrix is singular to working precision. The default message is for the equation of a problem file."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "the problem is singular to working precision. Either a negative reaction equals an eigenvalue, or no "
            "boundary condition fixes the level of u, as when only fluxes are given at a fast inflow or around a "
            "separate part of a mesh. Change the reaction or the boundary conditions."
        )


class Factorisation:
    """A sparse LU factorisation. It may raise a `SingularError`."""

    def __init__(self, matrix: sparse.csr_array, dimension: int) -> None:
        # Scale the rows and columns, so that graded meshes and jumps in diffusion do not inflate the condition number.
        if not (row_sums := abs(matrix).sum(axis=1)).all():
            raise SingularError
        self.scale = row_sums**-0.5
        entries = matrix.data * self.scale.repeat(np.diff(matrix.indptr)) * self.scale[matrix.indices]
        scaled = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        try:
            self.factors = SparseFactors(scaled, dimension, pivot_threshold=0.01)
        except RuntimeError:
            raise SingularError from None
        lu = self.factors.lu  # The order of the unknowns does not change the norm of the inverse.
        inverse = LinearOperator(scaled.shape, lu.solve, lambda b: lu.solve(b, "T"), dtype=float)
        if not onenormest(inverse, t=1) < MAX_CONDITION:
            raise SingularError

    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the matrix, or with its transpose, for each row of the (n, unknowns) loads."""
        return self.scale * self.factors.solve(self.scale * loads, transposed)


class MeanFactorisation:
    """Solves A u + λ m = load with m·u = 0, for a matrix A that determines u only up to a constant.

    m holds the integrals of the basis functions. So u has the mean 0, and λ is the constant that is taken off f to
    balance the load. A dense row m would fill the factors. Instead one diagonal entry of A is doubled, which makes it
    regular, and a 2 × 2 system takes that change back.
    """

    def __init__(self, matrix: sparse.csr_array, integrals: np.ndarray, dimension: int) -> None:
        size, self.pinned = len(integrals), int(integrals.argmax())
        spring = float(abs(matrix[self.pinned, self.pinned]))
        stiffened = matrix + sparse.csr_array(([spring], ([self.pinned], [self.pinned])), matrix.shape)
        self.factorisation = Factorisation(stiffened, dimension)
        self.borders = np.array([spring * np.eye(1, size, self.pinned)[0], integrals])
        self.responses = {each: self.factorisation.solve(self.borders, each) for each in (False, True)}

    def _conditions(self, u: np.ndarray) -> np.ndarray:
        return np.c_[u[:, self.pinned], u @ self.borders[1]]

    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with the matrix, or with its transpose, for each row of the (n, unknowns) loads."""
        u, responses = self.factorisation.solve(loads, transposed), self.responses[transposed]
        # The first amount cancels the force of the added spring, and the second is −λ.
        amounts = np.linalg.solve((np.diag([1, 0]) - self._conditions(responses)).T, self._conditions(u).T).T
        return u + amounts @ responses

    @property
    def balance(self) -> np.ndarray:
        """The weights p with λ = p·load. They solve Aᵀp = 0, and are constant unless a flow gathers or spreads."""
        weights = self.responses[True][0]
        return weights / (weights @ self.borders[1])


class BandSolver:
    """Solves systems with one sparsity pattern, restricted to the `free` unknowns, for a few loads each."""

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

    def solve(self, matrix: sparse.csr_array, loads: np.ndarray) -> np.ndarray:
        """Solve A x = load for (n, unknowns) loads. For a symmetric matrix, Cholesky's method is tried first."""
        if self.may_be_definite:
            _, solution, info = lapack.dpbsv(self._band(matrix, True), loads.T, lower=True, overwrite_ab=True)
            if not info:
                return solution.T
        *_, solution, info = lapack.dgbsv(self.width, self.width, self._band(matrix, False), loads.T, overwrite_ab=True)
        if info:
            raise SingularError
        return solution.T
