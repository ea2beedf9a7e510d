"""Trial bases learned from the training solutions, by proper orthogonal decomposition."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from pgvarmion.errors import InputError
from pgvarmion.geometry.points import Norm
from pgvarmion.spaces.basis_names import MAX_AUTOMATIC_MODES

_SPARE_MODES = 60  # the oversampling of the randomised SVD
_MOST_GRAM_SAMPLES, _MOST_GRAM_VALUES = 2000, 60_000_000
_WEAKEST_BY_GRAM = 1e-6  # the Gram matrix loses singular values below this share of the largest


@dataclass(frozen=True)
class Snapshots:
    """`count` solutions minus their offset. Each call of `blocks` goes through them, as (samples, *nodes) arrays."""

    blocks: Callable[[], Iterator[np.ndarray]]
    count: int
    precision: float  # the precision of the solutions, relative to their norm before the offset was subtracted
    offset_norm: float


def pod_modes(snapshots: Snapshots, norm: Norm, size: float, most: int = MAX_AUTOMATIC_MODES) -> np.ndarray:
    """The `size` leading modes, orthonormal in the discrete norm: (modes, *nodes).

    A size below 1 is a tolerance: the modes leave that share of the solutions' root-mean-square variation about
    their mean. Relative to their norm, a large mean would leave no modes for the part that varies. A tolerance gives
    at `most` so many modes.

    The sign of each mode is chosen to make its first large entry positive. The largest entry is not used for this,
    because in a symmetric mode round-off decides which entry is the largest.
    """
    modes = _by_gram_matrix(snapshots, norm, size, most)
    if modes is None:
        count = (most if size < 1 else int(size)) + _SPARE_MODES
        singular, modes, energy, variation = _leading_directions(snapshots, norm, count)
        beyond = max(energy - (singular**2).sum(), 0) if len(singular) == count else 0
        modes = modes[: _number_wanted(snapshots, size, most, singular, beyond, energy, variation)]
    values, wanted = norm.unwhiten(modes), len(modes)
    rows = values.reshape(wanted, -1)
    leading = (np.abs(rows) > 0.5 * np.abs(rows).max(axis=1, keepdims=True)).argmax(axis=1)
    rows = rows * np.sign(rows[np.arange(wanted), leading])[:, None]
    return rows.reshape(values.shape)


def _number_wanted(
    snapshots: Snapshots, size: float, most: int, singular: np.ndarray, beyond: float, energy: float, variation: float
) -> int:
    """The number of modes that `size` asks for, given the leading singular values of the snapshots U.

    `energy` is ‖U‖², `variation` is ‖U − mean‖², and `beyond` is the part of ‖U‖² that `singular` leaves out.
    """
    round_off = snapshots.precision * np.sqrt(energy + snapshots.count * snapshots.offset_norm**2)
    rank = int((singular > round_off).sum())
    if rank == 0:
        raise InputError("the solutions do not vary with the inputs, so there is nothing to learn. Check u.")
    if size < 1:
        tails = np.cumsum(singular[::-1] ** 2)[::-1] + beyond
        return max(1, min(most, rank, int((tails > size**2 * variation).sum())))
    if size > rank:
        raise InputError(
            f"pod-{int(size)} asks for more modes than the data holds: its {snapshots.count} solutions span {rank} "
            f"above round-off. Use pod-{rank} or fewer modes, or more varied samples."
        )
    return int(size)


def _by_gram_matrix(snapshots: Snapshots, norm: Norm, size: float, most: int) -> np.ndarray | None:
    """The whitened modes from the eigenvectors of U Uᵀ, which is far faster for few samples on many nodes.

    None if U is too large, or if a wanted mode is so weak that forming U Uᵀ loses its digits.
    """
    if snapshots.count > min(_MOST_GRAM_SAMPLES, norm.nodes.size / 2, _MOST_GRAM_VALUES / norm.nodes.size):
        return None
    rows, start = np.empty((snapshots.count, norm.nodes.size)), 0
    for block in snapshots.blocks():
        rows[start : start + len(block)] = norm.whiten(block)
        start += len(block)
    gram = rows @ rows.T
    squares, vectors = np.linalg.eigh(gram)
    singular, energy = np.sqrt(squares[::-1].clip(0)), float(gram.trace())
    variation, trusted = energy - gram.sum() / len(gram), _WEAKEST_BY_GRAM * singular[0]
    if size > len(gram):
        return None
    weakest = size * np.sqrt(max(variation, 0)) if size < 1 else singular[int(size) - 1]
    if weakest <= trusted:
        return None
    wanted = _number_wanted(snapshots, size, most, singular, 0, energy, variation)
    if singular[wanted - 1] <= trusted:
        return None
    modes = (vectors[:, ::-1][:, :wanted] / singular[:wanted]).T @ rows
    return np.linalg.inv(np.linalg.cholesky(modes @ modes.T)) @ modes


def _orthonormal(columns: Any) -> np.ndarray:
    """The factor Q of a tall matrix's QR factorisation, by LAPACK's recursive method, which is fastest for these."""
    reflectors, triangles, _ = lapack.dgeqrt(min(64, columns.shape[1]), columns)
    return lapack.dgemqrt(reflectors, triangles, np.eye(len(columns), columns.shape[1], order="F"), overwrite_c=True)[0]


def _leading_directions(snapshots: Snapshots, norm: Norm, count: int) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Singular values and right singular vectors of the snapshots U, and ‖U‖² and ‖U − mean‖², in bounded memory.

    A random sketch and one power step find the subspace. The last pass takes a QR of U in it: forming UᵀU
    would lose every mode below 1e-8.
    """

    def whitened() -> Iterator[np.ndarray]:
        return map(norm.whiten, snapshots.blocks())

    size = norm.nodes.size
    subspace: np.ndarray
    if size <= count:
        subspace = np.eye(size)
    else:
        generator, count = np.random.default_rng(0), min(count, snapshots.count)
        sketch = sum(rows.T @ generator.standard_normal((len(rows), count)) for rows in whitened())
        start = _orthonormal(sketch)
        subspace = _orthonormal(sum(rows.T @ (rows @ start) for rows in whitened()))
    triangle: Any = np.zeros((0, subspace.shape[1]))
    energy, total = 0.0, np.zeros(size)
    for rows in whitened():
        triangle = np.linalg.qr(np.vstack([triangle, rows @ subspace]), mode="r")
        energy, total = energy + float(np.vdot(rows, rows)), total + rows.sum(axis=0)
    _, singular, rotation = np.linalg.svd(triangle, full_matrices=False)
    return singular, rotation @ subspace.T, energy, energy - float(total @ total) / snapshots.count
