"""Galerkin solutions of a problem, and its true weighting functions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.data.dataset import Dataset
from pgvarmion.diagnostics import Diagnostic, Kind, warn
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields, Setting
from pgvarmion.problem.input_kinds import Input, centre
from pgvarmion.problem.omissions import degeneracy_warning
from pgvarmion.solvers.linear import BandSolver, MeanFactorisation, SingularError
from pgvarmion.solvers.meshes.base import FollowingNodes, SolverMesh
from pgvarmion.solvers.meshes.first_mesh import stated_mesh, stored_mesh, stored_nodes
from pgvarmion.solvers.newton import Newton
from pgvarmion.solvers.outputs.forms import OutputForms
from pgvarmion.solvers.own_forms.form_problem import FormProblem
from pgvarmion.solvers.own_forms.form_system import FormSystem
from pgvarmion.solvers.system import Equations, System
from pgvarmion.solvers.term_system import TermSystem, with_terms
from pgvarmion.spaces.functions import Functions, Weighting


class Solver:
    """Solves the `System` of a problem. Loads and coefficients have the shape (samples, system.size).

    The `mesh` is by default the one that the problem states. A user's Nutils form has its own basis, and no such mesh.
    `assembled` is that of a `TermSystem`. The output nodes are the problem's, unless there are `following` ones.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: SolverMesh | None = None,
        assembled: Equations | None = None,
        following: FollowingNodes | None = None,
    ) -> None:
        self.problem, self.central_setting, self.following = problem, centre(problem.ranges), following
        self.mesh: SolverMesh | None = None
        self.system: System
        if isinstance(problem, FormProblem):
            self.system = FormSystem(problem)
        else:
            self.mesh = mesh or stated_mesh(problem)
            self.system = TermSystem(self.mesh, assembled, following.points if following else None)
        self.layout, self.constraints = self.system.layout, self.system.constraints
        self._band: BandSolver | None = None
        self.last_check: tuple[Any, Any] = None, None  # See `check_of`.

    @cached_property
    def operator(self) -> "Operator":
        """The factored matrix with all parameters and fields at the centres of their ranges.

        For a nonlinear problem this is the matrix of the linear part, in which u is the problem's `level`.
        """
        return Operator(self, self.central_setting)

    @cached_property
    def source_loads(self) -> dict[Input, np.ndarray]:
        """The exact (size,) load of each source, for a total or a pressure of 1."""
        return {load: self.system.source_load(load) for load in self.layout.loads if load.is_number}

    @cached_property
    def outputs(self) -> OutputForms:
        return OutputForms(self.system)

    def load_weights(self, tests: Mapping[Input, np.ndarray], residuals: np.ndarray) -> np.ndarray:
        """The (load points, n) weights of the loads' values in n functionals.

        `tests` has the (n, size) coefficients of the functions that each load is integrated with. A Dirichlet input
        takes its weights from the (n, size) `residuals` instead, which are the functionals' values for each B_i.
        """
        blocks = [residuals[:, :0]]
        for load in self.layout.loads:
            if load.is_boundary_value:
                blocks.append(with_terms(self.system).dirichlet_weights(residuals, load))
            elif load.is_weighed:
                blocks.append(self.system.sensor_weights(tests[load], load))
            else:
                blocks.append(tests[load] @ self.source_loads[load][:, None])
        return np.hstack(blocks).T

    def adjoint_weights(self, psi: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """The `load_weights` of the results of `Operator.solve_adjoint`."""
        return self.load_weights(dict.fromkeys(self.layout.loads, psi), residuals)

    @property
    def is_factored(self) -> bool:
        return "operator" in vars(self)

    @property
    def is_affine(self) -> bool:
        """Whether the matrix and the boundary values are sums of fixed parts times functions of the parameters."""
        return self.system.affine_equations is not None and self.constraints.affine_values is not None

    @cached_property
    def coarser(self) -> "Solver | None":
        """The solver of the same problem on a coarser mesh, if there is one."""
        return self.on_mesh(self.mesh and self.mesh.coarser())

    @cached_property
    def finer(self) -> "Solver | None":
        """The solver of the same problem on a finer mesh, if there is one that is small enough for a mere check."""
        return self.on_mesh(self.mesh and self.mesh.finer(self.mesh.search_limit / 2))

    def refined_to(self, mesh: SolverMesh) -> "Solver":
        """The solver on a finer mesh. If this one is its `coarser`, that need not be assembled again."""
        solver = Solver(self.problem, mesh, following=self.following)
        if mesh.coarser() == self.mesh:
            solver.coarser = self
        return solver

    def on_mesh(self, mesh: SolverMesh | None) -> "Solver | None":
        try:
            return Solver(self.problem, mesh, following=self.following) if mesh else None
        except InputError:  # A coarser mesh may leave no unknowns, and a finer one may not fit.
            return None

    @cached_property
    def statement_warning(self) -> Diagnostic | None:
        return degeneracy_warning(self.problem)

    @property
    def origin(self) -> dict[str, Any]:
        """The attributes by which a file says which problem was solved, and on which mesh."""
        if self.mesh is None:
            return self.problem.origin
        facts = {"solver_mesh": self.mesh.summary(), "solver_mesh_recipe": self.mesh.recipe()}
        return self.problem.origin | facts | ({"node_thinnings": self.following.thinnings} if self.following else {})

    def at(self, setting: Setting) -> "Operator":
        return self.operator if setting == self.central_setting else Operator(self, setting)

    @cached_property
    def newton(self) -> Newton:
        assembler = with_terms(self.system).assembler
        return Newton(assembler, self.constraints, lambda matrix, load: self._corrections(matrix, load[None])[0])

    def _corrections(self, matrix: sparse.csr_array, loads: np.ndarray) -> np.ndarray:
        """Solve matrix @ δ = load for (n, size) δ that are zero on Dirichlet faces. The factors are not kept.

        A banded solver is faster for a matrix that is used only once, if its band is narrow.
        """
        constraints, problem = self.constraints, self.problem
        if not self.system.is_banded:
            return constraints.from_unknowns(constraints.factorised(matrix).solve(constraints.to_unknowns(loads)))
        if self._band is None:
            is_symmetric = not (problem.velocity or problem.is_nonlinear or problem.components.is_complex)
            self._band = BandSolver(matrix, constraints.free, is_symmetric)
        return constraints.from_unknowns(self._band.solve(matrix, constraints.to_unknowns(loads)))

    def solve(
        self, loads: np.ndarray, lifted: np.ndarray | None, varying: Mapping[str, Any], first_sample: int = 0
    ) -> Functions:
        """Solve for each of the (samples, size) loads.

        `lifted` has each sample's Dirichlet inputs as coefficients, and `varying` has its parameters and fields by
        name. An error message numbers the samples from `first_sample`.
        """
        if not (varying or self.problem.is_nonlinear):
            return self.operator.solve(loads, lifted)
        solutions = np.zeros_like(loads) + (0 if lifted is None else lifted)
        # Samples in a row that have the same setting share a factorisation.
        for setting, group in groupby(range(len(loads)), partial(setting_of, varying)):
            rows = list(group)
            solutions[rows] += self.constraints.values_at(setting)
            for row in rows if self.problem.is_nonlinear else ():
                with located(f"sample {first_sample + row}"):
                    solutions[row] = self.newton.solve(loads[row], solutions[row], setting)
            if not self.problem.is_nonlinear:
                with located(f"sample {first_sample + rows[0]}"):
                    (matrix, fixed), known = self.system.equations_in_range(setting), solutions[rows]
                    residuals = loads[rows] + fixed - (known @ matrix.T if known.any() else 0)
                    solutions[rows] += self._corrections(matrix, residuals)
        return self.functions(solutions)

    def responses_at(self, setting: Mapping[str, float]) -> np.ndarray:
        """The (sources + 1, size) coefficients of the responses to a total of 1 in each source, and of the offset."""
        if setting == self.central_setting:
            return np.vstack([self.operator.source_responses, flat(self.operator.offset.coefficients)])
        (matrix, fixed), values = self.system.equations_in_range(setting), self.constraints.values_at(setting)
        solutions = self._corrections(matrix, np.array([*self.source_loads.values(), fixed - matrix @ values]))
        solutions[-1] += values
        return solutions

    def trial_functions(self, basis: Functions) -> np.ndarray:
        """The (N + 1, size) coefficients of a trial basis, made 0 where u is steady, and last those of the offset."""
        interpolants = self.system.interpolant(basis)
        return np.vstack([np.where(self.constraints.steady, 0, interpolants), flat(self.operator.offset.coefficients)])

    def functions(self, coefficients: np.ndarray) -> Functions:
        """The finite element functions with these (samples, size) coefficients, which must be finite."""
        if not np.isfinite(coefficients).all():
            raise FloatingPointError(
                f"the solve of {self.problem.name} gave NaN or infinite values. Rescale the coefficients or f."
            )
        return self.system.functions(coefficients)


@dataclass(frozen=True)
class Solved:
    """Solutions u, with the (samples, size) vector of each load and the setting of each sample that they are for."""

    solver: Solver
    u: Functions
    loads: Mapping[Input, np.ndarray]
    settings: Sequence[Setting]

    @cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """The (samples,) values of each output."""
        return self.solver.outputs.values(flat(self.u.coefficients), self.loads, self.settings)


def setting_of(varying: Mapping[str, Any], index: int) -> Setting:
    """The parameters and fields of one sample, from those of all."""
    return {
        name: each[index : index + 1] if isinstance(each, Fields) else float(each[index])
        for name, each in varying.items()
    }


class Operator:
    """The stiffness matrix for one setting of the parameters and fields, factored once for all solves."""

    def __init__(self, solver: Solver, setting: Setting) -> None:
        self.solver, self.system, self.constraints = solver, solver.system, solver.constraints
        self.matrix, self.fixed_load = self.system.equations(setting)
        self.fixed_values = self.constraints.values_at(setting)
        self.factorisation = self.constraints.factorised(self.matrix)
        self.resonance = self._resonance(setting)
        if self.resonance > 1e6:
            raise SingularError

    @property
    def source_responses(self) -> np.ndarray:
        """The (sources, size) coefficients of the responses to a total of 1 in each source."""
        return self._solve(np.reshape(list(self.solver.source_loads.values()), (-1, self.system.size)))

    @property
    def balance(self) -> np.ndarray | None:
        """With a stated mean, the (1, size) weights of a load in the constant that is taken off f to balance it."""
        if not isinstance(self.factorisation, MeanFactorisation):
            return None
        return self.constraints.from_unknowns(self.factorisation.balance[None])

    def warn_of_resonance(self) -> None:
        if self.resonance > 1e3:
            warn(
                Kind.RESONANCE,
                f"The reaction of {self.solver.problem.name} is within 0.1 % of an eigenvalue, so u is very sensitive "
                "to the coefficients.",
                "Check that they are known well enough.",
            )

    def _resonance(self, setting: Setting) -> float:
        """The largest eigenvalue of A⁻¹R by power iteration, for the matrix R of a reaction that is negative somewhere.

        If it is λ, then a relative change of 1/λ in the reaction makes A singular. Without such a reaction it is 0.
        """
        if (reaction := self.system.negative_reaction(setting)) is None:
            return 0.0
        part = self.constraints.restricted(reaction)
        vector = np.random.default_rng(0).standard_normal((1, part.shape[0]))
        for _ in range(3):
            vector = self.factorisation.solve(vector / np.linalg.norm(vector) @ part)
        return float(np.linalg.norm(vector))

    def _solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.constraints.from_unknowns(self.factorisation.solve(self.constraints.to_unknowns(loads), transposed))

    def responses(self, loads: np.ndarray, lifted: np.ndarray | None = None) -> np.ndarray:
        """The (samples, size) coefficients of u − offset, for these loads and `lifted` Dirichlet inputs."""
        return self._solve(loads) if lifted is None else lifted + self._solve(loads - lifted @ self.matrix.T)

    def solve(self, loads: np.ndarray, lifted: np.ndarray | None = None) -> Functions:
        """Find u with a(u, w) = load(w) for all w, with the problem's fixed values and the `lifted` inputs."""
        coefficients = self.responses(loads, lifted)
        coefficients += self.offset.coefficients.ravel()
        return self.solver.functions(coefficients)

    @cached_property
    def offset(self) -> Functions:
        """The solution when all inputs are zero, which is due to the fixed Dirichlet and ambient values."""
        values = self.fixed_values
        return self.solver.functions(values + self._solve((self.fixed_load - self.matrix @ values)[None]))

    def solve_adjoint(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find ψ with a(w, ψ) = load(w) for all w, where w and ψ vanish on Dirichlet faces.

        Return ψ and the residuals load(B_i) − a(B_i, ψ). These are zero except on Dirichlet faces, where they are the
        weak form of the flux −κ∇ψ·n.
        """
        psi = self._solve(loads, transposed=True)
        return psi, loads - psi @ self.matrix

    def weighting_functions(self, basis: Functions) -> Weighting:
        """ψ_i with a(w, ψ_i) = (w, φ_i) for all w, in the problem's inner product (the paper's section 2.2)."""
        layout, (psi, residuals) = self.solver.layout, self.solve_adjoint(self.system.basis_load(basis))
        flux, others = psi[:, :0], slice(layout.weighed_points, None)
        if layout.load_weights[others].size:
            flux = self.solver.adjoint_weights(psi, residuals)[others].T / layout.load_weights[others]
        return Weighting(self.solver.functions(psi), flux)


_latest: list[Solver] = []


def shared_solver(problem: Problem, mesh: SolverMesh | None = None, following: FollowingNodes | None = None) -> Solver:
    """A Solver that is kept until another one is asked for, so that calls share its assembly and factors."""
    if not isinstance(problem, FormProblem):
        mesh = mesh or stated_mesh(problem)
    wanted = problem.identity, mesh, following
    if not (_latest and (_latest[0].problem.identity, _latest[0].mesh, _latest[0].following) == wanted):
        _latest.clear()
        _latest.append(Solver(problem, mesh, following=following))
    return _latest[0]


def share(solver: Solver) -> None:
    """Make a solver the `shared_solver` of its problem and its mesh."""
    _latest[:] = [solver]


def solver_of_data(data: Dataset) -> Solver:
    """The shared solver for the problem and the mesh with which a data set was generated."""
    problem = data.problem
    assert problem is not None
    if isinstance(problem, FormProblem):
        return shared_solver(problem)
    return shared_solver(problem, mesh := stored_mesh(problem, data.origin), stored_nodes(mesh, data.origin))
