"""The L2 projection of a load on the functions that a model's sensors can represent, by a much finer quadrature.

The projection has the same moments as the load. Values at the sensors would alias a high frequency, or miss a narrow
spot between them. All maps here are linear operators on flat values, so that torch can differentiate through them.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, NdBSpline
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, splu

from pgvarmion.geometry.box import Box
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.integration.cells import BoxCells, SimplexCells
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.line import gauss, interpolation_knots, reconstruction
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.points import PointSet

_CELLS_PER_AXIS = (2000, 80, 16)  # for loads that vary along 1, 2 and 3 axes
_MESH_POINTS = 200_000
_FINER_THAN_MESH = 1.5  # Values on fewer times as many points as a mesh has nodes tell nothing new.


class GridProjection:
    """The projection on a grid, axis by axis.

    `from_cells` takes values at the points of the `cells` to those of their projection at the sensors, and `to_cells`
    evaluates such a projection at those points.
    """

    def __init__(self, sensors: Grid, box: Box) -> None:
        self.sensors, self.box = sensors, box
        count = _CELLS_PER_AXIS[max(0, sum(count > 1 for count in sensors.shape) - 1)]
        sides = list(zip(sensors.nodes, box, strict=True))
        self.cells = BoxCells(
            [np.union1d(np.linspace(*ends, count + 1), x) if len(x) > 1 else x for x, ends in sides], 3
        )
        rules = self.cells.grid.rules
        cardinals = [reconstruction(*side, x) for side, (x, _) in zip(sides, rules, strict=True)]
        self.to_cells = _kronecker(cardinals)
        self.from_cells = _kronecker([_fit(each, w) for each, (_, w) in zip(cardinals, rules, strict=True)])

    def from_points(self, source: PointSet) -> LinearOperator | None:
        """The projection of the interpolant of values on other points, or None if those are not finer."""
        if isinstance(source, MeshNodes):
            return self.from_cells @ aslinearoperator(source.transfer(self.cells.grid))
        if all(np.less_equal(source.shape, self.sensors.shape)):
            return None
        return _kronecker(list(map(_from_axis, source.axes, self.sensors.nodes, self.box)))

    @cached_property
    def finest_wave(self) -> np.ndarray:
        """Flat values that change their sign from each sensor to the next, and fade toward the faces."""
        wave = np.zeros(self.cells.grid.shape)
        for axis, (x, nodes) in enumerate(zip(self.cells.grid.nodes, self.sensors.nodes, strict=True)):
            phases = np.pi * np.interp(x, np.sort(nodes), np.arange(len(nodes)))
            line = np.cos(phases) * np.sin(phases / max(1, len(nodes) - 1)) ** 2
            wave += np.expand_dims(line, tuple(np.delete(range(wave.ndim), axis)))
        return self.from_cells @ wave.ravel()


class MeshProjection:
    """The same on a mesh, with as many Gauss points in each cell as a fixed total allows."""

    def __init__(self, sensors: MeshNodes) -> None:
        per_axis = (_MESH_POINTS / len(sensors.simplices)) ** (1 / max(1, sensors.simplices.shape[1] - 1))
        self.sensors, self.cells = sensors, SimplexCells(sensors, int(np.clip(per_axis, 3, 10)))
        mass, loads = sensors.mass, self.cells.load_matrix
        scaling = sparse.diags_array(1 / mass.diagonal())  # This preconditioner suits a mass matrix on any mesh.

        def solve(load: np.ndarray) -> np.ndarray:
            return cg(mass, load, rtol=1e-12, M=scaling)[0]

        self.inverse_mass = LinearOperator(mass.shape, solve, solve, dtype=float)
        self.from_cells = self.inverse_mass @ aslinearoperator(loads)
        inverse_weights = np.divide(1, self.cells.weights, where=self.cells.weights > 0, out=0 * self.cells.weights)
        self.to_cells = aslinearoperator(sparse.diags_array(inverse_weights) @ loads.T)

    def from_points(self, source: PointSet) -> LinearOperator | None:
        if source.size < _FINER_THAN_MESH * self.sensors.size:
            return None
        if isinstance(source, MeshNodes):
            return self.from_cells @ aslinearoperator(source.interpolation(self.cells.points, "extend"))
        knots, degrees, inverses = zip(*map(_interpolating_splines, source.axes), strict=True)
        values = NdBSpline.design_matrix(self.cells.points, knots, degrees)
        values.resize(values.shape[0], source.size)
        to_coefficients = _kronecker([each @ np.eye(each.shape[0]) for each in inverses])
        return self.inverse_mass @ aslinearoperator(self.cells.load_matrix @ values) @ to_coefficients

    @cached_property
    def finest_wave(self) -> np.ndarray:
        """The Laplacian of noise, which has next to nothing in common with any smooth function."""
        sensors = self.sensors
        spacings = sensors.volumes ** (1 / max(1, sensors.simplices.shape[1] - 1))
        noise = np.random.default_rng(0).standard_normal(sensors.size) * spacings**2
        return self.inverse_mass @ (sensors.stiffness @ noise)


Projection = GridProjection | MeshProjection


@lru_cache(maxsize=16)
def projection_on(sensors: PointSet, face: str | None, box: Box) -> Projection:
    """The projection for a load in the domain, or on a face."""
    part = sensors.face(face, box) if face else sensors
    return MeshProjection(part) if isinstance(part, MeshNodes) else GridProjection(as_grid(part), box)


def _fit(cardinals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix of the weighted least-squares fit by the (points, functions) `cardinals`."""
    return np.linalg.solve(cardinals.T * weights @ cardinals, cardinals.T * weights)


def _from_axis(source: np.ndarray, sensors: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """The (sensors, source) matrix that projects the cubic spline through values on one axis."""
    if np.array_equal(source, sensors):
        return np.eye(len(source))
    x, weights = gauss(np.union1d(np.r_[source, sensors].clip(*ends), ends), 4)
    knots, degree, inverse = _interpolating_splines(source)
    splines = BSpline.design_matrix(x, knots, degree, extrapolate=True)
    return (inverse.T @ (_fit(reconstruction(sensors, ends, x), weights) @ splines).T).T


def _interpolating_splines(nodes: np.ndarray) -> tuple[np.ndarray, int, LinearOperator]:
    """The knots and the degree of the spline through values at these nodes, and the map to its coefficients."""
    knots, degree = interpolation_knots(np.sort(nodes))
    factors = splu(sparse.csc_array(BSpline.design_matrix(nodes, knots, degree)))
    solve, transposed = factors.solve, partial(factors.solve, trans="T")
    return knots, degree, LinearOperator(factors.shape, solve, transposed, solve, float, transposed)


def _kronecker(matrices: Sequence[Any]) -> LinearOperator:
    """The Kronecker product of a matrix for each axis."""

    def product(factors: Sequence[Any], columns: np.ndarray) -> np.ndarray:
        return flat(by_axis(factors, columns.T.reshape(-1, *(each.shape[1] for each in factors)))).T

    forward, backward = partial(product, matrices), partial(product, [each.T for each in matrices])
    shape = prod(each.shape[0] for each in matrices), prod(each.shape[1] for each in matrices)
    return LinearOperator(shape, forward, backward, forward, float, backward)
