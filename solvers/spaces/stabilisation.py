"""The continuous interior penalty of Burman and Hansbo, which keeps fast flow on a mesh from oscillating.

    j(u, w) = Σ_F ∫_F γ h² |c| [∂u/∂n] [∂w/∂n]

The sum is over the inner facets F, h is the height of the cells over F, and [·] is the jump across F. A smooth u has no
such jumps, so the order of convergence stays. Unlike streamline diffusion, j leaves the test functions of f alone and
is one fixed matrix for all parameters. So ψ is the plain adjoint solution, and a separable form stays separable.
"""

import numpy as np
from scipy import sparse

from pgvarmion.forms.term import SOLUTION
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.domain import MeshDomain
from pgvarmion.geometry.elements.simplex import gauss_rule
from pgvarmion.geometry.mesh_nodes import MeshNodes, sparse_rows
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.degenerate import diffusion_along
from pgvarmion.problem.input_kinds import at_unit, corners

_PENALTIES = (0.015, 0.003, 0.001)  # γ for the degrees 1, 2 and 3; these disturbed the flow ahead of a cylinder least


def interior_penalty(problem: Problem, domain: MeshDomain, nodes: MeshNodes) -> sparse.csr_array | None:
    """The matrix of j, or None if diffusion prevails in every cell."""
    mesh = nodes.mesh
    by_number = np.argsort(mesh.facet_numbers, axis=None, kind="stable")
    first = np.flatnonzero(np.diff(mesh.facet_numbers.ravel()[by_number]) == 0)
    cells, opposite = np.divmod(by_number[np.array([first, first + 1])], mesh.dimension + 1)  # each (2, inner facets)
    facets = mesh.facets[cells[0], opposite[0]]
    heights = (mesh.dimension * mesh.sizes(mesh.cells)[cells] / mesh.sizes(facets)).min(axis=0)
    speeds = _excess_speeds(problem, domain, cells, heights / nodes.degree)
    if not (rows := np.flatnonzero(speeds)).size:
        return None

    barycentric, weights = gauss_rule(mesh.dimension - 1, nodes.degree) if mesh.dimension > 1 else ([[1.0]], [1.0])
    facets, barycentric, count = facets[rows], np.array(barycentric), len(weights)
    normals = np.broadcast_to(mesh.normals(facets, barycentric), (len(rows), count, mesh.dimension))
    slopes = []
    for side in cells[:, rows]:
        in_cells = barycentric @ (facets[:, :, None] == mesh.cells[side, None])
        gradients = nodes.gradients_in(side.repeat(count), in_cells.reshape(-1, mesh.dimension + 1))
        along_normals = np.einsum("nid,nd->ni", gradients, normals.reshape(-1, mesh.dimension))
        slopes.append(sparse_rows(along_normals, nodes.elements[side.repeat(count)], nodes.size))
    jumps = slopes[0] - slopes[1]
    densities = _PENALTIES[nodes.degree - 1] * (heights**2 * speeds)[rows, None]
    penalty = jumps.T @ sparse.diags_array((densities * mesh.measures(facets, barycentric) * weights).ravel()) @ jumps
    return sparse.csr_array(sparse.kron(penalty, sparse.eye_array(problem.components.count)))


def _excess_speeds(problem: Problem, domain: MeshDomain, cells: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """|c| − 2κ / spacing for the facets between pairs of cells, at its largest over the ranges, and at least 0.

    Each facet takes the slower and the more diffusive of its cells, because u has a true kink where a solid begins.
    """
    centres = domain.mesh.vertices[domain.mesh.cells].mean(axis=1)
    variables = {SOLUTION: problem.level} | dict(zip(AXES, centres.T, strict=False)) | domain.indicators()
    flow, diffusion = problem.coefficients_of_order(1), diffusion_along(problem.terms, None)
    found, zeros = np.zeros(len(spacings)), np.zeros(len(centres))
    for corner in corners(len(problem.ranges)):
        values = variables | at_unit(problem.ranges, corner)
        speed = np.sqrt(sum((each(values) ** 2 for each in flow), zeros))
        kappa = sum((term.coefficient(values) for term in diffusion), zeros) / len(diffusion)
        found = np.fmax(found, speed[cells].min(axis=0) - 2 * kappa[cells].max(axis=0) / spacings)
    return found
