"""Assembly for tensor products of splines, one axis at a time: sum factorisation."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Self

import numpy as np
import treelog
from nutils import function, mesh
from scipy import sparse

from pgvarmion.forms.term import VALUE
from pgvarmion.geometry.box import AXES, radial_weight
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis
from pgvarmion.geometry.line import gauss
from pgvarmion.problem.fields import OneField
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
        edges, repeats = np.unique(splines.knots, return_counts=True)
        with treelog.set(treelog.NullLog()):
            line, x = mesh.rectilinear([edges])
            basis = line.basis(
                "spline", degree=splines.degree, knotvalues=[edges], knotmultiplicities=[repeats.tolist()]
            )
            rule = line.sample("gauss", 2 * splines.degree + 1)
            both = rule.bind(basis[:, None] * [1, 0] + function.grad(basis, x) * [0, 1])
            entries, rows, columns, _ = function.eval(function.as_coo(both))
        points, weights = gauss(edges, splines.degree + 1)
        return cls(points, weights, [sparse.csr_array((entries[a::2], (rows[::2], columns[::2]))) for a in (0, 1)])

    @classmethod
    def gauss_by_scipy(cls, splines: Splines) -> Self:
        """The same rule as `gauss`, without the third of a second that Nutils takes to compile its functions."""
        points, weights = gauss(splines.edges, splines.degree + 1)
        values = splines(points)
        derivatives = splines(points, derivative=True)[values.tocoo().coords]
        return cls(points, weights, [values, sparse.csr_array((derivatives, values.indices, values.indptr))])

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
