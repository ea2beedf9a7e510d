"""Functions on a box, as sums of products of functions of one coordinate."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline, make_interp_spline

from pgvarmion.geometry.box import Box, ends_among, radial_weight
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import by_axis, dense, flat
from pgvarmion.geometry.line import gauss
from pgvarmion.geometry.points import PointSet
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.univariate import Factor, Sinusoids, Splines

_PRODUCTS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class TensorFunctions(Functions):
    """v_n(x, y, z) = Σ coefficients[n, i, j, k] a_i(x) b_j(y) c_k(z), with one factor per axis."""

    factors: tuple[Factor, ...]

    def on(self, points: PointSet) -> np.ndarray:
        return points.evaluate(self._on_axes, self.at)

    def _on_axes(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        return by_axis([factor(x) for factor, x in zip(self.factors, axes, strict=True)], self.coefficients)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self._at(points, [False] * len(self.factors))

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        return np.stack([self._at(points, along) for along in np.eye(len(self.factors), dtype=bool).tolist()], axis=2)

    def _at(self, points: np.ndarray, derivatives: list[bool]) -> np.ndarray:
        """The values at the points, differentiated along the axes for which `derivatives` is true."""
        splines = [factor for factor in self.factors if isinstance(factor, Splines)]
        if len(splines) == len(self.factors):
            knots, degrees = tuple(s.knots for s in splines), tuple(s.degree for s in splines)
            if len(points) < len(self) and not any(derivatives):  # NdBSpline would copy all coefficients.
                design = NdBSpline.design_matrix(np.ascontiguousarray(points, float), knots, degrees)
                used = np.unique(design.indices)
                return flat(self.coefficients)[:, used] @ design[:, used].T
            return NdBSpline(knots, np.moveaxis(self.coefficients, 0, -1), degrees)(points, nu=derivatives).T
        coefficients, values = flat(self.coefficients), np.empty((len(self), len(points)))
        step = max(64, _PRODUCTS_AT_ONCE // coefficients.shape[1])
        is_diagonal = len(self) > 1 and np.count_nonzero(coefficients) <= len(self)  # each function is one product
        mixing = sparse.csr_array(coefficients) if is_diagonal else coefficients
        for start in range(0, len(points), step):
            entries = zip(self.factors, points[start : start + step].T, derivatives, strict=True)
            products, *others = (np.ascontiguousarray(dense(factor(x, order)).T) for factor, x, order in entries)
            for factor in others:
                products = (products[:, None] * factor).reshape(-1, factor.shape[1])
            values[:, start : start + step] = mixing @ products
        return values

    def moments(self, tests: Sequence[Factor], gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        """∫ v w + gradient_weight ∫ ∇v·∇w for each tensor product w of `tests`: (n, *test counts)."""
        entries = list(zip(tests, self.factors, (radial_power, 0, 0), strict=False))
        values = [overlap(test, factor, power) for test, factor, power in entries]
        total = by_axis(values, self.coefficients)
        for axis, (test, factor, power) in enumerate(entries if gradient_weight else []):
            matrices = [*values[:axis], overlap(test, factor, power, derivative=True), *values[axis + 1 :]]
            total = total + gradient_weight * by_axis(matrices, self.coefficients)
        return total

    def gram(self, gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        """The Gram matrix of the functions, in the inner product with this weight on the gradients.

        The factors may be nearly linearly dependent, and then their own mass matrix would lose digits. So in 1D, unless
        the factors are splines, the functions themselves are evaluated and integrated.
        """
        if len(self.factors) == 1 and not isinstance(self.factors[0], Splines):
            x, w = gauss(self.factors[0].edges, 5)
            w = w * radial_weight(x, radial_power)
            values, derivatives = (self.coefficients @ self.factors[0](x, d).T for d in (False, True))
            return (values * w) @ values.T + gradient_weight * (derivatives * w) @ derivatives.T
        return flat(self.coefficients) @ flat(self.moments(self.factors, gradient_weight, radial_power)).T


def overlap(first: Factor, second: Factor, radial_power: int = 0, derivative: bool = False) -> Any:
    """∫ a_i b_j, or ∫ a_i′ b_j′, with the radial weight, on a quadrature that resolves both families."""
    points = max(5, *(getattr(factor, "degree", 0) + 1 for factor in (first, second)))
    x, w = gauss(np.union1d(first.edges, second.edges), points)
    return first(x, derivative).T @ (sparse.diags_array(w * radial_weight(x, radial_power)) @ second(x, derivative))


def products(factors: Sequence[Factor]) -> TensorFunctions:
    """Every tensor product of the factors, in C order."""
    shape = [len(factor) for factor in factors]
    return TensorFunctions(np.eye(prod(shape)).reshape(-1, *shape), tuple(factors))


def interpolate(values: np.ndarray, grid: Grid, box: Box, zero_on: Sequence[str] = ()) -> TensorFunctions:
    """Cubic splines through (n, *grid.shape) values that cover the box and vanish on the faces `zero_on`."""
    factors: list[Factor] = []
    for axis, (nodes, ends) in enumerate(zip(grid.nodes, box, strict=True)):
        if len(nodes) == 1:  # this axis is normal to a face, so the function is constant along it
            factors.append(Sinusoids(np.zeros(1), np.array([np.pi / 2]), *ends))
            continue
        order = np.argsort(nodes)
        x, values = nodes[order], np.moveaxis(values, axis + 1, 0)[order]
        low, high = ends_among(zero_on, axis)
        if low and x[0] > ends[0]:
            x, values = np.r_[ends[0], x], np.concatenate([0 * values[:1], values])
        if high and x[-1] < ends[1]:
            x, values = np.r_[x, ends[1]], np.concatenate([values, 0 * values[:1]])
        splines = Splines.through(np.r_[min(ends[0], x[0]), x[1:-1], max(ends[1], x[-1])], grid.kinks[axis])
        solved = make_interp_spline(x, values, splines.degree, splines.knots).c
        values = np.moveaxis(solved, 0, axis + 1)
        factors.append(splines)
    return TensorFunctions(np.ascontiguousarray(values), tuple(factors))
