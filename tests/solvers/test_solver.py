"""The finite element solver, against manufactured solutions and closed forms."""

import numpy as np
import pytest
from support import solution_of

import pgvarmion as pg
from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import fixed_basis
from pgvarmion.geometry.box import AXES, FACES, faces_of
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.line import gauss
from pgvarmion.solvers.solver import Solver

BOX = [(0.5, 1.5), (-1.0, 0.2), (2.0, 2.8)]
RATES, VELOCITY = (3.0, 2.0, 2.5), (1.0, -0.5, 0.3)
UNIT = {"domain": {"x": [0, 1]}, "diffusion": 1}
X = np.linspace(0, 1, 501)


def exact(*x, along=None):
    """Π sin(k_a x_a + 1), or its derivative along an axis."""
    parts = [RATES[a] * np.cos(RATES[a] * t + 1) if a == along else np.sin(RATES[a] * t + 1) for a, t in enumerate(x)]
    return np.prod(parts, axis=0)


def manufactured_errors(dimension, neumann, elements):
    axes = range(dimension)
    formula = "*".join(f"sin({RATES[a]}*{AXES[a]} + 1)" for a in axes)
    problem = pg.Problem.from_dict(
        {
            "domain": dict(zip(AXES, BOX[:dimension], strict=False)),
            "diffusion": "1 + x^2",
            "velocity": VELOCITY[:dimension],
            "reaction": "2 + x",
            "dirichlet": {face: formula for face in faces_of(dimension) if face not in neumann},
            "neumann": neumann,
            "mesh": {"elements": elements},
        }
    )

    def f(*x):
        transport = sum(VELOCITY[a] * exact(*x, along=a) for a in axes) - 2 * x[0] * exact(*x, along=0)
        return ((1 + x[0] ** 2) * sum(RATES[a] ** 2 for a in axes) + 2 + x[0]) * exact(*x) + transport

    def flux_on(axis, side):
        return lambda *x: (2 * side - 1) * (1 + x[0] ** 2) * exact(*x, along=axis)

    field = solution_of(problem, {"f": f, "flux": {face: flux_on(*FACES[face]) for face in neumann}})
    grid = Grid.from_rules([gauss(factor.edges, 5) for factor in field.factors])
    points, weights = grid.points, grid.volumes.ravel()
    errors = [field.at(points)[0] - exact(*points.T)]
    for axis, step in enumerate(1e-6 * np.eye(dimension)):
        errors.append((field.at(points + step) - field.at(points - step))[0] / 2e-6 - exact(*points.T, along=axis))
    squares = np.array(errors) ** 2 @ weights
    return np.sqrt([squares[0], squares.sum()])


@pytest.mark.parametrize("boundary", ["dirichlet", "mixed", "neumann"])
@pytest.mark.parametrize(("dimension", "coarse", "fine"), [(1, 16, 32), (2, 8, 16), (3, 4, 6)])
def test_orders_are_4_in_l2_and_3_in_h1(dimension, coarse, fine, boundary):
    neumann = {"dirichlet": (), "mixed": faces_of(dimension)[1::2], "neumann": faces_of(dimension)}[boundary]
    errors = [manufactured_errors(dimension, neumann, elements) for elements in (coarse, fine)]
    orders = np.log(errors[0] / errors[1]) / np.log(fine / coarse)
    assert orders == pytest.approx([4, 3], abs=0.25)
    assert errors[1][0] < 0.1 / fine**4


def test_diffusion_problem_matches_its_closed_form():
    u = pg.solve(pg.Problem.from_file("diffusion-1d"), "sin(3*pi*x) + 1", X[:, None])
    assert u == pytest.approx(np.sin(3 * np.pi * X) / (0.09 * np.pi**2) + 50 * X * (1 - X), abs=1e-8)


def test_advection_problem_matches_its_closed_form():
    x = np.r_[X, 1 - np.geomspace(1e-5, 1e-2, 50)]
    u = pg.solve(pg.Problem.from_file("advection-1d"), 1, x[:, None])
    assert u == pytest.approx(10 * (x - np.exp(1000 * (x - 1))), abs=3e-3)


def test_diffusion_psi_matches_its_formula():
    problem = pg.Problem.from_file("diffusion-1d")
    psi = Solver(problem).operator.weighting_functions(fixed_basis("paper", Layout.of(problem), problem)).psi
    k = np.pi * np.arange(1, 11)[:, None]
    assert psi.at(X[:, None]) == pytest.approx(np.sqrt(2) * np.sin(k * X) / (0.01 * k**2), abs=1e-8)


@pytest.mark.parametrize("norm", ["L2", "H1"])
@pytest.mark.parametrize("basis", ["sines-4", "splines-5"])
@pytest.mark.parametrize(("dimension", "neumann"), [(1, []), (1, ["right"]), (2, ["top", "left"])])
def test_petrov_galerkin_with_the_true_psi_is_the_projection(dimension, neumann, basis, norm):
    domain = dict(zip(AXES, BOX[:dimension], strict=False))
    settings = {"diffusion": "0.1 + x/9", "velocity": VELOCITY[:dimension], "mesh": {"elements": 12}}
    problem = pg.Problem.from_dict({"domain": domain, "neumann": neumann, "norm": norm, **settings})
    phi, solver = fixed_basis(basis, Layout.of(problem)), Solver(problem)
    psi = solver.operator.weighting_functions(phi).psi
    u = solution_of(problem, {"f": "exp(x)", "flux": dict.fromkeys(neumann, "x")})

    # Everything below is plain quadrature and finite differences, independent of the package's integrals.
    grid = Grid.from_rules([gauss(np.linspace(*ends, 25), 5) for ends in problem.box])
    loads = flat(psi.on(grid)) @ (grid.volumes.ravel() * np.exp(grid.points[:, 0]))
    for face in (grid.face(name, problem.box) for name in neumann):
        loads += flat(psi.on(face)) @ (face.volumes.ravel() * face.points[:, 0])

    def terms(field):
        length, steps = max(high - low for low, high in problem.box), 1e-6 * np.eye(dimension) if norm == "H1" else []
        grad = [length * (field.at(grid.points + h) - field.at(grid.points - h)) / 2e-6 for h in steps]
        return np.hstack([part * np.sqrt(grid.volumes.ravel()) for part in (field.at(grid.points), *grad)])

    best = np.linalg.lstsq(terms(phi).T, terms(u)[0])[0]
    found = np.linalg.solve(phi.gram(Layout.of(problem).gradient_weight), loads)
    assert found == pytest.approx(best, abs=1e-6 * np.abs(best).max())


@pytest.mark.parametrize("formula", ["1 if x < 0.3 else 100", "where(x >= 0.3, 100, 1)", "1 + 99*(x > 0.3)"])
def test_a_jump_in_diffusion_is_exact_on_a_coarse_mesh(formula):
    problem = UNIT | {"diffusion": formula, "dirichlet": {"right": 1}, "mesh": {"elements": 8}}
    resistance = np.minimum(X, 0.3) + np.maximum(X - 0.3, 0) / 100
    assert pg.solve(problem, 0, X) == pytest.approx(resistance / resistance[-1], abs=1e-12)


def test_a_layer_is_resolved_unless_a_mesh_without_a_grading_is_stated():
    problem, x = UNIT | {"diffusion": 1e-5, "velocity": -1}, np.r_[X, np.geomspace(1e-7, 1e-3, 30)]
    with pytest.warns(pg.AccuracyWarning, match="the flow makes thin layers"):
        pg.solve(problem | {"mesh": {"elements": 1499}}, 1, x)
    for mesh, tolerance in (({"grading": {"left": 1000}}, 1e-5), ({}, 1e-3)):
        assert pg.solve(problem | {"mesh": mesh}, 1, x) == pytest.approx(1 - x - np.exp(-1e5 * x), abs=tolerance)


@pytest.mark.parametrize(
    "changes",
    [
        {"neumann": ["left", "right"]},
        {"reaction": "-pi^2"},
        {"reaction": "-4*pi^2"},
        {"diffusion": 0.01, "velocity": 1, "neumann": ["left"]},
    ],
)
def test_singular_problems_are_refused(changes):
    with pytest.raises(pg.InputError, match="singular"):
        pg.solve(UNIT | changes, 1, X)


def test_a_layer_that_only_a_flux_causes_is_resolved():
    u = pg.solve(UNIT | {"reaction": 1e10, "neumann": ["left", "right"]}, 0, [0, 1e-5], flux={"left": 1e5})
    assert u == pytest.approx([1, np.exp(-1)], rel=1e-3)


def test_a_negative_reaction_between_eigenvalues_is_solved():
    u = pg.solve(UNIT | {"reaction": -20}, "sin(pi*x)", X)
    assert u == pytest.approx(np.sin(np.pi * X) / (np.pi**2 - 20), abs=1e-8)


def test_overflow_in_a_solve_is_an_error():
    with pytest.raises(FloatingPointError, match="NaN or infinite"), np.errstate(all="ignore"):
        pg.solve(UNIT | {"diffusion": 1e-200}, 1e200, X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f": "log(x - 0.5)"}, "f: the value is NaN"),
        ({"points": [[1.5]]}, "outside the domain"),
        ({"points": [[0.5, 0.5]]}, r"must be \(n, 1\)"),
        ({"flux": {"left": 1}}, "not a Neumann face"),
        ({"parameters": {"k": 1}}, "unknown parameter"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(pg.InputError, match=message):
        pg.solve(UNIT, **({"f": 1, "points": X} | arguments))
