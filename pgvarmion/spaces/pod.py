"""Trial bases learned from the training solutions, by proper orthogonal decomposition."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.spaces.basis_names import MAX_AUTOMATIC_MODES
from pgvarmion.spaces.norms import Norm

_SPARE_MODES = 60


@dataclass(frozen=True)
class Snapshots:
    """`count` solutions less their offset. Each call of `blocks` makes one pass, in (samples, *nodes) arrays."""

    blocks: Callable[[], Iterator[np.ndarray]]
    count: int
    precision: float  # of the solutions, relative to their norm before the offset was taken off
    offset_norm: float


def pod_modes(snapshots: Snapshots, norm: Norm, size: float) -> np.ndarray:
    """The `size` leading modes, orthonormal in the discrete norm: (modes, *nodes).

    A size below 1 is a tolerance: the modes leave that share of the solutions' root-mean-square norm.
    """
    wanted = MAX_AUTOMATIC_MODES if size < 1 else int(size)
    singular, modes, energy = _leading_directions(snapshots, norm, wanted + _SPARE_MODES)
    round_off = snapshots.precision * np.sqrt(energy + snapshots.count * snapshots.offset_norm**2)
    rank = int((singular > round_off).sum())
    if rank == 0:
        raise InputError("the solutions do not vary with the inputs, so there is nothing to learn; check u")
    if size < 1:
        beyond = max(energy - (singular**2).sum(), 0) if len(singular) == wanted + _SPARE_MODES else 0
        tails = np.cumsum(singular[::-1] ** 2)[::-1] + beyond
        wanted = min(wanted, rank, int((tails > size**2 * energy).sum()))
    elif wanted > rank:
        raise InputError(
            f"pod-{wanted} asks for more modes than the data holds: its {snapshots.count} solutions span {rank} "
            f"above round-off; use pod-{rank} or fewer, or more varied samples"
        )
    values = norm.unwhiten(modes[:wanted])
    rows = values.reshape(wanted, -1)
    # A rule for the sign that round-off cannot flip in a symmetric mode.
    leading = (np.abs(rows) > 0.5 * np.abs(rows).max(axis=1, keepdims=True)).argmax(axis=1)
    rows = rows * np.sign(rows[np.arange(wanted), leading])[:, None]
    return rows.reshape(values.shape)


def _leading_directions(snapshots: Snapshots, norm: Norm, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Singular values, right singular vectors and squared norm of the snapshots U, in bounded memory.

    A random sketch and one power step find the subspace. The last pass takes a QR of U in it: forming UᵀU
    would lose every mode below 1e-8.
    """

    def whitened() -> Iterator[np.ndarray]:
        return map(norm.whiten, snapshots.blocks())

    size = norm.grid.size
    subspace: np.ndarray
    if size <= count:
        subspace = np.eye(size)
    else:
        generator, count = np.random.default_rng(0), min(count, snapshots.count)
        sketch = sum(rows.T @ generator.standard_normal((len(rows), count)) for rows in whitened())
        start = np.linalg.qr(sketch).Q
        subspace = np.linalg.qr(sum(rows.T @ (rows @ start) for rows in whitened())).Q
    triangle: Any = np.zeros((0, subspace.shape[1]))
    energy = 0.0
    for rows in whitened():
        triangle = np.linalg.qr(np.vstack([triangle, rows @ subspace]), mode="r")
        energy += float(np.vdot(rows, rows))
    _, singular, rotation = np.linalg.svd(triangle, full_matrices=False)
    return singular, rotation @ subspace.T, energy
