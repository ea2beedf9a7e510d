"""The checks of the discretisation that come before a data set is generated."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from pgvarmion.errors import InputError, recorded_warnings, warn
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.inputs import Input
from pgvarmion.solvers.accuracy import (
    HARMLESS_ERROR,
    LARGE_ERROR,
    Finding,
    check_mesh,
    check_output_nodes,
    check_outputs,
    edge_errors,
    warn_if_inaccurate,
)
from pgvarmion.solvers.samples.gradients import gradient_error, local_gradient_errors
from pgvarmion.solvers.samples.solving import parameter_probes, random_inputs, solved_samples
from pgvarmion.solvers.solver import Operator, Solved, Solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.spaces.functions import Functions


def checked_origin(solver: Solver, dataset: str, seed: int, indices: range) -> dict[str, Any]:
    """Check the discretisation on a few samples and on unit loads, and warn of what is wrong with it.

    Return the entries of a data set's origin that keep the `warnings` and the `output_warnings`, and the
    `discretisation_error`, the `edge_errors`, the `gradient_error` and the `local_gradient_errors` if they are large.
    """
    problem, inputs = solver.problem, random_inputs(solver, dataset, seed, indices)
    settings = parameter_probes(problem)

    solved_by = cache(partial(solved_samples, inputs=inputs))

    def solve(other: Solver, operators: Iterable[Operator]) -> Functions:
        linear = () if problem.is_nonlinear else operators
        responses = [rows for operator in linear for rows in (operator.unit_responses, operator.source_responses)]
        return other.functions(np.vstack([flat(solved_by(other).u.coefficients), *responses]))

    def compared(tolerance: float) -> Finding | None:
        return check_mesh(solver, solved, lambda other: solve(other, map(other.at, settings)), tolerance)

    operators = [solver.at(setting) for setting in settings]
    solved = solve(solver, operators)
    finding = compared(LARGE_ERROR) or check_output_nodes(solver, solved)
    kept = warn_if_inaccurate(operators, solved, finding)
    with recorded_warnings() as of_fields:
        for name, field in problem.fields.items():
            warn_of_unresolved_field(problem, name, 1 / field.for_dataset(dataset).length)
    kept += of_fields
    # A thin layer or a rough field may hardly change u in L2. If a second mesh shows an error that is too small for a
    # warning, models need not repeat the suspicion. They add the error to their estimates instead.
    is_only_suspected = kept and problem.norm == "L2" and not (finding or solver.boundary_warning)
    if is_only_suspected and solver.finer:
        finding = compared(HARMLESS_ERROR)
        if finding is None or finding.errors.max() <= LARGE_ERROR:
            kept = []
    facts: dict[str, Any] = {
        "warnings": kept,
        "discretisation_error": finding and float(np.sqrt(np.mean(finding.errors**2))),
    }
    facts |= _further_checks(solver, solved_by)
    facts["only_for_functions"] = _not_for_sources(solver, inputs, [*kept, *facts["output_warnings"]])
    return {key: value for key, value in facts.items() if value}


def _not_for_sources(solver: Solver, inputs: Mapping[Input, Any], messages: list[str]) -> list[str]:
    """Those of the warnings that only the random f and fluxes cause, and that do not hold for the sources alone."""
    if not (solver.problem.sources and messages):
        return []
    zeros = {each: drawn.mixed(np.zeros((len(drawn),) * 2)) for each, drawn in inputs.items() if each.is_weighed}
    solved_by = cache(partial(solved_samples, inputs={**inputs, **zeros}))
    try:
        u = solved_by(solver).u
    except InputError:  # Without f, a nonlinear problem may have no solution.
        return []
    if not solver.finer or check_mesh(solver, u, lambda other: solved_by(other).u) or check_output_nodes(solver, u):
        return []
    remaining = (
        [message.partition(":")[0] for message in check_outputs(solver, solved_by)] if solver.problem.outputs else []
    )
    return [
        message
        for message in messages
        if message != solver.boundary_warning and message.partition(":")[0] not in remaining
    ]


def _further_checks(solver: Solver, solved_by: Callable[[Solver], Solved]) -> dict[str, Any]:
    """What the mesh and the output nodes do to edges, gradients and outputs. A value that is false means no fault."""
    of_outputs = check_outputs(solver, solved_by) if solver.problem.outputs else []
    for message in of_outputs:
        warn(message)
    of_gradient = gradient_error(solver, lambda each: solved_by(each).u)
    facts: dict[str, Any] = {"edge_errors": edge_errors(solver), "output_warnings": of_outputs}
    if of_gradient <= LARGE_GRADIENT_ERROR:  # Otherwise every gradient gets a warning, and a finer mesh can be spared.
        facts["local_gradient_errors"] = local_gradient_errors(solver, lambda each: solved_by(each).u)
    return facts | {"gradient_error": of_gradient if of_gradient > HARMLESS_ERROR else 0}
