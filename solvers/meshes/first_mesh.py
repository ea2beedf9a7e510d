"""The mesh that a problem states, the one from which a search starts, and the one that a file has stored."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.elements.partitions import Planes
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.meshes.base import FollowingNodes, SolverMesh
from pgvarmion.solvers.meshes.features import Features, Known, peclet_number
from pgvarmion.solvers.meshes.first_simplices import (
    boxes_around,
    divided,
    fitted,
    rough_cells,
    sizes_behind,
    toward_ends_of_parts,
    with_layers,
)
from pgvarmion.solvers.meshes.first_splines import (
    elements_of,
    for_waves,
    graded,
    in_slabs,
    resolving,
    rough_slabs,
    with_planes,
)
from pgvarmion.solvers.meshes.simplex_mesh import HIGHEST_DEGREE, SimplexMesh
from pgvarmion.solvers.meshes.spline_mesh import SplineMesh
from pgvarmion.solvers.spaces.knots import axis_splines

_FAST_FLOW = 1000  # a Péclet number
_HIDDEN_LAYER = 15  # Meshes whose elements are so many times larger than the width of a layer all miss it alike.


def stated_mesh(problem: Problem, planes: Planes = ()) -> SolverMesh:
    """The mesh of the problem's keys, or of their defaults. On a box it has edges at all jumps and at the `planes`."""
    if problem.mesh.file:
        return SimplexMesh(problem, problem.mesh.degree, is_stabilised=bool(problem.velocity))
    features = Features(problem, Known(planes=planes))
    splines = with_planes(features)
    return divided(splines, features, HIGHEST_DEGREE) if problem.geometry.parts else splines


def starting_mesh(problem: Problem, known: Known) -> SolverMesh:
    """The default mesh, refined for all that the formulas show."""
    features = Features(problem, known)
    if problem.mesh.file:
        simplices = SimplexMesh(problem, problem.mesh.degree, (), (), features.level_sets, bool(problem.velocity))
        return with_layers(fitted(simplices, features), features)
    splines = graded(for_waves(with_planes(features), features), features)
    if splines.unknowns > problem.geometry.max_unknowns:
        raise InputError(
            f"a mesh for the waves or the boundary layers of {problem.name} would have {splines.unknowns} unknowns, "
            f"but the limit is {problem.geometry.max_unknowns}. Raise the diffusion, or state `mesh.elements`."
        )
    if problem.geometry.parts or (features.has_slanted_interface and not problem.periodic):
        simplices = fitted(divided(resolving(splines, features.on_faces()), features, 2), features)
        return toward_ends_of_parts(simplices) if known.needs_psi else simplices
    resolved = resolving(splines, features)
    if resolved.unknowns > resolved.search_limit / 3 > splines.unknowns and not problem.periodic:
        return fitted(divided(splines, features, 2), features)  # Simplices can be split along a slanted feature.
    return resolved


def for_slanted_layers(start: SolverMesh, reached: SolverMesh, known: Known) -> SolverMesh | None:
    """The mesh to go on with if splines have `reached` a large size in a plane flow, or else None.

    A layer across the box then makes them oscillate everywhere, whereas simplices are stabilised, and split locally.
    """
    problem = start.problem
    is_large = isinstance(reached, SplineMesh) and reached.unknowns > reached.search_limit / 8
    if not (is_large and problem.dimension == 2 and not problem.periodic and peclet_number(problem) > _FAST_FLOW):
        return None
    features = Features(problem, known)
    return fitted(divided(cast(SplineMesh, start), features, 2), features)


def stored_mesh(problem: Problem, origin: Mapping[str, Any]) -> SolverMesh:
    """The mesh that the `origin` of a file records. Without a recipe it is the plain one of the problem's keys."""
    recipe = origin.get("solver_mesh_recipe", {})
    if "knots" in recipe:
        return SplineMesh(problem, recipe["degree"], tuple(map(tuple, recipe["knots"])))
    if recipe:
        edges, splits = (tuple(map(tuple, recipe[key])) for key in ("edges", "splits"))
        sets = tuple(map(Expression.from_lists, recipe["level_sets"]))
        return SimplexMesh(
            problem, recipe["degree"], edges, splits, sets, recipe["stabilised"], tuple(recipe["layers"].items())
        )
    if problem.mesh.file:
        return SimplexMesh(problem, problem.mesh.degree)
    return SplineMesh.of(problem, axis_splines(problem))


def stored_nodes(mesh: SolverMesh, origin: Mapping[str, Any]) -> FollowingNodes | None:
    """The output nodes that the `origin` records, if they follow its `stored_mesh`."""
    return FollowingNodes(mesh, origin["node_thinnings"]) if "node_thinnings" in origin else None


def hides_features(mesh: SolverMesh, known: Known) -> bool:
    """Whether a formula or a boundary layer is so narrow that other meshes of about this size would miss it too."""
    features, problem = Features(mesh.problem, known, jumps_are_rough=True), mesh.problem
    for face in problem.geometry.faces:
        width = features.layer_width(face)
        if np.isfinite(width) and _size_at(face, mesh, features) > _HIDDEN_LAYER * width:
            return True
    if isinstance(mesh, SplineMesh):
        return bool(rough_slabs(mesh, features).any()) or for_waves(mesh, features) != mesh
    assert isinstance(mesh, SimplexMesh)
    return bool(rough_cells(mesh, features).size)


def _size_at(face: str, mesh: SolverMesh, features: Features) -> float:
    """How far the elements at a face reach into the domain."""
    if mesh.problem.mesh.file:
        return float(sizes_behind(face, mesh.problem).max())
    axis, side = features.side(face)
    return float(np.diff(cast(SplineMesh | SimplexMesh, mesh).edges[axis])[-side])


def cells_of_moving_jumps(mesh: SolverMesh, known: Known) -> Iterator[np.ndarray]:
    """For each jump that parameters move, the numbers of the cells that it may lie in. Slabs come axis by axis."""
    features = Features(mesh.problem, known)
    if isinstance(mesh, SimplexMesh):
        yield from (np.flatnonzero(holds) for _, holds in features.moving_jumps(*boxes_around(mesh.pieces.mesh)))
        return
    assert isinstance(mesh, SplineMesh)
    for names, holds in features.moving_jumps(*elements_of(mesh)):
        for axis, slabs in enumerate(mesh.by_axis(np.arange(sum(mesh.elements)))):
            if mesh.problem.axes[axis] in names:
                yield slabs[in_slabs(mesh, axis, holds)]
