"""Which coefficients of u are unknown, and what the others are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.forms.expressions import ONE, Expression
from pgvarmion.solvers.linear import Factorisation, MeanFactorisation


class Constraints:
    """Splits the coefficients into unknowns, given values, and copies across periodic faces.

    `values` holds the given values, with the parameters at the centres of their ranges, and 0 elsewhere. `steady` marks
    those that are the same in all samples, and `free` the unknowns. `numbers` gives the unknown that each coefficient
    equals, or −1 if it is given. `representatives` gives the coefficient that each one is a copy of, or else itself.

    If the problem states the mean of u, all `values` equal it. What is added to them must then have the mean 0, and
    `integrals` holds the integral of each unknown's function.
    """

    integrals: np.ndarray | None = None

    def __init__(self, values: np.ndarray, is_given: np.ndarray, representatives: np.ndarray, dimension: int) -> None:
        self.values, self.steady, self.representatives, self.dimension = values, is_given, representatives, dimension
        is_original = representatives == np.arange(len(values))
        self.free, self.copies = ~is_given & is_original, np.flatnonzero(~is_given & ~is_original)
        self.numbers = np.where(is_given, -1, (np.cumsum(self.free) - 1)[representatives])

    def values_at(self, setting: Mapping[str, Any]) -> np.ndarray:
        """The (size,) given values for these parameters, and 0 elsewhere."""
        return self.values

    @property
    def affine_values(self) -> list[tuple[Expression, np.ndarray]] | None:
        """The pairs (θ_q, g_q) with `values_at`(μ) = Σ θ_q(μ) g_q, if there are any."""
        return [(ONE, self.values)]

    @property
    def are_steady(self) -> bool:
        """Whether all given values are the same in all samples."""
        return np.array_equal(self.steady, self.numbers < 0)

    def factorised(self, matrix: sparse.csr_array) -> Factorisation | MeanFactorisation:
        """The factors with which a (size, size) matrix is solved for the unknowns."""
        restricted = self.restricted(matrix)
        if self.integrals is None:
            return Factorisation(restricted, self.dimension)
        return MeanFactorisation(restricted, self.integrals, self.dimension)

    def balanced(self, residual: np.ndarray) -> np.ndarray:
        """The (unknowns,) part of a (size,) residual that has to vanish. With a stated mean, a constant f is left."""
        reduced = self.to_unknowns(residual[None])[0]
        return reduced if self.integrals is None else reduced - self.integrals * (reduced.sum() / self.integrals.sum())

    def restricted(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Reduce a (size, size) matrix to the unknowns. The rows and columns of periodic copies are added up."""
        if not self.copies.size:
            return matrix if self.free.all() else matrix[self.free][:, self.free]
        triplets = matrix.tocoo()
        rows, columns = (self.numbers[each] for each in triplets.coords)
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csr_array((triplets.data[kept], (rows[kept], columns[kept])), (int(self.free.sum()),) * 2)

    def to_unknowns(self, loads: np.ndarray) -> np.ndarray:
        """Reduce (n, size) loads to (n, unknowns). The load of a periodic copy is added to that of its original."""
        reduced = loads.compress(self.free, axis=1)
        if self.copies.size:
            np.add.at(reduced.T, self.numbers[self.copies], loads[:, self.copies].T)
        return reduced

    def from_unknowns(self, unknowns: np.ndarray) -> np.ndarray:
        """Extend (n, unknowns) values to (n, size) coefficients that are 0 on Dirichlet faces."""
        coefficients = unknowns.take(self.numbers, axis=1)
        coefficients[:, self.numbers < 0] = 0
        return coefficients
