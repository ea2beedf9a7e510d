"""The named boundaries and regions of a problem's mesh."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.problem.expressions import values_at

REST = "rest"  # of the boundary, or of the cells, that has no other name


def with_named_parts(mesh: Mesh, boundaries: Mapping[str, str], regions: Mapping[str, str]) -> Mesh:
    """With the parts that conditions on the coordinates pick, in place of any of the same names."""
    faces, zones = dict(mesh.boundaries), dict(mesh.regions)
    for name, condition in boundaries.items():
        with located(f"mesh.boundaries.{name}"):
            faces[name] = mesh.exterior[_picked(mesh, _holds_on_facets(mesh, condition))]
    for name, condition in regions.items():
        with located(f"mesh.regions.{name}"):
            zones[name] = _picked(mesh, _holds(condition, mesh.vertices[mesh.cells].mean(axis=1)))
    return replace(mesh, boundaries=faces, regions=zones)


def _holds(condition: str, points: np.ndarray) -> np.ndarray:
    values = values_at(condition, points)
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{condition!r:.60} is no condition; write one such as x < 0.001")
    return values > 0


def _holds_on_facets(mesh: Mesh, condition: str) -> np.ndarray:
    """At all vertices, or at the centre and at one. The centre alone would miss a circle, of which it cuts a chord."""
    corners = mesh.vertices[mesh.exterior]
    at_corners = _holds(condition, corners.reshape(-1, mesh.dimension)).reshape(corners.shape[:2])
    return at_corners.all(axis=1) | (at_corners.any(axis=1) & _holds(condition, corners.mean(axis=1)))


def _picked(mesh: Mesh, holds: np.ndarray) -> np.ndarray:
    if not holds.any():
        span = [[round(end, 9) for end in ends] for ends in mesh.box]
        raise InputError(f"holds nowhere; the mesh spans {span}, and a condition needs room for round-off")
    return np.flatnonzero(holds)


def with_conditions(mesh: Mesh, stated: Mapping[str, Collection[str]], by_region: Collection[str]) -> Mesh:
    """The mesh on which every exterior facet has one condition. `stated` has the boundaries under each key.

    A boundary without a condition keeps only its exterior facets that have none. REST takes what has no name, and the
    cells that are in none of the regions `by_region`.
    """
    faces, nothing = dict(mesh.boundaries), mesh.exterior[:0]
    unnamed = mesh.exterior[~mesh.among(mesh.exterior, np.vstack([nothing, *faces.values()]))]
    if len(unnamed):
        faces[REST] = np.vstack([faces.get(REST, nothing), unnamed])
    for key, names in stated.items():
        _require_known(key, names, faces, "boundary", "boundaries")
    given = list(dict.fromkeys(name for names in stated.values() for name in names))
    for first, second in combinations(given, 2):
        if mesh.among(faces[first], faces[second]).any():
            raise InputError(f"the boundaries {first!r} and {second!r} overlap, and both have conditions; keep one")
    covered = np.vstack([nothing, *(faces[name] for name in given)])
    for name, facets in faces.items():
        if name not in given:
            faces[name] = facets[mesh.among(facets, mesh.exterior) & ~mesh.among(facets, covered)]
    regions, used = dict(mesh.regions), [mesh.regions[name] for name in by_region if name in mesh.regions]
    if REST in by_region and REST not in regions:
        regions[REST] = np.setdiff1d(np.arange(len(mesh.cells)), np.concatenate([np.zeros(0, int), *used]))
    return replace(mesh, boundaries={name: facets for name, facets in faces.items() if len(facets)}, regions=regions)


def require_partition(key: str, names: Collection[str], mesh: Mesh) -> None:
    """A coefficient needs one value in each cell."""
    _require_known(key, names, mesh.regions, "region", "regions")
    counts = np.bincount(np.concatenate([mesh.regions[name] for name in names]), minlength=len(mesh.cells))
    if counts.max() > 1:
        both = [name for name in names if counts.argmax() in mesh.regions[name]]
        raise InputError(f"{key}: the regions {both[0]!r} and {both[1]!r} overlap; call the other cells `{REST}`")
    if not counts.all():
        lacking = [name for name, cells in mesh.regions.items() if not counts[cells].any()] or [REST]
        raise InputError(f"{key}: has no value in {(counts == 0).sum()} cells; give one for {', '.join(lacking)}")


def _require_known(key: str, names: Iterable[str], known: Collection[str], noun: str, plural: str) -> None:
    for name in names:
        if name == REST and name not in known:
            raise InputError(f"{key}: all of the {noun} has names, so there is no `{REST}`; use {', '.join(known)}")
        if name not in known:
            raise InputError(
                f"{key}: the mesh has no {noun} {name!r}; its {plural} are {', '.join(known) or f'just `{REST}`'}, and "
                f'`mesh: {{{plural}: {{{name}: "x < 0.001"}}}}` names another by a condition'
            )
