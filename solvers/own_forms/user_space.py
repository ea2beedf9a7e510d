"""A user's Nutils basis, evaluated at any points of its elements."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from nutils import function
from scipy import sparse

from pgvarmion.solvers.bilinear import quietly

_POINTS_AT_ONCE = 50_000


class LocalPoints(NamedTuple):
    """Points by the (n,) numbers of their `elements`, and their (n, d) `coordinates` in those."""

    elements: np.ndarray
    coordinates: np.ndarray

    def subset(self, rows: Any) -> "LocalPoints":
        return LocalPoints(self.elements[rows], self.coordinates[rows])


@dataclass(frozen=True, eq=False)
class UserSpace:
    """The span of a basis on a topology. `components` is (count,) if a scalar basis serves each of so many, else ()."""

    topology: Any
    geometry: Any
    basis: Any
    components: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return len(self.geometry)

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape of u at one point."""
        return (*self.components, *self.basis.shape[1:])

    @property
    def size(self) -> int:
        return len(self.basis) * max(self.components, default=1)

    @property
    def count(self) -> int:
        return max(self.value_shape, default=1)

    def field(self, coefficients: np.ndarray) -> Any:
        """The Nutils function with these (size,) coefficients, with the shape (count,)."""
        by_function = np.reshape(self.basis, (len(self.basis), -1))
        return np.ravel(coefficients.reshape(len(self.basis), -1).T @ by_function)

    def evaluate(self, array: Any, points: LocalPoints) -> np.ndarray:
        """The (n, *array.shape) values of a Nutils function."""
        with quietly():
            return self._sample(points).eval(array)

    def mapping(self, points: LocalPoints) -> tuple[np.ndarray, np.ndarray]:
        """The (n, d) places of the points, and the (n, d, d) derivatives of those by the elements' coordinates."""
        with quietly():
            return self._sample(points).eval([self.geometry, function.grad(self.geometry, self.topology.f_coords)])

    def values(self, points: LocalPoints, axis: int | None = None) -> sparse.csr_array:
        """The (n · count, size) matrix from coefficients to the values at the points, or to a derivative."""
        functions = self.basis if axis is None else function.grad(self.basis, self.geometry)[..., axis]
        parts = (slice(start, start + _POINTS_AT_ONCE) for start in range(0, len(points.elements), _POINTS_AT_ONCE))
        blocks = [self._matrix(functions, points.subset(part)) for part in parts]
        matrix = sparse.vstack(blocks, "csr") if blocks else sparse.csr_array((0, len(self.basis)))
        return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(self.count), "csr") if self.components else matrix)

    def _matrix(self, functions: Any, points: LocalPoints) -> sparse.csr_array:
        by_component = np.reshape(functions, (len(functions), -1))
        with quietly():
            entries, rows, columns, numbers = function.eval(function.as_coo(self._sample(points).bind(by_component)))
        count = by_component.shape[1]
        shape = (len(points.elements) * count, len(functions))
        return sparse.csr_array((entries, (rows * count + numbers, columns)), shape)

    def _sample(self, points: LocalPoints) -> Any:
        # Nutils 9 offers this only as the last step of `locate`, which searches for one point at a time.
        return self.topology._sample(points.elements, points.coordinates)
