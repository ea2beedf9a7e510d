"""The mesh of a problem's data, and what a data set records of the errors of that mesh and of its output nodes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.data.origin import with_diagnostics
from pgvarmion.diagnostics import Cause, Diagnostic, Kind, one_warning_per_cause, report
from pgvarmion.errors import InputError
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import Input, at_unit, corners
from pgvarmion.problem.random_inputs import OwnForcing
from pgvarmion.solvers.meshes.base import SolverMesh
from pgvarmion.solvers.meshes.features import Known, moving_parameters
from pgvarmion.solvers.own_forms.form_problem import FormProblem
from pgvarmion.solvers.questions import LARGE_ERROR, SMALL_ERROR, Question, norms, sizes_of
from pgvarmion.solvers.refine import Search, search_of
from pgvarmion.solvers.samples.measured_errors import NEGLIGIBLE_ERROR, measured_errors
from pgvarmion.solvers.samples.output_nodes import following_nodes
from pgvarmion.solvers.samples.random_samples import PRIVATE_SEED, random_inputs, solved_samples
from pgvarmion.solvers.solver import Solver, shared_solver
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.solvers.unresolved import Checked, TooLargeError, doubts_on_mesh
from pgvarmion.spaces.functions import Functions

_SAMPLES, _SAMPLES_IF_FEATURES_MOVE = 4, 16
_MOST_DRAWS = 8
_MOST_EDGE_SENSORS = 64
_SHARE_OF_COARSER = 0.4  # At a jump of u, a mesh's own error is about this fraction of the change by a coarser one.


def solver_for_data(problem: Problem) -> Solver:
    """The solver on the mesh that the problem states, or else on one that serves all its inputs and parameters.

    That mesh is refined for random samples of its own, until it also resolves new ones as it is. Its output nodes
    follow it if they may, and if the default ones lose too much of those samples.
    """
    search = _finished_search(problem)
    if isinstance(problem, FormProblem):
        return search.first_solver()
    return shared_solver(problem, search.latest or search.start, search.following)


def output_nodes(problem: Problem) -> PointSet:
    """The output nodes of the problem's data and models. A problem that can have no data gets the default ones."""
    with suppress(InputError):
        if problem.nodes_may_follow and (following := _finished_search(problem).following):
            return following.points or problem.node_grid
    return problem.node_grid


def _finished_search(problem: Problem) -> Search:
    search = search_of(problem, Known(needs_psi=True), "data")
    if not (search.is_finished or isinstance(problem, FormProblem)):
        search.latest = None  # An earlier search may have been cut short.
        try:
            question = None if problem.mesh.is_fixed else _refine_for_random_samples(search)
            if problem.nodes_may_follow:
                solver = search.first_solver()
                question = question or _with_corners(solver, "train", PRIVATE_SEED, range(_SAMPLES))
                search.following = following_nodes(question.answer(solver))
        except InputError as error:
            # Samples of a nonlinear problem may have no solution. If the data has such a one, its own error names it.
            if isinstance(error, TooLargeError) or not problem.is_nonlinear:
                raise
        search.is_finished = True
    return search


def _refine_for_random_samples(search: Search) -> Question | None:
    """Return the first question, if its answers are those that the output nodes are chosen for."""
    count = _SAMPLES_IF_FEATURES_MOVE if moving_parameters(search.problem) else _SAMPLES
    for draw in range(_MOST_DRAWS):
        solver = search.first_solver()
        question = _with_corners(solver, "train", PRIVATE_SEED, range(draw * count, (draw + 1) * count))
        found = search.answered(question)[0]
        # A finer mesh may show that the last was good enough after all, and then each sample is much cheaper on that.
        changes = question.changes(found, solver) if found.coarser is solver else []
        if found.mesh == solver.mesh or (changes and all(each.errors.max() < each.aim for each in changes)):
            search.latest = solver.mesh
            return question if draw == 0 and count == _SAMPLES else None
    return None


def _question(inputs: Mapping[Input, Any]) -> Question:
    return Question(partial(solved_samples, inputs=inputs), outputs=True)


def _with_corners(
    solver: Solver, dataset: str, seed: int, indices: range, forcing: OwnForcing | None = None
) -> Question:
    """Ask for these samples, and for two more at each corner of the ranges: one with all loads, and one without f."""
    problem, count = solver.problem, len(indices)
    units = corners(len(problem.parameters)).repeat(2, axis=0)
    inputs = random_inputs(solver, dataset, seed, range(indices.start, indices.stop + len(units)), forcing)
    at_corners = at_unit(problem.parameters, units.T)
    inputs |= {
        each: np.r_[inputs[each][:count], at_corners[each.key]]
        for each in inputs
        if each.key in at_corners and not each.is_load
    }
    has_f = (np.arange(len(units)) % 2) | bool(problem.driven_faces)  # Random values of u alone are not like the data.
    question = _question(_scaled(inputs, np.r_[np.ones(count), has_f]))
    if problem.is_nonlinear:
        try:
            question.answer(solver)
        except InputError:  # A corner may have no solution.
            return _question(random_inputs(solver, dataset, seed, indices, forcing))
    return question


def check_of(solver: Solver, dataset: str, seed: int, indices: range, forcing: OwnForcing | None = None) -> Question:
    """The question that checks these samples, and on a fixed mesh the corners too. The search for a mesh sees to those.

    The solver keeps the last one with its answers, since a solve on a finer mesh may take longer than all the others.
    """
    if (key := (dataset, seed, indices, forcing)) != solver.last_check[0]:
        if solver.problem.mesh.is_fixed:
            solver.last_check = key, _with_corners(solver, *key)
        else:
            solver.last_check = key, _question(random_inputs(solver, *key))
    return solver.last_check[1]


def _scaled(inputs: Mapping[Input, Any], factors: np.ndarray) -> dict[Input, Any]:
    """The inputs with the f and the fluxes of each sample multiplied by its factor."""
    return {each: drawn.mixed(np.diag(factors)) if each.is_weighed else drawn for each, drawn in inputs.items()}


@one_warning_per_cause
def checked_origin(
    solver: Solver, dataset: str, seed: int, indices: range, forcing: OwnForcing | None = None
) -> dict[str, Any]:
    """Check the mesh and the output nodes on the first samples of a data set, and warn of what they do not resolve.

    Return the entries of its origin that keep the warnings, and those errors that are large enough to matter.
    """
    problem, inputs = solver.problem, random_inputs(solver, dataset, seed, indices, forcing)
    question = check_of(solver, dataset, seed, indices, forcing)
    other = search_of(problem, Known()).for_hidden_features if problem.mesh.is_fixed else None
    doubts, errors = _checked(solver, question, other)
    if problem.sources and doubts:
        with suppress(InputError):  # Without f, a nonlinear problem may have no solution.
            without_f = _checked(solver, _question(_scaled(inputs, np.zeros(len(indices)))), other).doubts
            remaining = {(each.kind, each.subject) for each in without_f}
            doubts = [replace(each, only_for_functions=(each.kind, each.subject) not in remaining) for each in doubts]
    doubts += filter(None, [solver.statement_warning])
    report(doubts)
    if not problem.is_nonlinear:
        solver.operator.warn_of_resonance()
    of_mesh, facts = measured_errors(solver, question)
    # The error of a thin layer is too small for a warning in L2, but is still worth adding to the estimates of models.
    is_confirmed = errors.max() > (SMALL_ERROR if other else LARGE_ERROR)
    at_edges = _edge_errors(solver)  # Where there are such, they make up most of what `of_mesh` shows.
    typical = float(np.sqrt(np.mean(errors**2))) if is_confirmed else of_mesh * (not at_edges)
    facts |= {"discretisation_error": typical * (typical > NEGLIGIBLE_ERROR), "edge_errors": at_edges}
    return with_diagnostics({key: value for key, value in facts.items() if value}, doubts)


def _checked(solver: Solver, question: Question, other: SolverMesh | None) -> Checked:
    """Check the mesh, and if that resolves u, also the output nodes."""
    of_mesh, problem = doubts_on_mesh(solver, question, other), solver.problem
    if of_mesh.errors.max() > LARGE_ERROR:
        return of_mesh
    u, points = question.answer(solver).u, solver.system.fine_points
    values, interpolants = u.on(points), solver.layout.interpolant(u.on(solver.layout.nodes))
    errors = norms(interpolants.on(points) - values, points, problem) / sizes_of(values, points, problem)
    if errors.max() <= LARGE_ERROR:
        return of_mesh
    change = f"interpolating between them changes u by {errors.max():.0%}"
    finding = f"The output nodes do not resolve {problem.name}: {change}."
    remedy = "Leave out `nodes`, so that they follow the mesh, or raise it. With a mesh file, refine that."
    doubt = Diagnostic(Kind.NODES_ERROR, finding, remedy, float(errors.max()), Cause.RESOLUTION)
    return Checked([*of_mesh.doubts, doubt], errors)


def _edge_errors(solver: Solver) -> dict[str, dict[str, Any]]:
    """What a jump of u costs at the edges where an input of u meets a fixed value. No mesh resolves such a jump.

    For each input for which that matters, this gives the `sensors` beside those edges, the fixed `values` there, and
    the L2 `error` of a jump of 1, as measured against a coarser mesh.
    """
    found, layout = {}, solver.layout
    for load in (each for each in layout.loads if each.is_boundary_value and solver.problem.norm == "L2"):
        space, constraints = with_terms(solver.system).space, with_terms(solver.system).constraints
        face, on_side, points = load.key, constraints.on_side((load.key, load.number)), space.fine_points
        on_edge = np.flatnonzero(constraints.fixed[on_side])
        if not on_edge.size or solver.coarser is None:
            continue
        try:
            own, coarser = (_unit_response(each, load).on(points) for each in (solver, solver.coarser))
        except InputError:  # The coarser matrix may be singular.
            continue
        change, size = norms(np.concatenate([own - coarser, own]), points, solver.problem) * points.volumes.sum() ** 0.5
        if (error := _SHARE_OF_COARSER * change) > SMALL_ERROR * size:
            on_edge = on_edge[:: 1 + len(on_edge) // _MOST_EDGE_SENSORS]
            tree = KDTree(layout.sensors.face(face, layout.box).points)
            _, sensors = tree.query(space.face_points(face).points[on_edge])
            values = solver.constraints.values[on_side[on_edge]]
            found[load.name] = {"sensors": sensors.tolist(), "values": values.tolist(), "error": float(error)}
    return found


def _unit_response(solver: Solver, load: Input) -> Functions:
    lifted = with_terms(solver.system).lifted(load, lambda points: np.ones((1, *points.shape)))
    return solver.functions(solver.operator.responses(0 * lifted, lifted))
