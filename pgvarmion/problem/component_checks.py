"""Checks of problems with several components: what they cannot have, and whether a body is held."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import Expression
from pgvarmion.problem.coefficients import parse_scalar
from pgvarmion.problem.statement import Statement


def check_components(problem: Statement) -> None:
    if problem.elasticity:
        _check_elasticity(problem)
    for name, source in problem.sources.items():
        if bool(problem.elasticity) != (source.direction is not None or source.pressure is not None):
            if problem.elasticity:
                raise InputError(f"sources.{name}: in elasticity a source is a force. Give it a `direction`.")
            raise InputError(f"sources.{name}: only elasticity has forces. Remove `direction` or `pressure`.")
    if problem.components and problem.is_nonlinear:
        raise InputError("a coefficient depends on u, which only a real scalar equation allows. Remove u from it.")
    if problem.components and problem.mean is not None:
        raise InputError("mean: only a real scalar equation takes this key. Fix u on a face instead.")


def _check_elasticity(problem: Statement) -> None:
    assert problem.elasticity is not None
    is_flat = problem.dimension == 2 and not problem.radial_power
    refusals = {
        "it needs two or three dimensions. Give a 2D section of the body": problem.dimension == 1,
        "a flat 2D body needs `plane: stress` for a thin plate, or `plane: strain` for a long one": is_flat
        and not problem.elasticity.plane,
        "`plane` is only for a flat 2D body. Remove it": problem.elasticity.plane and not is_flat,
        "it has no `velocity`. Remove that key": problem.velocity,
        "it cannot be complex. Use real numbers": problem.components.is_complex,
        "a `robin` face is an elastic support without an `ambient`. Remove that": any(
            each.ambient != "0" for each in problem.robin.values()
        ),
    }
    for reason in (reason for reason, applies in refusals.items() if applies):
        raise InputError(f"elasticity: {reason}.")
    check_material(problem, problem.probe)
    if motion := _free_motion(problem):
        raise InputError(
            f"dirichlet: the body is free to {motion}. Fix a face, or a component of u on one, that stops it."
        )


def check_material(problem: Statement, probe: Callable[[Expression], np.ndarray]) -> None:
    """Refuse values of Young's modulus and Poisson's ratio that no material has. `probe` evaluates a formula."""
    assert problem.elasticity is not None
    young, ratios = probe(_material_formula(problem, "young")), probe(_material_formula(problem, "poisson"))
    if young.min() <= 0:
        raise InputError(f"elasticity.young: reaches {young.min():g}; make it positive in the whole domain")
    if not (
        ratios.min() > -1 and (ratios.max() < 0.5 or (ratios.max() == 0.5 and problem.elasticity.plane == "stress"))
    ):
        raise InputError(
            f"elasticity.poisson: spans [{ratios.min():g}, {ratios.max():g}]. Keep it above −1 and below 0.5."
        )


def poisson_ratios(problem: Statement) -> np.ndarray:
    return problem.probe(_material_formula(problem, "poisson"))


def _material_formula(problem: Statement, key: str) -> Expression:
    return parse_scalar(f"elasticity.{key}", getattr(problem.elasticity, key), problem.in_domain)


def _free_motion(problem: Statement) -> str | None:
    """A rigid motion that no support stops, in words. In a body of revolution, only that along the axis is rigid."""
    springs = [term for term in problem.terms if term.is_signed and term.order == 0]
    supported = [term.face for term in springs if problem.probe(term.coefficient, term.face).any()]
    if None in supported:
        return None
    held = {*product([*map(str, supported), *problem.driven_faces], range(problem.dimension)), *problem.prescribed}
    for axis in range(problem.radial_power, problem.dimension):
        if all(axis != other for _, other in held):
            return f"move along {problem.axes[axis]}"
    return None if problem.radial_power else _free_rotation(problem, held)


def _free_rotation(problem: Statement, held: set[tuple[str, int]]) -> str | None:
    """A rotation that is possible although these components of u are held on these faces."""
    turning = [axis for axis, name in enumerate(problem.axes) if name not in problem.periodic]
    if not (planes := list(combinations(turning, 2))):
        return None
    values = np.vstack([_motions(problem, *each, planes) for each in held])
    _, singular, motions = np.linalg.svd(values, full_matrices=False)
    if len(singular) == motions.shape[1] and singular[-1] > 1e-8 * singular[0]:
        return None
    first, second = planes[int(np.abs(motions[-1, problem.dimension :]).argmax())]
    return f"rotate about {'an axis along ' + 'xyz'[3 - first - second] if problem.dimension == 3 else 'a point'}"


def _motions(problem: Statement, face: str, component: int, planes: list[tuple[int, int]]) -> np.ndarray:
    """One component of each translation and of each rotation in the planes, at the nodes of a face."""
    points = problem.geometry.nodes().face(face, problem.box).points
    points = (points - np.mean(problem.box, axis=1)) / np.ptp(problem.box, axis=1).max()
    rotations = [(component == b) * points[:, a] - (component == a) * points[:, b] for a, b in planes]
    return np.column_stack([np.tile(np.eye(problem.dimension)[component], (len(points), 1)), *rotations])
