"""The four Nutils forms of the examples, against their closed forms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from nutils import function

import pgvarmion as pg
from examples import nutils_forms as examples
from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import fixed_basis
from pgvarmion.solvers.bilinear import quietly
from pgvarmion.spaces.bases import Projection
from pgvarmion.workflow.report.tables import Table

RADIUS, POISSON, SHEAR_STIFFNESS = 0.25, 0.3, 20


def _beam(x: np.ndarray) -> np.ndarray:
    """The deflection and the rotation of a cantilever under a load of 1."""
    deflection = (x**4 - 4 * x**3 + 6 * x**2) / 24 + (x - x**2 / 2) / SHEAR_STIFFNESS
    return np.column_stack([deflection, (x**3 - 3 * x**2 + 3 * x) / 6])


def _kirsch(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The displacement around a hole in an infinite plate, under a stress of 1 along x."""
    r, angle, kolosov = np.hypot(x, y) / RADIUS, np.arctan2(y, x), (3 - POISSON) / (1 + POISSON)
    along = (r + 2 / r) * (kolosov + 1) * np.cos(angle) + (2 / r - 2 / r**3) * np.cos(3 * angle)
    across = (r * (kolosov - 3) + 2 / r * (1 - kolosov)) * np.sin(angle) + (2 / r - 2 / r**3) * np.sin(3 * angle)
    return RADIUS * (1 + POISSON) / 4 * np.column_stack([along, across])


def _kirsch_traction(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Its σ n on the edges x = 1 and y = 1."""
    q, angle = RADIUS**2 / (x**2 + y**2), np.arctan2(y, x)
    xx = 1 - 1.5 * q * np.cos(2 * angle) + (1.5 * q**2 - q) * np.cos(4 * angle)
    yy = -0.5 * q * np.cos(2 * angle) - (1.5 * q**2 - q) * np.cos(4 * angle)
    xy = -0.5 * q * np.sin(2 * angle) + (1.5 * q**2 - q) * np.sin(4 * angle)
    return [np.where(x > y, xx, xy), np.where(x > y, xy, yy)]


def _corner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(y, x) % (2 * np.pi)))


class Case(NamedTuple):
    make: Callable[[int], pg.Problem]
    elements: tuple[int, ...]
    order: int  # that of the L2 error, in theory
    exact: Callable[..., np.ndarray]
    inputs: dict[str, Any]


CASES = {
    "Timoshenko beam": Case(
        examples.timoshenko_beam, (8, 16, 32), 3, _beam, {"f": [1, 0], "parameters": {"S": SHEAR_STIFFNESS}}
    ),
    "Kirchhoff plate": Case(
        examples.kirchhoff_plate,
        (8, 16, 32),
        4,
        lambda x, y: (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2,
        {"f": "4 * pi^4 * (4 * cos(2*pi*x) * cos(2*pi*y) - cos(2*pi*x) - cos(2*pi*y))"},
    ),
    "NURBS plate with a hole": Case(
        examples.plate_with_hole, (4, 8, 16, 32), 3, _kirsch, {"f": 0, "flux": {"outer": _kirsch_traction}}
    ),
    "hierarchical L-shape": Case(examples.l_shape, (2, 3, 4), 3, _corner, {"f": 0}),
}


def error_of(case: Case, problem: Any) -> float:
    """The relative error at 400 random points of the domain."""
    lows, highs = np.transpose(problem.box)
    points = np.random.default_rng(0).uniform(lows, highs, (1000, problem.dimension))
    points = points[problem.discretisation.subdivision.mesh.locate(points, 0)[0] >= 0][:400]
    exact = case.exact(*points.T)
    return float(np.linalg.norm(pg.solve(problem, points=points, **case.inputs) - exact) / np.linalg.norm(exact))


def petrov_galerkin_error(case: Case, problem: Any) -> float:
    """‖M⁻¹(f, ψ)·φ − the projection of u‖ / ‖that projection‖, for the response u to f = exp(x) in each component."""
    space, parameters = problem.discretisation.subdivision.space, case.inputs.get("parameters")
    with quietly():
        rule = space.topology.sample("gauss", 13)
        points, weights = rule.eval(space.geometry), rule.integrate(rule.basis() * function.J(space.geometry))
    weights, f = weights.repeat(space.count), ["exp(x)"] * space.count if space.value_shape else "exp(x)"
    u = pg.solve(problem, f, points, parameters=parameters) - pg.solve(problem, 0, points, parameters=parameters)
    phi = fixed_basis("sines-3", Layout.of(problem)).at(points)
    psi = pg.weighting_functions(problem, "sines-3", points, parameters).reshape(phi.shape)
    mass, loads = phi * weights @ phi.T, np.exp(points[:, 0]).repeat(space.count)
    ours, projection = (
        np.linalg.solve(mass, each) @ phi for each in (psi @ (weights * loads), phi @ (weights * u.ravel()))
    )
    return float(np.sqrt(weights @ (ours - projection) ** 2 / (weights @ projection**2)))


def ratio_to_floor(model: pg.Model, tests: pg.Dataset) -> float:
    assert model.basis is not None
    norm, response = tests.layout.norm, tests.response
    errors = norm(model.predict(tests.f, tests.flux, tests.parameters, check=False) - tests.u)
    floors = norm(Projection(model.basis, norm)(response) - response)
    return float(np.mean(errors / norm(response)) / np.mean(floors / norm(response)))


def measure() -> list[Table]:
    rows = []
    for name, case in CASES.items():
        errors = [error_of(case, case.make(elements)) for elements in case.elements]
        orders = ", ".join(f"{order:.1f}" for order in -np.diff(np.log(errors)) / np.diff(np.log(case.elements)))
        problem = case.make(case.elements[1])
        difference = petrov_galerkin_error(case, problem)
        training, tests = pg.generate(problem, 1000), pg.generate(problem, 100, dataset="test-sines")
        ratios = [ratio_to_floor(pg.fit(training, basis, "pg-varmion-direct"), tests) for basis in ("pod-10", "pod-25")]
        rows.append(
            [
                name,
                f"{errors[-1]:.1e}",
                orders,
                str(case.order),
                f"{difference:.0e}",
                *(f"{each:.3f}" for each in ratios),
            ]
        )
    header = ["problem", "finest error", "order", "in theory", "Petrov-Galerkin", "pod-10", "pod-25"]
    return [Table("", header, rows)]
