"""A region, a face or a point of a domain, as a user names it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pgvarmion.errors import InputError, suggest
from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.box import AXES, Box, checked_points
from pgvarmion.geometry.domain import uncut
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.points import Part, PointSet
from pgvarmion.problem.mesh_names import where_holds

DOMAIN = "domain"  # the name of the region that is the whole domain
_REACH_OF_DERIVATIVES = 1.7


@dataclass(frozen=True)
class Place:
    """A face, a region of a mesh, the region in which a condition holds, or a point. With none, it is the domain.

    A named part of a face of a box has both its name and its condition.
    """

    face: str | None = None
    region: str | None = None
    condition: str | None = None
    point: tuple[float, ...] | None = None
    reach: float = 0.0  # If a source here makes u infinite, the mesh does not resolve u within this distance.
    direction: tuple[float, ...] | None = None  # the unit vector of a force
    is_pressure: bool = False

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        point, direction = (tuple(stored.get(key, ())) or None for key in ("point", "direction"))
        return replace(cls(**stored), point=point, direction=direction)

    def part(self, box: Box) -> Part:
        """The place as a point set takes it. It must not be a point."""
        if (condition := self.condition) is None:
            return Part(self.face, self.region)
        formula = parse(condition, AXES[: len(box)])
        planes = [formula.jumps(axis, *ends) for axis, ends in zip(AXES, box, strict=False)]
        return Part(self.face, holds=lambda points: where_holds(condition, points), planes=planes)

    def reach_of(self, quantity: str) -> float:
        """The `reach` for u, and a longer one for its derivatives."""
        return self.reach if quantity == "u" else _REACH_OF_DERIVATIVES * self.reach

    def reaches(self, points: np.ndarray, quantity: str = "u") -> np.ndarray:
        """Whether each of (n, d) points is too near for the quantity to be resolved."""
        return np.linalg.norm(points - (self.point or 0), axis=1) < self.reach_of(quantity)


def named_face(name: str, nodes: PointSet) -> Place:
    faces = nodes.part_names()[0]
    if uncut(name) in faces:
        return Place(face=uncut(name))
    if name not in faces:
        raise InputError(f"there is no face {name!r}; {suggest(name, _own_names(faces))}")
    part = nodes.parts.get(name) if isinstance(nodes, Grid) else None
    return Place(face=name, condition=part.condition if part else None)


def named_region(name: str, nodes: PointSet, box: Box, other_names: Sequence[str] = ()) -> Place:
    """A region of the mesh, the whole domain, or the region of a condition. A message also offers `other_names`."""
    faces, regions = nodes.part_names()
    if name in regions:
        return Place(region=name)
    if name == DOMAIN:
        return Place()
    if name in faces:
        raise InputError(f"{name!r} is a face, and no region. Write `face: {name}`.")
    if not re.search("[<>]", name):
        raise InputError(
            f'nothing is called {name!r}, and it is no condition such as "x < 0.5"; '
            + suggest(name, [*regions, DOMAIN, *other_names])
        )
    place = Place(condition=name)
    if not nodes.patches(place.part(box), box)[1].used.size:
        raise InputError(f"the condition {name!r} holds at no node. Widen it, or refine the mesh.")
    return place


def named_part(name: str, nodes: PointSet, box: Box) -> Place:
    """The region or the face that has this name."""
    faces, regions = nodes.part_names()
    if name not in faces and uncut(name) not in faces:
        return named_region(name, nodes, box, _own_names(faces))
    if name in regions:
        raise InputError(
            f"{name!r} is both a region and a face. Give one of them a new name, by a condition under `mesh.regions` "
            "or `mesh.boundaries`."
        )
    return named_face(name, nodes)


def point_place(point: Sequence[float], nodes: PointSet, box: Box) -> Place:
    if len(point) != len(box):
        raise InputError(f"the point has {len(point)} coordinate(s). Give {len(box)}, one for each axis.")
    nodes.interpolation_at(checked_points([point], box, nodes.margins(box, is_box_exact=True)))  # refuses one outside
    return Place(point=tuple(point))


def _own_names(faces: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(face.removeprefix(uncut("")) for face in faces))
