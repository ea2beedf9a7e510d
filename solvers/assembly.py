"""Assembly of the terms of a problem file, for any number of settings of its parameters and fields."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from pgvarmion.errors import located
from pgvarmion.forms.ellipticity import check_coefficients
from pgvarmion.forms.expressions import ONE, ZERO, Expression, times
from pgvarmion.forms.term import SOLUTION, Pair, Term, total
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import OneField, Setting
from pgvarmion.solvers.spaces.base import Integrator
from pgvarmion.solvers.spaces.vectors import SolutionSpace
from pgvarmion.solvers.system import AffineEquations, Equations, summed


class Assembler:
    """Integrates the terms of a problem. Its dicts have a key for each Robin face, and None for the domain."""

    def __init__(self, problem: Problem, space: SolutionSpace, stabilisation: sparse.csr_array | None) -> None:
        self.stabilisation = stabilisation
        self.problem, self.size, self.terms = problem, space.size, problem.terms
        self.integrators = {face: space.integrator(face) for face in (None, *problem.robin)}

    def equations(self, setting: Setting) -> Equations:
        """The equations for these parameters and fields. They are a sum of the `affine_equations` if those exist."""
        coefficients = self.coefficients(setting)
        if self.problem.parameters and self.affine_equations is not None:
            return summed(self.affine_equations, setting)
        return Equations(self.stabilised(self.integrate(coefficients)), self._ambient_load(coefficients, setting))

    def variables(self, setting: Setting) -> dict[str | None, dict[str, Any]]:
        """The coordinates, region indicators, parameters and fields at the quadrature points of each integrator."""
        return {face: variables_at(integrator, setting) for face, integrator in self.integrators.items()}

    def coefficients(self, setting: Setting) -> dict[Term, np.ndarray]:
        """The checked values of each term's coefficient at its quadrature points.

        In a nonlinear form, u is replaced by the problem's `level`. That defines the linear part of the form.
        """
        variables = self.variables(setting)
        values = {term: term.coefficient({SOLUTION: self.problem.level} | variables[term.face]) for term in self.terms}
        circumstances = " for these fields" if setting else ""
        if numbers := {name: value for name, value in setting.items() if not isinstance(value, OneField)}:
            circumstances = f" at {numbers}"
        check_coefficients(values, circumstances)
        return values

    @cached_property
    def affine_equations(self) -> AffineEquations | None:
        """The pairs (θ_q, A_q) with A(μ) = Σ θ_q(μ) A_q, if there are any. The A_q share one sparsity pattern."""
        if self.problem.fields or self.problem.is_nonlinear:
            return None
        parameters, by_weight = set(self.problem.parameters), dict[Expression, dict[Term, np.ndarray]]()
        loads: dict[Expression, np.ndarray] = {}
        for term in self.terms:
            integrator = self.integrators[term.face]
            products, ambients = term.coefficient.separate(parameters), term.ambient.separate(parameters)
            if products is None or ambients is None:
                return None
            for weight, spatial_factor in products:
                if (values := spatial_factor(integrator.variables)).any():
                    coefficients = by_weight.setdefault(weight, {})
                    coefficients[term] = coefficients.get(term, 0) + values
                    for factor, ambient in ambients if term.ambient != ZERO else ():
                        both = times(weight, factor)
                        loads[both] = loads.get(both, 0) + self._tested(term, values * ambient(integrator.variables))
        matrices = {weight: self.integrate(by_weight.get(weight, {})) for weight in by_weight | loads}
        zeros, no_load = 0 * max(matrices.values(), key=lambda matrix: matrix.nnz), np.zeros(self.size)
        if self.stabilisation is not None:
            matrices[ONE], zeros = self.stabilised(matrices.get(ONE, zeros)), 0 * self.stabilised(zeros)
        padded = {key: each if each.nnz == zeros.nnz else _added([each, zeros]) for key, each in matrices.items()}
        return [(key, Equations(each, loads.get(key, no_load))) for key, each in padded.items()]

    def stabilised(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix if self.stabilisation is None else _added([matrix, self.stabilisation])

    def integrate(self, coefficients: Mapping[Term, np.ndarray]) -> sparse.csr_array:
        """The matrix of the given terms, from the values of their coefficients at the quadrature points."""
        return self.matrix({term: term.densities(values) for term, values in coefficients.items() if values.any()})

    def _ambient_load(self, coefficients: Mapping[Term, np.ndarray], setting: Setting) -> np.ndarray:
        load = np.zeros(self.size)
        for term, values in coefficients.items():
            integrator = self.integrators[term.face]
            if values.any() and (ambient := term.ambient({**setting, **integrator.variables})).any():
                load += self._tested(term, values * ambient)
        return load

    def _tested(self, term: Term, density: np.ndarray) -> np.ndarray:
        """The (size,) integrals of a density with the test functions of a term."""
        return np.sum([self.integrators[term.face].load(density, test.number) for test, _ in term.pairs], axis=0)

    def matrix(self, densities: Mapping[Term, Sequence[tuple[Pair, np.ndarray]]]) -> sparse.csr_array:
        """The matrix A_ij = Σ ∫ ρ D_a B_i D_b B_j, summed over the items ((D_a, D_b), ρ) of all terms."""
        matrices = []
        for face, integrator in self.integrators.items():
            if sums := total(items for term, items in densities.items() if term.face == face):
                matrices.append(integrator.matrix({(a.number, b.number): rho for (a, b), rho in sums.items()}))
        return _added(matrices) if matrices else sparse.csr_array((self.size, self.size))


def variables_at(integrator: Integrator, setting: Setting) -> dict[str, Any]:
    found = dict[str, Any](integrator.variables)
    for name, value in setting.items():
        with located(f"field {name}"):
            found[name] = integrator.sampled(value) if isinstance(value, OneField) else value
    return found


def _added(matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """The sum of sparse matrices. Unlike +, it keeps entries that are zero in the sparsity pattern."""
    if len(matrices) == 1:
        return matrices[0]
    # An imaginary part keeps each entry from being 0.
    marked = reduce(
        add, (sparse.csr_array((each.data + 1j, each.indices, each.indptr), each.shape) for each in matrices)
    )
    marked.sum_duplicates()
    return sparse.csr_array((marked.data.real.copy(), marked.indices, marked.indptr), marked.shape)
