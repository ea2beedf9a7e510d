"""Whether a problem is well posed, and of a size that can be solved."""

from math import prod
from typing import TYPE_CHECKING

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import FACES, faces_of
from pgvarmion.problem import resolution as limits
from pgvarmion.problem.coefficients import check_coefficients, require_finite
from pgvarmion.problem.mesh_names import require_partition
from pgvarmion.problem.resolution import Forcing, Points

if TYPE_CHECKING:
    from pgvarmion.problem.definition import Problem


def check_problem(problem: "Problem") -> None:
    if problem.geometry is None:
        _check_box(problem)
        _check_grids(problem)
    else:
        _check_mesh(problem)
    for key, faces in (("neumann", problem.neumann), ("robin", tuple(problem.robin))):
        for face in faces:
            if face in problem.dirichlet or faces.count(face) > 1:
                raise InputError(f"{key}: the face {face!r} has two boundary conditions; keep one")
    with located("forcing"):
        check_forcing(problem.forcing, problem.dimension)
    _check_fields(problem)
    _check_values(problem)


def _check_box(problem: "Problem") -> None:
    if not problem.domain or sorted(problem.domain) != list(problem.axes):
        raise InputError("domain: give the axes x, or x and y, or x, y and z; or give `mesh: {file: …}` in its place")
    for axis, (low, high) in problem.domain.items():
        if not 1e-9 * max(abs(low), abs(high), 1e-20) < high - low < 1e30:
            raise InputError(f"domain.{axis}: [{low:g}, {high:g}] is no usable interval; write [low, high]")
    if strangers := [name for name in problem.periodic if name not in problem.axes]:
        raise InputError(f"periodic: this domain has no axis {strangers[0]!r}; use {', '.join(problem.axes)}")
    faces = faces_of(problem.dimension)
    for key, chosen in (problem.conditions | {"mesh.grading": tuple(problem.mesh.grading)}).items():
        for face in chosen:
            if face not in faces:
                raise InputError(f"{key}: this domain has no face {face!r}; use {', '.join(faces)}")
            if key in problem.conditions and face not in problem.faces:
                normal = problem.axes[FACES[face][0]]
                raise InputError(f"{key}: {normal} is periodic, so the face {face!r} takes no condition; keep one")
    for key in problem.by_region:
        raise InputError(f"{key}: only a mesh file has regions; on a box write `A if CONDITION else B`")


def _check_grids(problem: "Problem") -> None:
    with located("mesh.elements"):
        if problem.unknowns > (most := limits.MAX_UNKNOWNS[problem.dimension - 1]):
            raise InputError(f"gives {problem.unknowns} unknowns; use at most {most}")
    for key in ("sensors", "nodes"):
        with located(key):
            counts = problem.sensor_counts if key == "sensors" else problem.node_counts
            if not 4 <= min(counts) <= max(counts) <= limits.MAX_AXIS_POINTS:
                raise InputError(f"use 4 to {limits.MAX_AXIS_POINTS} points an axis, not {list(counts)}")
            if prod(counts) > limits.MAX_GRID_POINTS:
                raise InputError(f"gives {prod(counts)} points; use at most {limits.MAX_GRID_POINTS}")


def _check_mesh(problem: "Problem") -> None:
    assert problem.geometry is not None
    if problem.domain:
        raise InputError("domain: a mesh file gives the domain; keep one of them")
    if problem.periodic:
        raise InputError("periodic: only the axes of a box can be periodic; take it out, or use `domain`")
    for key in ("sensors", "nodes"):
        if getattr(problem, key) != Points():
            raise InputError(f"{key}: on a mesh, f and u are sampled at its own nodes; take this key out")
    for key, names in problem.by_region.items():
        require_partition(key, names, problem.geometry)
    if problem.unknowns > (most := limits.MAX_MESH_UNKNOWNS[problem.dimension]):
        raise InputError(
            f"mesh: gives {problem.unknowns} unknowns; use at most {most}, by a lower degree or fewer cells"
        )


def check_forcing(forcing: Forcing, dimension: int) -> None:
    most, least = limits.MAX_SINE_TERMS[dimension - 1], limits.MIN_FIELD_LENGTH[dimension - 1]
    if (forcing.terms or 0) > most or forcing.length < least:
        raise InputError(f"too rough; use at most {most} terms and a length of at least {least}")


def _check_fields(problem: "Problem") -> None:
    transfers = [problem.expression(each.transfer) for each in problem.robin.values()] if problem.fields else []
    for name, field in problem.fields.items():
        with located(f"fields.{name}"):
            if name in problem.parameters:
                raise InputError("is the name of a parameter too; rename one")
            if not any(name in each.names for each in (*problem.coefficients.values(), *transfers)):
                raise InputError(f"is in no coefficient; use it, as in `diffusion: {name}`, or take it out")
            if field.length < (least := 2 * limits.MIN_FIELD_LENGTH[problem.dimension - 1]):
                raise InputError(f"too rough; use a length of at least {least}")


def _check_values(problem: "Problem") -> None:
    for key, (face, formula) in problem.fixed_values.items():
        with located(key):
            if problem.expression(formula).names - set(problem.axes):
                mend = "list the face in `neumann` too" if face in problem.robin else "write `input`"
                raise InputError(f"boundary values are fixed; use only the coordinates, and to vary them {mend}")
            require_finite(problem.probe(formula, face))
    values = {key: problem.probe(expression) for key, expression in problem.coefficients.items()}
    for face, condition in problem.robin.items():
        with located(key := f"robin.{face}.transfer"):
            values[key] = problem.probe(condition.transfer, face)
    start = f" at u = {problem.level:g}" if problem.is_nonlinear else ""
    try:
        check_coefficients(values, start)
    except InputError as error:
        if not problem.is_nonlinear:
            raise
        raise InputError(f"{error}, or give a usual value of u as `start`") from None
    is_held = any(each.any() for key, each in values.items() if key == "reaction" or key.startswith("robin."))
    if not (problem.dirichlet_faces or problem.driven_faces or is_held):
        if problem.is_nonlinear and problem.robin:
            raise InputError(
                f"robin: every transfer is 0{start}, where Newton's method starts; give a usual value of u as `start`"
            )
        raise InputError(
            f"the problem is singular{start}: with Neumann or periodic conditions on every face and no reaction, u is "
            "known only up to a constant; give a face a Dirichlet or Robin condition, or add a positive reaction"
        )
