"""The lowest modes of the Laplacian on a load's sensors. Smoothness priors are diagonal in them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, eigh_tridiagonal, lapack

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.norms import solve_rows, symmetric_factors
from pgvarmion.problem.inputs import Input

_MOST_GRID_MODES = (400, 32, 10)  # an axis, by the number of axes along which a load varies
_MOST_MODES, _MOST_VALUES = 1000, 25_000_000
_SHIFT = 10.0  # (k L)² below which all modes count alike


class Modes(ABC):
    """Functions v_i that are orthonormal in L2, up to a factor that all share."""

    rates: np.ndarray  # (k_i L)², for the longest side L

    @abstractmethod
    def moments(self, values: np.ndarray) -> np.ndarray:
        """(f, v_i): (samples, *sensors.shape) -> (samples, modes)."""

    @abstractmethod
    def shares(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `moments`: (n, modes) -> (n, sensors)."""


class GridModes(Modes):
    """Products of the modes of each axis, with free ends."""

    def __init__(self, grid: Grid, length: float) -> None:
        most = _MOST_GRID_MODES[max(0, sum(count > 1 for count in grid.shape) - 1)]
        lines = [_line_modes(x / length, w, most) for x, w in zip(grid.nodes, grid.weights, strict=True)]
        self.rates = reduce(np.add.outer, [squares for squares, _ in lines]).ravel()
        self.rows = [rows for _, rows in lines]

    def moments(self, values: np.ndarray) -> np.ndarray:
        return flat(by_axis(self.rows, values))

    def shares(self, weights: np.ndarray) -> np.ndarray:
        return flat(by_axis([rows.T for rows in self.rows], weights.reshape(-1, *map(len, self.rows))))


def _line_modes(x: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """k² of the lowest modes of linear elements with free ends, and (modes, nodes) rows that give a load's moments."""
    if len(x) == 1:
        return np.zeros(1), np.ones((1, 1))
    stiffness, masses = 1 / np.abs(np.diff(x)), weights / weights.sum() * np.ptp(x)
    diagonal = (np.r_[stiffness, 0] + np.r_[0, stiffness]) / masses
    beside = -stiffness / np.sqrt(masses[1:] * masses[:-1])
    squares, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, min(most, len(x)) - 1))
    return squares.clip(0), vectors.T * np.sqrt(weights)


class MeshModes(Modes):
    """Those that vanish on the faces `zero_on`. They follow the shape, so two fins are as far apart as heat finds them.

    A small mesh gets all its modes. A large one gets Ritz vectors from the span of S M S d, with S = (K + M/ℓ²)⁻¹, for
    the `loads` d that training has seen: all that they tell of ψ lies there, under a prior with that covariance.
    """

    def __init__(self, cloud: MeshNodes, length: float, loads: np.ndarray, zero_on: Sequence[str] = ()) -> None:
        self.nodes, free = cloud, ~cloud.on_faces(zero_on)
        mass = cloud.mass[free][:, free]
        stiffness = length**2 * cloud.stiffness[free][:, free] if cloud.simplices.shape[1] > 1 else 0 * mass
        if free.sum() <= _MOST_MODES:
            rates, vectors = linalg.eigh(stiffness.toarray(), mass.toarray())
            rows = vectors.T
        else:
            factors, rows = symmetric_factors(stiffness + _SHIFT * mass), loads.compress(free, axis=1)
            rows = _orthonormal(rows, sparse.diags_array(1 / mass.diagonal()))
            rows = _orthonormal(solve_rows(factors, rows), mass)
            rows = _orthonormal(solve_rows(factors, rows @ mass), mass)
            rates, vectors = linalg.eigh(rows @ (stiffness @ rows.T), rows @ (mass @ rows.T))
            rows = vectors.T @ rows
        self.rates, self.values = rates.clip(0), np.zeros((len(rows), cloud.size))
        self.values[:, free] = rows

    @staticmethod
    def most(cloud: MeshNodes) -> int:
        """How many loads are worth passing."""
        return min(_MOST_MODES, max(100, _MOST_VALUES // cloud.size))

    def moments(self, values: np.ndarray) -> np.ndarray:
        return self.nodes.weighted(values) @ self.values.T

    def shares(self, weights: np.ndarray) -> np.ndarray:
        return self.nodes.weighted(weights @ self.values)


def _orthonormal(rows: np.ndarray, metric: Any) -> np.ndarray:
    """Rows with the same span, less what is round-off, that are nearly orthonormal under the metric."""
    gram = rows @ (metric @ rows.T)
    sizes = np.sqrt(gram.diagonal()).clip(np.finfo(float).tiny)
    factor, pivots, rank, _ = lapack.dpstrf(gram / sizes / sizes[:, None], tol=1e-14)
    if not rank:
        raise InputError("the inputs do not vary, so there is nothing to learn; check f")
    chosen = pivots[:rank] - 1
    return blas.dtrsm(1.0, factor[:rank, :rank] * sizes[chosen], rows[chosen].T, side=1, overwrite_b=True).T


def modes_of(data: Dataset, load: Input) -> Modes:
    """On the sensors of one load, with free ends."""
    sensors, length = load.grid(data.layout.sensors, data.layout.box), np.ptp(data.layout.box, axis=1).max()
    if not isinstance(sensors, MeshNodes):
        return GridModes(as_grid(sensors), length)
    return MeshModes(sensors, length, sensors.weighted(np.asarray(data[: MeshModes.most(sensors)].arrays[load.name])))
