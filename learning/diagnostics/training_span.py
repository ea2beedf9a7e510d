"""The span of the training loads, with which new loads are compared."""

from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np
from scipy.linalg import blas, lapack

from pgvarmion.data.dataset import Dataset
from pgvarmion.io.hdf5 import Writer

_MOST_SAMPLES, _MOST_INPUTS = 800, 4096
_WEAKEST = 1e-10  # the squared relative length below which a direction counts as unseen
_NEW_LOADS = 3  # This many loads show how much of a load the others leave unspanned.


@dataclass(frozen=True)
class TrainingSpan:
    """The linear span of the first training loads, as orthonormal `directions`.

    To keep it small, a load is taken only at the load points `columns`, where it is multiplied by `scales`.
    """

    columns: np.ndarray
    scales: np.ndarray
    directions: np.ndarray

    @classmethod
    def from_training(cls, data: Dataset) -> Self:
        """Find the span by a pivoted Cholesky factorisation of the Gram matrix of the scaled loads."""
        layout, scales = data.layout, np.sqrt(data.layout.load_weights)
        columns = np.sort(np.random.default_rng(0).permutation(len(scales))[:_MOST_INPUTS])
        squares, blocks = np.zeros(len(scales)), []
        for block in data[:_MOST_SAMPLES].blocks():
            squares += np.einsum("ij,ij->j", loads := block.loads, loads)
            blocks.append(loads[:, columns])
        # Scale f and each flux to the same size, so that their units do not matter.
        for values, weights in zip(
            layout.split_loads(np.sqrt(squares)[None]), layout.split_loads(scales[None]), strict=True
        ):
            weights /= np.linalg.norm(values * weights) or 1
        rows = np.vstack(blocks) * scales[columns]
        if len(rows) > len(columns):
            rows = np.linalg.qr(rows, mode="r")
        gram = rows @ rows.T
        factor, pivots, rank, _ = lapack.dpstrf(gram, tol=_WEAKEST * gram.diagonal().max())
        directions = blas.dtrsm(1.0, factor[:rank, :rank], rows[pivots[:rank] - 1].T, side=1).T
        return cls(columns, scales[columns], directions.astype(np.float32))

    def unseen_share(self, inputs: np.ndarray) -> np.ndarray:
        """The share of each input's L2 norm that lies outside the span: (samples, inputs) -> (samples,)."""
        rows = inputs[:, self.columns] * self.scales
        outside = rows - rows @ self.directions.T @ self.directions
        return np.linalg.norm(outside, axis=1) / np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)

    def root_mean_square(self, places: np.ndarray, weights: np.ndarray, samples: int) -> float | None:
        """That of the training values of the load at these load points, or None if none of them is among the columns.

        `weights` are those of all load points, and `samples` is the number of training samples.
        """
        for first in np.flatnonzero(np.isin(self.columns, places))[:1]:
            squares = weights[self.columns[first]] / self.scales[first] ** 2
            return float(np.sqrt(squares / (weights[places].sum() * min(samples, _MOST_SAMPLES))))
        return None

    def write(self, writer: Writer) -> None:
        writer.array("seen_columns", self.columns, ["seen_input"])
        writer.array("seen_scales", self.scales, ["seen_input"])
        writer.array("seen_directions", self.directions, ["seen_direction", "seen_input"])

    @classmethod
    def read(cls, file: h5py.File) -> Self:
        return cls(*(file[f"seen_{name}"][()] for name in ("columns", "scales", "directions")))


def unspanned_share(data: Dataset) -> float:
    """The share of a new load, of the same kind as those of the data, that they do not span.

    Too few samples can explain a relative error of about this size, but no larger one, because an elliptic operator
    damps such fine detail.
    """
    if len(data) <= _NEW_LOADS or not data.layout.loads:
        return 1.0
    return float(np.median(TrainingSpan.from_training(data[:-_NEW_LOADS]).unseen_share(data[-_NEW_LOADS:].loads)))
