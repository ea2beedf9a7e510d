"""Tensor products of B-splines on a box, numbered in C order. Every operation works axis by axis."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import AXES, FACES, radial_weight
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.integration.cells import BoxCells
from pgvarmion.geometry.kronecker import by_axis, dense, flat
from pgvarmion.geometry.line import Rule, gauss, reconstruction
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.spaces.base import Integrator, Space, Tables
from pgvarmion.solvers.spaces.sum_factorisation import LineRule, ProductIntegrator
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions, overlap
from pgvarmion.spaces.univariate import Splines


class SplineSpace(Space):
    is_banded = True

    def __init__(self, problem: Problem, layout: Layout, splines: Sequence[Splines]) -> None:
        super().__init__(problem, layout)
        self.splines = tuple(splines)
        self.shape = tuple(len(splines) for splines in self.splines)
        self.size = prod(self.shape)
        self.sensors, self.nodes = as_grid(layout.sensors), as_grid(layout.nodes.plain)
        self.greville = Grid.from_nodes([splines.greville for splines in self.splines], problem.box)
        self._cells: dict[str | None, BoxCells] = {}
        self._overlaps: dict[tuple[int, bytes], np.ndarray] = {}

    def functions(self, coefficients: np.ndarray) -> TensorFunctions:
        return TensorFunctions(coefficients.reshape(-1, *self.shape), self.splines)

    def interpolant(self, basis: Functions) -> np.ndarray:
        """Interpolate at the Greville points, and then correct by least squares at the output nodes.

        A learned basis is known only at those nodes. Any mismatch there would show as an error of the reduced form.
        """
        coefficients = basis.on(self.greville)
        for axis, splines in enumerate(self.splines, 1):
            spline = make_interp_spline(splines.greville, coefficients, splines.degree, splines.knots, axis=axis)
            coefficients = np.moveaxis(spline.c, 0, axis)
        inverses = [np.linalg.pinv(dense(matrix), rcond=0.02) for matrix in self._at(self.nodes)]
        misfit = basis.on(self.nodes) - self.functions(coefficients).on(self.nodes)
        return flat(coefficients + by_axis(inverses, misfit))

    def _at(self, grid: Grid) -> list[Any]:
        """For each axis, the matrix of the splines' values at the nodes of a grid."""
        return [splines(x) for splines, x in zip(self.splines, grid.nodes, strict=True)]

    def _part(self, grid: Grid, face: str | None) -> Grid:
        return grid.face(face, self.problem.box) if face else grid

    def _quadrature(self, rules: list[Rule], face: str | None) -> Grid:
        """The product of Cartesian rules in the problem's coordinates, in the domain or on a face."""
        return self._part(Grid.from_rules(rules).revolved(self.problem.radial_power), face)

    @cached_property
    def _lines(self) -> list[LineRule]:
        return list(map(LineRule.gauss, self.splines))

    def integrator(self, face: str | None) -> Integrator:
        lines = list(self._lines)
        if face:
            axis, side = FACES[face]
            lines[axis] = LineRule.end(self.splines[axis], side)
        return ProductIntegrator([lines[0].revolved(self.problem.radial_power), *lines[1:]])

    def tables(self, coefficients: np.ndarray, face: str | None, fineness: float) -> Tables:
        """Tabulate on `fineness` times as many Gauss points as there are sensors or nodes."""
        counts = fineness * np.maximum(self.sensors.shape, self.nodes.shape)
        rules = [_table_rule(splines, count) for splines, count in zip(self.splines, counts, strict=True)]
        grid, values = self._quadrature(rules, face), []
        for derivative in range(1 if face else 1 + self.problem.dimension):
            entries = enumerate(zip(self.splines, grid.nodes, strict=True), 1)
            matrices = [splines(x, derivative=derivative == axis) for axis, (splines, x) in entries]
            values.append(flat(by_axis(matrices, coefficients.reshape(-1, *self.shape))))
        return Tables(dict(zip(AXES, grid.points.T, strict=False)), grid.volumes.ravel(), np.array(values))

    def load_cells(self, face: str | None) -> BoxCells:
        if face not in self._cells:
            edges = [splines.edges for splines in self.splines]
            if face:
                axis, side = FACES[face]
                edges[axis] = edges[axis][[-side]]
            self._cells[face] = BoxCells(edges, self.splines[0].degree + 2)
        return self._cells[face]

    def rule_load(self, values: np.ndarray, face: str | None) -> np.ndarray:
        grid = self.load_cells(face).grid.revolved(self.problem.radial_power)
        return flat(by_axis([matrix.T for matrix in self._at(grid)], values.reshape(1, *grid.shape) * grid.volumes))

    def point_load(self, point: np.ndarray) -> np.ndarray:
        return reduce(np.multiply.outer, [dense(matrix)[0] for matrix in self._at(Grid.single(point))]).ravel()

    def share(self, face: str, other: str) -> np.ndarray:
        return np.array(float(face == other))

    def normals(self, face: str) -> Sequence[np.ndarray]:
        axis, side = FACES[face]
        return list((2 * side - 1) * np.eye(self.problem.dimension)[axis])

    @property
    def vertices(self) -> Grid:
        return Grid.from_nodes([splines.edges for splines in self.splines], self.problem.box)

    def functions_load(self, load: Functions, face: str | None) -> np.ndarray:
        assert isinstance(load, TensorFunctions)
        matrices = []
        for axis, (splines, factor) in enumerate(zip(self.splines, load.factors, strict=True)):
            power = self.problem.radial_power if axis == 0 else 0
            if face and FACES[face][0] == axis:
                end = np.array([self.problem.box[axis][FACES[face][1]]])
                matrices.append(splines(end).T @ dense(factor(end)) * radial_weight(end, power))
                continue
            key = axis, b"".join(np.asarray(value).tobytes() for value in vars(factor).values())
            if key not in self._overlaps:
                self._overlaps[key] = overlap(splines, factor, power)
            matrices.append(self._overlaps[key])
        return flat(by_axis(matrices, load.coefficients))

    def basis_load(self, basis: Functions) -> np.ndarray:
        assert isinstance(basis, TensorFunctions)
        return flat(basis.moments(self.splines, self.layout.gradient_weight, self.problem.radial_power))

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return flat(by_axis([matrix.T for matrix in self._at(self.nodes)], rows.reshape(-1, *self.nodes.shape)))

    def sensor_weights(self, psi: np.ndarray, face: str | None) -> np.ndarray:
        """Integrate between all knots and sensors, because ψ may be too rough for the sensors' own quadrature rule."""
        pairs = zip(self.splines, self.sensors.nodes, strict=True)
        rule = self._quadrature([gauss(np.union1d(s.edges, x), s.degree + 1) for s, x in pairs], face)
        entries = zip(self._at(rule), rule.weights, self._from_sensors(face, rule), strict=True)
        matrices = [(values.T @ (weights[:, None] * cardinal)).T for values, weights, cardinal in entries]
        return flat(by_axis(matrices, psi.reshape(-1, *self.shape)))

    def _from_sensors(self, face: str | None, target: Grid) -> list[np.ndarray]:
        """For each axis, the matrix that interpolates from the sensors to the nodes of `target`."""
        entries = zip(self._part(self.sensors, face).nodes, self.problem.box, target.nodes, strict=True)
        return [reconstruction(*entry) for entry in entries]

    def on_face(self, face: str) -> np.ndarray:
        axis, side = FACES[face]
        return np.arange(self.size).reshape(self.shape).take(-side, axis).ravel()

    def face_points(self, face: str) -> Grid:
        return self._part(self.greville, face)

    def _collocation_inverses(self, face: str) -> list[np.ndarray]:
        return [
            np.ones((1, 1)) if axis == FACES[face][0] else np.linalg.inv(splines(splines.greville).toarray())
            for axis, splines in enumerate(self.splines)
        ]

    def trace(self, values: np.ndarray, face: str) -> np.ndarray:
        return flat(by_axis(self._collocation_inverses(face), values))

    def trace_weights(self, weights: np.ndarray, face: str) -> np.ndarray:
        points = self.face_points(face)
        pairs = zip(self._collocation_inverses(face), self._from_sensors(face, points), strict=True)
        matrices = [(inverse @ cardinal).T for inverse, cardinal in pairs]
        return flat(by_axis(matrices, weights.reshape(-1, *points.shape)))

    @property
    def representatives(self) -> np.ndarray:
        """On a periodic axis, the last spline is joined to the first. u is then continuous, with the full order."""
        numbers = np.arange(self.size).reshape(self.shape)
        for name in self.problem.periodic:
            lines = np.moveaxis(numbers, AXES.index(name), 0)
            lines[-1] = lines[0]
        return numbers.ravel()

    @cached_property
    def fine_points(self) -> Grid:
        return self._quadrature([gauss(splines.edges, 3) for splines in self.splines], None)


def _table_rule(splines: Splines, count: float) -> Rule:
    """About `count` Gauss points, with a rule between any two jumps, or the rule of the assembly if that is close."""
    edges, repeats = np.unique(splines.knots, return_counts=True)
    if 1.2 * count >= (len(edges) - 1) * (splines.degree + 1):
        return gauss(edges, splines.degree + 1)
    pieces = [gauss(ends, max(4, round(count * np.ptp(ends) / np.ptp(edges)))) for ends in pairwise(edges[repeats > 1])]
    return np.concatenate([x for x, _ in pieces]), np.concatenate([w for _, w in pieces])
