"""Linear maps that act on one axis of an array at a time."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

_CACHED_VALUES, _LEAST_ROWS_AT_ONCE = 100_000, 8


def along(matrix: Any, values: np.ndarray, axis: int) -> np.ndarray:
    """Apply a dense or sparse (m, n) matrix to an axis of length n."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    shape = (*before, matrix.shape[0], *after)
    if sparse.issparse(matrix) and matrix.shape[1] > 160:  # for fewer columns, a dense product is faster
        rows = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
        return np.moveaxis((matrix @ rows).reshape(-1, *before, *after), 0, axis)
    matrix = dense(matrix)
    if prod(after) == 1:
        return (values.reshape(-1, values.shape[axis]) @ matrix.T).reshape(shape)
    return (matrix @ values.reshape(-1, values.shape[axis], prod(after))).reshape(shape)


def on_rows(matrix: sparse.sparray, rows: np.ndarray) -> np.ndarray:
    """Apply a sparse matrix to each row. SciPy copies them into columns, so few at a time keep that copy small."""
    results = np.empty((len(rows), matrix.shape[0]))
    step = max(_LEAST_ROWS_AT_ONCE, _CACHED_VALUES // max(matrix.shape))
    for start in range(0, len(rows), step):
        results[start : start + step] = (matrix @ rows[start : start + step].T).T
    return results


def by_axis(matrices: Sequence[Any], values: np.ndarray) -> np.ndarray:
    """Apply the Kronecker product of `matrices` to the last axes of `values`."""
    for axis, matrix in reversed(list(enumerate(matrices, values.ndim - len(matrices)))):
        values = along(matrix, values, axis)
    return values


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def flat(values: np.ndarray) -> np.ndarray:
    """The values with all axes after the first flattened into one."""
    return values.reshape(len(values), prod(values.shape[1:]))


def unflatten(values: Any, shape: tuple[int, ...], order: str) -> Any:
    """(..., size) -> (..., *shape), for arrays and tensors. In C order the last axis runs fastest, in F the first."""
    if order == "C" or len(shape) < 2:
        return values.reshape((*values.shape[:-1], *shape))
    return values.reshape((*values.shape[:-1], *shape[::-1])).swapaxes(-1, -len(shape))
