"""Checks that a problem is well posed, whatever its kind of domain."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.forms.ellipticity import check_coefficients, require_finite
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import SOLUTION, Term
from pgvarmion.problem.component_checks import check_components, check_material
from pgvarmion.problem.input_kinds import at_unit, corners
from pgvarmion.problem.resolution import MAX_SINE_TERMS, MIN_FIELD_LENGTH, Forcing
from pgvarmion.problem.statement import Statement


def check_problem(problem: Statement) -> None:
    for key, faces in (("neumann", problem.neumann), ("robin", tuple(problem.robin))):
        for face in faces:
            if face in problem.dirichlet or faces.count(face) > 1:
                raise InputError(f"{key}: the face {face!r} has two boundary conditions. Keep one of them.")
    with located("forcing"):
        check_forcing(problem.forcing, problem.dimension)
        if problem.mean is not None and not problem.is_forced:
            raise InputError("with a stated `mean`, f has to balance the other loads. Remove `forcing: none`.")
    _check_coordinates(problem)
    check_components(problem)
    _check_sources(problem)
    _check_outputs(problem)
    _check_fields(problem)
    _check_boundary_values(problem)
    _check_terms(problem)


def check_forcing(forcing: Forcing, dimension: int) -> None:
    most, least = MAX_SINE_TERMS[dimension - 1], MIN_FIELD_LENGTH[dimension - 1]
    if (forcing.terms or 0) > most or forcing.length < least:
        raise InputError(f"the random loads are too rough. Use at most {most} terms and a length of at least {least}.")


def _check_coordinates(problem: Statement) -> None:
    if not problem.radial_power:
        return
    if problem.dimension + problem.radial_power > 3:
        axes = "the radius x" if problem.coordinates == "spherical" else "the radius x and the axis y"
        raise InputError(
            f"coordinates: {problem.coordinates} coordinates have only {axes}, but the domain is {problem.dimension}D. "
            "Give a section of the body, or remove this key."
        )
    low, high = problem.box[0]
    if low < -1e-9 * high or "x" in problem.periodic:
        raise InputError("coordinates: x is the radius, so it cannot be negative or periodic. Put the axis at x = 0.")
    for face in problem.geometry.axis_faces:
        is_insulated = (
            face in problem.robin and not problem.probe(problem.expression(problem.robin[face].transfer)).any()
        )
        for key in (key for key, faces in problem.conditions.items() if face in faces):
            if not (key == "robin" and is_insulated):
                raise InputError(f"{key}: the face {face!r} is the axis, which has no area. Remove its condition.")


def _check_sources(problem: Statement) -> None:
    fixed = (*problem.steady_faces, *problem.varying_faces, *problem.driven_faces)
    fixed = tuple(face for face in fixed if face not in problem.robin)
    for name, place in problem.source_places.items():
        if place.face in problem.geometry.axis_faces:
            raise InputError(f"sources.{name}: the face {place.face!r} is the axis, which has no area. Use a region.")
        for face in fixed if place.face else ():
            if problem.geometry.overlap(face, str(place.face)).any():
                raise InputError(
                    f"sources.{name}: u is prescribed on the face {face!r}, so a source there has no effect. Remove "
                    "one of the two."
                )


def _check_outputs(problem: Statement) -> None:
    for name, output in problem.resolved_outputs.items():
        face = output.place.face
        with located(f"outputs.{name}"):
            if output.kind in ("mean", "integral") and face in problem.geometry.axis_faces:
                raise InputError(f"the face {face!r} is the axis, which has no area. Ask for a `point` or a `max`.")
            if output.kind == "flux":
                _check_flux_face(problem, str(face))


def _check_flux_face(problem: Statement, face: str) -> None:
    domain = problem.geometry
    if not domain.is_outer(face):
        raise InputError("this face is periodic or lies inside the domain, so nothing leaves through it. Use another.")
    for other in problem.neumann:
        if 0 < domain.overlap(other, face).mean() < 1:
            raise InputError(f"this face covers only a part of the Neumann face {other!r}. Name all of it, or none.")


def _check_fields(problem: Statement) -> None:
    least = 2 * MIN_FIELD_LENGTH[problem.dimension - 1]
    for name, field in problem.fields.items():
        if name in problem.parameters:
            raise InputError(f"fields.{name}: this is the name of a parameter too. Rename one of them.")
        if not any(name in term.coefficient.names for term in problem.terms):
            raise InputError(f"fields.{name}: no coefficient uses this field. Remove it, or write `diffusion: {name}`.")
        if field.length < least:
            raise InputError(f"fields.{name}: the length {field.length:g} is too short. Use at least {least}.")


def _check_boundary_values(problem: Statement) -> None:
    for key, (face, formula) in problem.fixed_values.items():
        with located(key):
            expression = problem.expression(formula)
            if expression.names - {*problem.axes, *problem.parameters}:
                remedy = "list the face in `neumann` too" if face in problem.robin else "write `input`"
                raise InputError(
                    f"boundary values are fixed functions of x, y, z and the parameters. To vary them freely, {remedy}."
                )
            require_finite(problem.probe(expression, face))


def _check_terms(problem: Statement) -> None:
    """Refuse a form that is not elliptic, or that determines u only up to a constant."""
    values = {term: problem.probe(term.coefficient, term.face) for term in problem.terms}
    at_start = f" at u = {problem.level:g}" if problem.is_nonlinear else ""
    try:
        check_coefficients(values, at_start)
    except InputError as error:
        if not problem.is_nonlinear:
            raise
        raise InputError(f"{str(error).rstrip('.')}. Or give a typical value of u as `start`.") from None
    holds = [
        f"dirichlet.{face}" for face in (*problem.dirichlet_faces, *problem.driven_faces, *problem.geometry.supports)
    ]
    holds += [term.label for term in values if term.order == 0 and _is_nonzero(term, values[term], problem)]
    if holds and problem.mean is not None:
        raise InputError(f"mean: `{holds[0]}` already fixes the level of u. Remove one of the two keys.")
    if holds or problem.mean is not None:
        return
    if problem.is_nonlinear and problem.robin:
        raise InputError(
            f"robin: every transfer is 0{at_start}, where Newton's method starts. Give a typical value of u as `start`."
        )
    raise InputError(
        f"the problem is singular{at_start}. With Neumann or periodic conditions on every face and no reaction, u is "
        "known only up to a constant. Fix that with `mean: 0`, or give a face a Dirichlet or Robin condition."
    )


def require_well_posed_at(problem: Statement, values: Mapping[str, np.ndarray]) -> None:
    """Refuse (n, 1) values of the parameters and fields if the problem is not well posed for one of the n."""

    def probe(expression: Expression, face: str | None = None) -> np.ndarray:
        return expression({SOLUTION: np.array(problem.level)} | problem.geometry.probe_variables(face) | dict(values))

    if problem.elasticity:
        check_material(problem, probe)
    coefficients = {term: probe(term.coefficient, term.face) for term in problem.terms}
    check_coefficients(coefficients)
    holds = (np.atleast_2d(each).any(axis=1) for term, each in coefficients.items() if term.order == 0)
    is_held = problem.prescribed or problem.driven_faces or problem.mean is not None
    if not (is_held or np.all(reduce(np.logical_or, holds, np.array([False])))):
        raise InputError("no reaction or transfer is left to fix the level of u. Give a value that is not 0.")


def well_posed_interval(problem: Statement, name: str) -> tuple[float, float]:
    """The values of a parameter with which the problem is well posed, with the others at any corner of the ranges."""
    at_corners = at_unit(problem.ranges, corners(len(problem.ranges)).T[:, :, None])

    def is_well_posed(value: float) -> bool:
        try:
            with np.errstate(all="ignore"):
                require_well_posed_at(problem, at_corners | {name: np.full_like(at_corners[name], value)})
        except InputError:
            return False
        return True

    def last_value(good: float, step: float) -> float:
        """Go outward in steps that double, and bisect the first that fails. Most limits are at 0, which may be one."""
        for further in good + step * 2.0 ** np.arange(-4, 40):
            bad = 0.0 if good * further < 0 and not is_well_posed(0) else float(further)
            if not is_well_posed(bad):
                break
            good = bad
        for _ in range(40 if good != bad else 0):
            middle = 0.0 if good * bad < 0 else (good + bad) / 2
            good, bad = (middle, bad) if is_well_posed(middle) else (good, middle)
        return good

    low, high = problem.parameters[name].range
    return last_value(low, low - high), last_value(high, high - low)


def _is_nonzero(term: Term, values: np.ndarray, problem: Statement) -> bool:
    """Whether a coefficient with these probed values counts. One that vanishes only at the mean of u does."""
    return bool(values.any()) or (problem.mean is not None and SOLUTION in term.coefficient.names)
