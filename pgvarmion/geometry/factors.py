"""The sparse LU factors of a finite element matrix, in an order that keeps them small."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pgvarmion.errors import InputError
from pgvarmion.progress import announce

_CACHED_VALUES = 500_000
_LEAST_ROWS_AT_ONCE = 8
# In 1, 2 and 3 dimensions, a matrix with more entries is factored faster after nested dissection than in SuperLU's own
# order of minimum degree.
_DISSECTED_ENTRIES = (np.inf, 1_200_000, 50_000)
_ANNOUNCED_ENTRIES = 1_000_000
_MOST_ENTRIES = 2**31 // 30  # SuperLU first reserves 30 times the matrix's entries, and counts them in 32 bits.


class SparseFactors:
    """The factors L U of a matrix whose pattern is symmetric, with its rows and columns in another order.

    A diagonal entry is the pivot unless it is below `pivot_threshold` times the largest in its column. So the factors
    of a positive definite matrix keep its symmetry, while advection and waves get the pivoting that they need.
    A singular matrix raises a RuntimeError.
    """

    def __init__(self, matrix: sparse.sparray, dimension: int, pivot_threshold: float = 0.0) -> None:
        matrix = sparse.csc_array(matrix)
        self.order: np.ndarray | slice = slice(None)
        if matrix.nnz > _MOST_ENTRIES:
            raise InputError(
                f"the matrix has {matrix.nnz} entries, but the sparse solver can factor at most {_MOST_ENTRIES}. Use a "
                "coarser mesh or a lower degree."
            )
        if matrix.nnz > _ANNOUNCED_ENTRIES:
            announce(f"factoring matrices with {matrix.shape[0]} unknowns")
        is_diagonal = matrix.nnz <= matrix.shape[0]  # It needs no order.
        is_large = matrix.nnz > _DISSECTED_ENTRIES[dimension - 1] and not is_diagonal
        if is_large:
            self.order = _nested_dissection(_Pattern.of(matrix))
            matrix = matrix[self.order][:, self.order]
        method = "NATURAL" if is_large else "MMD_AT_PLUS_A"
        self.lu = splu(matrix, method, diag_pivot_thresh=pivot_threshold, options={"SymmetricMode": True})

    def solve(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve A x = row for each of the (n, unknowns) rows, as many at a time as fit in the processor's cache."""
        solutions, step = np.empty(rows.shape), max(_LEAST_ROWS_AT_ONCE, _CACHED_VALUES // rows.shape[1])
        for start in range(0, len(rows), step):
            block = rows[start : start + step, self.order]
            solutions[start : start + step, self.order] = self.lu.solve(block.T, "T" if transposed else "N").T
        return solutions

    def root(self) -> sparse.csr_array:
        """R = D^(−½) U P with RᵀR = A, for a positive definite A that was factored without pivoting, as U = D Lᵀ."""
        upper, columns = sparse.csc_array(self.lu.U), np.empty_like(self.lu.perm_c)
        columns[self.order] = self.lu.perm_c
        return sparse.csr_array(sparse.diags_array(upper.diagonal() ** -0.5) @ upper[:, columns])


@dataclass(frozen=True)
class _Pattern:
    """Where a sparse matrix has entries. Two equal patterns are equal keys of a cache."""

    indices: bytes
    starts: bytes

    @classmethod
    def of(cls, matrix: sparse.csc_array) -> Self:
        return cls(matrix.indices.astype(np.int32).tobytes(), matrix.indptr.astype(np.int32).tobytes())

    def as_matrix(self) -> sparse.csr_array:
        indices, starts = (np.frombuffer(each, np.int32) for each in (self.indices, self.starts))
        return sparse.csr_array((np.ones(len(indices), dtype=bool), indices, starts), (len(starts) - 1,) * 2)


@lru_cache(maxsize=3)  # The order costs as much as the factors, and is the same for all values of the parameters.
def _nested_dissection(pattern: _Pattern) -> np.ndarray:
    """The unknowns in METIS's order, in which those that separate two halves of the mesh come after both halves."""
    import pymetis

    entries = pattern.as_matrix()
    upper = sparse.triu(entries + entries.T, 1, format="csr")  # METIS needs a symmetric graph without loops.
    graph = sparse.csr_array(upper + upper.T)
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])
