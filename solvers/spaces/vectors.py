"""The space of a solution with C components. Its basis function i·C + c is the scalar B_i in the component c."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from pgvarmion.forms.term import VALUE, Partial
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.fields import OneField
from pgvarmion.solvers.spaces.base import Integrator, Space, Tables
from pgvarmion.spaces.components import VectorFunctions, by_component, components_last
from pgvarmion.spaces.functions import Functions


class VectorIntegrator:
    """An `Integrator` in which the number of a derivative is that of a `Partial`, and so also names a component."""

    def __init__(self, scalar: Integrator, count: int) -> None:
        self.scalar, self.count, self.variables = scalar, count, scalar.variables

    def sampled(self, field: OneField) -> np.ndarray:
        return self.scalar.sampled(field)

    def matrix(self, densities: Mapping[tuple[int, int], np.ndarray]) -> sparse.csr_array:
        blocks: dict[tuple[int, int], dict[tuple[int, int], np.ndarray]] = {}
        for pair, density in densities.items():
            test, trial = map(Partial.numbered, pair)
            blocks.setdefault((test.component, trial.component), {})[test.derivative, trial.derivative] = density
        matrices = {place: self.scalar.matrix(each) for place, each in blocks.items()}  # They share one pattern.
        pattern = next(iter(matrices.values()))
        entries = np.zeros((pattern.nnz, self.count, self.count))
        for (row, column), matrix in matrices.items():
            entries[:, row, column] = matrix.data
        shape = (self.count * pattern.shape[0],) * 2
        return sparse.bsr_array((entries, pattern.indices, pattern.indptr), shape).tocsr()

    def load(self, density: np.ndarray, derivative: int = VALUE) -> np.ndarray:
        test = Partial.numbered(derivative)
        return np.kron(self.scalar.load(density, test.derivative), np.eye(self.count)[test.component])

    def at_points(self, coefficients: np.ndarray, derivative: int) -> np.ndarray:
        trial = Partial.numbered(derivative)
        return self.scalar.at_points(coefficients[..., trial.component :: self.count], trial.derivative)


class VectorSpace:
    """Those methods of a `Space` that concern whole solutions. What concerns one load is left to the `scalar` space."""

    def __init__(self, scalar: Space, count: int) -> None:
        self.scalar, self.count, self.size = scalar, count, count * scalar.size

    def embedded(self, rows: np.ndarray, component: int) -> np.ndarray:
        return np.kron(rows, np.eye(self.count)[component])

    def extracted(self, rows: np.ndarray, component: int) -> np.ndarray:
        return rows[..., component :: self.count]

    def _split(self, rows: np.ndarray) -> np.ndarray:
        return by_component(rows.reshape(len(rows), rows[:1].size // self.count, self.count))

    def _joined(self, rows: np.ndarray) -> np.ndarray:
        return flat(components_last(rows, self.count))

    def functions(self, coefficients: np.ndarray) -> Functions:
        return VectorFunctions.of(self.scalar.functions(self._split(coefficients.reshape(-1, self.size))), self.count)

    def interpolant(self, basis: Functions) -> np.ndarray:
        assert isinstance(basis, VectorFunctions)
        return self._joined(self.scalar.interpolant(basis.scalars))

    def basis_load(self, basis: Functions) -> np.ndarray:
        assert isinstance(basis, VectorFunctions)
        return self._joined(self.scalar.basis_load(basis.scalars))

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return self._joined(self.scalar.node_load(self._split(rows)))

    def integrator(self, face: str | None) -> Integrator:
        return VectorIntegrator(self.scalar.integrator(face), self.count)

    def tables(self, coefficients: np.ndarray, face: str | None, fineness: float) -> Tables:
        """The first axis of the values goes by the number of a `Partial`."""
        tables = self.scalar.tables(self._split(coefficients), face, fineness)
        values = np.zeros((Partial(self.count - 1, len(tables.values)).number, len(coefficients), len(tables.weights)))
        for component in range(self.count):
            values[Partial(component, VALUE).number :][: len(tables.values)] = tables.values[:, component :: self.count]
        return tables._replace(values=values)

    @property
    def representatives(self) -> np.ndarray:
        return (self.count * self.scalar.representatives[:, None] + np.arange(self.count)).ravel()


SolutionSpace = Space | VectorSpace


def solution_space(scalar: Space) -> SolutionSpace:
    """The space of whole solutions of the problem of a scalar space."""
    components = scalar.problem.components
    return VectorSpace(scalar, components.count) if components else scalar
