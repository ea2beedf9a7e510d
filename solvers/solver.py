"""Galerkin solutions of a problem, and its true weighting functions."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.errors import InputError, located, warn
from pgvarmion.geometry.domain import BoxDomain
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields, Setting
from pgvarmion.problem.inputs import centre
from pgvarmion.solvers.assembly import Assembler
from pgvarmion.solvers.constraints import Constraints
from pgvarmion.solvers.linear import SINGULAR, BandSolver, Factorisation
from pgvarmion.solvers.newton import Newton
from pgvarmion.solvers.spaces.base import Space
from pgvarmion.solvers.spaces.diagnosis import boundary_doubt
from pgvarmion.solvers.spaces.elements import ElementSpace
from pgvarmion.solvers.spaces.splines import SplineSpace
from pgvarmion.spaces.functions import Functions, Weighting


class Solver:
    """A problem on its finite element space. Loads and coefficients have the shape (samples, space.size)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space: Space = SplineSpace(problem) if isinstance(problem.geometry, BoxDomain) else ElementSpace(problem)
        self.layout = self.space.layout
        self.middle = centre(problem.ranges)
        self.assembler = Assembler(problem, self.space)
        self.constraints = Constraints(problem, self.space)

    @cached_property
    def operator(self) -> "Operator":
        """That at the centre of the ranges of any parameters and fields; of a nonlinear form, the linear part."""
        return Operator(self, self.middle)

    def at(self, setting: Setting) -> "Operator":
        return self.operator if setting == self.middle else Operator(self, setting)

    @cached_property
    def _band(self) -> BandSolver | None:
        if not self.space.is_banded or self.problem.periodic:
            return None
        is_symmetric = not (self.problem.velocity or self.problem.is_nonlinear)
        return BandSolver(self.operator.matrix, self.constraints.free, is_symmetric)

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.assembler, self.constraints, self._correction)

    def _correction(self, matrix: sparse.csr_array, load: np.ndarray) -> np.ndarray:
        """The (size,) solution that is zero on Dirichlet faces, with a matrix that serves only once."""
        constraints = self.constraints
        if self._band:
            return constraints.unfolded(self._band.solve(matrix, load[constraints.free])[None])[0]
        factors = Factorisation(constraints.restricted(matrix))
        return constraints.unfolded(factors.solve(constraints.folded(load[None])))[0]

    def solve(
        self, loads: np.ndarray, lifted: np.ndarray | None, varying: Mapping[str, Any], first_sample: int = 0
    ) -> Functions:
        """One solution per load, each with its own `lifted` Dirichlet inputs, and `varying` parameters and fields."""
        if not (varying or self.problem.is_nonlinear):
            return self.operator.solve(loads, lifted)
        solutions = np.tile(self.constraints.values, (len(loads), 1)) + (0 if lifted is None else lifted)
        for index, (load, solution) in enumerate(zip(loads, solutions, strict=True)):
            setting = {
                name: each[index : index + 1] if isinstance(each, Fields) else float(each[index])
                for name, each in varying.items()
            }
            with located(f"sample {first_sample + index}"):
                if self.problem.is_nonlinear:
                    solution[:] = self.newton.solve(load, solution, setting)
                else:
                    matrix, fixed = self.assembler.system(setting)
                    solution += self._correction(matrix, load + fixed - (matrix @ solution if solution.any() else 0))
        return self.functions(solutions)

    def trial_functions(self, basis: Functions) -> np.ndarray:
        """The (N + 1, size) coefficients of a trial basis, made 0 where u is fixed, and last those of the offset."""
        basis_part = np.where(self.constraints.fixed, 0, self.space.interpolant(basis)[:, self.constraints.originals])
        return np.vstack([basis_part, flat(self.operator.offset.coefficients)])

    def functions(self, coefficients: np.ndarray) -> Functions:
        """(samples, size) coefficients as functions, if they are finite."""
        if not np.isfinite(coefficients).all():
            raise FloatingPointError(
                f"the solve of {self.problem.name} gave NaN or infinite values; rescale the coefficients or the forcing"
            )
        return self.space.functions(coefficients)


class Operator:
    """The stiffness matrix for one setting of the parameters and fields, factored once for all solves."""

    def __init__(self, solver: Solver, setting: Setting) -> None:
        self.solver, self.space, self.constraints = solver, solver.space, solver.constraints
        self.matrix, self.fixed_load = solver.assembler.system(setting)
        self.factorisation = Factorisation(self.constraints.restricted(self.matrix))
        if (gain := self._resonance(setting)) > 1e6:
            raise InputError(SINGULAR)
        self.is_near_resonance = gain > 1e3

    @cached_property
    def _doubt(self) -> str | None:
        problem = self.solver.problem
        if self.is_near_resonance:
            return f"the reaction of {problem.name} is within 0.1 % of an eigenvalue; check u on a finer mesh"
        loads = (self.space.source_load(1.0, face, {}) for face in (None, *problem.neumann))
        responses = (self._solve(load) for load in loads)
        doubts = (self.space.doubt(each) for each in responses if np.isfinite(each).all() and each.any())
        return boundary_doubt(problem) or next(filter(None, doubts), None)

    def warn_of_doubts(self) -> None:
        if self._doubt:
            warn(self._doubt)

    def _resonance(self, setting: Setting) -> float:
        """The largest eigenvalue of A⁻¹R. A negative reaction r is within its inverse of making A singular."""
        coefficients = self.solver.assembler.coefficients(setting)
        negative = {term: values for term, values in coefficients.items() if term.order == 0 and values.min() < 0}
        if not negative:
            return 0.0
        part = self.constraints.restricted(self.solver.assembler.integrate(negative).matrix)
        vector = np.random.default_rng(0).standard_normal((1, part.shape[0]))
        for _ in range(3):
            vector = self.factorisation.solve(vector / np.linalg.norm(vector) @ part)
        return float(np.linalg.norm(vector))

    def _solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.constraints.unfolded(self.factorisation.solve(self.constraints.folded(loads), transposed))

    def responses(self, loads: np.ndarray, lifted: np.ndarray | None = None) -> np.ndarray:
        """The coefficients of u less the offset."""
        return self._solve(loads) if lifted is None else lifted + self._solve(loads - lifted @ self.matrix.T)

    def solve(self, loads: np.ndarray, lifted: np.ndarray | None = None) -> Functions:
        """u with a(u, w) = load(w) for all w, the problem's fixed values, and the `lifted` Dirichlet inputs."""
        coefficients = self.responses(loads, lifted)
        coefficients += self.offset.coefficients.ravel()
        return self.solver.functions(coefficients)

    @cached_property
    def offset(self) -> Functions:
        """The solution for zero inputs."""
        values = self.constraints.values
        return self.solver.functions(values + self._solve((self.fixed_load - self.matrix @ values)[None]))

    def solve_adjoint(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ψ with a(w, ψ) = load(w) for all w that vanish on Dirichlet faces, as ψ does; and load(B_i) − a(B_i, ψ).

        The second is zero but on those faces, where it is the weak form of the flux −κ∇ψ·n.
        """
        psi = self._solve(loads, transposed=True)
        return psi, loads - psi @ self.matrix

    def dirichlet_weights(self, residuals: np.ndarray) -> np.ndarray:
        """The weight of each sensor's Dirichlet value in load(u): (n, size) -> (n, sensors of Dirichlet inputs)."""
        shares = [self.space.trace_weights(residuals @ lift, face) for face, lift in self.constraints.lifts.items()]
        return np.hstack([residuals[:, :0], *shares])

    def weighting_functions(self, basis: Functions) -> Weighting:
        """ψ_i with a(w, ψ_i) = (w, φ_i) for all w, in the problem's inner product (the paper's section 2.2)."""
        layout, (psi, residuals) = self.solver.layout, self.solve_adjoint(self.space.basis_load(basis))
        flux = self.dirichlet_weights(residuals) / layout.load_weights[layout.weighed_points :]
        return Weighting(self.solver.functions(psi), flux)


_latest: dict[str, Solver] = {}


def shared_solver(problem: Problem) -> Solver:
    """Repeated calls for one problem share its assembly and its factorisation."""
    if (solver := _latest.get(key := problem.to_json())) is None:
        _latest.clear()
        _latest[key] = solver = Solver(problem)
    return solver
