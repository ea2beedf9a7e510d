"""Lagrange elements on a mesh of triangles or tetrahedra. The coefficients are the values at the nodes."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from nutils import element
from scipy import sparse

from pgvarmion.data.layout import Layout
from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.domain import MeshDomain
from pgvarmion.geometry.elements.integrator import CellIntegrator
from pgvarmion.geometry.elements.simplex import tetrahedron_rule
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.integration.cells import SimplexCells
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import OneField
from pgvarmion.problem.given_functions import Source, values_on
from pgvarmion.problem.level_sets import CutMesh
from pgvarmion.solvers.spaces.base import Space, Tables
from pgvarmion.solvers.spaces.stabilisation import interior_penalty
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions, interpolate

_MAX_DIRECT_MODES = 10_000  # a load with more Fourier modes is summed on a grid
_FINE_GRID_POINTS = {2: 401, 3: 81}  # along each axis of that grid, by dimension


def _symmetric_rule(dimension: int, exactness: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points inside the simplex, and positive weights, so that a coefficient may jump between cells."""
    if (dimension, exactness) == (3, 4):  # Nutils' rule has a negative weight, and its next one points on the faces.
        return tetrahedron_rule()
    gauss = element.getsimplex(dimension).getpoints("gauss", exactness)
    return np.c_[1 - gauss.coords.sum(axis=1), gauss.coords], np.asarray(gauss.weights)


class FormIntegrator(CellIntegrator):
    """Integrals over the mesh or one boundary, by symmetric Gauss rules, which need the fewest points.

    `nodes` are those of that part, and `size` is the number of nodes of the whole mesh. `indicators` has, for each
    region's variable, its value in every cell. If the cells are the `pieces` of a cut mesh, the coefficients are read
    on each cell's own side of an interface.
    """

    def __init__(
        self, nodes: MeshNodes, size: int, indicators: dict[str, np.ndarray], pieces: CutMesh | None = None
    ) -> None:
        rule = _symmetric_rule(nodes.simplices.shape[1] - 1, 2 * nodes.degree)
        super().__init__(nodes.mesh, nodes.simplices, nodes.index[nodes.elements], size, nodes.degree, rule)
        if pieces and pieces.sides:
            cells, shape = np.arange(len(self.points)).repeat(len(rule[1])), self.points.shape
            self.points = pieces.on_own_side(cells, self.points.reshape(-1, shape[2])).reshape(shape)
        self.variables = dict(zip(AXES, np.moveaxis(self.points, 2, 0), strict=False))
        self.variables |= {name: inside[:, None] for name, inside in indicators.items()}

    def sampled(self, field: OneField) -> np.ndarray:
        return field.in_elements(self.points)


class ElementSpace(Space):
    """Continuous piecewise polynomials of degree 1, 2 or 3 on the mesh of some `pieces`.

    The sensors and the output nodes are those of the problem: a grid on a box, or the nodes of the mesh file.
    """

    def __init__(self, problem: Problem, layout: Layout, pieces: CutMesh, degree: int, is_stabilised: bool) -> None:
        super().__init__(problem, layout)
        self.pieces, self.is_stabilised, self.domain = pieces, is_stabilised, MeshDomain(pieces.mesh, degree, "")
        self.nodes = nodes_of_mesh(pieces.mesh, degree, None)
        self.size = self.nodes.size
        self._cells: dict[str | None, SimplexCells] = {}

    def functions(self, coefficients: np.ndarray) -> NodalFunctions:
        return NodalFunctions(coefficients, self.nodes)

    def interpolant(self, basis: Functions) -> np.ndarray:
        return basis.on(self.nodes)

    def _part(self, face: str | None) -> MeshNodes:
        return self.nodes.face(face) if face else self.nodes

    def _extended(self, rows: np.ndarray, face: str | None) -> np.ndarray:
        """Extend (n, nodes of the face) values by zeros to all nodes: (n, size)."""
        if face is None:
            return rows
        full = np.zeros((len(rows), self.size))
        full[:, self.on_face(face)] = rows
        return full

    def integrator(self, face: str | None) -> FormIntegrator:
        part = self._part(face)
        if face is None:
            return FormIntegrator(part, self.size, self.domain.indicators(), self.pieces)
        has_outflow = self.problem.velocity and self.problem.outputs  # That needs the velocity of the cell behind.
        indicators = self.domain.indicators(part.mesh.cells_behind(part.simplices)) if has_outflow else {}
        return FormIntegrator(part, self.size, indicators)

    def point_load(self, point: np.ndarray) -> np.ndarray:
        return self.nodes.interpolation(point[None]).toarray()[0]

    def share(self, face: str, other: str) -> np.ndarray:
        return self.domain.overlap(face, other)[:, None] * np.ones_like(self.integrator(face).weights)

    def normals(self, face: str) -> Sequence[np.ndarray]:
        rule = self.integrator(face)
        normals = rule.mesh.normals(rule.simplices, rule.barycentric)
        return list(np.moveaxis(normals, 2, 0) * np.ones_like(rule.weights))

    @property
    def vertices(self) -> MeshNodes:
        return self.nodes

    def tables(self, coefficients: np.ndarray, face: str | None, fineness: float) -> Tables:
        rule, derivatives = self.integrator(face), range(1 if face else 1 + self.problem.dimension)
        values = np.array([flat(rule.at_points(coefficients, a)) for a in derivatives])
        variables = {name: np.broadcast_to(each, rule.weights.shape).ravel() for name, each in rule.variables.items()}
        return Tables(variables, rule.weights.ravel(), values)

    def load_cells(self, face: str | None) -> SimplexCells:
        if face not in self._cells:
            self._cells[face] = SimplexCells(self._part(face), self.nodes.degree + 2)
        return self._cells[face]

    def rule_load(self, values: np.ndarray, face: str | None) -> np.ndarray:
        return self._extended((self.load_cells(face).load_matrix @ values)[None], face)

    def source_load(self, source: Source, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
        """A constant needs only the mass matrix. The rule for formulas takes as much memory as the LU factors."""
        is_formula = isinstance(source, str) and parse(source, [*self.problem.axes, *parameters]).names
        if is_formula or not isinstance(source, int | float | str):
            return super().source_load(source, face, parameters)
        part = self._part(face)
        return self._extended(part.weighted(values_on(source, part)[None]), face)

    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        """On a mesh file, the interpolants of the loads. Very many modes are first summed on a fine grid, for speed."""
        if not self.layout.sensors.mesh:
            return drawn
        part, box = self._part(face), self.problem.box
        if drawn.coefficients[0].size <= _MAX_DIRECT_MODES:
            return NodalFunctions(drawn.on(part), part)
        counts = [max(_FINE_GRID_POINTS[len(box)], len(factor)) for factor in drawn.factors]
        grid = Grid.on_box(box, counts, "uniform")
        values = [interpolate(drawn[row : row + 1].on(grid), grid, box).on(part) for row in range(len(drawn))]
        return NodalFunctions(np.vstack(values), part)

    def functions_load(self, load: Functions, face: str | None) -> np.ndarray:
        """A load on more nodes, from the space that this one checks, is integrated exactly too."""
        part = self._part(face)
        if isinstance(load, NodalFunctions) and load.nodes.size > part.size:
            return self._extended(load.nodes.weighted(load.coefficients) @ part.transfer(load.nodes), face)
        return self._extended(part.weighted(load.on(part)), face)

    def basis_load(self, basis: Functions) -> np.ndarray:
        return basis.on(self.nodes) @ self.nodes.inner_product(self.layout.gradient_weight)

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self.nodes.transfer(self.layout.nodes.plain)

    def _on_sensors(self, weights: np.ndarray, face: str | None) -> np.ndarray:
        """Turn (K, nodes) weights of a function's values into the (K, sensors) weights of those that give it."""
        sensors, box, part = self.layout.sensors, self.problem.box, self._part(face)
        sensors = sensors.face(face, box) if face else sensors
        if isinstance(sensors, MeshNodes):
            return weights @ sensors.transfer(part)
        return as_grid(sensors).weights_of_values(weights, part.points, box)

    def sensor_weights(self, psi: np.ndarray, face: str | None) -> np.ndarray:
        part = self._part(face)
        return self._on_sensors(part.weighted(psi[:, part.index]), face)

    def on_face(self, face: str) -> np.ndarray:
        return self._part(face).index

    def face_points(self, face: str) -> MeshNodes:
        return self._part(face)

    def trace(self, values: np.ndarray, face: str) -> np.ndarray:
        return values

    def trace_weights(self, weights: np.ndarray, face: str) -> np.ndarray:
        return self._on_sensors(weights, face)

    @cached_property
    def stabilisation(self) -> sparse.csr_array | None:
        return interior_penalty(self.problem, self.domain, self.nodes) if self.is_stabilised else None

    def on_own_side(self, points: np.ndarray) -> np.ndarray:
        return self.pieces.on_own_side(self.nodes.mesh.locate(points)[0], points) if self.pieces.sides else points

    @property
    def fine_points(self) -> MeshNodes:
        return self.nodes
