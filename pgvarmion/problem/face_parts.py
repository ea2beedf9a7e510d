"""Named parts of the faces of a box, which `mesh.boundaries` selects by conditions on the coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain, combinations

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.box import AXES, FACES, Box, FacePart, faces_of
from pgvarmion.geometry.domain import box_mesh, uncut
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.problem.level_sets import cut, level_sets
from pgvarmion.problem.mesh_names import where_holds
from pgvarmion.problem.statement import Statement

_SEARCHED_POINTS = (2, 20_001, 401)  # along each axis of a face, in 1, 2 and 3 dimensions
_MARGIN = 0.1  # A part may reach this far around an edge of the box, relative to its size, before that is refused.


def face_parts(problem: Statement, box: Box) -> dict[str, FacePart]:
    """The named parts, and under its `uncut` name each face that loses a part to another boundary condition."""
    parts = {}
    for name, condition in problem.mesh.boundaries.items():
        with located(f"mesh.boundaries.{name}"):
            if name in FACES:
                raise InputError("this is the name of a whole face. Choose another.")
            parts[name] = FacePart(_face_of(condition, box), condition)
    return parts | {uncut(parts[name].face): FacePart(parts[name].face) for name in _separate(problem, parts)}


def _face_of(condition: str, box: Box) -> str:
    grid, shares = Grid.on_box(box, [_SEARCHED_POINTS[len(box) - 1]] * len(box), "uniform"), {}
    for face in faces_of(len(box)):
        shares[face] = where_holds(condition, grid.face(face, box).points).mean()
    first, second = sorted(shares, key=lambda face: -shares[face])[:2]
    if not shares[first]:
        raise InputError(f"the condition holds on no face of {list(map(list, box))}. Leave a margin for round-off.")
    if shares[second] > _MARGIN * shares[first]:
        raise InputError(
            f"the condition holds on the faces {first} and {second}. Name a part of each face by itself, as in "
            '"y < 1e-9 and x < 0.5".'
        )
    return first


def _separate(problem: Statement, parts: Mapping[str, FacePart]) -> list[str]:
    """The parts that do not share the condition of their face: they have their own, or a source that frees them."""
    stated = set(chain(*problem.conditions.values()))
    freed = [name for name in problem.source_faces if name in parts and parts[name].face not in stated]
    return [name for name in parts if name in stated or name in freed]


def part_formulas(parts: Mapping[str, FacePart], box: Box) -> list[Expression]:
    """The condition of each part, as a formula in the coordinates along its face."""
    formulas = []
    for face, condition in parts.values():
        axis, side = FACES[face]
        if condition:
            formulas.append(parse(condition, AXES[: len(box)]).with_numbers({AXES[axis]: box[axis][side]}))
    return formulas


def with_parts(mesh: Mesh, problem: Statement, parts: Mapping[str, FacePart]) -> Mesh:
    """A mesh of the box with the parts among its boundaries. The name of a face then stands for what they leave."""
    boundaries = dict(mesh.boundaries)
    for name, (face, condition) in parts.items():
        facets = mesh.boundaries[face]
        boundaries[name] = facets[where_holds(condition, mesh.vertices[facets].mean(axis=1))] if condition else facets
        if not len(boundaries[name]):
            raise InputError(f"mesh.boundaries.{name}: this part is too small for the mesh. Raise mesh.elements.")
    separate = _separate(problem, parts)
    for first, second in combinations(separate, 2):
        if mesh.among(boundaries[first], boundaries[second]).any():
            raise InputError(f"the boundaries {first!r} and {second!r} overlap. Give a condition to only one of them.")
    for name in separate:
        left = boundaries[parts[name].face]
        boundaries[parts[name].face] = left[~mesh.among(left, boundaries[name])]
    return replace(mesh, boundaries={name: facets for name, facets in boundaries.items() if len(facets)})


def outline(problem: Statement, box: Box, parts: Mapping[str, FacePart]) -> tuple[Mesh, tuple[str, ...]]:
    """A mesh of the box that shows its parts, and the names of those boundaries that take a condition."""
    edges = [np.linspace(*ends, (2, 50, 21)[len(box) - 1]) for ends in box]
    pieces = cut(box_mesh(edges, problem.radial_power), level_sets(part_formulas(parts, box)))
    mesh = with_parts(pieces.mesh, problem, parts)
    return mesh, tuple(name for name in (*faces_of(len(box)), *_separate(problem, parts)) if name in mesh.boundaries)
