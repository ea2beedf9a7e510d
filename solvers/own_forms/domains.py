"""The domain of a user's topology: a box with grids of sensors and nodes if it is one, and else a mesh."""

from collections.abc import Mapping
from math import ceil

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import FACES, faces_of
from pgvarmion.geometry.domain import BoxDomain, Domain, MeshDomain
from pgvarmion.problem import resolution
from pgvarmion.problem.domains import checked_grid
from pgvarmion.problem.mesh_names import REST
from pgvarmion.problem.statement import Statement
from pgvarmion.solvers.bilinear import quietly
from pgvarmion.solvers.own_forms.subdivision import Subdivision
from pgvarmion.solvers.own_forms.user_space import UserSpace

CONSTRAINED = "constrained"  # the name of the part of a mesh's boundary on which the constraints fix u
_MOST_UNEVEN = 10  # If elements differ more in volume, they were made to resolve what a default grid would miss.
_MOST_EXTRA_NODES = 2  # For the sake of its largest elements, a mesh may have this many times the usual nodes.


def subdivided(space: UserSpace, keys: Statement) -> Subdivision:
    """Cut the elements so finely that the largest has the spacing of the nodes that `keys` asks for."""
    topology, d = space.topology, space.dimension
    counts = [count for points in (keys.sensors, keys.nodes) for count in points.count or ()]
    along_side = max(counts, default=resolution.DEFAULT_NODES[d - 1])
    with quietly():
        corners = topology.sample("bezier", 2)
        places = corners.eval(space.geometry)
    largest = np.ptp(places[corners.tri], axis=1).max() / np.ptp(places, axis=0).max()
    affordable = along_side * (_MOST_EXTRA_NODES / len(topology)) ** (1 / d)
    if along_side**d > resolution.MAX_GRID_POINTS:
        raise InputError(
            f"nodes: {along_side} along each side are too many. Use at most {resolution.MAX_GRID_POINTS} in all."
        )
    return Subdivision(space, max(1, ceil(min(along_side * largest, affordable) / 2 - 0.25)))


def domain_of(subdivision: Subdivision, keys: Statement, constraints: np.ndarray) -> tuple[Domain, tuple[str, ...]]:
    """The domain, and the faces on which the constraints fix u. The subdivision gets the names of all faces."""
    named, is_constrained = _named_boundaries(subdivision, keys), _constrained_facets(subdivision, constraints)
    for name in (*keys.neumann, *keys.source_faces):
        if is_constrained[named[name]].all():
            raise InputError(
                f"the constraints fix u on the boundary {name!r}, so a load there has no effect. Remove one of the two."
            )
    faces = _faces_of_box(subdivision, named)
    domain: Domain
    if faces and (keys.model_fields_set & {"sensors", "nodes"} or _is_even(subdivision)):
        subdivision.name_faces(faces)
        domain = _box_domain(subdivision, keys)
    else:
        rest = subdivision.on_boundary(subdivision.space.topology.boundary) & ~is_constrained
        others = {CONSTRAINED: is_constrained, REST: np.logical_and.reduce([rest, *(~each for each in named.values())])}
        subdivision.name_faces({name: mask for name, mask in (others | named).items() if mask.any()})
        domain = MeshDomain(subdivision.mesh, 2, "Nutils topology")
    return domain, tuple(name for name, mask in subdivision.faces.items() if is_constrained[mask].all())


def _named_boundaries(subdivision: Subdivision, keys: Statement) -> dict[str, np.ndarray]:
    """The boundaries that the keys name. The place of an output may also be a region, which is looked up later."""
    found = {}
    of_outputs = [where for kind, where in (each.stated for each in keys.outputs.values()) if kind != "point"]
    for name in dict.fromkeys((*keys.neumann, *keys.source_faces, *of_outputs)):
        if (facets := subdivision.named_boundary(name)) is not None:
            found[name] = facets
        elif name in keys.neumann or name in keys.source_faces:
            raise InputError(
                f"the topology has no boundary {name!r}. Use a name for which topology.boundary[name] works."
            )
    return found


def _constrained_facets(subdivision: Subdivision, constraints: np.ndarray) -> np.ndarray:
    """Whether all free basis functions vanish on each facet."""
    values = abs(subdivision.space.values(subdivision.facets.centres))
    of_free, of_all = values @ np.isnan(constraints), values.sum(axis=1)
    return (of_free <= 1e-12 * of_all).reshape(-1, subdivision.space.count).all(axis=1)


def _faces_of_box(subdivision: Subdivision, named: Mapping[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """The faces of the bounding box, if they are the whole boundary, and each named boundary is one of them."""
    mesh, faces = subdivision.mesh, {}
    for face in faces_of(mesh.dimension):
        axis, side = FACES[face]
        distances = np.abs(mesh.control_points(mesh.exterior)[:, :, axis] - mesh.box[axis][side])
        faces[face] = (distances < 1e-10 * subdivision.length).all(axis=1)
    # Facets inside the box lie at a hole or a crack, or merely where small elements meet a large one.
    is_inside = ~np.any(list(faces.values()), axis=0)
    if is_inside.any() and subdivision.on_boundary(subdivision.space.topology.boundary)[is_inside].any():
        return None
    return faces if all(name in faces and np.array_equal(faces[name], mask) for name, mask in named.items()) else None


def _is_even(subdivision: Subdivision) -> bool:
    volumes = np.bincount(subdivision.cells.elements, subdivision.mesh.sizes(subdivision.mesh.cells))
    return bool(volumes.max() < _MOST_UNEVEN * volumes.min())


def _box_domain(subdivision: Subdivision, keys: Statement) -> BoxDomain:
    """Its elements and their degree only say how far from a point source u is not resolved."""
    d = subdivision.space.dimension
    stated = resolution.Points(**{"rule": "uniform"} | keys.sensors.model_dump(exclude_unset=True))
    sensors = checked_grid("sensors", stated, resolution.DEFAULT_SENSORS, d)
    nodes = checked_grid("nodes", keys.nodes, resolution.DEFAULT_NODES, d)
    elements = (round(len(subdivision.space.topology) ** (1 / d)),) * d
    return BoxDomain(subdivision.mesh.box, elements, keys.mesh.degree, (), sensors, nodes)
