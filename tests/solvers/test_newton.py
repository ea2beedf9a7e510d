"""Coefficients that depend on u, against closed forms, manufactured solutions and Chebfun."""

import warnings

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn
from hypothesis import given
from hypothesis import strategies as st
from meshes import as_it_is, box_file
from scipy import io, optimize
from scipy.interpolate import make_interp_spline
from support import outside_file, relative_error

import pgvarmion as pg
from pgvarmion.forms.derivatives import derivative
from pgvarmion.forms.expressions import FUNCTIONS
from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.box import AXES, faces_of
from pgvarmion.solvers.solver import shared_solver

ROD, X = {"domain": {"x": [0, 1]}, "mesh": {"elements": 200}}, np.linspace(0, 1, 21)
RATES = np.array([2.5, 2.0, 1.5])
FORMULAS = [f"{name}({', '.join(['0.9*u', 'x*u^2', '1 - u'][:count])})" for name, count in FUNCTIONS.items()]
FORMULAS += ["u^x / (1 + u) - 2^u", "-(+u) * (0.3 < u < 0.6 or not x > 0.5)", "u^3 if u > x else -u"]


@given(st.integers(0, 999))
def test_derivatives_match_differences_and_tensors_match_arrays(seed):
    import torch

    u, x = np.random.default_rng(seed).uniform(0.1, 0.9, (2, 5))
    for expression in (parse(formula, "ux") for formula in FORMULAS):
        ahead, behind = (expression({"u": u + step, "x": x}) for step in (1e-7, -1e-7))
        assert (ahead - behind) / 2e-7 == pytest.approx(derivative(expression, "u")({"u": u, "x": x}) + 0 * u, abs=1e-6)
        tensors = {"u": torch.tensor(u), "x": torch.tensor(x)}
        assert expression(tensors, tensors["u"]).numpy() == pytest.approx(expression({"u": u, "x": x}))


def manufactured(dimension):
    """u = sin(k·x + 1), with u in every coefficient."""
    k = RATES[:dimension]

    def parts(x):
        angle = k @ np.array(x) + 1
        return np.sin(angle), np.cos(angle)

    def f(*x):
        u, cosine = parts(x)
        return (k @ k) * ((1 + u**2) * u - 2 * u * cosine**2) + u * k[0] * cosine + np.exp(u) * u

    def flux(*x):
        u, cosine = parts(x)
        return (1 + u**2) * k[0] * cosine - (2 + u**2) * (0.5 - u)

    formula = f"sin({' + '.join(f'{rate}*{axis}' for rate, axis in zip(k, AXES, strict=False))} + 1)"
    keys = {"diffusion": "1 + u^2", "velocity": ["u", 0, 0][:dimension], "reaction": "exp(u)", "neumann": "right"}
    keys["dirichlet"] = {face: formula for face in faces_of(dimension) if face != "right"}
    return (
        keys | {"robin": {"right": {"transfer": "2 + u^2", "ambient": 0.5}}},
        f,
        {"right": flux},
        lambda x: parts(x)[0],
    )


@pytest.mark.parametrize(
    ("shape", "dimension", "coarse", "fine", "order"),
    [("box", 1, 12, 24, 4), ("box", 2, 12, 24, 4), ("box", 3, 6, 9, 4), ("mesh", 2, 8, 16, 3), ("mesh", 3, 4, 6, 3)],
)
def test_the_order_is_full_and_newton_converges_quadratically(tmp_path, shape, dimension, coarse, fine, order):
    (keys, f, flux, exact), errors = manufactured(dimension), []
    points = np.random.default_rng(0).random((5000, dimension))
    for count in (coarse, fine):
        domain = {"domain": dict.fromkeys(AXES[:dimension], (0, 1)), "mesh": {"elements": count}}
        domain = domain if shape == "box" else {"mesh": as_it_is(box_file(tmp_path / f"{count}.msh", dimension, count))}
        problem = pg.Problem.from_dict(keys | domain)
        with may_warn(COARSE_MESH):
            errors.append(np.linalg.norm(pg.solve(problem, f, points, flux) - exact(points.T)))
    assert np.log(errors[0] / errors[1]) / np.log(fine / coarse) == pytest.approx(order, abs=0.25)
    steps = shared_solver(problem).newton.step_sizes
    assert len(steps) < 9
    assert steps[-2] < 3 * steps[-3] ** 2 and steps[-1] < 3 * steps[-2] ** 2 + 1e-12


def test_a_radiating_wall_has_its_closed_form():
    radiation = {"right": {"transfer": "5.67e-8 * (u^2 + 293^2) * (u + 293)", "ambient": 293}}
    wall = ROD | {"diffusion": "0.02 * u", "dirichlet": {"left": 1500}, "robin": radiation}
    end = optimize.brentq(lambda t: 0.01 * (1500**2 - t**2) - 5.67e-8 * (t**4 - 293**4), 293, 1500)
    assert pg.solve(wall, 0, X) == pytest.approx(np.sqrt(1500**2 + X * (end**2 - 1500**2)), rel=1e-8)


def test_a_line_search_reaches_a_far_solution():
    u = pg.solve(
        ROD | {"diffusion": "exp(u)", "mesh": {"elements": 200, "grading": {"left": 1e3, "right": 1e3}}}, 2000, X
    )
    assert u == pytest.approx(np.log(1 + 1000 * X * (1 - X)), abs=1e-6)


def test_a_parameter_called_u_keeps_its_meaning():
    problem = pg.Problem.from_dict(ROD | {"diffusion": "u", "parameters": {"u": {"range": [1, 3]}}})
    assert pg.solve(problem, 4, X, parameters={"u": 2}) == pytest.approx(X * (1 - X))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"diffusion": "1 - u"},
            r"sample \d+: Newton's method is stopped .*\(diffusion for u from .*lower the forcing",
        ),
        ({"diffusion": 1, "reaction": "-3 * abs(u)^0.5 * sign(u) * u^2"}, r"sample \d+: Newton's method"),
        ({"diffusion": "u", "start": 0}, "diffusion at u = 0: reaches 0"),
        ({"diffusion": "u"}, r"sample \d+: Newton's method is stopped .*diffusion for u from"),
        ({"diffusion": 1, "dirichlet": {"left": "u"}}, "boundary values are fixed"),
    ],
)
def test_a_failure_never_becomes_data(keys, message):
    with pytest.raises(pg.InputError, match=message):
        pg.generate(ROD | keys | {"forcing": {"amplitude": 300, "terms": 1}}, 10)


def test_chebfuns_cubic_helmholtz_solutions_are_matched():
    stored = io.loadmat(outside_file("cubic_helmholtz.mat"))
    problem = {"domain": {"x": [0, "2*pi"]}, "diffusion": 1, "reaction": "1 + 0.3*u^2"}
    u = [pg.solve(problem, make_interp_spline(stored["Y"][:, 0], -f), stored["X"]) for f in stored["F"].T[:10]]
    assert relative_error(u, stored["U"].T[:10]) < 1e-5


def test_a_steep_diffusion_is_solved_after_picards_steps():
    keys = ROD | {"diffusion": "5.5 + 4.5*tanh((u - 0.5)/0.02)", "dirichlet": {"left": 1}}
    u = pg.solve(keys, 0, X)
    potential = 5.5 * u + 0.09 * np.log(np.cosh((u - 0.5) / 0.02))  # ∫κ du falls in a straight line
    assert potential == pytest.approx(potential[0] - 5.5 * X, abs=0.02)


def test_a_constant_solution_and_overflowing_trial_steps_bring_no_warning():
    rod = {"domain": {"x": [0, 1]}, "mesh": {"elements": 100}}
    with warnings.catch_warnings(action="error"):
        level = pg.solve(rod | {"diffusion": "u / 7", "dirichlet": {"left": 293, "right": 293}}, 0, [[0.3]])
        peak = pg.solve(rod | {"diffusion": "exp(8*u)", "mesh": {}}, 50, [[0.5]])
    assert level == pytest.approx(293)
    assert peak == pytest.approx(np.log(1 + 50) / 8)


BRATU = ROD | {"diffusion": 1, "reaction": "-where(abs(u) > 1e-8, (exp(u) - 1) / u, 1)"}  # with f = 1: −u″ = exp(u)


@pytest.mark.parametrize(("start", "is_upper"), [(None, False), (0.5, False), (3, True), (4, True), (6, True)])
def test_the_start_picks_the_branch_of_bratus_problem(start, is_upper):
    t = optimize.brentq(lambda t: t - np.sqrt(2) * np.cosh(t / 4), *((4.8, 40) if is_upper else (0, 4.8)))
    assert pg.solve(BRATU | {"start": start}, 1, [[0.5]]) == pytest.approx(2 * np.log(np.cosh(t / 4)), rel=1e-5)


def test_a_monotone_problem_is_solved_from_a_poor_default_start():
    """Poisson-Boltzmann around a sphere. The default start is 5, where the reaction is 15 times that at 0."""
    keys = {"domain": {"x": [1, 21]}, "diffusion": "x^2", "dirichlet": {"left": 5}, "robin": {"right": {"transfer": 0}}}
    keys |= {"reaction": "x^2 * k^2 * where(abs(u) > 1e-8, sinh(u) / u, 1)", "parameters": {"k": {"range": [0.1, 2]}}}
    keys |= {"mesh": {"elements": 400, "grading": {"left": 20}}}
    for f in ("1e4 * sin(x)", -3e4):
        from_default, from_zero = (
            pg.solve(keys | {"start": start}, f, 1 + 20 * X, parameters={"k": 0.1}) for start in (None, 0)
        )
        assert from_default == pytest.approx(from_zero, rel=1e-6)


@pytest.mark.parametrize("ambient", [0, 3])
def test_a_body_that_only_radiates_needs_no_start(ambient):
    transfer = f"5.67e-8 * (u^2 + {ambient}^2) * (u + {ambient})"
    keys = {"domain": {"x": [0, 0.1]}, "diffusion": 15, "neumann": ["left"]}
    u = pg.solve(keys | {"robin": {"right": {"transfer": transfer, "ambient": ambient}}}, 0, [[0.1]], {"left": 1000})
    assert u == pytest.approx((1000 / 5.67e-8 + ambient**4) ** 0.25)


def test_a_diffusion_that_is_infinite_at_zero_needs_no_start():
    keys = ROD | {"diffusion": "45000 / u", "dirichlet": {"left": "input", "right": "input"}}
    assert pg.solve(keys, 0, X, dirichlet={"left": 300, "right": 400}) == pytest.approx(300 * (4 / 3) ** X)
