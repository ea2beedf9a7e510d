"""Lagrange elements on a mesh of triangles or tetrahedra. The coefficients are the values at the nodes."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from scipy import sparse

from pgvarmion.geometry.domain import MeshDomain
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Source, values_at
from pgvarmion.solvers.spaces.base import Space, Tables
from pgvarmion.solvers.spaces.cells import FormIntegrator
from pgvarmion.solvers.spaces.diagnosis import element_doubt
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions, interpolate

_MOST_WAVES, _WAVE_SCAN = 10_000, (0, 401, 81)


class ElementSpace(Space):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.domain = cast(MeshDomain, problem.geometry)
        self.samples = self.domain.nodes()  # of f and u; they may be fewer than the nodes of the space
        self.nodes = nodes_of_mesh(self.samples.mesh, problem.mesh.degree, None)
        self.size = self.nodes.size
        self._rules: dict[str | None, tuple[np.ndarray, sparse.csr_array]] = {}

    def functions(self, coefficients: np.ndarray) -> NodalFunctions:
        return NodalFunctions(coefficients, self.nodes)

    def interpolant(self, basis: Functions) -> np.ndarray:
        return basis.on(self.nodes)

    def _part(self, face: str | None) -> MeshNodes:
        return self.nodes.face(face) if face else self.nodes

    def _spread(self, rows: np.ndarray, face: str | None) -> np.ndarray:
        """(n, nodes of the face) -> (n, size)"""
        if face is None:
            return rows
        full = np.zeros((len(rows), self.size))
        full[:, self.on_face(face)] = rows
        return full

    def integrator(self, face: str | None) -> FormIntegrator:
        return FormIntegrator(self._part(face), self.size, {} if face else self.domain.indicators())

    def tables(self, coefficients: np.ndarray, face: str | None) -> Tables:
        rule, components = self.integrator(face), range(1 if face else 1 + self.problem.dimension)
        values = np.array([flat(rule.at_points(coefficients, a)) for a in components])
        variables = {name: np.broadcast_to(each, rule.weights.shape).ravel() for name, each in rule.variables.items()}
        return Tables(variables, rule.weights.ravel(), values)

    def source_load(self, source: Source, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
        if face not in self._rules:
            rule = self._part(face).integrator(self.nodes.degree + 2)
            self._rules[face] = rule.points.reshape(rule.weights.size, -1), rule.load_matrix
        points, moments = self._rules[face]
        return self._spread((moments @ values_at(source, points, parameters))[None], face)

    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        """Their interpolants. Very many waves are summed on a fine grid, which is far cheaper than at each node."""
        part, box = self._part(face), self.problem.box
        if drawn.coefficients[0].size <= _MOST_WAVES:
            return NodalFunctions(drawn.on(part), part)
        counts = [max(_WAVE_SCAN[len(box) - 1], len(factor)) for factor in drawn.factors]
        scan = Grid.on_box(box, counts, "uniform")
        values = [interpolate(drawn[row : row + 1].on(scan), scan, box).on(part) for row in range(len(drawn))]
        return NodalFunctions(np.vstack(values), part)

    def functions_load(self, load: Functions, face: str | None) -> np.ndarray:
        return self._spread(self._part(face).weighted(load.coefficients), face)

    def basis_load(self, basis: Functions) -> np.ndarray:
        return basis.on(self.nodes) @ self.nodes.inner_product(self.layout.gradient_weight)

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self.nodes.transfer(self.samples)

    def _from_sensors(self, face: str | None) -> sparse.csr_array:
        return (self.samples.face(face) if face else self.samples).transfer(self._part(face))

    def sensor_weights(self, psi: np.ndarray, face: str | None) -> np.ndarray:
        part = self._part(face)
        return part.weighted(psi[:, part.index]) @ self._from_sensors(face)

    def on_face(self, face: str) -> np.ndarray:
        return self._part(face).index

    def sites(self, face: str) -> MeshNodes:
        return self._part(face)

    def trace(self, values: np.ndarray, face: str) -> np.ndarray:
        return values

    def trace_weights(self, weights: np.ndarray, face: str) -> np.ndarray:
        return weights @ self._from_sensors(face)

    def doubt(self, response: np.ndarray) -> str | None:
        return element_doubt(self.problem, self.functions(response))
