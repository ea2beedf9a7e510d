"""Whether the mesh resolves a problem."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pgvarmion.errors import warn
from pgvarmion.geometry.box import faces_of
from pgvarmion.geometry.kronecker import along
from pgvarmion.geometry.mesh_nodes import nodes_of_mesh
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.mesh_names import REST
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions, overlap
from pgvarmion.spaces.univariate import Splines

MAX_DETAIL = 0.1
MAX_ELEMENT_DETAIL = 0.25  # measured against linear functions, which miss more of a smooth solution


def spline_doubt(problem: Problem, response: TensorFunctions) -> str | None:
    """A warning if the solution for a unit f or flux changes much when it is projected on a mesh with half the edges.

    A layer thinner than its element makes the Galerkin solution oscillate from one element to the next.
    """
    for axis, splines in enumerate(response.factors):
        assert isinstance(splines, Splines)
        if len(splines.edges) < 5:
            continue
        edges, repeats = np.unique(splines.knots, return_counts=True)
        kept = (np.arange(len(edges)) % 2 == 0) | (repeats > 1)
        coarse = Splines(np.repeat(edges[kept], repeats[kept]), splines.degree)
        lines = np.moveaxis(response.coefficients[0], axis, 0).reshape(len(splines), -1)
        smoothed = splu(sparse.csc_array(overlap(coarse, coarse))).solve(overlap(coarse, splines) @ lines)
        sites = splines.greville
        values = along(splines(sites), lines, 0)
        detail = np.abs(values - coarse(sites) @ smoothed).max(axis=1) / np.abs(values).max()
        if detail.max() > MAX_DETAIL:
            return (
                f"the mesh does not resolve {problem.name} along {problem.axes[axis]}: {detail.max():.0%} of "
                f"the solution lies at the scale of one element; {_mend(problem, axis, detail)}"
            )
    return None


def _mend(problem: Problem, axis: int, detail: np.ndarray) -> str:
    """Grade toward the faces that can have a layer: outflow faces, or both without a flow."""
    faces = faces_of(problem.dimension)[2 * axis : 2 * axis + 2]
    outflow = [
        face
        for face, outward in zip(faces, (-1, 1), strict=True)
        if problem.velocity and (outward * problem.probe(problem.coefficients_of_order(1)[axis], face)).max() > 0
    ]
    layers = outflow or faces
    if max(detail[:3].max(), detail[-3:].max()) < detail.max() / 2:
        return "raise mesh.elements"
    ratios = {str(face): ratio for face, ratio in problem.mesh.grading.items()}
    grading = ", ".join(f"{face}: {1000 * ratios.get(face, 1):g}" for face in layers)
    return f"grade it toward the layer with `mesh: {{grading: {{{grading}}}}}`, or raise mesh.elements"


def element_doubt(problem: Problem, response: NodalFunctions) -> str | None:
    """A warning if that solution is far from linear within an element, or with linear elements, across a vertex."""
    cloud, u = response.nodes, response.coefficients[0]
    if cloud.degree > 1:
        linear = nodes_of_mesh(cloud.mesh, 1, None)
        smoothed = linear.transfer(cloud) @ u[: linear.size]
    else:
        neighbours = cloud.mass - sparse.diags_array(cloud.mass.diagonal())
        smoothed = neighbours @ u / neighbours.sum(axis=1)
        smoothed[cloud.mesh.exterior] = u[cloud.mesh.exterior]
    detail = np.abs(u - smoothed) / np.abs(u).max()
    if detail.max() <= MAX_ELEMENT_DETAIL:
        return None
    return (
        f"the mesh does not resolve {problem.name} near {cloud.points[detail.argmax()].round(9).tolist()}: "
        f"{detail.max():.0%} of the solution lies at the scale of one element; refine the mesh there"
    )


def boundary_doubt(problem: Problem) -> str | None:
    """Many programs insulate what has no name, so that u = 0 there may come as a surprise."""
    if REST in problem.dirichlet_faces and REST not in problem.dirichlet and len(problem.geometry.faces) > 1:
        return (
            f"a part of the boundary of {problem.name} has no name, and u = 0 there; settle this with "
            f"`dirichlet: {{{REST}: 0}}`, or insulate it with `robin: {{{REST}: {{transfer: 0}}}}`"
        )
    left_out = [face for face in problem.dirichlet_faces if face not in problem.dirichlet]
    if left_out and any(REST in faces for faces in problem.conditions.values()):
        return f"`{REST}` is only what has no name, so u = 0 on {', '.join(left_out)}; give each of those a condition"
    return None


def warn_of_unresolved_field(problem: Problem, name: str, features: Any) -> None:
    """`features` is how many bumps of the field fit along each side. Each needs two elements."""
    if advice := problem.geometry.advice_for(2 * np.asarray(features)):
        warn(f"the mesh of {problem.name} is too coarse for the field {name}. {advice}")
