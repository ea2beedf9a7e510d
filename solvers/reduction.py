"""Splitting a weak form into a linear part, which has weighting functions, and a remainder on a trial basis."""

import numpy as np

from pgvarmion.data.reduced import ReducedForm, Remainder
from pgvarmion.errors import InputError
from pgvarmion.forms.term import SOLUTION
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.adjoint import adjoint_weights
from pgvarmion.solvers.solver import shared_solver
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

_MAX_TABLE_VALUES = 250_000_000


def reduced_form(problem: Problem, basis: Functions) -> ReducedForm:
    """Tabulate a problem's form on a trial basis.

    In the linear part, the coefficients take u at the problem's `level` and each parameter at the centre of its range.
    """
    solver = shared_solver(problem)
    space, norm = solver.space, solver.layout.norm
    projection, tests = Projection(basis, norm), norm.random_tests()
    psi, _, loads = adjoint_weights(solver.operator, space.node_load(np.vstack([projection.functionals, tests])))
    functions = np.vstack([solver.trial_functions(basis), psi])
    varying = [term for term in problem.terms if term.coefficient.names & {SOLUTION, *problem.ranges}]
    remainders = []
    for face in dict.fromkeys(term.face for term in varying):
        if space.tables(functions[:1], face).values.size * len(functions) > _MAX_TABLE_VALUES:
            raise InputError(f"the tables of {len(basis)} trial functions would exceed 2 GB. Use a smaller basis.")
        variables, weights, values = space.tables(functions, face)
        trial, test = np.split(values, [len(basis) + 1], axis=1)
        terms = [term for term in varying if term.face == face]
        linear_part = {SOLUTION: problem.level} | solver.central_setting | variables
        frozen = np.array([np.broadcast_to(term.coefficient(linear_part), weights.shape) for term in terms])
        ambient = np.array([np.broadcast_to(term.ambient(variables), weights.shape) for term in terms])
        remainders.append(Remainder(terms, variables, trial, test * weights, frozen, ambient))
    return ReducedForm(solver.functions(psi[: len(basis)]), loads, flat(projection.values) @ tests.T, remainders)
