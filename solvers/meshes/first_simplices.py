"""Fitting simplices to the `Features` of their problem."""

from dataclasses import replace

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.domain import MeshDomain
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.meshes.features import Features
from pgvarmion.solvers.meshes.first_splines import MOST_HALVINGS
from pgvarmion.solvers.meshes.simplex_mesh import SimplexMesh
from pgvarmion.solvers.meshes.spline_mesh import SplineMesh

_MOST_FITTINGS = (0, 12, 5)  # of a cell to a curved interface, by dimension; at its corners no number is enough
_SPLITS_OF_ENDS, _GROWTH_FOR_ENDS = 6, 1.3
_THIN_LAYER = 4  # Cells that are so many times larger than the width of a boundary layer are sliced.


def divided(mesh: SplineMesh, features: Features, highest_degree: int) -> SimplexMesh:
    """The elements of a box, divided into simplices that follow its interfaces and the parts of its faces."""
    problem, edges = mesh.problem, tuple(tuple(x.tolist()) for x in mesh.edges)
    slanted = tuple(each for each in features.level_sets if len(each.names) > 1)
    return SimplexMesh(problem, min(mesh.degree, highest_degree), edges, (), slanted, bool(problem.velocity))


def fitted(mesh: SimplexMesh, features: Features) -> SimplexMesh:
    """Split the cells until they resolve the formulas, and their facets follow the curves of the interfaces."""
    for halvings in range(MOST_HALVINGS):
        rough = rough_cells(mesh, features)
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


def toward_ends_of_parts(mesh: SimplexMesh) -> SimplexMesh:
    """Split the cells in which a part of a face ends, while that is cheap. There u may be as steep as √r.

    The norm in which a data set is refined hardly sees that, but a model has to answer at any point.
    """
    most_unknowns = _GROWTH_FOR_ENDS * mesh.unknowns
    for _ in range(_SPLITS_OF_ENDS):
        pieces, boundaries = mesh.pieces, mesh.pieces.mesh.boundaries
        parts = [(name, part.face) for name, part in mesh.problem.geometry.parts.items() if part.condition]
        ends = [np.intersect1d(boundaries[name], boundaries.get(face, ())) for name, face in parts]
        cells = pieces.parents[np.isin(pieces.mesh.cells, np.concatenate([[], *ends])).any(axis=1)]
        if not cells.size or (split := mesh.with_split(cells)).unknowns > most_unknowns:
            break
        mesh = split
    return mesh


def rough_cells(mesh: SimplexMesh, features: Features) -> np.ndarray:
    """The uncut cells that are longer than a wave, or in which a formula varies too much off the level sets."""
    uncut, pieces = mesh.uncut, mesh.pieces
    too_long = np.flatnonzero(np.ptp(boxes_around(uncut), axis=0).max(axis=1) * features.wave_number > 2 * np.pi)
    if not features.formulas:
        return too_long
    touching = pieces.parents[np.isin(pieces.mesh.cells, pieces.on_sets).any(axis=1)]
    cells = np.flatnonzero(~np.isin(uncut.cells, uncut.cells[touching]).any(axis=1))
    (lows, highs), indicators = boxes_around(uncut), MeshDomain(uncut, 1, "").indicators(cells)
    return np.union1d(too_long, cells[features.rough_boxes(lows[cells], highs[cells], indicators).any(axis=1)])


def with_layers(mesh: SimplexMesh, features: Features) -> SimplexMesh:
    """Slice the cells of a mesh file at each boundary whose layer is much thinner than they are, if there is room."""
    layers, added = [], 0.0
    for face in mesh.problem.geometry.faces:
        width = features.layer_width(face)
        if np.isfinite(width) and (ratios := sizes_behind(face, mesh.problem) / width).max() > _THIN_LAYER:
            layers.append((face, float(f"{width:.2g}")))
            added += mesh.problem.dimension * np.log2(2 * ratios.clip(0.5)).sum()  # cells
    has_room = mesh.unknowns * (1 + added / mesh.elements[0]) < mesh.search_limit / 3
    return replace(mesh, layers=tuple(layers)) if has_room else mesh


def sizes_behind(face: str, problem: Problem) -> np.ndarray:
    """The size of the cell behind each facet of a boundary of the problem's mesh file."""
    mesh = problem.geometry.as_mesh()
    return np.ptp(mesh.vertices[mesh.cells[mesh.cells_behind(mesh.boundaries[face])]], axis=1).max(axis=1)


def boxes_around(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    corners = mesh.vertices[mesh.cells]
    return corners.min(axis=1), corners.max(axis=1)
