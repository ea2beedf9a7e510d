"""Galerkin solutions of a problem, and its true weighting functions."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import FACES
from pgvarmion.geometry.grid import Grid, gauss
from pgvarmion.geometry.kronecker import by_axis, dense, flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Source, values_on
from pgvarmion.problem.inputs import centre
from pgvarmion.solvers.constraints import dirichlet_constraints
from pgvarmion.solvers.diagnosis import mesh_doubt
from pgvarmion.solvers.forms import Assembler
from pgvarmion.solvers.linear import SINGULAR, BandSolver, Factorisation
from pgvarmion.solvers.spline_space import spline_space
from pgvarmion.spaces.tensor import Functions, overlap
from pgvarmion.spaces.univariate import Splines


class Solver:
    """A problem on its spline space. Loads and spline coefficients have the shape (samples, *shape)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layout = Layout.of(problem)
        self.middle = centre(problem.parameters)
        self.space: tuple[Splines, ...] = spline_space(problem)
        self.shape = tuple(len(splines) for splines in self.space)
        self.assembler = Assembler(problem, self.space)
        self.quadrature = Grid.from_rules([gauss(s.edges, s.degree + 2) for s in self.space])
        self.free, self.boundary_values = dirichlet_constraints(problem, self.space)
        self._overlaps: dict[tuple[int, bytes], np.ndarray] = {}

    def source_load(self, source: Source, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
        """(f, B_i), or (η, B_i) on a face: (1, *shape)."""
        grid = self.quadrature.face(face, self.problem.box) if face else self.quadrature
        tests = [splines(x).T for splines, x in zip(self.space, grid.nodes, strict=True)]
        return by_axis(tests, (values_on(source, grid, parameters) * grid.volumes)[None])

    def functions_load(self, load: Functions, face: str | None = None) -> np.ndarray:
        """The same for many functions at once, axis by axis."""
        matrices = []
        for axis, (splines, factor) in enumerate(zip(self.space, load.factors, strict=True)):
            if face and FACES[face][0] == axis:
                end = np.array([self.problem.box[axis][FACES[face][1]]])
                matrices.append(splines(end).T @ dense(factor(end)))
                continue
            key = axis, b"".join(np.asarray(value).tobytes() for value in vars(factor).values())
            if key not in self._overlaps:
                self._overlaps[key] = overlap(splines, factor)
            matrices.append(self._overlaps[key])
        return by_axis(matrices, load.coefficients)

    @cached_property
    def operator(self) -> "Operator":
        """The operator of a problem without parameters, or that at the centre of their ranges."""
        return Operator(self, self.middle)

    def at(self, parameters: Mapping[str, float]) -> "Operator":
        return self.operator if parameters == self.middle else Operator(self, parameters)

    @cached_property
    def _band(self) -> BandSolver:
        return BandSolver(self.operator.matrix, self.free)

    def solve(self, loads: np.ndarray, parameters: Mapping[str, np.ndarray]) -> Functions:
        """One solution per load, each with its own parameter values if the problem has any."""
        if not parameters:
            return self.operator.solve(loads)
        solutions = np.tile(self.boundary_values, (len(loads), 1))
        for index, load in enumerate(flat(loads)):
            matrix = self.assembler.matrix({name: float(values[index]) for name, values in parameters.items()})
            if self.boundary_values.any():
                load = load - matrix @ self.boundary_values
            solutions[index, self.free] = self._band.solve(matrix, load[self.free])
        return self.functions(solutions)

    def functions(self, coefficients: np.ndarray) -> Functions:
        """(samples, unknowns) spline coefficients as functions, if they are finite."""
        if not np.isfinite(coefficients).all():
            raise FloatingPointError(
                f"the solve of {self.problem.name} gave NaN or infinite values; rescale the coefficients or the forcing"
            )
        return Functions(self.space, coefficients.reshape(-1, *self.shape))


class Operator:
    """The stiffness matrix for one set of parameter values, factored once for all solves."""

    def __init__(self, solver: Solver, parameters: Mapping[str, float]) -> None:
        self.solver = solver
        self.matrix = solver.assembler.matrix(parameters)
        self.factorisation = Factorisation(self._restricted(self.matrix))
        self._refuse_resonance(parameters)

    @cached_property
    def _doubt(self) -> str | None:
        solver = self.solver
        loads = (solver.source_load(1.0, face, {}) for face in (None, *solver.problem.neumann))
        doubts = (mesh_doubt(solver.problem, solver.functions(self._solve(load, transposed=False))) for load in loads)
        return next(filter(None, doubts), None)

    def warn_if_unresolved(self) -> None:
        if self._doubt:
            warn(self._doubt)

    def _restricted(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix[self.solver.free][:, self.solver.free]

    def _refuse_resonance(self, parameters: Mapping[str, float]) -> None:
        """Refuse a reaction r within 1e-6 of making A singular: then A⁻¹R has an eigenvalue above 1e6."""
        reaction = self.solver.assembler.coefficients(parameters)["reaction"]
        if reaction.min() >= 0:
            return
        part = self._restricted(self.solver.assembler.integrate({"reaction": reaction}))
        vector = np.random.default_rng(0).standard_normal((part.shape[0], 1))
        for _ in range(3):
            vector = self.factorisation.solve(part @ (vector / np.linalg.norm(vector)))
        if np.linalg.norm(vector) > 1e6:
            raise InputError(SINGULAR)

    def _solve(self, loads: np.ndarray, transposed: bool) -> np.ndarray:
        free = self.solver.free
        solutions = np.zeros((len(loads), len(free)))
        solutions[:, free] = self.factorisation.solve(flat(loads)[:, free].T, transposed).T
        return solutions

    def solve(self, loads: np.ndarray) -> Functions:
        """u with a(u, w) = load(w) for all w, and the problem's Dirichlet values."""
        return self.solver.functions(self._solve(loads, transposed=False) + self.offset.coefficients.ravel())

    @cached_property
    def offset(self) -> Functions:
        """The solution for zero f and flux."""
        values = self.solver.boundary_values
        return self.solver.functions(values - self._solve((self.matrix @ values)[None], transposed=False))

    def solve_adjoint(self, loads: np.ndarray) -> Functions:
        """ψ with a(w, ψ) = load(w) for all w, and ψ = 0 on Dirichlet faces."""
        return self.solver.functions(self._solve(loads, transposed=True))

    def weighting_functions(self, basis: Functions) -> Functions:
        """ψ_i with a(w, ψ_i) = (w, φ_i) for all w, in the problem's inner product (the paper's section 2.2)."""
        loads = basis.moments(self.solver.space, self.solver.layout.slope_weight)
        return self.solve_adjoint(loads)


def shared_solver(problem: Problem) -> Solver:
    """Repeated calls for one problem share its assembly and its factorisation."""
    return _latest_solver(problem.to_json())


@lru_cache(maxsize=1)
def _latest_solver(definition: str) -> Solver:
    return Solver(Problem.model_validate_json(definition))
