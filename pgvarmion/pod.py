"""Trial bases learned from the training solutions, by proper orthogonal decomposition."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pgvarmion.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.fields import Field, interpolate

MAX_AUTOMATIC_MODES = 400
_SPARE_MODES = 60
# Relative to ‖u‖. The first allows for the round-off of a finite element solve.
_DOUBLE_ROUND_OFF, _SINGLE_ROUND_OFF = 1e-12, 6e-8


def pod_basis(data: Dataset, size: float) -> Field:
    """The `size` leading modes, orthonormal in the discrete norm, as splines through the output nodes.

    A size below 1 is a tolerance: the modes leave that share of the solutions' root-mean-square norm.
    """
    layout = data.layout
    wanted = MAX_AUTOMATIC_MODES if size < 1 else int(size)
    singular, modes, energy = _leading_directions(data, wanted + _SPARE_MODES)
    rank = int((singular > _round_off(data, energy)).sum())
    if rank == 0:
        raise InputError("the solutions do not vary with the inputs, so there is nothing to learn; check u")
    if size < 1:
        beyond = max(energy - (singular**2).sum(), 0) if len(singular) == wanted + _SPARE_MODES else 0
        tails = np.cumsum(singular[::-1] ** 2)[::-1] + beyond
        wanted = min(wanted, rank, int((tails > size**2 * energy).sum()))
    elif wanted > rank:
        raise InputError(
            f"pod-{wanted} asks for more modes than the data holds: its {len(data)} solutions span {rank} "
            f"above round-off; use pod-{rank} or fewer, or more varied samples"
        )
    values = layout.norm.unwhiten(modes[:wanted])
    rows = values.reshape(wanted, -1)
    # A rule for the sign that round-off cannot flip in a symmetric mode.
    leading = (np.abs(rows) > 0.5 * np.abs(rows).max(axis=1, keepdims=True)).argmax(axis=1)
    rows = rows * np.sign(rows[np.arange(wanted), leading])[:, None]
    return interpolate(rows.reshape(values.shape), layout.nodes, layout.box, layout.dirichlet)


def _snapshots(data: Dataset) -> Iterator[np.ndarray]:
    return (data.layout.norm.whiten(block.response) for block in data.blocks())


def _leading_directions(data: Dataset, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Singular values, right singular vectors and squared norm of the snapshots U, in bounded memory.

    A random sketch and one power step find the subspace. The last pass takes a QR of U in it: forming UᵀU
    would lose every mode below 1e-8.
    """
    size = data.layout.nodes.size
    subspace: np.ndarray
    if size <= count:
        subspace = np.eye(size)
    else:
        generator, count = np.random.default_rng(0), min(count, len(data))
        sketch = sum(rows.T @ generator.standard_normal((len(rows), count)) for rows in _snapshots(data))
        start = np.linalg.qr(sketch).Q
        subspace = np.linalg.qr(sum(rows.T @ (rows @ start) for rows in _snapshots(data))).Q
    triangle: Any = np.zeros((0, subspace.shape[1]))
    energy = 0.0
    for rows in _snapshots(data):
        triangle = np.linalg.qr(np.vstack([triangle, rows @ subspace]), mode="r")
        energy += float(np.vdot(rows, rows))
    _, singular, rotation = np.linalg.svd(triangle, full_matrices=False)
    return singular, rotation @ subspace.T, energy


def _round_off(data: Dataset, energy: float) -> float:
    """The singular value below which a mode is an artefact of the precision of u."""
    head = data[:32].u
    precision = _SINGLE_ROUND_OFF if np.array_equal(head, head.astype(np.float32)) else _DOUBLE_ROUND_OFF
    offset = 0.0 if data.offset is None else float(data.layout.norm(data.offset[None])[0])
    return precision * float(np.sqrt(energy + len(data) * offset**2))
