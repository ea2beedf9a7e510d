"""The solver's checks of itself: against a second discretisation, and for what the output nodes lose."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pgvarmion.diagnostics import Cause, Diagnostic, Kind, recorded_warnings, report, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import Input
from pgvarmion.solvers.solver import Operator, Solved, Solver
from pgvarmion.solvers.spaces.diagnosis import wave_advice
from pgvarmion.solvers.term_system import with_terms
from pgvarmion.spaces.functions import Functions

LARGE_ERROR = 0.03  # A larger relative error of the mesh or of the output nodes gets a warning.
HARMLESS_ERROR = 0.01  # A smaller error of the mesh is left out of a model's error estimate.
_SUSPECT_FACTOR = 4 / 3  # A finer mesh is tried only if a coarser one changes u by this many times the tolerance.
_ALARMING_DIFFERENCE = 0.25  # This change by a coarser mesh gets a warning even if no finer mesh can confirm it.
_MOST_EDGE_SENSORS = 64
_TINY = np.finfo(float).tiny
_SHARE_OF_COARSER = 0.4  # At a jump of u, a mesh's own error is about this fraction of the change by a coarser one.


class Finding(NamedTuple):
    """The relative L2 error of each solution, and a warning about them."""

    errors: np.ndarray
    diagnostic: Diagnostic


def warn_if_inaccurate(
    operators: Sequence[Operator], solutions: Functions, finding: Finding | None
) -> list[Diagnostic]:
    """Warn of a `finding`, and of thin layers, resonances and doubtful boundary conditions at the `operators`.

    Return the warnings that say that the `solutions` may be wrong. A resonance alone does not make them so.
    """
    solver = operators[0].solver
    mesh_warning = finding.diagnostic if finding else next(filter(None, _layer_warnings(operators, solutions)), None)
    doubts = [each for each in (solver.system.statement_warning, mesh_warning) if each]
    report(doubts)
    is_resonant = not solver.problem.is_nonlinear and max(each.resonance for each in operators) > 1e3
    if is_resonant and not (finding and wave_advice(solver.problem)):
        warn(
            Kind.RESONANCE,
            f"The reaction of {solver.problem.name} is within 0.1 % of an eigenvalue, so u is very sensitive to "
            "the coefficients.",
            "Check that they are known well enough.",
        )
    return doubts


def _layer_warnings(operators: Sequence[Operator], solutions: Functions) -> list[Diagnostic | None]:
    """Look for layers in the responses to unit loads, or if the problem is nonlinear, in the solutions themselves."""
    solver = operators[0].solver
    if not solver.problem.is_nonlinear:
        return [operator.layer_warning for operator in operators]
    if any(place.reach for place in solver.problem.source_places.values()):  # Its peak would be taken for a layer.
        return []
    varying = (u for u in flat(solutions.coefficients) if np.ptp(u) > 1e-9 * np.abs(u).max())
    return [with_terms(solver.system).space.resolution_warning(u[None] - u.mean()) for u in varying]


def compare_meshes(
    solver: Solver,
    differences: Callable[[Solver], np.ndarray],
    tolerance: float = LARGE_ERROR,
    suspect: float = _SUSPECT_FACTOR,
) -> tuple[np.ndarray, str] | None:
    """Measure by how much another mesh changes some results. `differences(other solver)` gives the relative changes.

    A coarser mesh is tried first, because it costs little. If its changes are below `suspect` times the tolerance, the
    results have converged. Otherwise a finer mesh measures their error. If a change is above the tolerance, return all
    changes, and "finer" or "coarser".
    """

    def measured(other: Solver | None) -> np.ndarray | None:
        try:
            with recorded_warnings(silent=True):
                return None if other is None else differences(other)
        except (InputError, FloatingPointError):
            return None

    coarser = measured(solver.coarser)
    if coarser is not None and coarser.max() < suspect * tolerance:
        return None
    errors, other_mesh, limit = measured(solver.finer), "finer", tolerance
    if errors is None:
        errors, other_mesh, limit = coarser, "coarser", _ALARMING_DIFFERENCE
    return None if errors is None or errors.max() <= limit else (errors, other_mesh)


def _mesh_differences(solver: Solver, solutions: Functions, other: Solver, others: Functions) -> np.ndarray:
    """The relative L2 difference of each solution from that of the `other` solver."""
    points = max(solver, other, key=lambda each: each.system.size).system.fine_points
    return _relative_differences(solutions, others, points, solver.problem)


def check_mesh(
    solver: Solver, solutions: Functions, solve: Callable[[Solver], Functions], tolerance: float = LARGE_ERROR
) -> Finding | None:
    """Compare `solutions` with those that `solve` gives on another mesh, and report a change above the tolerance."""
    found = compare_meshes(solver, lambda other: _mesh_differences(solver, solutions, other, solve(other)), tolerance)
    if found is None:
        return None
    errors, other_mesh = found
    worst = int(errors.argmax())
    parts = map(solutions[worst : worst + 1].component, range(solver.problem.components.count))
    largest = max(parts, key=lambda each: np.abs(each.coefficients).max())
    advice = wave_advice(solver.problem) or with_terms(solver.system).space.refinement_advice(largest)
    change = f"a {other_mesh} mesh changes u by {errors[worst]:.0%}"
    text = f"The mesh does not resolve {solver.problem.name}: {change}."
    return Finding(errors, Diagnostic(Kind.MESH_ERROR, text, advice, float(errors[worst]), Cause.RESOLUTION))


def check_outputs(solver: Solver, solve: Callable[[Solver], Solved]) -> list[Diagnostic]:
    """A warning for each output that another mesh changes much."""
    if not solver.problem.outputs:
        return []
    own = solve(solver)
    total_load = sum(np.abs(vectors).sum(axis=1) for vectors in own.loads.values())
    scales = solver.outputs.scales(own.outputs, flat(own.u.coefficients), np.asarray(total_load), own.settings)

    def differences(other: Solver) -> np.ndarray:
        ours, theirs = (each.outputs.without_level(solve(each).outputs) for each in (solver, other))
        return np.array([np.max(np.abs(theirs[name] - ours[name]) / scales[name].clip(_TINY)) for name in scales])

    # Two meshes may agree on one number by chance, so a smaller change than that of u is enough to try a finer one.
    errors, other_mesh = compare_meshes(solver, differences, suspect=1 / 3) or (np.zeros(len(scales)), "")
    example = "the flux where two fixed values of u meet"
    if solver.problem.elasticity:
        example = "the stress at an inner corner, or where a clamped face ends"
    return [
        Diagnostic(
            Kind.UNRESOLVED_OUTPUT,
            f"The mesh does not resolve the output {name}: a {other_mesh} mesh changes it by {error:.0%}.",
            f"Refine the mesh. If an output keeps changing, it may be infinite, as is {example}.",
            float(error),
            Cause.RESOLUTION,
            name,
        )
        for name, error in zip(scales, errors, strict=True)
        if error > LARGE_ERROR
    ]


def check_output_nodes(solver: Solver, solutions: Functions) -> Finding | None:
    """Compare `solutions` with their interpolants through the output nodes, and report a large difference."""
    interpolants = solver.layout.interpolant(solutions.on(solver.layout.nodes))
    errors = _relative_differences(interpolants, solutions, solver.system.fine_points, solver.problem)
    if errors.max() <= LARGE_ERROR:
        return None
    change = f"interpolating between them changes u by {errors.max():.0%}"
    text = f"The output nodes do not resolve {solver.problem.name}: {change}."
    remedy = "Raise `nodes`, or refine the mesh if it comes from a file."
    return Finding(errors, Diagnostic(Kind.NODES_ERROR, text, remedy, float(errors.max()), Cause.RESOLUTION))


def edge_errors(solver: Solver) -> dict[str, dict[str, Any]]:
    """What a jump of u costs at the edges where an input of u meets a fixed value. No mesh resolves such a jump.

    For each input for which that matters, this gives the `sensors` beside those edges, the fixed `values` there, and
    the L2 `error` of a jump of 1, as measured against a coarser mesh.
    """
    found, layout = {}, solver.layout
    for load in (each for each in layout.loads if each.is_boundary_value and solver.problem.norm == "L2"):
        space, constraints = with_terms(solver.system).space, with_terms(solver.system).constraints
        face, on_side = load.key, constraints.on_side((load.key, load.number))
        on_edge = np.flatnonzero(constraints.fixed[on_side])
        if not on_edge.size or solver.coarser is None:
            continue
        try:
            own, coarser = (_unit_response(each, load).on(space.fine_points) for each in (solver, solver.coarser))
        except InputError:  # The coarser matrix may be singular.
            continue
        error, size = norms_away_from_sources(
            np.concatenate([own - coarser, own]), space.fine_points, solver.problem
        ).tolist()
        if (error := _SHARE_OF_COARSER * error) > HARMLESS_ERROR * size:
            on_edge = on_edge[:: 1 + len(on_edge) // _MOST_EDGE_SENSORS]
            sensors = KDTree(layout.sensors.face(face, layout.box).points).query(
                space.face_points(face).points[on_edge]
            )[1]
            values = solver.constraints.values[on_side[on_edge]]
            found[load.name] = {"sensors": sensors.tolist(), "values": values.tolist(), "error": error}
    return found


def _unit_response(solver: Solver, load: Input) -> Functions:
    lifted = with_terms(solver.system).lifted(load, lambda points: np.ones((1, *points.shape)))
    return solver.functions(solver.operator.responses(0 * lifted, lifted))


def weights_away_from_sources(points: PointSet, problem: Problem, quantity: str = "u") -> np.ndarray:
    """The flat quadrature weights of the points, with 0 near point sources, where no mesh resolves u."""
    weights = points.volumes.ravel()
    for place in problem.source_places.values():
        if place.reach and not (is_near := place.reaches(points.points, quantity)).all():
            weights = weights * ~is_near
    return weights


def norms_away_from_sources(values: np.ndarray, points: PointSet, problem: Problem) -> np.ndarray:
    """The L2 norms of n functions with these values at the points, without the surroundings of point sources."""
    return np.sqrt(
        flat(values) ** 2 @ weights_away_from_sources(points.plain, problem).repeat(problem.components.count)
    )


def _relative_differences(first: Functions, second: Functions, points: PointSet, problem: Problem) -> np.ndarray:
    """‖first − second‖ / ‖second‖ for each pair. The problem's `level`, as of kelvins, is taken off if it dominates."""
    values = flat(second.on(points))
    all_three = np.vstack([flat(first.on(points)) - values, values, values - problem.level])
    difference, size, size_about_level = norms_away_from_sources(all_three, points, problem).reshape(3, -1)
    return difference / (np.clip(size_about_level, 1e-6 * size, size) + _TINY)
