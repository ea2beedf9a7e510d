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
from pgvarmion.solvers.accuracy import check_mesh, warn_if_inaccurate
from pgvarmion.solvers.solver import Operator, Solver, shared_solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.spaces.functions import Functions


def solution(problem: Problem, inputs: Mapping[Input, Any]) -> Functions:
    """Solve for one sample. A load or a field is a number, an expression or a callable; a field may be data too."""
    inputs = completed(inputs, problem.inputs)
    parameters = {each.key: _number(each, value) for each, value in inputs.items() if each.is_scalar}
    solver = shared_solver(problem)
    fields = {each.key: _field(solver, each, inputs[each], parameters) for each in solver.layout.field_inputs}
    operator = solver.at(parameters | fields)
    u = _solve(operator, inputs, parameters, fields)
    finding = check_mesh(solver, u, lambda other: _solve(other.at(parameters | fields), inputs, parameters, fields))
    warn_if_inaccurate([operator], u, finding)
    return u


def _solve(
    operator: Operator, inputs: Mapping[Input, Any], parameters: dict[str, float], fields: dict[str, OneField]
) -> Functions:
    solver, space = operator.solver, operator.space
    total, lifted = np.zeros((2, 1, space.size))
    for load in solver.layout.loads:
        with located(load.label):
            if load.is_boundary_value:
                values = values_on(inputs[load], space.face_points(load.key), parameters)
                lifted += solver.constraints.lifted(values[None], load.key)
            else:
                total += space.source_load(inputs[load], load.face, parameters)
    if solver.problem.is_nonlinear:
        u = solver.newton.solve(total[0], solver.constraints.values_at(parameters) + lifted[0], parameters | fields)
        return solver.functions(u[None])
    return operator.solve(total, lifted if solver.problem.driven_faces else None)


def _field(solver: Solver, each: Input, source: Any, parameters: Mapping[str, float]) -> OneField:
    """Read the field that a user gave, and warn if the mesh does not resolve it."""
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
    periods = np.array([len(x) for x in points.axes] or 0) / 4  # the shortest period is about four nodes
    warn_of_unresolved_field(solver.problem, each.key, periods)
    return Fields.through(values, points, solver.layout.box)


def _number(scalar: Input, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the {scalar.label} is {value!r:.40}. Give a single number.") from None
