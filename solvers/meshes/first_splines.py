"""Fitting the splines of a box to the `Features` of its problem."""

import numpy as np

from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.solvers.meshes.features import Features
from pgvarmion.solvers.meshes.spline_mesh import SplineMesh
from pgvarmion.solvers.spaces.knots import axis_splines, interfaces

MOST_HALVINGS = 16  # of an element, in order to resolve a formula
_WIDTH_OF_STEP = 1e-3  # relative to the side


def with_planes(features: Features) -> SplineMesh:
    """The planes are left out if there is no room for a kink of u at each."""
    problem, planes = features.problem, []
    for axis, places in enumerate(features.planes):
        distances = np.abs(np.subtract.outer(places, interfaces(problem, axis))).min(axis=1, initial=np.inf)
        # The problem's own interfaces have their knots already, unless a sample adds a jump of the diffusion there.
        is_new = (distances > 1e-9 * np.ptp(problem.box[axis])) | bool(features.known.formulas or features.known.planes)
        planes.append(tuple(np.compress(is_new, places).tolist()))
    mesh = SplineMesh.of(problem, axis_splines(problem, tuple(planes)))
    return mesh if mesh.unknowns <= problem.geometry.max_unknowns else SplineMesh.of(problem, axis_splines(problem))


def for_waves(mesh: SplineMesh, features: Features) -> SplineMesh:
    """Halve the elements until there are two for each wavelength. Coarser meshes all leave the waves out."""
    while mesh.unknowns <= mesh.problem.geometry.max_unknowns:
        is_large = np.concatenate(list(map(np.diff, mesh.edges))) * features.wave_number > np.pi
        if not is_large.any():
            break
        mesh = mesh.refined(is_large)
    return mesh


def graded(mesh: SplineMesh, features: Features) -> SplineMesh:
    """Halve the elements until those at each face fit into its boundary layer, and grow gently away from it.

    A piece between two interfaces gets at least two elements, so that the coarser mesh differs there too.
    """
    problem = mesh.problem
    mesh = mesh.refined(np.concatenate([[len(x) == 2] * (len(x) - 1) for on_axis in mesh.pieces for x in on_axis]))
    for face in problem.geometry.faces:
        axis, side = features.side(face)
        mesh = _graded_toward(mesh, axis, problem.box[axis][side], features.layer_width(face))
    if problem.velocity:  # A flow carries a step in the boundary values far, with the error that it has at the face.
        for axis, places in enumerate(features.on_faces().planes):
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


def resolving(mesh: SplineMesh, features: Features) -> SplineMesh:
    """Halve the slabs in which a formula varies too much, unless the mesh gets too large."""
    for _ in range(MOST_HALVINGS):
        if mesh.unknowns > mesh.search_limit or not (is_rough := rough_slabs(mesh, features)).any():
            break
        mesh = mesh.refined(is_rough)
    return mesh


def rough_slabs(mesh: SplineMesh, features: Features) -> np.ndarray:
    if not features.formulas:
        return np.zeros(sum(mesh.elements), dtype=bool)
    is_rough = features.rough_boxes(*elements_of(mesh), {})
    return np.concatenate([in_slabs(mesh, axis, along_axis) for axis, along_axis in enumerate(is_rough.T)])


def elements_of(mesh: SplineMesh) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest corner of each element."""
    lows, highs = (Grid.from_rules([(x[ends], x[ends]) for x in mesh.edges]).points for ends in np.s_[:-1, 1:])
    return lows, highs


def in_slabs(mesh: SplineMesh, axis: int, holds: np.ndarray) -> np.ndarray:
    """Whether something that `holds` for some elements does so for one in each slab along an axis."""
    return np.count_nonzero(flat(np.moveaxis(holds.reshape(mesh.elements), axis, 0)), axis=1) > 0
