"""Trial bases learned from the training solutions, by proper orthogonal decomposition."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.points import Norm

_SPARE_MODES = 60  # the oversampling of the randomised SVD
_SAMPLES_AT_ONCE = 8000  # More samples are taken in several rounds, so that the memory does not grow with them.
_PRECISION_OF_SKETCH = 1e-14


@dataclass(frozen=True)
class Snapshots:
    """`count` solutions minus their offset. `blocks(rows)` yields a slice of them, as (samples, *nodes) arrays."""

    blocks: Callable[[slice], Iterator[np.ndarray]]
    count: int
    precision: float  # the precision of the solutions, relative to their norm before the offset was subtracted
    offset_norm: float


class _Directions(NamedTuple):
    """Singular values, and the modes `mixing @ span`. That product is formed only for the modes that are wanted."""

    singular: np.ndarray
    mixing: np.ndarray
    span: np.ndarray  # (directions, nodes)


class Pod:
    """The decomposition of the snapshots U, from which bases of up to `most` modes are cut without further work.

    It is a randomised SVD. The products of U with random tests show which combinations of the samples matter, and
    those combinations span the modes. Forming U Uᵀ instead would lose every mode below 1e-8 of the first.
    """

    def __init__(self, snapshots: Snapshots, norm: Norm, most: int) -> None:
        self.snapshots, self.norm, self.most = snapshots, norm, most
        self.width = min(most + _SPARE_MODES, norm.nodes.size)
        self.energy, self.total = 0.0, np.zeros(norm.nodes.size)  # ‖U‖², and the sum of the whitened snapshots
        self.is_complete = True  # whether the directions hold all of U that is above round-off
        self.directions = _Directions(np.zeros(0), np.zeros((0, 0)), np.zeros((0, norm.nodes.size)))
        for start in range(0, snapshots.count, _SAMPLES_AT_ONCE):
            self.directions = self._with(partial(snapshots.blocks, slice(start, start + _SAMPLES_AT_ONCE)))

    @property
    def round_off(self) -> float:
        return self.snapshots.precision * np.sqrt(self.energy + self.snapshots.count * self.snapshots.offset_norm**2)

    @property
    def rank(self) -> int:
        return int((self.directions.singular > self.round_off).sum())

    def modes(self, size: float) -> np.ndarray:
        """The `size` leading modes, orthonormal in the discrete norm: (modes, *nodes).

        A size below 1 is a tolerance: the modes leave that share of the solutions' root-mean-square variation about
        their mean. Relative to their norm, a large mean would leave no modes for the part that varies.

        The sign of each mode is chosen to make its first large entry positive. The largest entry is not used for this,
        because in a symmetric mode round-off decides which entry is the largest.
        """
        rows = self.directions.mixing[: self._number_wanted(size)] @ self.directions.span
        for row in rows:
            row *= np.sign(row[(np.abs(row) > 0.5 * np.abs(row).max()).argmax()])
        return rows.reshape(-1, *self.norm.nodes.shape)

    def _number_wanted(self, size: float) -> int:
        if self.rank == 0:
            raise InputError("the solutions do not vary with the inputs, so there is nothing to learn. Check u.")
        if size < 1:
            squares = self.directions.singular**2
            beyond = 0 if self.is_complete else max(self.energy - squares.sum(), 0)
            tails = np.cumsum(squares[::-1])[::-1] + beyond
            variation = self.energy - self.total @ self.total / self.snapshots.count
            return max(1, min(self.most, self.rank, int((tails > size**2 * variation).sum())))
        if size > self.rank:
            raise InputError(
                f"pod-{int(size)} asks for more modes than the data holds: its {self.snapshots.count} solutions span "
                f"{self.rank} above round-off. Use pod-{self.rank} or fewer modes, or more varied samples."
            )
        return int(size)

    def _with(self, new_blocks: Callable[[], Iterator[np.ndarray]]) -> _Directions:
        """The directions of the new samples together with the earlier ones, for which their scaled modes stand."""
        singular, mixing, span = self.directions
        earlier = (singular[:, None] * mixing @ span).reshape(-1, *self.norm.nodes.shape)

        def blocks() -> Iterator[np.ndarray]:
            yield flat(earlier)
            yield from map(flat, new_blocks())

        sketch = self._sketch(earlier, new_blocks())
        sizes, span = self._combinations(sketch, blocks())
        has_room = (sizes > self.round_off).sum() <= self.width - _SPARE_MODES / 2
        if not (has_room or self.width >= min(len(sketch), self.norm.nodes.size)):
            # The sketch has cut the spectrum short. One step of the power method sharpens the leading directions.
            self.is_complete, tests = False, self._dual(span)
            sizes, span = self._combinations(np.vstack([block @ tests.T for block in blocks()]), blocks())
        if not len(sizes):
            return self.directions
        # The samples are a rotation of diag(sizes) @ span, and span = root @ an orthonormal basis.
        root = linalg.cholesky(span @ self._dual(span).T, lower=True)
        _, singular, rotation = np.linalg.svd(sizes[:, None] * root)
        return _Directions(singular, linalg.solve_triangular(root.T, rotation.T).T, span)

    def _dual(self, rows: np.ndarray) -> np.ndarray:
        return self.norm.dual(rows.reshape(-1, *self.norm.nodes.shape))

    def _sketch(self, earlier: np.ndarray, new_blocks: Iterator[np.ndarray]) -> np.ndarray:
        """(samples, width) products with random tests, which keep lengths on average. It also sums the new samples."""
        size, tests = self.norm.nodes.size, np.eye(self.width)
        if size > self.width:
            bound = (3 / self.width) ** 0.5
            tests = np.random.default_rng(0).uniform(-bound, bound, (size, self.width))
        products = [self.norm.whiten(earlier) @ tests] if len(earlier) else []
        for rows in map(self.norm.whiten, new_blocks):
            self.energy += float(np.einsum("ij,ij", rows, rows))
            self.total += rows.sum(axis=0)
            products.append(rows @ tests)
        return np.vstack(products)

    def _combinations(self, sketch: np.ndarray, blocks: Iterator[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The singular values σ of the sketch V σ Wᵀ of the samples U, and the well-conditioned rows σ⁻¹ Vᵀ U."""
        vectors, sizes, _ = np.linalg.svd(sketch, full_matrices=False)
        sizes = sizes[sizes > _PRECISION_OF_SKETCH * sizes[0]]
        weights, start = vectors[:, : len(sizes)] / sizes, 0
        columns = np.zeros((self.norm.nodes.size, len(sizes)), order="F")
        for block in blocks:
            if len(block) and len(sizes):  # BLAS adds in place, whereas NumPy would copy all rows for each block.
                columns = blas.dgemm(1, block.T, weights[start : start + len(block)], 1, columns, overwrite_c=True)
            start += len(block)
        return sizes, columns.T
