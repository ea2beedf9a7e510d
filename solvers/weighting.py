"""The true weighting functions of a trial basis, for one value of a problem's parameters and fields."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Setting
from pgvarmion.problem.input_kinds import Input
from pgvarmion.solvers.forward import Sample
from pgvarmion.solvers.questions import Question
from pgvarmion.solvers.solver import Solved, Solver
from pgvarmion.spaces.functions import Functions, Weighting


def true_weighting(problem: Problem, basis: Functions, inputs: Mapping[Input, Any]) -> Functions:
    """The ψ_i with a(w, ψ_i) = (w, φ_i) for all w. The mesh is made to resolve them."""
    if problem.is_nonlinear:
        raise InputError(f"{problem.name} is nonlinear, so it has no weighting functions. Give a linear problem.")
    sample = Sample(problem, inputs, needs_psi=True)

    def solve(solver: Solver) -> Solved:
        return Solved(solver, solver.at(sample.setting).weighting_functions(basis).psi, {}, [sample.setting])

    return sample.answered(Question(solve)).u


def storable_weighting(solver: Solver, basis: Functions, setting: Setting | None = None) -> Weighting:
    """The true weighting functions on the solver's own mesh, in a form that a model can hold."""
    weighting = solver.at(setting or solver.central_setting).weighting_functions(basis)
    return replace(weighting, psi=solver.system.storable_functions(flat(weighting.psi.coefficients)))
