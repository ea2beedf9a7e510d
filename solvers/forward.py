"""The finite element solution for one forcing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.data.importer.new_inputs import read_field
from pgvarmion.errors import InputError, located, warn
from pgvarmion.forms.parsing import parse
from pgvarmion.io.arrays import names_a_file
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import values_on
from pgvarmion.problem.fields import Fields, FormulaField, OneField
from pgvarmion.problem.inputs import Input, completed
from pgvarmion.solvers.solver import Solver, shared_solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.spaces.functions import Functions


def solution(problem: Problem, inputs: Mapping[Input, Any]) -> Functions:
    """u for one value of each input: a Source for a load, that or values for a field, and a number for a scalar."""
    inputs = completed(inputs, problem.inputs)
    parameters = {each.key: _number(each, value) for each, value in inputs.items() if each.is_scalar}
    solver = shared_solver(problem)
    space = solver.space
    total, lifted = np.zeros((2, 1, space.size))
    for load in solver.layout.loads:
        with located(load.label):
            if load.is_boundary_value:
                values = values_on(inputs[load], space.sites(load.key), parameters)
                lifted += solver.constraints.lifted(values[None], load.key)
            else:
                total += space.source_load(inputs[load], load.face, parameters)
    fields = {each.key: _field(solver, each, inputs[each], parameters) for each in solver.layout.field_inputs}
    operator = solver.at(parameters | fields)
    operator.warn_of_doubts()
    if problem.is_nonlinear:
        u = solver.newton.solve(total[0], solver.constraints.values + lifted[0], parameters | fields)
        if np.ptp(u) > 1e-9 * np.abs(u).max() and (doubt := space.doubt(u[None] - u.mean())):
            warn(doubt)
        return solver.functions(u[None])
    return operator.solve(total, lifted if problem.driven_faces else None)


def _field(solver: Solver, each: Input, source: Any, parameters: Mapping[str, float]) -> OneField:
    if callable(source) or (np.isscalar(source) and not names_a_file(str(source))):
        if isinstance(source, str):
            with located(each.label):
                jumps = solver.space.inner_jumps(parse(source, [*solver.problem.axes, *parameters]))
            if jumps:
                warn(
                    f"the {each.label} jumps at {jumps[0]}, inside an element, which costs accuracy. Write its "
                    "expression into the coefficient itself, so that the mesh gets an edge there."
                )
        return FormulaField(source, parameters)
    values, points = read_field(solver.layout, each, source)
    bumps = np.array([len(x) for x in points.axes] or 0) / 4  # a bump takes two nodes, and so does a dip
    warn_of_unresolved_field(solver.problem, each.key, bumps)
    return Fields.through(values, points, solver.layout.box)


def _number(scalar: Input, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the {scalar.label} must be one number, not {value!r:.40}") from None
