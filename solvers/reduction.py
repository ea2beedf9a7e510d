"""Splitting a form into a linear part, which has weighting functions, and a rest on a trial basis."""

import numpy as np

from pgvarmion.data.reduced import ReducedForm, Remainder, RemainderTerm
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import SOLUTION, Problem
from pgvarmion.problem.expressions import ZERO
from pgvarmion.solvers.adjoint import adjoint_shares
from pgvarmion.solvers.solver import shared_solver
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

_MOST_TABLE_VALUES = 250_000_000


def reduced_form(problem: Problem, basis: Functions) -> ReducedForm:
    """The linear part has u at the problem's level, and the parameters at the centre of their ranges."""
    solver = shared_solver(problem)
    space, norm, constraints = solver.space, solver.layout.norm, solver.constraints
    projection, tests = Projection(basis, norm), norm.random_tests()
    psi, _, loads = adjoint_shares(solver.operator, space.node_load(np.vstack([projection.functionals, tests])))
    trial = np.where(constraints.fixed, 0, space.interpolant(basis)[:, constraints.originals])
    functions = np.vstack([trial, flat(solver.operator.offset.coefficients), psi])
    varying = [term for term in solver.assembler.terms.values() if term.coefficient.names & {SOLUTION, *problem.ranges}]
    rests = []
    for face in dict.fromkeys(term.face for term in varying):
        if space.tables(functions[:1], face).values.size * len(functions) > _MOST_TABLE_VALUES:
            raise InputError(f"{len(basis)} trial functions on so many nodes would pass 2 GB; use a smaller basis")
        variables, weights, values = space.tables(functions, face)
        frozen, terms = {SOLUTION: problem.level} | solver.middle | variables, []
        for term in (each for each in varying if each.face == face):
            arrays = (np.broadcast_to(each(frozen), weights.shape) for each in (term.coefficient, term.ambient or ZERO))
            terms.append(RemainderTerm(term.key, term.coefficient, term.pairs, *arrays))
        rests.append(Remainder(terms, variables, values[:, : len(basis) + 1], values[:, len(basis) + 1 :] * weights))
    return ReducedForm(solver.functions(psi[: len(basis)]), loads, flat(projection.values) @ tests.T, rests)
