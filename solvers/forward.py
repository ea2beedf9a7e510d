"""The finite element solution for one sample of the inputs, with its gradient, its flux and its outputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pgvarmion.data.by_cell import by_cell
from pgvarmion.data.importer.new_inputs import read_field, stored_array
from pgvarmion.data.improper_inputs import (
    require_balance,
    source_totals,
    warn_near_point_sources,
    warn_of_singular_outputs,
)
from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import report
from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.parsing import NOT_COMPLEX, parse
from pgvarmion.geometry.points import PointSet
from pgvarmion.io.arrays import names_a_file
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Fields, FormulaField, OneField
from pgvarmion.problem.given_functions import Piecewise, values_on
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import FIELD, Input, by_keyword, completed
from pgvarmion.problem.mesh_names import by_region
from pgvarmion.problem.stated_outputs import joined
from pgvarmion.solvers.meshes.features import Known, moving_parameters
from pgvarmion.solvers.outputs.at_points import quantity_at
from pgvarmion.solvers.questions import Question
from pgvarmion.solvers.refine import search_of
from pgvarmion.solvers.solver import Solved, Solver
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.spaces.functions import Functions


class Sample:
    """One value of each input. Each of its results is computed on a mesh that resolves it, or comes with a warning.

    A load or a field is a number, an expression or a callable. In the domain it may also be given by region or for each
    cell, and a field may be data at nodes. `Samples` gives values at the sensors as `Functions` or `Fields`.
    """

    def __init__(self, problem: Problem, given: Mapping[Input, Any], needs_psi: bool = False) -> None:
        self.problem = problem
        self.inputs = inputs = completed(split_inputs(given, problem.input_components), problem.inputs)
        inputs |= {each: _number(each, value) for each, value in inputs.items() if each.is_number}
        self.parameters = by_keyword(inputs)["parameters"]
        for each in (each for each in inputs if each.kind.support == "domain"):
            with located(each.label):
                inputs[each] = _from_data(problem, each, inputs[each], self.parameters)
        fields = {each.key: _field(problem, inputs[each], self.parameters) for each in inputs if each.kind is FIELD}
        self.setting = self.parameters | fields
        self.search = search_of(problem, self._known()._replace(needs_psi=needs_psi))
        self.solver = self.search.first_solver()

    def _known(self) -> Known:
        """What these inputs add to the coefficients: the planes between the cells of a field, and formulas."""
        problem, fields = self.problem, {each: self.inputs[each] for each in self.inputs if each.kind is FIELD}
        by_cell = [each.partition.planes for each in fields.values() if isinstance(each, Piecewise)]
        planes = tuple(tuple(sorted(set().union(*places))) for places in zip(*by_cell, strict=True))
        moving = moving_parameters(problem) if self.parameters else ()
        formulas = {name: Expression(self.parameters[name]) for name in sorted(moving)}
        for each, source in fields.items():
            if isinstance(source, str):
                with located(each.label):
                    formulas[each.key] = parse(source, [*problem.axes, *self.parameters]).with_numbers(self.parameters)
        return Known(tuple(formulas.items()), planes)

    def answered(self, question: Question) -> Solved:
        """The solution on a mesh that suits the question. This gives the warnings."""
        self.solver, doubts = self.search.answered(question)
        report([*question.doubts(self.solver), *filter(None, [self.solver.statement_warning]), *doubts])
        return question.answer(self.solver)

    def solve(self, solver: Solver) -> Solved:
        """The solution on one mesh, without any check of that."""
        operator, loads, lifted = solver.at(self.setting), {}, np.zeros((1, solver.system.size))
        for load in solver.layout.loads:
            with located(load.label):
                if load.is_boundary_value:
                    lifted += with_terms(solver.system).lifted(load, partial(self._values_on, load))
                elif load.is_number:
                    loads[load] = self.inputs[load] * solver.source_loads[load][None]
                elif isinstance(self.inputs[load], Functions):
                    loads[load] = solver.system.functions_load(self.inputs[load], load)
                else:
                    loads[load] = solver.system.formula_load(self.inputs[load], load, self.parameters)
        if (balance := operator.balance) is not None:
            require_balance(np.hstack(list(loads.values())), np.tile(balance[0], len(loads)))
        total = sum(loads.values(), np.zeros_like(lifted))
        if solver.problem.is_nonlinear:
            boundary_values = solver.constraints.values_at(self.parameters) + lifted[0]
            u = solver.functions(solver.newton.solve(total[0], boundary_values, self.setting)[None])
        else:
            u = operator.solve(total, lifted if solver.problem.driven_faces else None)
            operator.warn_of_resonance()
        return Solved(solver, u, loads, [self.setting])

    def _values_on(self, load: Input, points: PointSet) -> np.ndarray:
        given = self.inputs[load]
        return given.on(points) if isinstance(given, Functions) else values_on(given, points, self.parameters)[None]

    def at(self, points: np.ndarray | None, quantity: str = "u", nodes: PointSet | None = None) -> np.ndarray:
        """A quantity at (n, d) points, or for None at the `nodes`: (1, n) or (1, *nodes), then its own axes.

        The default nodes are the problem's own, which do not follow the mesh.
        """
        nodes, components = nodes or self.problem.node_grid, self.problem.components
        u = self.answered(Question(self.solve, quantity, points, nodes=nodes)).u
        if points is not None:
            warn_near_point_sources(quantity, points, self.problem.source_places, source_totals(self.inputs))
        if quantity == "u":
            return components.on_nodes(u.on(nodes)) if points is None else components.at_points(u.at(points))
        inside = self.solver.system.off_edges(nodes.points if points is None else points)
        values = quantity_at(self.problem, components, u, [self.setting], quantity, inside)
        return values.reshape(1, *nodes.shape, *values.shape[2:]) if points is None else values

    def outputs(self) -> dict[str, Any]:
        """The value of each output."""
        return joined(self.problem.resolved_outputs, {name: each.item() for name, each in self.real_outputs().items()})

    def real_outputs(self) -> dict[str, np.ndarray]:
        """The (1,) values of the real outputs."""
        solved, forms = self.answered(Question(self.solve, outputs=True)), self.solver.outputs
        warn_of_singular_outputs(self.solver.layout, forms.patches, forms.sampled, source_totals(self.inputs))
        return solved.outputs


def _from_data(problem: Problem, each: Input, source: Any, parameters: Mapping[str, float]) -> Any:
    """Turn values by region or by cell into a `Piecewise`, and other data into a `LabelledArray`. Formulas stay."""
    if isinstance(source, Mapping) and not hasattr(source, "data_vars"):
        return replace(by_region(source, problem.geometry.meshes), parameters=parameters)
    if (
        callable(source)
        or isinstance(source, Functions | Fields)
        or (np.isscalar(source) and not names_a_file(str(source)))
    ):
        return source
    array = stored_array(each, source)
    if (piecewise := by_cell(array, problem.geometry, problem.sensor_grid)) or not each.is_load:
        return piecewise or array
    if array.shape == ():
        return source
    cells = "".join(
        f" or one value for each cell (the mesh has {len(mesh.file_centres)})" for mesh in problem.geometry.meshes
    )
    raise InputError(
        f"the array has the shape {array.shape}, and not that of the sensors, {problem.sensor_grid.shape}{cells}. "
        "If it is on other nodes, give f_grid."
    )


def _field(problem: Problem, source: Any, parameters: Mapping[str, float]) -> OneField:
    if isinstance(source, Fields):
        return source
    if not isinstance(source, LabelledArray):
        return FormulaField(source, parameters)
    return Fields.through(*read_field(Layout.of(problem), source), problem.box)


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
