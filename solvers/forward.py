"""The finite element solution for one forcing."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.by_cell import by_cell
from pgvarmion.data.importer.new_inputs import read_field, stored_array
from pgvarmion.errors import InputError, located, warn
from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.elements.partitions import Planes
from pgvarmion.io.arrays import names_a_file
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Piecewise, values_on
from pgvarmion.problem.fields import Fields, FormulaField, OneField
from pgvarmion.problem.inputs import Input, completed
from pgvarmion.problem.mesh_names import by_region
from pgvarmion.solvers.accuracy import check_mesh, warn_if_inaccurate
from pgvarmion.solvers.solver import Operator, Solver, shared_solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.spaces.functions import Functions


def solution(problem: Problem, inputs: Mapping[Input, Any]) -> Functions:
    """Solve for one sample.

    A load or a field is a number, an expression or a callable. In the domain it may also be given by region or for each
    cell, and a field may be data at nodes.
    """
    inputs = completed(inputs, problem.inputs)
    parameters = {each.key: _number(each, value) for each, value in inputs.items() if each.is_scalar}
    for each in (each for each in inputs if each.kind.support == "domain"):
        with located(each.label):
            inputs[each] = _from_data(problem, each, inputs[each], parameters)
    solver = shared_solver(problem, _planes(problem, inputs))
    fields = {each.key: _field(solver, each, inputs[each], parameters) for each in solver.layout.field_inputs}
    operator = solver.at(parameters | fields)
    u = _solve(operator, inputs, parameters, fields)
    finding = check_mesh(solver, u, lambda other: _solve(other.at(parameters | fields), inputs, parameters, fields))
    warn_if_inaccurate([operator], u, finding)
    return u


def _from_data(problem: Problem, each: Input, source: Any, parameters: Mapping[str, float]) -> Any:
    """Turn values by region or by cell into a `Piecewise`, and other data into a `LabelledArray`. Formulas stay."""
    if isinstance(source, Mapping) and not hasattr(source, "data_vars"):
        return replace(by_region(source, problem.geometry.meshes), parameters=parameters)
    if callable(source) or (np.isscalar(source) and not names_a_file(str(source))):
        return source
    array = stored_array(each, source)
    if (piecewise := by_cell(array, problem.geometry, problem.sensor_grid)) or not each.is_load:
        return piecewise or array
    if array.shape == ():
        return source
    cells = "".join(f" (the mesh has {len(mesh.file_centres)})" for mesh in problem.geometry.meshes)
    raise InputError(
        f"the array has the shape {array.shape}, and not one value for each cell{cells}. Give that, or a number, an "
        "expression or a callable of x, y and z."
    )


def _planes(problem: Problem, inputs: Mapping[Input, Any]) -> Planes:
    """The planes in a box at which fields jump, as far as there is room for a kink of u at each."""
    jumping = [value for each, value in inputs.items() if isinstance(value, Piecewise) and not each.is_load]
    planes = tuple(
        tuple(sorted(set().union(*x))) for x in zip(*(each.partition.planes for each in jumping), strict=True)
    )
    if not planes:
        return ()
    degree = problem.mesh.degree
    counts = [elements + degree * (len(x) + 1) for elements, x in zip(problem.geometry.elements, planes, strict=True)]
    if prod(counts) > problem.geometry.max_unknowns:
        warn("a field has too many cells for the mesh to follow its jumps, which costs accuracy. Lower mesh.degree.")
        return ()
    return planes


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
    if not isinstance(source, LabelledArray):
        if isinstance(source, str):
            with located(each.label):
                jumps = solver.space.inner_jumps(parse(source, [*solver.problem.axes, *parameters]))
            if jumps:
                warn(
                    f"the {each.label} jumps at {jumps[0]}, inside an element, which costs accuracy. Write its "
                    "expression into the coefficient itself, so that the mesh gets an edge there."
                )
        return FormulaField(source, parameters)
    values, points = read_field(solver.layout, source)
    periods = np.array([len(x) for x in points.axes] or 0) / 4  # the shortest period is about four nodes
    warn_of_unresolved_field(solver.problem, each.key, periods)
    return Fields.through(values, points, solver.layout.box)


def _number(scalar: Input, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"the {scalar.label} is {value!r:.40}. Give a single number.") from None
