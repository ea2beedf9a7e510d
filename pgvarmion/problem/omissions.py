"""Boundary conditions that a problem leaves to be guessed, or that cannot hold."""

import json
import re

from pgvarmion.diagnostics import Diagnostic, Kind
from pgvarmion.errors import InputError
from pgvarmion.problem.mesh_names import REST
from pgvarmion.problem.statement import Statement


def require_complete(problem: Statement) -> None:
    """This is only for a new problem. A stored one keeps the conditions that it was solved with."""
    _require_outer_faces(problem)
    _require_all_conditions(problem)
    _require_ambient_values(problem)


def _require_outer_faces(problem: Statement) -> None:
    for key, faces in problem.conditions.items():
        for face in faces:
            if face not in problem.geometry.supports and not problem.geometry.is_outer(face):
                raise InputError(
                    f"{key}: {face!r} lies inside the domain, where a boundary condition has no meaning. Remove it. "
                    f"For a load there, add `sources: {{{face}: {{face: {face}}}}}`. For a contact resistance, mesh a "
                    "thin region, and give it the diffusion thickness × conductance."
                )


def _require_all_conditions(problem: Statement) -> None:
    """Some programs insulate a boundary without a condition, and the paper holds it at 0."""
    if problem.elasticity or not problem.mesh.file or not any(problem.conditions.values()):
        return
    if left_out := [face for face in problem.dirichlet_faces if face not in problem.dirichlet]:
        keys = [face if re.fullmatch(r"[\w.-]+", face) else json.dumps(face, ensure_ascii=False) for face in left_out]
        insulated, fixed = (", ".join(f"{key}: {value}" for key in keys) for value in ("{transfer: 0}", 0))
        unnamed = f" `{REST}` is the part of the boundary that has no name." if REST in left_out else ""
        raise InputError(
            f"there is no boundary condition for {', '.join(left_out)}.{unnamed} For insulation, add "
            f"`robin: {{{insulated}}}`. For u = 0, add `dirichlet: {{{fixed}}}`."
        )


def _require_ambient_values(problem: Statement) -> None:
    """An ambient value of 0 goes without saying only if all other boundary values are 0 too."""
    if problem.elasticity:  # An elastic support has no ambient value.
        return
    values = problem.fixed_values.items()
    nonzero = [key for key, (face, formula) in values if problem.probe(problem.expression(formula), face).any()]
    for face, condition in problem.robin.items():
        is_left_out = "ambient" not in condition.model_fields_set
        if nonzero and is_left_out and problem.probe(problem.expression(condition.transfer), face).any():
            raise InputError(
                f"robin.{face}: `ambient` is missing, and it need not be 0, because {nonzero[0]} is not. Write "
                f"`{face}: {{transfer: {condition.transfer}, ambient: 0}}`, with your own value in place of the 0."
            )


def degeneracy_warning(problem: Statement) -> Diagnostic | None:
    """A warning if u is fixed on a face on which the diffusion vanishes. That is a singularity of the equation."""
    for face in (*problem.dirichlet_faces, *problem.driven_faces):
        vanishes, is_free = problem.degeneracy(face)
        if is_free.any():
            return Diagnostic(
                Kind.DOUBTFUL_STATEMENT,
                f"The diffusion vanishes on {'' if is_free.all() else 'a part of '}the face {face}, so u cannot be "
                "fixed there, and the result depends on the mesh.",
                "Leave that face, or that part, without a condition.",
            )
        if vanishes.any() and face not in problem.dirichlet:
            return Diagnostic(
                Kind.DOUBTFUL_STATEMENT,
                f"The diffusion vanishes on the face {face}, which has u = 0 by default.",
                f"Confirm this with `dirichlet: {{{face}: 0}}`, or insulate it with "
                f"`robin: {{{face}: {{transfer: 0}}}}`.",
            )
    return None
