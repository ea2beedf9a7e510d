"""The weak form on a finite element space, as a matrix and a fixed load."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pgvarmion.errors import located
from pgvarmion.problem.coefficients import Pair, check_coefficients
from pgvarmion.problem.definition import SOLUTION, Problem
from pgvarmion.problem.expressions import Expression
from pgvarmion.problem.fields import OneField, Setting
from pgvarmion.solvers.forms import weak_form
from pgvarmion.solvers.spaces.base import Space


class System(NamedTuple):
    """a(Σ_j u_j B_j, B_i) = (matrix @ u − load)_i. The load comes from the ambient values."""

    matrix: sparse.csr_array
    load: np.ndarray


class Assembler:
    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.size = problem, space.size
        self.terms = {term.key: term for term in weak_form(problem)}
        self.integrators = {face: space.integrator(face) for face in (None, *problem.robin)}

    def system(self, setting: Setting) -> System:
        """A sum of stored systems where the coefficients allow it, else a new assembly."""
        coefficients = self.coefficients(setting)
        if not self.problem.parameters or self.affine_systems is None:
            return self.integrate(coefficients)
        weighted = [(float(weight(setting)), system) for weight, system in self.affine_systems]
        pattern = weighted[0][1].matrix
        entries = sum(weight * system.matrix.data for weight, system in weighted)
        load = sum((weight * system.load for weight, system in weighted), np.zeros(self.size))
        return System(sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape), load)

    def variables(self, setting: Setting) -> dict[str | None, dict[str, Any]]:
        """All that the coefficients depend on, at the quadrature points of the domain and of each Robin face.

        u is frozen at the problem's level, which gives the linear part of a nonlinear form.
        """
        found: dict[str | None, dict[str, Any]] = {}
        for face, integrator in self.integrators.items():
            found[face] = {SOLUTION: self.problem.level, **integrator.variables}
            for name, value in setting.items():
                with located(f"field {name}"):
                    found[face][name] = integrator.sampled(value) if isinstance(value, OneField) else value
        return found

    def coefficients(self, setting: Setting) -> dict[str, np.ndarray]:
        """The coefficients at the quadrature points, checked."""
        variables = self.variables(setting)
        values = {key: term.coefficient(variables[term.face]) for key, term in self.terms.items()}
        numbers = {name: value for name, value in setting.items() if not isinstance(value, OneField)}
        check_coefficients(values, f" at {numbers}" if numbers else " for these fields" if setting else "")
        return values

    @cached_property
    def affine_systems(self) -> list[tuple[Expression, System]] | None:
        """The pairs (θ_q, A_q) with A(μ) = Σ θ_q(μ) A_q, if there are any. All share one sparsity pattern."""
        if self.problem.fields or self.problem.is_nonlinear:
            return None
        grouped: dict[Expression, dict[str, np.ndarray]] = {}
        for key, term in self.terms.items():
            if (pairs := term.coefficient.separate(set(self.problem.parameters))) is None:
                return None
            for weight, shape in pairs:
                if (values := shape(self.integrators[term.face].variables)).any():
                    terms = grouped.setdefault(weight, {})
                    terms[key] = terms.get(key, 0) + values
        systems = {weight: self.integrate(terms) for weight, terms in grouped.items()}
        zeros = 0 * max((system.matrix for system in systems.values()), key=lambda matrix: matrix.nnz)
        return [(weight, System(summed([matrix, zeros]), load)) for weight, (matrix, load) in systems.items()]

    def integrate(self, coefficients: Mapping[str, np.ndarray]) -> System:
        """Of the terms named, for their coefficients' values at the quadrature points."""
        matrices, load = [], np.zeros(self.size)
        for face, integrator in self.integrators.items():
            named = [(self.terms[key], values) for key, values in coefficients.items() if values.any()]
            densities: dict[Pair, np.ndarray] = {}
            for term, values in (each for each in named if each[0].face == face):
                densities |= {pair: densities.get(pair, 0) + values for pair in term.pairs}
                if term.ambient and (ambient := term.ambient(integrator.variables)).any():
                    load += integrator.load(values * ambient)
            if densities:
                matrices.append(integrator.matrix(densities))
        return System(summed(matrices) if matrices else sparse.csr_array((self.size, self.size)), load)


def summed(matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Unlike +, this keeps zeros in the pattern."""
    if len(matrices) == 1:
        return matrices[0]
    listed = [matrix.tocoo() for matrix in matrices]
    places = tuple(np.hstack([each.coords for each in listed]))
    return sparse.csr_array((np.concatenate([each.data for each in listed]), places), listed[0].shape)
