"""The mesh that a problem states, the one from which a search starts, and the one that a file has stored."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.domain import MeshDomain
from pgvarmion.geometry.elements.partitions import Planes
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.meshes.base import SolverMesh
from pgvarmion.solvers.meshes.features import Features, Known, peclet_number
from pgvarmion.solvers.meshes.simplex_mesh import HIGHEST_DEGREE, SimplexMesh
from pgvarmion.solvers.meshes.spline_mesh import SplineMesh
from pgvarmion.solvers.spaces.knots import axis_splines, interfaces

_FAST_FLOW = 1000  # a Péclet number
_WIDTH_OF_STEP = 1e-3  # relative to the side
_MOST_HALVINGS = 16  # of an element, in order to resolve a formula
_MOST_FITTINGS = (0, 12, 5)  # of a cell to a curved interface, by dimension; at its corners no number is enough
# If an element is so many times larger than the width of a boundary layer, a mesh file gets thin cells; and a fixed
# mesh is checked against one that resolves the layer.
_THIN_LAYER, _HIDDEN_LAYER = 4, 15


def stated_mesh(problem: Problem, planes: Planes = ()) -> SolverMesh:
    """The mesh of the problem's keys, or of their defaults. On a box it has edges at all jumps and at the `planes`."""
    if problem.mesh.file:
        return SimplexMesh(problem, problem.mesh.degree, is_stabilised=bool(problem.velocity))
    features = Features(problem, Known(planes=planes))
    splines = _splines_with_planes(features)
    return _divided(splines, features, HIGHEST_DEGREE) if problem.geometry.parts else splines


def starting_mesh(problem: Problem, known: Known) -> SolverMesh:
    """The default mesh, refined for all that the formulas show."""
    features = Features(problem, known)
    if problem.mesh.file:
        simplices = SimplexMesh(problem, problem.mesh.degree, (), (), features.level_sets, bool(problem.velocity))
        return _with_layers(_fitted(simplices, features), features)
    splines = _graded(_for_waves(_splines_with_planes(features), features), features)
    if splines.unknowns > problem.geometry.max_unknowns:
        raise InputError(
            f"a mesh for the waves or the boundary layers of {problem.name} would have {splines.unknowns} unknowns, "
            f"but the limit is {problem.geometry.max_unknowns}. Raise the diffusion, or state `mesh.elements`."
        )
    if problem.geometry.parts or (features.has_slanted_interface and not problem.periodic):
        return _fitted(_divided(_resolving(splines, _on_faces(features)), features, 2), features)
    resolving = _resolving(splines, features)
    if resolving.unknowns > resolving.search_limit / 3 > splines.unknowns and not problem.periodic:
        return _fitted(_divided(splines, features, 2), features)  # Simplices can be split along a slanted feature.
    return resolving


def for_slanted_layers(start: SolverMesh, reached: SolverMesh, known: Known) -> SolverMesh | None:
    """The mesh to go on with if splines have `reached` a large size in a plane flow, or else None.

    A layer across the box then makes them oscillate everywhere, whereas simplices are stabilised, and split locally.
    """
    problem = start.problem
    is_large = isinstance(reached, SplineMesh) and reached.unknowns > reached.search_limit / 8
    if not (is_large and problem.dimension == 2 and not problem.periodic and peclet_number(problem) > _FAST_FLOW):
        return None
    features = Features(problem, known)
    return _fitted(_divided(cast(SplineMesh, start), features, 2), features)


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


def hides_features(mesh: SolverMesh, known: Known) -> bool:
    """Whether a formula or a boundary layer is so narrow that other meshes of about this size would miss it too."""
    features, problem = Features(mesh.problem, known, jumps_are_rough=True), mesh.problem
    for face in problem.geometry.faces:
        if (
            np.isfinite(width := features.layer_width(face))
            and _sizes_at(face, mesh, features).max() > _HIDDEN_LAYER * width
        ):
            return True
    if isinstance(mesh, SplineMesh):
        return bool(_rough_slabs(mesh, features).any()) or _for_waves(mesh, features) != mesh
    assert isinstance(mesh, SimplexMesh)
    return bool(_rough_cells(mesh, features).size)


def _sizes_at(face: str, mesh: SolverMesh, features: Features) -> np.ndarray:
    """The size of the element behind each facet of a mesh file, or the one thickness of those at a face of a box."""
    if not mesh.problem.mesh.file:
        (axis, side), edges = features.side(face), cast(SplineMesh | SimplexMesh, mesh).edges
        return np.diff(edges[axis])[[-side]]
    of_file = mesh.problem.geometry.as_mesh()
    return np.ptp(of_file.vertices[of_file.cells[of_file.cells_behind(of_file.boundaries[face])]], axis=1).max(axis=1)


def _splines_with_planes(features: Features) -> SplineMesh:
    """The planes are left out if there is no room for a kink of u at each."""
    problem, planes = features.problem, []
    for axis, places in enumerate(features.planes):
        distances = np.abs(np.subtract.outer(places, interfaces(problem, axis))).min(axis=1, initial=np.inf)
        planes.append(tuple(np.compress(distances > 1e-9 * np.ptp(problem.box[axis]), places).tolist()))
    mesh = SplineMesh.of(problem, axis_splines(problem, tuple(planes)))
    return mesh if mesh.unknowns <= problem.geometry.max_unknowns else SplineMesh.of(problem, axis_splines(problem))


def _for_waves(mesh: SplineMesh, features: Features) -> SplineMesh:
    """Halve the elements until there are two for each wavelength. Coarser meshes all leave the waves out."""
    while mesh.unknowns <= mesh.problem.geometry.max_unknowns:
        is_large = np.concatenate(list(map(np.diff, mesh.edges))) * features.wave_number > np.pi
        if not is_large.any():
            break
        mesh = mesh.refined(is_large)
    return mesh


def _graded(mesh: SplineMesh, features: Features) -> SplineMesh:
    """Halve the elements until those at each face fit into its boundary layer, and grow gently away from it.

    A piece between two interfaces gets at least two elements, so that the coarser mesh differs there too.
    """
    problem = mesh.problem
    mesh = mesh.refined(np.concatenate([[len(x) == 2] * (len(x) - 1) for on_axis in mesh.pieces for x in on_axis]))
    for face in problem.geometry.faces:
        axis, side = features.side(face)
        mesh = _graded_toward(mesh, axis, problem.box[axis][side], features.layer_width(face))
    if problem.velocity:  # A flow carries a step in the boundary values far, with the error that it has at the face.
        for axis, places in enumerate(_on_faces(features).planes):
            for place in places:
                mesh = _graded_toward(mesh, axis, place, _WIDTH_OF_STEP * np.ptp(problem.box[axis]))
    return mesh


def _graded_toward(mesh: SplineMesh, axis: int, place: float, width: float) -> SplineMesh:
    while width < np.diff(mesh.edges[axis]).max():
        distances = np.abs(mesh.edges[axis] - place)
        marks = mesh.by_axis(np.zeros(sum(mesh.elements), dtype=bool))
        marks[axis] = np.diff(mesh.edges[axis]) > 0.51 * np.minimum(distances[1:], distances[:-1]).clip(width)
        if not marks[axis].any():
            break
        mesh = mesh.refined(np.concatenate(marks))
    return mesh


def _with_layers(mesh: SimplexMesh, features: Features) -> SimplexMesh:
    """Slice the cells of a mesh file at each boundary whose layer is much thinner than they are, if there is room."""
    layers, added = [], 0.0
    for face in mesh.problem.geometry.faces:
        width = features.layer_width(face)
        if np.isfinite(width) and (ratios := _sizes_at(face, mesh, features) / width).max() > _THIN_LAYER:
            layers.append((face, float(f"{width:.2g}")))
            added += mesh.problem.dimension * np.log2(2 * ratios.clip(0.5)).sum()  # cells
    has_room = mesh.unknowns * (1 + added / mesh.elements[0]) < mesh.search_limit / 3
    return replace(mesh, layers=tuple(layers)) if has_room else mesh


def _rough_slabs(mesh: SplineMesh, features: Features) -> np.ndarray:
    if not features.formulas:
        return np.zeros(sum(mesh.elements), dtype=bool)
    is_rough = features.rough_boxes(*_elements_of(mesh), {})
    return np.concatenate([_in_slabs(mesh, axis, along_axis) for axis, along_axis in enumerate(is_rough.T)])


def _elements_of(mesh: SplineMesh) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest corner of each element."""
    lows, highs = (Grid.from_rules([(x[ends], x[ends]) for x in mesh.edges]).points for ends in np.s_[:-1, 1:])
    return lows, highs


def _in_slabs(mesh: SplineMesh, axis: int, holds: np.ndarray) -> np.ndarray:
    """Whether something that `holds` for some elements does so for one in each slab along an axis."""
    return flat(np.moveaxis(holds.reshape(mesh.elements), axis, 0)).any(axis=1)


def _boxes_around(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    corners = mesh.vertices[mesh.cells]
    return corners.min(axis=1), corners.max(axis=1)


def cells_of_moving_jumps(mesh: SolverMesh, known: Known) -> Iterator[np.ndarray]:
    """For each jump that parameters move, the numbers of the cells that it may lie in. Slabs come axis by axis."""
    features = Features(mesh.problem, known)
    if isinstance(mesh, SimplexMesh):
        yield from (np.flatnonzero(holds) for _, holds in features.moving_jumps(*_boxes_around(mesh.pieces.mesh)))
        return
    assert isinstance(mesh, SplineMesh)
    for names, holds in features.moving_jumps(*_elements_of(mesh)):
        for axis, slabs in enumerate(mesh.by_axis(np.arange(sum(mesh.elements)))):
            if mesh.problem.axes[axis] in names:
                yield slabs[_in_slabs(mesh, axis, holds)]


def _resolving(mesh: SplineMesh, features: Features) -> SplineMesh:
    """Halve the slabs in which a formula varies too much, unless the mesh gets too large."""
    for _ in range(_MOST_HALVINGS):
        if mesh.unknowns > mesh.search_limit or not (is_rough := _rough_slabs(mesh, features)).any():
            break
        mesh = mesh.refined(is_rough)
    return mesh


def _on_faces(features: Features) -> Features:
    """The features of the boundary conditions alone."""
    on_faces = Features(features.problem, features.known._replace(planes=()))
    on_faces.formulas = [each for each in features.formulas if each.face]
    return on_faces


def _divided(mesh: SplineMesh, features: Features, highest_degree: int) -> SimplexMesh:
    """The elements of a box, divided into simplices that follow its interfaces and the parts of its faces."""
    problem, edges = mesh.problem, tuple(tuple(x.tolist()) for x in mesh.edges)
    slanted = tuple(each for each in features.level_sets if len(each.names) > 1)
    return SimplexMesh(problem, min(mesh.degree, highest_degree), edges, (), slanted, bool(problem.velocity))


def _rough_cells(mesh: SimplexMesh, features: Features) -> np.ndarray:
    """The uncut cells that are longer than a wave, or in which a formula varies too much off the level sets."""
    uncut, pieces = mesh.uncut, mesh.pieces
    too_long = np.flatnonzero(np.ptp(_boxes_around(uncut), axis=0).max(axis=1) * features.wave_number > 2 * np.pi)
    if not features.formulas:
        return too_long
    touching = pieces.parents[np.isin(pieces.mesh.cells, pieces.on_sets).any(axis=1)]
    cells = np.flatnonzero(~np.isin(uncut.cells, uncut.cells[touching]).any(axis=1))
    (lows, highs), indicators = _boxes_around(uncut), MeshDomain(uncut, 1, "").indicators(cells)
    return np.union1d(too_long, cells[features.rough_boxes(lows[cells], highs[cells], indicators).any(axis=1)])


def _fitted(mesh: SimplexMesh, features: Features) -> SimplexMesh:
    """Split the cells until they resolve the formulas, and their facets follow the curves of the interfaces."""
    for halvings in range(_MOST_HALVINGS):
        rough = _rough_cells(mesh, features)
        is_fitting = halvings < _MOST_FITTINGS[mesh.problem.dimension - 1]
        cells = np.union1d(rough, mesh.pieces.poorly_fitted()) if is_fitting else rough
        if not cells.size:
            break
        if (split := mesh.with_split(cells)).unknowns > mesh.search_limit:
            if not rough.size:
                break
            place = mesh.uncut.vertices[mesh.uncut.cells[rough[0]]].mean(axis=0)
            raise InputError(
                f"a coefficient or a wave varies on so small a scale, as near {place.round(6).tolist()}, that a mesh "
                f"which resolves it would have over {mesh.search_limit} unknowns. Widen that feature, or write it as a "
                "jump, as in `A if CONDITION else B`."
            )
        mesh = split
    return mesh
