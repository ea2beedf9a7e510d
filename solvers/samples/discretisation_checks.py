"""The checks of the discretisation that come before a data set is generated."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pgvarmion.data.origin import with_diagnostics
from pgvarmion.diagnostics import Diagnostic, one_warning_per_cause, recorded_warnings, report
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.input_kinds import Input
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
from pgvarmion.solvers.samples.random_samples import parameter_probes, random_inputs, solved_samples
from pgvarmion.solvers.solver import Operator, Solved, Solver
from pgvarmion.solvers.spaces.diagnosis import warn_of_unresolved_field
from pgvarmion.spaces.functions import Functions


@one_warning_per_cause
def checked_origin(solver: Solver, dataset: str, seed: int, indices: range) -> dict[str, Any]:
    """Check the discretisation on a few samples and on unit loads, and warn of what is wrong with it.

    Return the entries of a data set's origin that keep the warnings, and the `discretisation_error`,
    the `edge_errors`, the `gradient_error` and the `local_gradient_errors` if they are large.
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
    is_only_suspected = kept and problem.norm == "L2" and not (finding or solver.system.statement_warning)
    if is_only_suspected and solver.finer:
        finding = compared(HARMLESS_ERROR)
        if finding is None or finding.errors.max() <= LARGE_ERROR:
            kept = []
    of_outputs = check_outputs(solver, solved_by)
    report(of_outputs)
    facts = _further_checks(solver, solved_by)
    facts["discretisation_error"] = finding and float(np.sqrt(np.mean(finding.errors**2)))
    doubts = _marked(solver, inputs, [*kept, *of_outputs])
    return with_diagnostics({key: value for key, value in facts.items() if value}, doubts)


def _marked(solver: Solver, inputs: Mapping[Input, Any], doubts: list[Diagnostic]) -> list[Diagnostic]:
    """The doubts, with `only_for_functions` on those that the random f and fluxes cause, and not the sources alone."""
    if not (solver.problem.sources and doubts):
        return doubts
    zeros = {each: drawn.mixed(np.zeros((len(drawn),) * 2)) for each, drawn in inputs.items() if each.is_weighed}
    solved_by = cache(partial(solved_samples, inputs={**inputs, **zeros}))
    try:
        u = solved_by(solver).u
    except InputError:  # Without f, a nonlinear problem may have no solution.
        return doubts
    if not solver.finer or check_mesh(solver, u, lambda other: solved_by(other).u) or check_output_nodes(solver, u):
        return doubts
    remaining = {
        (each.kind, each.subject)
        for each in (*check_outputs(solver, solved_by), solver.system.statement_warning)
        if each
    }
    return [replace(each, only_for_functions=(each.kind, each.subject) not in remaining) for each in doubts]


def _further_checks(solver: Solver, solved_by: Callable[[Solver], Solved]) -> dict[str, Any]:
    """What the mesh and the output nodes do to edges and gradients. A value that is false means no fault."""
    of_gradient = gradient_error(solver, lambda each: solved_by(each).u)
    facts: dict[str, Any] = {"edge_errors": edge_errors(solver)}
    if of_gradient <= LARGE_GRADIENT_ERROR:  # Otherwise every gradient gets a warning, and a finer mesh can be spared.
        facts["local_gradient_errors"] = local_gradient_errors(solver, lambda each: solved_by(each).u)
    return facts | {"gradient_error": of_gradient if of_gradient > HARMLESS_ERROR else 0}
