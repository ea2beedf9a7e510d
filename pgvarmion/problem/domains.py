"""Building the domain of a problem from its keys, with the checks that are special to a box or to a mesh."""

from dataclasses import fields, replace
from itertools import chain
from math import prod
from pathlib import Path

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.forms.term import SOLUTION
from pgvarmion.geometry.box import AXES, FACES, faces_of
from pgvarmion.geometry.domain import BoxDomain, DividedBox, Domain, MeshDomain
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io.meshes.solver_mesh import read_mesh_file
from pgvarmion.io.text import is_file
from pgvarmion.problem import resolution
from pgvarmion.problem.face_parts import face_parts, outline
from pgvarmion.problem.mesh_names import require_partition, with_conditions, with_named_parts, with_used_values
from pgvarmion.problem.resolution import MAX_AXIS_POINTS, MAX_GRID_POINTS, Points, per_axis
from pgvarmion.problem.statement import INPUT, Statement

BUILT_IN_FOLDER = Path(__file__).parent / "built_in"
_BUILT_IN_MESHES = {path.name: path for path in BUILT_IN_FOLDER.glob("*.msh")}


def build_domain(problem: Statement, stored_mesh: Mesh | None) -> Domain:
    """The mesh of `mesh.file`, or else the box of `domain`. A `stored_mesh` takes the place of that file."""
    if problem.mesh.file:
        return _mesh_domain(problem, problem.mesh.file, stored_mesh)
    return _box_domain(problem)


def _box_domain(problem: Statement) -> BoxDomain:
    dimension = len(problem.domain)
    for key in ("regions", "tags", "facets", "thickness"):
        if getattr(problem.mesh, key):
            raise InputError(f"mesh: `{key}` is only for a mesh `file`. Give one, or remove this key.")
    if not dimension or sorted(problem.domain) != list(AXES[:dimension]):
        raise InputError("domain: give the axes x, or x and y, or x, y and z. Other shapes need a `mesh.file`.")
    for axis, (low, high) in problem.domain.items():
        if not 1e-9 * max(abs(low), abs(high), 1e-20) < high - low < 1e30:
            raise InputError(f"domain.{axis}: [{low:g}, {high:g}] is empty, too short or too long. Write [low, high].")
    with located("mesh.elements"):
        elements = per_axis(problem.mesh.elements, resolution.DEFAULT_ELEMENTS, dimension)
    sensors = checked_grid("sensors", problem.sensors, resolution.DEFAULT_SENSORS, dimension)
    nodes = checked_grid("nodes", problem.nodes, resolution.DEFAULT_NODES, dimension)
    box = tuple(ends for _, ends in sorted(problem.domain.items()))
    domain = BoxDomain(box, elements, problem.mesh.degree, problem.periodic, sensors, nodes, problem.radial_power)
    _check_names_on_box(problem, dimension)
    if problem.mesh.boundaries:
        domain = _divided(domain, problem)
    _check_size("mesh.elements", domain)
    return domain


def _divided(box: BoxDomain, problem: Statement) -> DividedBox:
    if problem.periodic:
        raise InputError("mesh.boundaries: a periodic box takes no named parts. Let a `transfer` jump instead.")
    parts = face_parts(problem, box.box)
    mesh, faces = outline(problem, box.box, parts)
    for key, listed in problem.conditions.items():
        for face in (face for face in listed if face not in faces):
            raise InputError(f"{key}: the parts of the face {face!r} leave nothing of it. Remove its condition.")
    of_box = {each.name: getattr(box, each.name) for each in fields(box)}
    return DividedBox(**of_box, outline=mesh, with_conditions=faces, parts=parts)


def _check_names_on_box(problem: Statement, dimension: int) -> None:
    """Refuse axes, faces and regions that the box does not have, and conditions on the faces of a periodic axis."""
    axes, faces = AXES[:dimension], faces_of(dimension)
    for axis in problem.periodic:
        if axis not in axes:
            raise InputError(f"periodic: this domain has no axis {axis!r}. Choose from {', '.join(axes)}.")
    for key, listed in (problem.conditions | {"mesh.grading": tuple(problem.mesh.grading)}).items():
        for face in listed:
            if key in problem.conditions and face in problem.mesh.boundaries:
                continue
            if face not in faces:
                raise InputError(f"{key}: this domain has no face {face!r}. Choose from {', '.join(faces)}.")
            normal = AXES[FACES[face][0]]
            if key in problem.conditions and normal in problem.periodic:
                raise InputError(f"{key}: {normal} is periodic, so the face {face!r} takes no condition. Remove it.")
    for key in problem.by_region:
        raise InputError(f"{key}: only a mesh file has regions. On a box, write `A if CONDITION else B`.")


def checked_grid(key: str, points: Points, defaults: tuple[int, ...], dimension: int) -> tuple[tuple[int, ...], str]:
    """The number of points along each axis of the sensors or the nodes, and their rule."""
    with located(key):
        counts = per_axis(points.count, defaults, dimension)
        if not 4 <= min(counts) <= max(counts) <= MAX_AXIS_POINTS:
            raise InputError(f"the grid has {list(counts)} points. Use 4 to {MAX_AXIS_POINTS} along each axis.")
        if prod(counts) > MAX_GRID_POINTS:
            raise InputError(f"the grid has {prod(counts)} points. Use at most {MAX_GRID_POINTS}.")
    return counts, points.rule


def _mesh_domain(problem: Statement, file: str, mesh: Mesh | None) -> MeshDomain:
    if problem.mesh.elements or problem.mesh.grading:
        raise InputError("mesh: `elements` and `grading` are for a box. Refine the mesh of `file` in its mesher.")
    if problem.mesh.degree > 3:
        raise InputError(f"mesh: the degree {problem.mesh.degree} is too high for a mesh from a file. Use 1, 2 or 3.")
    mesh = mesh or _read_mesh(problem, file)
    if problem.domain:
        raise InputError("domain: the mesh file already gives the domain. Remove `domain` or `mesh.file`.")
    if problem.periodic:
        raise InputError("periodic: only the axes of a box can be periodic. Remove this key, or use `domain`.")
    for key in ("sensors", "nodes"):
        if getattr(problem, key) != Points():
            raise InputError(f"{key}: on a mesh, f and u are sampled at its own nodes. Remove this key.")
    for key, names in problem.by_region.items():
        require_partition(key, names, mesh)
    domain = MeshDomain(mesh, problem.mesh.degree, Path(file).name)
    _check_size("mesh", domain)
    return domain


def _read_mesh(problem: Statement, file: str) -> Mesh:
    """The mesh of a file, with the parts that the problem names, and only those cell arrays that it uses."""
    settings, path = problem.mesh, file if is_file(file) else _BUILT_IN_MESHES.get(file, file)
    fluxes = [each.flux for each in problem.outputs.values() if each.flux]
    faces = set(chain(*problem.conditions.values(), problem.source_faces, fluxes)) - set(settings.boundaries)
    with located("mesh.file"):
        mesh = read_mesh_file(path, settings.tags, settings.facets, settings.check, any(map(str.isdigit, faces)))
    mesh = with_named_parts(_as_body(mesh, problem), settings.boundaries, settings.regions)
    mesh = _with_used_supports(mesh, problem)
    conditions = problem.conditions | {"dirichlet": [each for each in problem.dirichlet if each not in mesh.supports]}
    regions = set().union(*problem.by_region.values())
    measured = [str(each.stated[1]) for each in problem.outputs.values()]
    mesh = with_conditions(mesh, conditions, regions, problem.source_faces, measured)
    return with_used_values(mesh, problem.coefficient_formulas, [*problem.ranges, SOLUTION])


def _as_body(mesh: Mesh, problem: Statement) -> Mesh:
    """The mesh with the coordinates and the thickness that the problem states, or else with those of its file."""
    if mesh.radial_power and "coordinates" not in problem.model_fields_set:
        object.__setattr__(problem, "coordinates", "cylindrical")
    stated, is_flat = problem.mesh.thickness, mesh.dimension == 2 and not problem.radial_power
    if stated and not is_flat:
        raise InputError("mesh.thickness: only a flat 2D body has a thickness. Remove this key.")
    thickness = np.full(len(mesh.cells), stated) if stated else mesh.thickness
    if thickness is None or not is_flat or (thickness == 1).all():
        return replace(mesh, radial_power=problem.radial_power, thickness=None)
    if not (np.isfinite(thickness) & (thickness > 0)).all():
        raise InputError(
            "mesh.file: some elements have a positive thickness, but others have none. Give each a section, or state "
            "one thickness for all as `mesh.thickness`."
        )
    return replace(mesh, radial_power=0, thickness=thickness)


def _with_used_supports(mesh: Mesh, problem: Statement) -> Mesh:
    """The mesh with only those sets of edges or nodes on which the problem fixes u."""
    used = {name: each for name, each in mesh.supports.items() if name in problem.dirichlet.keys() - mesh.boundaries}
    for name in used:
        if not problem.elasticity or str(problem.dirichlet[name]).strip() == INPUT:
            raise InputError(
                f"dirichlet: {name!r} has only nodes or edges. These can hold an elastic body at fixed values, and "
                "nothing else. Name a face, or fix the level of u with `mean`."
            )
    return replace(mesh, supports=used)


def _check_size(key: str, domain: Domain) -> None:
    if domain.unknowns > domain.max_unknowns:
        raise InputError(
            f"{key}: the elements have {domain.unknowns} unknowns, but the limit is {domain.max_unknowns}. "
            "Use fewer elements or a lower degree."
        )
