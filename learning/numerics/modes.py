"""The lowest eigenfunctions (modes) of the Laplacian on a grid or a mesh. Smoothness priors are diagonal in them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, eigh_tridiagonal, lapack

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.geometry.factors import SparseFactors
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.kronecker import by_axis, flat, on_rows
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.learning.numerics.compression import NO_SIGNAL, ROUND_OFF
from pgvarmion.problem.input_kinds import Input

_MOST_GRID_MODES = (400, 32, 10)  # for each axis, if the grid extends along one, two or three axes
_MOST_MESH_MODES, _MOST_VALUES = 1000, 25_000_000
_HOLD = 10.0  # An end is fixed by a spring that is this many times as stiff as its element.
_SHIFT = 10.0  # σ in (stiffness + σ mass)⁻¹, an operator that damps the modes with larger eigenvalues


class Modes(ABC):
    """Eigenfunctions v_i of the Laplacian. They are orthonormal in L2, up to a common factor."""

    eigenvalues: np.ndarray  # the eigenvalues, with the longest side of the domain as the unit of length

    @abstractmethod
    def moments(self, values: np.ndarray) -> np.ndarray:
        """The inner products (f, v_i) of each sample f: (samples, *sensors.shape) -> (samples, modes)."""

    @abstractmethod
    def transposed_moments(self, weights: np.ndarray) -> np.ndarray:
        """Apply the transpose of the linear map `moments`: (n, modes) -> (n, sensors)."""


class GridModes(Modes):
    """The modes on a tensor grid. They are products of the modes of the axes.

    They vanish on the `fixed` faces. Each of those is an axis, with 0 or −1 for its first or last node.
    """

    def __init__(self, grid: Grid, length: float, fixed: Sequence[tuple[int, int]] = ()) -> None:
        most = _MOST_GRID_MODES[max(0, sum(count > 1 for count in grid.shape) - 1)]
        lines = [
            _line_modes(x / length, grid.weights[axis], most, [end for along, end in fixed if along == axis])
            for axis, x in enumerate(grid.nodes)
        ]
        self.eigenvalues = reduce(np.add.outer, [eigenvalues for eigenvalues, _ in lines]).ravel()
        self.rows = [rows for _, rows in lines]

    def moments(self, values: np.ndarray) -> np.ndarray:
        return flat(by_axis(self.rows, values))

    def transposed_moments(self, weights: np.ndarray) -> np.ndarray:
        return flat(by_axis([rows.T for rows in self.rows], weights.reshape(-1, *map(len, self.rows))))


def _line_modes(x: np.ndarray, weights: np.ndarray, most: int, fixed: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest modes on a line, by linear elements with lumped masses. The `fixed` ends are held near 0.

    Returns their eigenvalues, and the (modes, nodes) matrix that takes values at the nodes x to their moments.
    """
    if len(x) == 1:
        return np.zeros(1), np.ones((1, 1))
    stiffness, masses = 1 / np.abs(np.diff(x)), weights / weights.sum() * np.ptp(x)
    diagonal = (np.r_[stiffness, 0] + np.r_[0, stiffness]) / masses
    diagonal[fixed] *= _HOLD
    off_diagonal = -stiffness / np.sqrt(masses[1:] * masses[:-1])
    values, vectors = eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(0, min(most, len(x)) - 1))
    return values.clip(0), vectors.T * np.sqrt(weights)


class MeshModes(Modes):
    """The modes on a mesh that vanish on the faces `zero_on`. Points that a gap separates are far apart in them.

    A small mesh gets all its modes. A large one gets Ritz vectors from the span of S M S d, where S = (K + σM)⁻¹ for
    the stiffness and mass matrices, and d runs over the load vectors `loads` of the training samples. Under a prior
    with the covariance S M S, the posterior mean of ψ lies in that span.
    """

    def __init__(self, nodes: MeshNodes, length: float, loads: np.ndarray, zero_on: Sequence[str] = ()) -> None:
        self.nodes, free = nodes, ~nodes.on_faces(zero_on)
        mass = nodes.mass[free][:, free]
        stiffness = length**2 * nodes.stiffness[free][:, free] if nodes.simplices.shape[1] > 1 else 0 * mass
        if free.sum() <= _MOST_MESH_MODES:
            eigenvalues, vectors = linalg.eigh(stiffness.toarray(), mass.toarray())
            rows = vectors.T
        else:
            factors = SparseFactors(stiffness + _SHIFT * mass, nodes.mesh.dimension)
            rows = _orthonormal(
                loads if free.all() else loads.compress(free, axis=1), sparse.diags_array(1 / mass.diagonal())
            )
            rows = _orthonormal(factors.solve(rows), mass)
            rows = _orthonormal(factors.solve(on_rows(mass, rows)), mass)
            eigenvalues, vectors = linalg.eigh(*(rows @ on_rows(each, rows).T for each in (stiffness, mass)))
            rows = vectors.T @ rows
        self.eigenvalues, self.values = eigenvalues.clip(0), rows
        if not free.all():
            self.values = np.zeros((len(rows), nodes.size))
            self.values[:, free] = rows

    @staticmethod
    def most(nodes: MeshNodes) -> int:
        """How many training loads to pass to the constructor, within the limits on modes and on memory."""
        return min(_MOST_MESH_MODES, max(100, _MOST_VALUES // nodes.size))

    def moments(self, values: np.ndarray) -> np.ndarray:
        return self.nodes.weighted(values) @ self.values.T

    def transposed_moments(self, weights: np.ndarray) -> np.ndarray:
        return self.nodes.weighted(weights @ self.values)


def _orthonormal(rows: np.ndarray, metric: Any) -> np.ndarray:
    """Orthonormalise the rows in the inner product `metric` by pivoted Cholesky, and drop the dependent ones."""
    gram = rows @ on_rows(metric, rows).T
    sizes = np.sqrt(gram.diagonal()).clip(np.finfo(float).tiny)
    factor, pivots, rank, _ = lapack.dpstrf(gram / sizes / sizes[:, None], tol=ROUND_OFF)
    if not rank:
        raise InputError(NO_SIGNAL)
    chosen = pivots[:rank] - 1
    return blas.dtrsm(1.0, factor[:rank, :rank] * sizes[chosen], rows[chosen].T, side=1, overwrite_b=True).T


def modes_of(data: Dataset, load: Input, fixed: Sequence[tuple[int, int]] = ()) -> Modes:
    """The modes on the sensors of one load. No boundary condition is imposed, except on the `fixed` faces of a grid."""
    sensors, length = load.grid(data.layout.sensors, data.layout.box), np.ptp(data.layout.input_box, axis=1).max()
    if not isinstance(sensors, MeshNodes):
        return GridModes(as_grid(sensors), length, fixed)
    return MeshModes(sensors, length, sensors.weighted(np.asarray(data[: MeshModes.most(sensors)].arrays[load.name])))
