"""What is said if no mesh resolves an answer: a warning for a fixed mesh or a singularity, and else a refusal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pgvarmion.diagnostics import Cause, Diagnostic, Kind
from pgvarmion.errors import InputError
from pgvarmion.problem.component_checks import poisson_ratios
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.meshes.base import SolverMesh
from pgvarmion.solvers.meshes.features import Features, peclet_number
from pgvarmion.solvers.questions import SMALL_ERROR, Change, Question
from pgvarmion.solvers.solver import Solver

_ALARMING_CHANGE = 0.25  # This change by a coarser mesh counts even if no finer mesh can confirm it.
# A larger error at the size limit is refused, by dimension. In 3D that limit comes early, while the coarser mesh is
# still several times less accurate than the last.
_MOST_ERRORS = (0.02, 0.02, 0.05)
_AT_A_SINGULARITY = (
    "Refining the mesh does not cure that, or would pass the size limit. At an inner corner, or where a boundary "
    "condition changes, a gradient, a flux or a stress may be infinite. Keep away from there, or round the corner."
)


class TooLargeError(InputError):
    """The size limit came before a mesh that resolves what was asked for."""


class Checked(NamedTuple):
    """The doubts about a mesh, and the relative errors of the solutions in L2 as far as they were measured."""

    doubts: list[Diagnostic]
    errors: np.ndarray


def _doubt(change: Change, other_mesh: str, remedy: str) -> Diagnostic:
    error = float(change.errors.max())
    finding = f"The mesh does not resolve {change.where}: a {other_mesh} mesh changes it by {error:.0%}."
    return Diagnostic(change.kind, finding, remedy, error, Cause.RESOLUTION, change.subject)


def doubts_on_mesh(solver: Solver, question: Question, other: SolverMesh | None) -> Checked:
    """Check a mesh that has to stay as it is. `other` is one that resolves features which it may miss.

    The coarser mesh is tried first, because it costs little. Only if that changes much is a finer one tried.
    """

    def is_suspect(change: Change) -> bool:
        """Two meshes may agree on a single number by chance, so less is enough for an output."""
        return change.errors.max() > (SMALL_ERROR if change.kind is Kind.UNRESOLVED_OUTPUT else 4 / 3 * change.limit)

    coarser = question.changes(solver, solver.coarser)
    finer = question.changes(solver, solver.on_mesh(other))
    if not (any(each.is_large for each in finer) or (coarser and not any(map(is_suspect, coarser)))):
        finer = question.changes(solver, solver.finer)
    other_mesh, measured = "finer", finer
    if not finer:
        other_mesh, measured = "coarser", [each for each in coarser if each.errors.max() > _ALARMING_CHANGE]
    # Values of u at points say more than its norm, which comes first.
    large = {(each.kind, each.subject): each for each in measured if each.is_large}
    of_norm = next((each.errors for each in measured if each.kind is Kind.MESH_ERROR), np.zeros(1))
    return Checked([_doubt(each, other_mesh, _remedy(solver.problem, each)) for each in large.values()], of_norm)


def _remedy(problem: Problem, change: Change) -> str:
    if not problem.mesh.is_fixed:
        for_training = "The mesh was found for the training inputs. For rougher ones, state a finer mesh."
        return _AT_A_SINGULARITY if change.may_be_infinite else for_training
    stated = "mesh.degree" if problem.mesh.file else "mesh.elements and mesh.grading"
    return f"{_cause(problem)}Refine the mesh, or leave out {stated}, so that the solver finds a mesh itself."


def doubts_after_search(changes: list[Change], infinite: Callable[[Change], np.ndarray]) -> list[Diagnostic]:
    doubtful = [each for each in changes if each.is_large or (each.errors * infinite(each)).max() > each.aim]
    return [_doubt(each, "coarser", _AT_A_SINGULARITY) for each in doubtful]


def require_nearly_resolved(solver: Solver, failing: list[Change], is_first: bool) -> None:
    """Refuse at the size limit, unless the errors are near their aim, or may be those of a singularity.

    If the mesh `is_first`, no second comparison has confirmed the errors, and only a gross one is refused.
    """
    mesh, problem = solver.mesh, solver.problem
    assert mesh is not None
    for each in (each for each in failing if not each.is_derivative or (each.is_widespread and not is_first)):
        if (error := each.errors.max()) > (_ALARMING_CHANGE / 3 if is_first else _MOST_ERRORS[problem.dimension - 1]):
            key = f"degree: {problem.mesh.degree}" if problem.mesh.file else "elements: N"
            cause = _cause(problem) or "The solution varies too sharply, as at a strong jump or a clamped edge. "
            raise TooLargeError(
                f"no mesh with up to {mesh.search_limit} unknowns resolves {each.where}, which is still about "
                f"{error:.0%} off. {cause}Ask for less, such as values away from layers or narrower ranges. Or state a "
                f"mesh with `mesh: {{{key}}}`, and get a warning in place of this error."
            )


def _cause(problem: Problem) -> str:
    """A sentence on what makes a problem hard, with a space after it, if its coefficients tell that."""
    if problem.geometry.supports:
        return "A support of nodes or edges that bears a load gives way ever more on finer meshes, unlike a face. "
    if problem.elasticity:
        is_locking = problem.elasticity.plane != "stress" and poisson_ratios(problem).max() > 0.45
        return "Poisson's ratio is so near to 0.5 that the elements lock. " if is_locking else ""
    features, length = Features(problem), np.ptp(problem.box, axis=1).max()
    if (waves := features.wave_number * length / (2 * np.pi)) > 0.5:
        return f"The negative reaction makes {waves:.3g} waves across the domain, and may be near a resonance. "
    if (peclet := peclet_number(problem)) > 100:
        return f"With the Péclet number {peclet:.2g}, the flow makes thin layers. "
    has_layers = any(features.layer_width(face) < length / 100 for face in problem.geometry.faces)
    return "The strong reaction makes thin layers. " if has_layers else ""
