"""The `System` of a user's Nutils form. All but its matrix follows from the values of its basis at points."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.geometry.grid import as_grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.fields import Setting
from pgvarmion.problem.given_functions import Source, values_for_rule
from pgvarmion.problem.input_kinds import Input
from pgvarmion.problem.place import Place
from pgvarmion.progress import announce
from pgvarmion.solvers.constraints import Constraints
from pgvarmion.solvers.linear import SingularError
from pgvarmion.solvers.own_forms.form_problem import FormProblem
from pgvarmion.solvers.own_forms.separation import separated
from pgvarmion.solvers.own_forms.subdivision import Subdivision
from pgvarmion.solvers.system import AffineEquations, Equations, System, load_values, summed
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions

_SINGULAR = (
    "form: with these constraints its matrix is singular to working precision. Usually they leave a motion free that "
    "costs no energy, such as a constant or a rotation, or no term has some component of u. Constrain more "
    "coefficients, or add the missing term."
)
_BETWEEN_NODES = 1e-6  # the weight of the misfit between the output nodes, in the `interpolant` of a trial function
_FUNCTIONS_AT_ONCE = 25


class _Quadrature:
    """The rule of the domain or of a face, with the (points · components, size) `values` of the basis at its points."""

    def __init__(self, subdivision: Subdivision, face: str | None) -> None:
        self.cells, self.local = subdivision.rule(face)
        self.points, self.count = self.cells.points, subdivision.space.count
        self.values = subdivision.space.values(self.local)
        # For each component, the (points, size) matrix from the values of f to its integrals with the B_i.
        weights = sparse.diags_array(self.cells.weights)
        self.loads = [weights @ self.values[number :: self.count] for number in range(self.count)]


class _FormConstraints(Constraints):
    def factorised(self, matrix: sparse.csr_array) -> Any:
        try:
            return super().factorised(matrix)
        except SingularError:
            raise SingularError(_SINGULAR) from None


class FormSystem(System):
    def __init__(self, problem: FormProblem) -> None:
        super().__init__(problem)
        parts = problem.discretisation
        self.form, given, self.subdivision = parts.form, parts.constraints, parts.subdivision
        self.size, self.space = self.form.size, self.subdivision.space
        self.constraints = _FormConstraints(
            np.nan_to_num(given), ~np.isnan(given), np.arange(self.size), problem.dimension
        )
        self._quadratures: dict[str | None, _Quadrature] = {}
        self._from_sensors: dict[tuple[str | None, int], sparse.csr_array] = {}
        self._on_point_sets: dict[PointSet, sparse.csr_array] = {}

    def equations(self, setting: Setting) -> Equations:
        return Equations(self.form.matrix(setting), np.zeros(self.size))

    def equations_in_range(self, setting: Setting) -> Equations:
        return summed(self.affine_equations, setting) if self.affine_equations else self.equations(setting)

    @cached_property
    def affine_equations(self) -> AffineEquations | None:
        announce("separating the parameters of the form")
        parts = separated(self.form.matrix, self.problem.parameters)
        return [(factor, Equations(matrix, np.zeros(self.size))) for factor, matrix in parts] if parts else None

    def values_at(self, points: np.ndarray) -> sparse.csr_array:
        """The (n · components, size) values of the B_i at (n, d) points."""
        return self.space.values(self.subdivision.locate(points))

    def gradients_at(self, points: np.ndarray) -> list[sparse.csr_array]:
        """The same for their derivatives along each axis."""
        local = self.subdivision.locate(points)
        return [self.space.values(local, axis) for axis in range(self.problem.dimension)]

    def values_on(self, points: PointSet) -> sparse.csr_array:
        if (plain := points.plain) not in self._on_point_sets:
            if isinstance(plain, MeshNodes) and plain.mesh == self.subdivision.mesh and plain.boundary is None:
                self._on_point_sets[plain] = self.space.values(self.subdivision.locate_nodes(plain))
            else:
                self._on_point_sets[plain] = self.values_at(plain.points)
        return self._on_point_sets[plain]

    def functions(self, coefficients: np.ndarray) -> Functions:
        return FormFunctions(coefficients, self)

    def storable_functions(self, coefficients: np.ndarray) -> Functions:
        return self.layout.interpolant(self.functions(coefficients).on(self.layout.nodes))

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self.values_on(self.layout.nodes)

    def interpolant(self, basis: Functions) -> np.ndarray:
        """Least squares among the free coefficients. Where the nodes leave a choice, the L2 projection decides."""
        at_nodes, weights = self.values_on(self.layout.nodes), self.layout.nodes.volumes.ravel()
        normal = at_nodes.T @ sparse.diags_array(weights) @ at_nodes + _BETWEEN_NODES * self.mass_matrix(0.0)
        right = flat(basis.on(self.layout.nodes)) * weights @ at_nodes + _BETWEEN_NODES * self._products(basis, 0.0)
        factors = self.constraints.factorised(sparse.csr_array(normal))
        return self.constraints.from_unknowns(factors.solve(self.constraints.to_unknowns(right)))

    def _quadrature(self, face: str | None) -> _Quadrature:
        if face not in self._quadratures:
            self._quadratures[face] = _Quadrature(self.subdivision, face)
        return self._quadratures[face]

    def _tables(self, gradient_weight: float) -> list[tuple[sparse.csr_array, np.ndarray]]:
        """The values of the basis in the domain, and for H1 its derivatives, each with the weights of its rows."""
        rule = self._quadrature(None)
        weights = np.outer(rule.cells.weights, self.layout.components.real_scales**-2.0).ravel()
        axes = range(self.problem.dimension if gradient_weight else 0)
        return [(rule.values, weights), *((self.space.values(rule.local, a), gradient_weight * weights) for a in axes)]

    def mass_matrix(self, gradient_weight: float) -> Any:
        return sum(table.T @ sparse.diags_array(weights) @ table for table, weights in self._tables(gradient_weight))

    def basis_load(self, basis: Functions) -> np.ndarray:
        return self._products(basis, self.layout.gradient_weight)

    def _products(self, basis: Functions, gradient_weight: float) -> np.ndarray:
        points, tables, blocks = self._quadrature(None).points, self._tables(gradient_weight), []
        for start in range(0, len(basis), _FUNCTIONS_AT_ONCE):
            some = basis[start : start + _FUNCTIONS_AT_ONCE]
            values = [some.at(points), *(np.moveaxis(some.gradient_at(points), 2, 0) if gradient_weight else ())]
            blocks.append(sum(each * weights @ table for each, (table, weights) in zip(values, tables, strict=True)))
        return np.vstack(blocks)

    def formula_load(self, source: Source, load: Input, parameters: Mapping[str, float]) -> np.ndarray:
        rule = self._quadrature(load.face)
        return load_values(source, rule.cells, load.face, parameters)[None] @ rule.loads[load.number]

    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        """On a mesh, these are the interpolants through the sensors, as for a mesh from a file."""
        if not isinstance(sensors := self.layout.sensors, MeshNodes):
            return drawn
        part = sensors.face(face) if face else sensors
        return NodalFunctions(drawn.on(part), part)

    def functions_load(self, functions: Functions, load: Input) -> np.ndarray:
        rule = self._quadrature(load.face)
        if isinstance(functions, NodalFunctions):
            return functions.coefficients @ self._sensor_loads(load)
        return functions.at(rule.points) @ rule.loads[load.number]

    def _sensor_loads(self, load: Input) -> Any:
        """On a mesh, the (sensors, size) integrals ∫ L_j B_i."""
        if (key := (load.face, load.number)) not in self._from_sensors:
            rule = self._quadrature(load.face)
            self._from_sensors[key] = self.subdivision.from_nodes(load.face, rule.points).T @ rule.loads[load.number]
        return self._from_sensors[key]

    def sensor_weights(self, psi: np.ndarray, load: Input) -> np.ndarray:
        if isinstance(self.layout.sensors, MeshNodes):
            return psi @ self._sensor_loads(load).T
        rule, sensors = self._quadrature(load.face), load.grid(self.layout.sensors, self.layout.box)
        return as_grid(sensors).weights_of_values(psi @ rule.loads[load.number].T, rule.points, self.layout.box)

    def place_load(self, place: Place, component: int) -> tuple[np.ndarray, float]:
        if place.point:
            return self.values_at(np.array([place.point])).toarray()[component], 1.0
        rule = self._quadrature(place.face)
        inside = values_for_rule(place.condition or 1.0, rule.cells)[0]
        return inside @ rule.loads[component], inside @ rule.cells.weights

    @property
    def vertices(self) -> PointSet:
        return nodes_of_mesh(self.subdivision.mesh, 2, None)

    @property
    def fine_points(self) -> PointSet:
        return nodes_of_mesh(self.subdivision.mesh, 3, None)


@dataclass(frozen=True, eq=False)
class FormFunctions(Functions):
    """Functions in the span of a user's basis: all their components, or the one with the `number`."""

    system: FormSystem
    number: int | None = None

    def component(self, number: int) -> Functions:
        return replace(self, number=number)

    def _mapped(self, matrix: sparse.csr_array) -> np.ndarray:
        rows = matrix if self.number is None else matrix[self.number :: self.system.space.count]
        return (rows @ self.coefficients.T).T

    def on(self, points: PointSet) -> np.ndarray:
        components = self.system.space.value_shape if self.number is None else ()
        return self._mapped(self.system.values_on(points)).reshape(len(self), *points.plain.shape, *components)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self._mapped(self.system.values_at(points))

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        return np.stack([self._mapped(matrix) for matrix in self.system.gradients_at(points)], axis=2)

    def gram(self, gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        assert self.number is None
        return self.coefficients @ (self.system.mass_matrix(gradient_weight) @ self.coefficients.T)
