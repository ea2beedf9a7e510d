"""The true weighting functions of a trial basis, for one value of a problem's parameters and fields."""

from collections.abc import Mapping
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import Input
from pgvarmion.solvers.accuracy import check_mesh, warn_if_inaccurate
from pgvarmion.solvers.forward import prepared
from pgvarmion.solvers.solver import Solver
from pgvarmion.spaces.functions import Functions


def true_weighting(problem: Problem, basis: Functions, inputs: Mapping[Input, Any]) -> Functions:
    """The ψ_i with a(w, ψ_i) = (w, φ_i) for all w. This warns if the mesh does not resolve them."""
    if problem.is_nonlinear:
        raise InputError(f"{problem.name} is nonlinear, so it has no weighting functions. Give a linear problem.")
    _, solver, setting = prepared(problem, inputs)

    def solved_by(other: Solver) -> Functions:
        return other.at(setting).weighting_functions(basis).psi

    operator = solver.at(setting)
    psi = operator.weighting_functions(basis).psi
    warn_if_inaccurate([operator], psi, check_mesh(solver, psi, solved_by))
    return psi
