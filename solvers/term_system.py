"""The system of a problem file: its terms, on splines or on Lagrange elements."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.fields import Setting
from pgvarmion.problem.given_functions import Source
from pgvarmion.problem.input_kinds import Input
from pgvarmion.problem.place import Place
from pgvarmion.solvers.assembly import Assembler
from pgvarmion.solvers.face_constraints import FaceConstraints
from pgvarmion.solvers.memory import require_room_to_solve
from pgvarmion.solvers.meshes.base import SolverMesh
from pgvarmion.solvers.spaces.vectors import solution_space
from pgvarmion.solvers.system import AffineEquations, Equations, System
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions


class TermSystem(System):
    """`space` is that of one component of u, and `whole` that of all. For a real scalar they are the same.

    If Nutils has `assembled` the equations of a fixed operator, the `assembler` does not do so again.
    """

    constraints: FaceConstraints

    def __init__(self, mesh: SolverMesh, assembled: Equations | None = None, nodes: PointSet | None = None) -> None:
        require_room_to_solve(mesh)
        super().__init__(problem := mesh.problem, nodes)
        self.space = mesh.space(self.layout)
        self.whole, self.assembled = solution_space(self.space), assembled
        self.size, self.constraints = self.whole.size, FaceConstraints(problem, self.space)
        self.is_banded = self.space.is_banded and not problem.periodic and problem.mean is None

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.problem, self.whole, self.space.stabilisation)

    def equations(self, setting: Setting) -> Equations:
        return self.assembled or self.assembler.equations(setting)

    @property
    def affine_equations(self) -> AffineEquations | None:
        return self.assembler.affine_equations

    def functions(self, coefficients: np.ndarray) -> Functions:
        return self.whole.functions(coefficients)

    def node_load(self, rows: np.ndarray) -> np.ndarray:
        return self.whole.node_load(rows)

    def interpolant(self, basis: Functions) -> np.ndarray:
        return self.whole.interpolant(basis)[:, self.constraints.representatives]

    def basis_load(self, basis: Functions) -> np.ndarray:
        return self.whole.basis_load(basis)

    def formula_load(self, source: Source, load: Input, parameters: Mapping[str, float]) -> np.ndarray:
        return self.whole.embedded(self.space.source_load(source, load.face, parameters), load.number)

    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        return self.space.discretised(drawn, face)

    def functions_load(self, functions: Functions, load: Input) -> np.ndarray:
        return self.whole.embedded(self.space.functions_load(functions, load.face), load.number)

    def place_load(self, place: Place, component: int) -> tuple[np.ndarray, float]:
        load = self.space.place_load(place)
        return self.whole.embedded(load, component), load.sum()

    def sensor_weights(self, psi: np.ndarray, load: Input) -> np.ndarray:
        return self.space.sensor_weights(self.whole.extracted(psi, load.number), load.face)

    def source_load(self, source: Input) -> np.ndarray:
        place = self.problem.source_places[source.key]
        if not place.is_pressure:
            return super().source_load(source)
        integrator, normals = self.space.integrator(place.face), self.space.normals(str(place.face))
        return -np.column_stack([integrator.load(np.asarray(each)) for each in normals]).ravel()

    def lifted(self, load: Input, values_on: Callable[[PointSet], np.ndarray]) -> np.ndarray:
        """The (samples, size) coefficients of a Dirichlet input, from its (samples, *points) values on its face."""
        return self.constraints.lifted(values_on(self.space.face_points(load.key)), load.key, load.number)

    def dirichlet_weights(self, residuals: np.ndarray, load: Input) -> np.ndarray:
        """The (K, sensors) weights of a Dirichlet input in K functionals, from their (K, size) values for each B_i."""
        return self.space.trace_weights(residuals @ self.constraints.lifts[load.key, load.number], load.key)

    @property
    def vertices(self) -> PointSet:
        return self.space.vertices

    @property
    def fine_points(self) -> PointSet:
        return self.space.fine_points

    def negative_reaction(self, setting: Setting) -> sparse.csr_array | None:
        signed = [term.coefficient for term in self.problem.terms if term.order == 0 and term.is_signed]
        if all(
            not each.names and each({}) >= 0 for each in signed
        ):  # This spares an assembler if Nutils has assembled.
            return None
        coefficients = self.assembler.coefficients(setting)
        reactions = {term: values for term, values in coefficients.items() if term.order == 0 and term.is_signed}
        negative = {term: values for term, values in reactions.items() if values.min() < 0}
        return self.assembler.integrate(negative) if negative else None

    def on_own_side(self, points: np.ndarray) -> np.ndarray:
        return self.space.on_own_side(points)


def with_terms(system: System) -> TermSystem:
    """The system, for what only a problem file can state: Dirichlet inputs, fields, fluxes and nonlinear terms."""
    assert isinstance(system, TermSystem)
    return system
