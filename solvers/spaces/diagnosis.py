"""Warnings about a mesh that is too coarse, and about boundary conditions that may not be intended."""

from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pgvarmion.diagnostics import Cause, Diagnostic, Kind, warn
from pgvarmion.geometry.box import faces_of
from pgvarmion.geometry.kronecker import along
from pgvarmion.geometry.mesh_nodes import nodes_of_mesh
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.mesh_names import REST
from pgvarmion.problem.well_posedness import LEAST_TEMPERATURE
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions, overlap
from pgvarmion.spaces.univariate import Splines

MAX_DETAIL = 0.1  # the largest fraction of a solution that may vary at the scale of one element
MAX_ELEMENT_DETAIL = 0.25  # the limit on a mesh, where even a smooth solution differs from its linear interpolant


def spline_warning(problem: Problem, response: TensorFunctions) -> Diagnostic | None:
    """A warning if a solution has much detail at the scale of one element.

    This detects a layer that is thinner than its element, where the Galerkin solution oscillates between elements.
    """
    for axis in range(problem.dimension):
        detail = _spline_detail(response, axis)
        if detail.max() > MAX_DETAIL:
            return _thin_layer(problem, f"along {problem.axes[axis]}", detail.max(), _remedy(problem, axis, detail))
    return None


def _thin_layer(problem: Problem, where: str, detail: float, remedy: str) -> Diagnostic:
    share = f"{detail:.0%} of the solution lies at the scale of one element"
    finding = f"The mesh does not resolve {problem.name} {where}: {share}."
    return Diagnostic(Kind.THIN_LAYER, finding, remedy, float(detail), Cause.RESOLUTION)


def spline_advice(problem: Problem, solution: TensorFunctions) -> str:
    """How to refine along the axis on which a solution has the most detail."""
    details = [_spline_detail(solution, axis) for axis in range(problem.dimension)]
    axis = int(np.argmax([detail.max() for detail in details]))
    return _remedy(problem, axis, details[axis])


def _spline_detail(solution: TensorFunctions, axis: int) -> np.ndarray:
    """The relative change along an axis if a solution is projected on the splines with every second knot."""
    splines = solution.factors[axis]
    assert isinstance(splines, Splines)
    if len(splines.edges) < 5 or not solution.coefficients.any():
        return np.zeros(1)
    edges, repeats = np.unique(splines.knots, return_counts=True)
    kept = (np.arange(len(edges)) % 2 == 0) | (repeats > 1)
    coarse = Splines(np.repeat(edges[kept], repeats[kept]), splines.degree)
    lines = np.moveaxis(solution.coefficients[0], axis, 0).reshape(len(splines), -1)
    smoothed = splu(sparse.csc_array(overlap(coarse, coarse))).solve(overlap(coarse, splines) @ lines)
    points = splines.greville
    values = along(splines(points), lines, 0)
    return np.abs(values - coarse(points) @ smoothed).max(axis=1) / np.abs(values).max()


def _remedy(problem: Problem, axis: int, detail: np.ndarray) -> str:
    """How to refine along an axis, given the size of the unresolved `detail` at each point of it.

    If that is largest at an end, grade toward the faces that can have a layer: the outflow faces, or else both. Only a
    flow spreads the detail of a layer into the domain; without one, detail inside comes from a rough load.
    """
    faces = faces_of(problem.dimension)[2 * axis : 2 * axis + 2]
    outflow = [
        face
        for face, outward in zip(faces, (-1, 1), strict=True)
        if problem.velocity and (outward * problem.probe(problem.coefficients_of_order(1)[axis], face)).max() > 0
    ]
    layers = outflow or faces
    at_ends, inside = max(detail[:3].max(), detail[-3:].max()), np.array_split(detail, 3)[1].max(initial=0)
    if at_ends <= detail.max() / 2 or (not outflow and inside > at_ends / 3):
        return "Raise mesh.elements."
    ratios = {str(face): ratio for face, ratio in problem.mesh.grading.items()}
    grading = ", ".join(f"{face}: {1000 * ratios.get(face, 1):g}" for face in layers)
    return f"Grade the mesh toward the layer with `mesh: {{grading: {{{grading}}}}}`, or raise mesh.elements."


def element_warning(problem: Problem, response: NodalFunctions) -> Diagnostic | None:
    """A warning if a solution is far from linear within an element."""
    detail = _element_detail(response)
    if detail.max() <= MAX_ELEMENT_DETAIL:
        return None
    place = response.nodes.points[detail.argmax()].round(9).tolist()
    return _thin_layer(problem, f"near {place}", detail.max(), "Refine the mesh there.")


def element_advice(solution: NodalFunctions) -> str:
    place = solution.nodes.points[_element_detail(solution).argmax()].round(12)
    return f"Refine the mesh, above all near {[float(f'{x:.5g}') for x in place]}."


def _element_detail(solution: NodalFunctions) -> np.ndarray:
    """The relative difference between a solution and its linear interpolant, at each node.

    With linear elements, the value at each inner vertex is compared with the mean of its neighbours instead.
    """
    nodes, u = solution.nodes, solution.coefficients[0]
    if nodes.degree > 1:
        linear = nodes_of_mesh(nodes.mesh, 1, None)
        smoothed = linear.transfer(nodes) @ u[: linear.size]
    else:
        neighbours = nodes.mass - sparse.diags_array(nodes.mass.diagonal())
        smoothed = neighbours @ u / neighbours.sum(axis=1)
        smoothed[nodes.mesh.exterior] = u[nodes.mesh.exterior]
    return np.abs(u - smoothed) / (np.abs(u).max() or 1)


def wave_advice(problem: Problem) -> str | None:
    """How to resolve the waves of a negative reaction r, if a wavelength 2π √(κ / −r) fits into the domain."""
    (reaction,) = map(problem.probe, problem.coefficients_of_order(0))
    if reaction.min() >= 0:
        return None
    diffusion = reduce(np.maximum, map(problem.probe, problem.coefficients_of_order(2)))
    wavelength, sides = 2 * np.pi / np.sqrt(np.max(-reaction / diffusion)), np.ptp(problem.box, axis=1)
    if wavelength > sides.max():
        return None
    # The error in the phase adds up over the domain, so many waves need more elements for each.
    waves = sides / wavelength
    advice = problem.geometry.advice_for(waves * 12 * waves.max() ** (0.5 / problem.mesh.degree) / problem.mesh.degree)
    cause = f"It is too coarse for the waves of the negative reaction, whose wavelength is {wavelength:.3g}."
    return f"{cause} {advice or 'Near a resonance it must be much finer than that, so refine it.'}"


def boundary_warning(problem: Problem) -> Diagnostic | None:
    """A warning if u is fixed where it cannot be, or is 0 by default where the user may expect insulation."""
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
            return _unconfirmed(f"The diffusion vanishes on the face {face}, which has u = 0 by default.", face)
    return _default_warning(problem)


def _default_warning(problem: Problem) -> Diagnostic | None:
    """A warning if a boundary of a mesh has no condition, and seems to be forgotten."""
    if REST in problem.dirichlet_faces and REST not in problem.dirichlet and len(problem.geometry.faces) > 1:
        return _unconfirmed(f"A part of the boundary of {problem.name} has no name, and u = 0 there.", REST)
    left_out = [face for face in problem.dirichlet_faces if face not in problem.dirichlet]
    listed = ", ".join(left_out)
    if left_out and any(REST in faces for faces in problem.conditions.values()):
        finding = f"`{REST}` means only the unnamed boundary, so u = 0 on {listed}."
        return Diagnostic(Kind.DOUBTFUL_STATEMENT, finding, "Give those a condition.")
    if left_out and problem.mesh.file and problem.has_ambient and abs(problem.level) >= LEAST_TEMPERATURE:
        return _unconfirmed(f"u = 0 by default on {listed}, though another boundary has an ambient value.", left_out[0])
    return None


def _unconfirmed(finding: str, face: str) -> Diagnostic:
    remedy = f"Confirm this with `dirichlet: {{{face}: 0}}`, or insulate it with `robin: {{{face}: {{transfer: 0}}}}`."
    return Diagnostic(Kind.DOUBTFUL_STATEMENT, finding, remedy)


def warn_of_unresolved_field(problem: Problem, name: str, periods: Any) -> None:
    """Warn unless there are two elements for each oscillation of a field. It has `periods` along each side."""
    if advice := problem.geometry.advice_for(2 * np.asarray(periods)):
        warn(
            Kind.UNRESOLVED_FIELD,
            f"The mesh of {problem.name} is too coarse for the field {name}.",
            advice,
            cause=Cause.RESOLUTION,
            subject=name,
        )
