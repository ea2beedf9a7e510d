"""Solving many small dense systems."""

import torch
from torch import Tensor

from pgvarmion.learning.numerics.tensors import Symbolic, is_transformed

_MOST_BATCHED_ROWS = 128  # With several threads, torch's batched LU can be wrong for larger matrices.


def solve_rows(matrices: Tensor, rows: Tensor) -> Tensor:
    """The x with x A = rows, for each of the (samples, n, n) matrices A and its (samples, k, n) rows.

    A singular matrix gives values that are not finite, and does not stop the others.
    """
    if matrices.shape[-1] <= _MOST_BATCHED_ROWS or isinstance(matrices, Symbolic):
        return torch.linalg.solve_ex(matrices.mT, rows.mT)[0].mT
    if is_transformed(matrices):  # torch.func.vmap would make a batch of the loop below.
        orthogonal, triangle = torch.linalg.qr(matrices)
        return torch.linalg.solve_triangular(triangle, rows, upper=True, left=False) @ orthogonal.mT
    pairs = zip(matrices, rows, strict=True)
    return torch.stack([torch.linalg.solve_ex(matrix.T, right.T)[0].T for matrix, right in pairs])


def inverses(matrices: Tensor) -> Tensor:
    """The inverse of each of the (samples, n, n) matrices. That of a singular one is not finite."""
    if matrices.shape[-1] <= _MOST_BATCHED_ROWS:
        return torch.linalg.inv_ex(matrices)[0]
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return solve_rows(matrices, identity.expand_as(matrices))
