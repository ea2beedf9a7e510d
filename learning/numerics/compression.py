"""Reducing a least-squares problem Z W ≈ b to few equations, in memory that does not grow with the samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import torch
from scipy.linalg import lapack

from pgvarmion.errors import InputError

ROUND_OFF = 1e-14  # the relative accuracy of a sum of squares
NO_SIGNAL = "The inputs do not vary between the samples, so there is nothing to learn. Check f in the training data."
_ROWS_AT_ONCE = 600

Blocks = Iterable[tuple[np.ndarray, np.ndarray]]  # blocks of rows of Z (samples, features) and b (samples, columns)


@dataclass(frozen=True)
class CompressedSamples:
    """The equations Z W ≈ b, rotated to `rows` W ≈ `targets`, which has no more rows than Z has columns.

    For each column of b, `unexplained` is the squared residual that no W removes, and `total` is |b|².
    """

    rows: np.ndarray
    targets: np.ndarray
    unexplained: np.ndarray
    total: np.ndarray
    samples: int
    exact: bool = False  # True if the normal equations were avoided, so that no digits were lost


def compress(blocks: Blocks) -> CompressedSamples:
    """Accumulate the normal equations over the blocks, and factor them by pivoted Cholesky.

    This is fast, but loses the directions in which the singular values of Z are below 1e-7 of the largest.
    """
    sums: list[np.ndarray] = []
    samples = 0
    for z, b in _joined(blocks):
        terms = [z.T @ z, z.T @ b, np.einsum("ij,ij->j", b, b)]
        sums = [np.add(old, new, out=old) for old, new in zip(sums, terms, strict=True)] if sums else terms
        samples += len(z)
    gram, cross, total = sums
    _require_signal(gram, total)
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=ROUND_OFF * gram.diagonal().max(), overwrite_a=True)
    rank = min(rank, samples)
    triangle = np.triu(factor[:rank])
    rows = triangle[:, np.argsort(pivots)]
    lower, right = torch.from_numpy(triangle[:, :rank].T), torch.from_numpy(cross[pivots[:rank] - 1])
    targets = torch.linalg.solve_triangular(lower, right, upper=False).numpy()
    unexplained = np.maximum(total - (targets**2).sum(axis=0), 0) + ROUND_OFF * total
    return CompressedSamples(rows, targets, unexplained if samples > rank else 0 * total, total, samples)


def compress_exactly(blocks: Blocks) -> CompressedSamples:
    """Compress by a QR factorisation of [Z b] that is updated block by block. It is slower, but keeps every digit."""
    triangle: Any = None
    samples = 0
    for z, b in _joined(blocks):
        equations = np.hstack([z, b])
        triangle = np.linalg.qr(equations if triangle is None else np.vstack([triangle, equations]), mode="r")
        samples += len(z)
    size = z.shape[1]
    rows, targets = triangle[:size, :size], triangle[:, size:]
    total = (targets**2).sum(axis=0)
    _require_signal(rows, total)
    return CompressedSamples(rows, targets[:size], (targets[size:] ** 2).sum(axis=0), total, samples, exact=True)


def _joined(blocks: Blocks) -> Blocks:
    """Join small blocks into larger ones, because each block costs a pass over the whole accumulated matrix."""
    pending: list[tuple[np.ndarray, np.ndarray]] = []
    for block in chain(blocks, [None]):  # None marks the end.
        pending += [] if block is None else [block]
        if pending and (block is None or sum(len(z) for z, _ in pending) >= _ROWS_AT_ONCE):
            features, targets = zip(*pending, strict=True)
            yield (np.vstack(features), np.vstack(targets)) if len(pending) > 1 else pending[0]
            pending = []


def _require_signal(inputs: np.ndarray, total: np.ndarray) -> None:
    """Refuse data that is not finite, or whose inputs are all zero."""
    if not (np.isfinite(inputs).all() and np.isfinite(total).all()):
        raise FloatingPointError("The training data holds NaN, or values whose squares overflow. Check f and u.")
    if not inputs.any():
        raise InputError(NO_SIGNAL)
