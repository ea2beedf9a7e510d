"""The reduced model on equations with several solutions, a nearly singular Jacobian, or a stiff linear part."""

import warnings

import numpy as np
import pytest
import torch
from scipy import integrate, optimize

import pgvarmion as pg

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 60}}
BRATU = ROD | {"reaction": "-k * where(abs(u) > 1e-8, (exp(u) - 1) / u, 1)"}  # with f = k: −u″ = k exp(u)


def bratus_peak(k, is_upper=False):
    t = optimize.brentq(lambda t: t - np.sqrt(2 * k) * np.cosh(t / 4), *((4.7987, 40) if is_upper else (0, 4.7987)))
    return 2 * np.log(np.cosh(t / 4))


def test_a_radiating_slab_keeps_its_positive_temperature(tmp_path):
    radiation = {"right": {"transfer": "5.67e-8 * (u^2 + 9) * (u + 3)", "ambient": 3}}
    keys = ROD | {"domain": {"x": [0, 0.1]}, "diffusion": 15, "neumann": ["left"], "robin": radiation, "start": 400}
    pg.fit(pg.generate(keys | {"forcing": {"amplitude": 1e5, "positive": True}}, 100)).save(tmp_path / "model.h5")
    model, q = pg.load(tmp_path / "model.h5"), np.geomspace(50, 8000, 60)
    for each in (model, pg.load(tmp_path / "model.h5").to(torch.float32)):
        u = each(0, {"left": q}, points=[[0.1]])[:, 0]
        assert u.numpy() == pytest.approx((q / 5.67e-8 + 3**4) ** 0.25, rel=2e-3)


@pytest.fixture(scope="module")
def bratu():
    keys = BRATU | {"parameters": {"k": {"range": [0.1, 3.5]}}, "forcing": {"amplitude": 3.5, "positive": True}}
    return pg.fit(pg.generate(keys, 100))


def test_bratus_problem_stays_on_the_lower_branch_up_to_its_fold(bratu):
    k = np.linspace(3, 3.5, 51)
    u = bratu(k[:, None] * np.ones(40), parameters={"k": k}, points=[[0.5]])[:, 0]
    assert u.numpy() == pytest.approx([bratus_peak(each) for each in k], rel=2e-3)


def test_beyond_the_fold_the_model_says_that_it_found_no_solution(bratu):
    with pytest.warns(pg.AccuracyWarning, match="did not converge"):
        bratu(3.8, parameters={"k": 3.5})


def test_a_model_that_was_trained_on_the_upper_branch_stays_there():
    keys = BRATU | {"parameters": {"k": {"range": [1, 2]}}, "forcing": {"amplitude": 3, "positive": True}, "start": 4}
    model, k = pg.fit(pg.generate(keys, 40)), np.linspace(1, 2, 11)
    u = model(k[:, None] * np.ones(40), parameters={"k": k}, points=[[0.5]])[:, 0]
    assert u.numpy() == pytest.approx([bratus_peak(each, is_upper=True) for each in k], rel=2e-3)


@pytest.mark.slow
def test_the_estimate_follows_the_error_of_a_layer_that_is_nearly_free_to_move():
    """Burgers' equation u u′ = 0.1 u″ with u(−1) = 1 + d and u(1) = −1, whose solution is a tanh."""
    keys = {"domain": {"x": [-1, 1]}, "diffusion": 0.1, "velocity": ["u"], "dirichlet": {"left": "input", "right": -1}}
    keys |= {"start": 1, "forcing": {"dirichlet": 0.1, "amplitude": 0.01}, "mesh": {"elements": 150}}
    model, x, errors = pg.fit(pg.generate(keys, 150)), np.linspace(-1, 1, 401), []
    for d in (0.1, 0.01, 0.001, 0):
        a = optimize.brentq(lambda a, d=d: np.arctanh((1 + d) / a) + np.arctanh(1 / a) - 10 * a, 1 + d + 1e-14, 3)
        true, given = -a * np.tanh(5 * a * (x - 1) + np.arctanh(1 / a)), {"dirichlet": {"left": 1 + d}}
        errors.append(np.linalg.norm(model(0, points=x, **given).numpy() - true) / np.linalg.norm(true))
        assert errors[-1] / 2 < model.estimate_error(0, **given) < 5 * errors[-1]
    assert errors[0] < 0.001


@pytest.mark.parametrize("start", [None, 0])
def test_a_remainder_that_nearly_cancels_the_linear_part_is_integrated_well_enough(start):
    """Poisson-Boltzmann around a sphere, with a screening k² that is 100 times below that of the linear part."""
    keys = {"domain": {"x": [1, 21]}, "diffusion": "x^2", "dirichlet": {"left": 5}, "robin": {"right": {"transfer": 0}}}
    keys |= {"reaction": "x^2 * k^2 * where(abs(u) > 1e-8, sinh(u) / u, 1)", "parameters": {"k": {"range": [0.1, 2]}}}
    model = pg.fit(pg.generate(keys | {"mesh": {"elements": 400, "grading": {"left": 20}}, "start": start}, 100))
    r = np.linspace(1, 21, 1001)
    true = integrate.solve_bvp(
        lambda r, y: [y[1], 0.01 * np.sinh(y[0]) - 2 * y[1] / r],
        lambda left, right: [left[0] - 5, right[1]],
        r,
        np.array([5 / r, -5 / r**2]),
        tol=1e-6,
        max_nodes=50_000,
    ).sol(r)[0]
    u = model(0, parameters={"k": 0.1}, points=r).numpy()
    assert np.linalg.norm(u - true) < 1e-3 * np.linalg.norm(true)


def test_zero_loads_give_zero_without_a_warning():
    model = pg.fit(pg.generate(ROD | {"diffusion": "1 + u^2", "forcing": {"amplitude": 30}}, 30))
    with warnings.catch_warnings(action="error"):
        assert model.predict(0) == pytest.approx(0, abs=1e-12)
