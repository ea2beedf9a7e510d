"""Lagrange elements on a mesh of triangles or tetrahedra. The coefficients are the values at the nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import treelog
from nutils import function, mesh
from scipy import sparse

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.cloud import Cloud, cloud_of
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.simplex import shape_functions
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Source, values_at
from pgvarmion.solvers.forms import Term
from pgvarmion.solvers.spaces.base import Integrator, Space
from pgvarmion.solvers.spaces.diagnosis import element_doubt
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import NodalFunctions, inner_product
from pgvarmion.spaces.tensor import TensorFunctions, interpolate

_CELLS_AT_ONCE = 8192
_MOST_WAVES, _WAVE_SCAN = 10_000, (0, 401, 81)


class ElementSpace(Space):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert isinstance(problem.node_grid, Cloud)
        self.samples = problem.node_grid  # of f and u; they may be fewer than the nodes of the space
        self.nodes = cloud_of(self.samples.mesh, problem.mesh.degree, None)
        self.size = self.nodes.size
        self._rules: dict[str | None, tuple[np.ndarray, sparse.csr_array]] = {}

    def functions(self, coefficients: np.ndarray) -> NodalFunctions:
        return NodalFunctions(coefficients, self.nodes)

    def interpolant(self, basis: Functions) -> np.ndarray:
        return basis.on(self.nodes)

    def _part(self, face: str | None) -> Cloud:
        return self.nodes.face(face) if face else self.nodes

    def _spread(self, rows: np.ndarray, face: str | None) -> np.ndarray:
        """(n, nodes of the face) -> (n, size)"""
        if face is None:
            return rows
        full = np.zeros((len(rows), self.size))
        full[:, self.on_face(face)] = rows
        return full

    def integrator(self, face: str | None) -> Integrator:
        return _ElementIntegrator(self._part(face), self.size, {} if face else self.problem.indicators)

    def source_load(self, source: Source, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
        if face not in self._rules:
            self._rules[face] = self._part(face).quadrature(self.nodes.degree + 2)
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
        return basis.on(self.nodes) @ inner_product(self.nodes, self.layout.slope_weight)

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self.nodes.transfer(self.samples)

    def _from_sensors(self, face: str | None) -> sparse.csr_array:
        return (self.samples.face(face) if face else self.samples).transfer(self._part(face))

    def sensor_shares(self, psi: np.ndarray, face: str | None) -> np.ndarray:
        part = self._part(face)
        return part.weighted(psi[:, part.index]) @ self._from_sensors(face)

    def on_face(self, face: str) -> np.ndarray:
        return self._part(face).index

    def sites(self, face: str) -> Cloud:
        return self._part(face)

    def trace(self, values: np.ndarray, face: str) -> np.ndarray:
        return values

    def trace_shares(self, weights: np.ndarray, face: str) -> np.ndarray:
        return weights @ self._from_sensors(face)

    def doubt(self, response: np.ndarray) -> str | None:
        return element_doubt(self.problem, self.functions(response))


class _ElementIntegrator:
    """Nutils integrates over the reference simplex, with an axis for the cells: five times faster than cell by cell."""

    def __init__(self, cloud: Cloud, size: int, indicators: Mapping[str, np.ndarray]) -> None:
        self.cloud, self.size = cloud, size
        corners = np.arange(cloud.simplices.shape[1])[None]
        with treelog.set(treelog.NullLog()):
            topology, self.xi = mesh.simplex(corners, corners, np.eye(corners.size)[:, 1:], {}, {}, {})
            # The tetrahedron's rule of degree 4 has a negative weight, which a jump in κ could make indefinite.
            self.quadrature = topology.sample(
                "gauss", 5 if (corners.size, cloud.degree) == (4, 2) else 2 * cloud.degree
            )
            xi = self.quadrature.eval(self.xi)
        barycentric = np.c_[1 - xi.sum(axis=1), xi]
        # Values at the quadrature points are (points, cells).
        self.variables = dict(zip(AXES, cloud.mesh.mapped(cloud.simplices, barycentric).T, strict=False))
        self.variables |= indicators
        self.batch = min(_CELLS_AT_ONCE, len(cloud.simplices))
        self.basis, self.gradient, self.measure = self._mapped_basis()
        self._integrals: dict[tuple[str, ...], Any] = {}

    def _mapped_basis(self) -> tuple[Any, Any, Any]:
        """B_i, ∇B_i and dx/dξ on a batch of cells whose nodes are the argument X. On a face there is no gradient."""
        cloud, barycentric = self.cloud, [1 - np.sum(self.xi), *self.xi]
        shapes, basis = (np.stack(shape_functions(barycentric, degree)) for degree in (cloud.mesh.order, cloud.degree))
        nodes = function.Argument("X", (self.batch, len(shapes), cloud.mesh.dimension))
        jacobian = np.einsum("nka,kb->nab", nodes, function.grad(shapes, self.xi))
        if cloud.boundary is not None:
            return basis, None, np.sqrt(np.linalg.det(np.einsum("nab,nac->nbc", jacobian, jacobian)))
        gradient = np.einsum("ib,nba->nia", function.grad(basis, self.xi), np.linalg.inv(jacobian))
        return basis, gradient, abs(np.linalg.det(jacobian))

    def _density(self, name: str) -> Any:
        """(cells, 1, 1)"""
        values = self.quadrature.asfunction(function.Argument(name, (self.quadrature.npoints, self.batch)))
        return (values * self.measure * function.J(self.xi))[:, None, None]

    def _by_cell(self, integral: Any, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """The integral on every cell, for the arguments c0, c1 and so on."""
        simplices, blocks = self.cloud.simplices, []
        nodes = self.cloud.mesh.control_points(simplices)
        coefficients = [np.broadcast_to(values, (self.quadrature.npoints, len(simplices))) for values in coefficients]
        for start in range(0, len(simplices), self.batch):
            rows = np.arange(start, start + self.batch).clip(max=len(simplices) - 1)
            arguments = {f"c{place}": values[:, rows] for place, values in enumerate(coefficients)}
            with treelog.set(treelog.NullLog()):
                blocks.append(function.eval(integral, arguments=arguments | {"X": nodes[rows]}))
        return np.concatenate(blocks)[: len(simplices)]

    def matrix(self, terms: Sequence[tuple[Term, np.ndarray]]) -> sparse.csr_array:
        if (keys := tuple(term.key for term, _ in terms)) not in self._integrals:
            integrands = [
                term.integrand(self._density(f"c{place}"), self.basis, self.gradient)
                for place, (term, _) in enumerate(terms)
            ]
            self._integrals[keys] = self.quadrature.integral(sum(integrands[1:], integrands[0]))
        local = self.cloud.summed(self._by_cell(self._integrals[keys], [values for _, values in terms])).tocoo()
        return sparse.csr_array((local.data, tuple(self.cloud.index[each] for each in local.coords)), (self.size,) * 2)

    def load(self, values: np.ndarray) -> np.ndarray:
        if () not in self._integrals:
            self._integrals[()] = self.quadrature.integral(self._density("c0")[:, 0] * self.basis)
        blocks = self._by_cell(self._integrals[()], [values])
        return np.bincount(self.cloud.index[self.cloud.elements].ravel(), blocks.ravel(), self.size)
