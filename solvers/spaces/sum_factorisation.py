"""Assembly for tensor products of splines, one axis at a time: sum factorisation."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Self

import numpy as np
from scipy import sparse

from pgvarmion.forms.term import VALUE
from pgvarmion.geometry.box import AXES, radial_weight
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis
from pgvarmion.geometry.line import gauss
from pgvarmion.problem.fields import OneField
from pgvarmion.solvers.spaces.knots import in_nutils
from pgvarmion.spaces.univariate import Splines


class LineRule:
    """A quadrature rule on one axis, with the values and the derivatives of the splines at its points.

    `tables` holds those two as (points, functions) matrices. They have the same sparsity pattern, with the same number
    of entries in every row.
    """

    def __init__(self, points: np.ndarray, weights: np.ndarray, tables: Sequence[sparse.csr_array]) -> None:
        self.points, self.weights, self.tables = points, weights, tables
        self.weighted = [sparse.csr_array(table.T * weights) for table in tables]
        self.size, functions = tables[0].shape[1], tables[0].indices.reshape(len(points), -1).astype(np.int64)
        overlaps, places = np.unique(functions[:, :, None] * self.size + functions[:, None], return_inverse=True)
        self.rows, self.columns = np.divmod(overlaps, self.size)  # the pairs of functions that overlap
        self._places = places.ravel().astype(np.int32)
        self._products: dict[tuple[bool, bool], sparse.csc_array] = {}

    @classmethod
    def gauss(cls, splines: Splines) -> Self:
        """Nutils gives the polynomials on each element. Evaluating them here spares its compilation of a function."""
        line, _, basis = in_nutils([splines])
        # (elements, splines on the element, powers of its coordinate in [0, 1]), with the highest power first
        polynomials = np.array([basis.get_coefficients(element) for element in range(len(line))])
        count, lengths = splines.degree + 1, np.diff(splines.edges)[:, None, None]
        powers = np.vander(gauss((0, 1), count)[0])
        values = powers @ polynomials.mT
        derivatives = powers[:, 1:] * np.arange(splines.degree, 0, -1) @ polynomials[:, :, :-1].mT / lengths
        numbers = np.array([basis.get_dofs(element) for element in range(len(line))]).repeat(count, axis=0).ravel()
        starts = np.arange(0, len(numbers) + 1, count)
        tables = [sparse.csr_array((each.ravel(), numbers, starts)) for each in (values, derivatives)]
        return cls(*gauss(splines.edges, count), tables)

    @classmethod
    def end(cls, splines: Splines, side: int) -> Self:
        """The rule on the normal axis of a face: a single point, where one spline is 1. It needs no derivatives."""
        value = sparse.eye_array(1, len(splines), k=side * (len(splines) - 1), format="csr")
        return cls(splines.knots[[-side]], np.ones(1), [value])

    def revolved(self, radial_power: int) -> Self:
        """The same rule for an axis that is a radius."""
        if not radial_power:
            return self
        return type(self)(self.points, self.weights * radial_weight(self.points, radial_power), self.tables)

    def products(self, test_derivative: bool, trial_derivative: bool) -> sparse.csc_array:
        """The (overlapping pairs, points) products of the weight with the value or derivative of two splines."""
        if (key := (test_derivative, trial_derivative)) not in self._products:
            test, trial = (self.tables[order].data.reshape(len(self.points), -1) for order in key)
            entries = (self.weights[:, None] * test)[:, :, None] * trial[:, None]
            starts = np.arange(0, entries.size + 1, entries[0].size)
            self._products[key] = sparse.csc_array((entries.ravel(), self._places, starts))
        return self._products[key]


class ProductIntegrator:
    """An Integrator on the tensor product of one rule for each axis. Densities must broadcast to that grid."""

    def __init__(self, lines: Sequence[LineRule]) -> None:
        self.lines, self.shape = lines, tuple(len(line.points) for line in lines)
        self.variables = dict(zip(AXES, np.ix_(*(line.points for line in lines)), strict=False))
        sizes = [line.size for line in lines]
        rows = np.ravel_multi_index(np.ix_(*(line.rows for line in lines)), sizes).ravel()
        columns = np.ravel_multi_index(np.ix_(*(line.columns for line in lines)), sizes).ravel()
        # The sparsity pattern of the matrix. Each entry says where `matrix` finds its value in the flat products.
        self._places = sparse.csr_array((np.arange(len(rows)), (rows, columns)), (prod(sizes),) * 2)

    def sampled(self, field: OneField) -> np.ndarray:
        return field.on(Grid.from_rules([(line.points, line.weights) for line in self.lines]))[0]

    def matrix(self, densities: Mapping[tuple[int, int], np.ndarray]) -> sparse.csr_array:
        entries, places = np.zeros(self._places.nnz), self._places
        for (test, trial), density in densities.items():
            matrices = [line.products(test == axis, trial == axis) for axis, line in enumerate(self.lines, 1)]
            entries += by_axis(matrices, np.broadcast_to(density, self.shape)).ravel()
        return sparse.csr_array((entries[places.data], places.indices, places.indptr), places.shape)

    def load(self, density: np.ndarray, derivative: int = VALUE) -> np.ndarray:
        matrices = [line.weighted[derivative == axis] for axis, line in enumerate(self.lines, 1)]
        return by_axis(matrices, np.broadcast_to(density, self.shape)).ravel()

    def at_points(self, coefficients: np.ndarray, derivative: int) -> np.ndarray:
        matrices = [line.tables[derivative == axis] for axis, line in enumerate(self.lines, 1)]
        return by_axis(matrices, coefficients.reshape([line.size for line in self.lines]))
