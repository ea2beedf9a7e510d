"""The finite element solution for one sample of the inputs, with its gradient, its flux and its outputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.by_cell import by_cell
from pgvarmion.data.importer.new_inputs import read_field, stored_array
from pgvarmion.data.improper_inputs import (
    source_totals,
    warn_if_unbalanced,
    warn_near_point_sources,
    warn_of_singular_outputs,
)
from pgvarmion.diagnostics import Cause, Kind, report, warn
from pgvarmion.errors import InputError, located
from pgvarmion.forms.parsing import NOT_COMPLEX, parse
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.elements.partitions import Planes
from pgvarmion.geometry.points import PointSet
from pgvarmion.io.arrays import names_a_file
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields, FormulaField, OneField
from pgvarmion.problem.given_functions import Piecewise, values_on
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import Input, by_keyword, completed
from pgvarmion.problem.mesh_names import by_region
from pgvarmion.problem.stated_outputs import joined
from pgvarmion.solvers.accuracy import check_mesh, check_outputs, compare_meshes, warn_if_inaccurate
from pgvarmion.solvers.outputs.at_points import quantity_at, usual_size
from pgvarmion.solvers.solver import Operator, Solved, Solver, shared_solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.spaces.functions import Functions


class Sample:
    """One value of each input, and its solution `u`. Making it solves the problem, and warns if u may be wrong.

    A load or a field is a number, an expression or a callable. In the domain it may also be given by region or for each
    cell, and a field may be data at nodes.
    """

    def __init__(self, problem: Problem, inputs: Mapping[Input, Any]) -> None:
        self.problem = problem
        self.inputs, self.solver, self.setting = prepared(problem, inputs)
        self.parameters, solver = by_keyword(self.inputs)["parameters"], self.solver
        operator = solver.at(self.setting)
        self._solved = {solver: self._solve(operator)}
        self.u = self._solved[solver].u
        if (balance := operator.balance) is not None:
            loads = np.array(list(self._solved[solver].loads.values()))[:, 0]
            warn_if_unbalanced(loads.reshape(1, -1), np.tile(balance[0], len(loads)))
        warn_if_inaccurate([operator], self.u, check_mesh(solver, self.u, lambda other: self.solved_by(other).u))

    def solved_by(self, solver: Solver) -> Solved:
        if solver not in self._solved:
            self._solved[solver] = self._solve(solver.at(self.setting))
        return self._solved[solver]

    def _solve(self, operator: Operator) -> Solved:
        solver = operator.solver
        loads, lifted = {}, np.zeros((1, solver.system.size))
        for load in solver.layout.loads:
            with located(load.label):
                if load.is_boundary_value:
                    lifted += with_terms(solver.system).lifted(load, partial(self._values_on, load))
                elif load.is_number:
                    loads[load] = self.inputs[load] * solver.source_loads[load][None]
                else:
                    loads[load] = solver.system.formula_load(self.inputs[load], load, self.parameters)
        total = reduce(np.add, loads.values())
        if solver.problem.is_nonlinear:
            boundary_values = solver.constraints.values_at(self.parameters) + lifted[0]
            u = solver.functions(solver.newton.solve(total[0], boundary_values, self.setting)[None])
        else:
            u = operator.solve(total, lifted if solver.problem.driven_faces else None)
        return Solved(solver, u, loads, [self.setting])

    def _values_on(self, load: Input, points: PointSet) -> np.ndarray:
        return values_on(self.inputs[load], points, self.parameters)[None]

    def at(self, points: np.ndarray | None, quantity: str = "u") -> np.ndarray:
        """A quantity at (n, d) points, or at the output nodes for None: (1, n) or (1, *nodes), then its own axes."""
        nodes, components = self.problem.node_grid, self.problem.components
        if points is not None:
            warn_near_point_sources(quantity, points, self.problem.source_places, source_totals(self.inputs))
        if quantity == "u":
            return components.on_nodes(self.u.on(nodes)) if points is None else components.at_points(self.u.at(points))
        inside = self.solver.system.vertices.off_edges(nodes.points if points is None else points)
        values = self._derived(self.u, inside, quantity)
        if points is None:
            return values.reshape(1, *nodes.shape, *values.shape[2:])
        if len(points):
            self._check_derived(values, inside, quantity)
        return values

    def _derived(self, u: Functions, points: np.ndarray, quantity: str) -> np.ndarray:
        return quantity_at(self.problem, self.problem.components, u, [self.setting], quantity, points)

    def _check_derived(self, values: np.ndarray, points: np.ndarray, quantity: str) -> None:
        """Warn if another mesh changes the values much, compared with their own size or with the usual one."""
        size = max(np.sqrt(np.mean(np.abs(values) ** 2)), *usual_size(self.problem, self.u, [self.setting], quantity))

        def differences(other: Solver) -> np.ndarray:
            changes = self._derived(self.solved_by(other).u, points, quantity) - values
            return np.sqrt(np.mean(np.abs(changes) ** 2, keepdims=True)) / size

        is_constant = np.ptp(self.u.coefficients) <= 1e-9 * np.abs(self.u.coefficients).max()
        if not is_constant and (found := compare_meshes(self.solver, differences, LARGE_GRADIENT_ERROR)):
            warn(
                Kind.UNRESOLVED_GRADIENT,
                f"A {found[1]} mesh changes the {quantity} at these points by {found[0].max():.0%}.",
                "Refine the mesh. At an inner corner, or where the boundary condition changes, the true value may be "
                "infinite.",
                size=float(found[0].max()),
                cause=Cause.RESOLUTION,
                subject=quantity,
            )

    def outputs(self) -> dict[str, Any]:
        """The value of each output."""
        return joined(self.problem.resolved_outputs, {name: each.item() for name, each in self.real_outputs().items()})

    def real_outputs(self) -> dict[str, np.ndarray]:
        """The (1,) values of the real outputs. This warns of those that the mesh does not resolve."""
        report(check_outputs(self.solver, self.solved_by))
        forms = self.solver.outputs
        warn_of_singular_outputs(self.solver.layout, forms.patches, forms.sampled, source_totals(self.inputs))
        return self.solved_by(self.solver).outputs


def prepared(problem: Problem, given: Mapping[Input, Any]) -> tuple[dict[Input, Any], Solver, dict[str, Any]]:
    """A caller's inputs of one sample, checked and completed; the solver for them; and its parameters and fields."""
    inputs = completed(split_inputs(given, problem.input_components), problem.inputs)
    inputs |= {each: _number(each, value) for each, value in inputs.items() if each.is_number}
    parameters = by_keyword(inputs)["parameters"]
    for each in (each for each in inputs if each.kind.support == "domain"):
        with located(each.label):
            inputs[each] = _from_data(problem, each, inputs[each], parameters)
    solver = shared_solver(problem, _planes(problem, inputs))
    fields = {each.key: _field(solver, each, inputs[each], parameters) for each in solver.layout.field_inputs}
    return inputs, solver, parameters | fields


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
        warn(
            Kind.UNRESOLVED_FIELD,
            "A field has too many cells for the mesh to follow its jumps, which costs accuracy.",
            "Lower mesh.degree.",
            cause=Cause.RESOLUTION,
        )
        return ()
    return planes


def _field(solver: Solver, each: Input, source: Any, parameters: Mapping[str, float]) -> OneField:
    """Read the field that a user gave, and warn if the mesh does not resolve it."""
    if not isinstance(source, LabelledArray):
        if isinstance(source, str):
            with located(each.label):
                jumps = with_terms(solver.system).space.inner_jumps(parse(source, [*solver.problem.axes, *parameters]))
            if jumps:
                warn(
                    Kind.UNRESOLVED_FIELD,
                    f"The {each.label} jumps at {jumps[0]}, inside an element, which costs accuracy.",
                    "Write its expression into the coefficient itself, so that the mesh gets an edge there.",
                    cause=Cause.RESOLUTION,
                    subject=each.key,
                )
        return FormulaField(source, parameters)
    values, points = read_field(solver.layout, source)
    periods = np.array([len(x) for x in points.axes] or 0) / 4  # the shortest period is about four nodes
    warn_of_unresolved_field(solver.problem, each.key, periods)
    return Fields.through(values, points, solver.layout.box)


def _number(scalar: Input, value: Any) -> float:
    if np.iscomplexobj(value):
        raise InputError(f"the {scalar.label}: {NOT_COMPLEX}")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"the {scalar.label} is {value!r:.40}. Give a single number.")
    return number
