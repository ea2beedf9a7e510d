"""The reduced Petrov-Galerkin model of a linear PDE with parameters, and parameters in boundary values."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

import pgvarmion as pg
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.predictors.affine_varmion import AffineVarMiON
from pgvarmion.learning.predictors.newton_varmion import NewtonVarMiON
from pgvarmion.learning.predictors.parametric_varmion import ParametricVarMiON
from pgvarmion.solvers.reduced import tabulation

RANGES = {"k": {"range": [0.1, 1], "scale": "log"}, "g": {"range": [-1, 1]}}
ROD = {"domain": {"x": [0, 1]}, "diffusion": "k", "mesh": {"elements": 40}, "nodes": 50, "forcing": {"terms": 4}}
ROD |= {"parameters": RANGES}
X, MU = np.linspace(0, 1, 21), {"k": 0.15, "g": 0.8}
# Each case has its keys, the model's predictor, and u(0) and u(1) of its solution for f = 1 at MU.
_ROBIN_END = (0.5 + 2 * np.exp(0.8)) / (0.15 + 2)
CASES = {
    "dirichlet": ({"dirichlet": {"left": "g", "right": "2 * k"}}, AffineVarMiON, (0.8, 0.3)),
    "ambient": ({"robin": {"right": {"transfer": 2, "ambient": "exp(g)"}}}, AffineVarMiON, (0, _ROBIN_END)),
    "dirichlet, not separable": ({"dirichlet": {"right": "sin(g * x)"}}, NewtonVarMiON, (0, np.sin(0.8))),
    "ambient, not separable": (
        {"robin": {"right": {"transfer": 2, "ambient": "exp(g * x)"}}},
        NewtonVarMiON,
        (0, _ROBIN_END),
    ),
}


@pytest.fixture(scope="module")
def data():
    return pg.generate(ROD | CASES["dirichlet"][0], 60)


@pytest.mark.parametrize("case", CASES)
def test_solver_and_default_model_give_the_closed_form(case, tmp_path):
    keys, predictor, (left, right) = CASES[case]
    exact = left + (right - left) * X + X * (1 - X) / (2 * MU["k"])
    assert pg.solve(ROD | keys, 1, X[:, None], parameters=MU) == pytest.approx(exact, abs=1e-9)
    pg.fit(pg.generate(ROD | keys, 60)).save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    assert isinstance(model.predictor, predictor)
    assert model.predict(1, parameters=MU, points=X[:, None]) == pytest.approx(exact, abs=2e-3)


def test_a_nonlinear_model_follows_its_boundary_parameters():
    keys = ROD | {"diffusion": "k + u^2", "dirichlet": {"left": "g"}}
    keys |= {"robin": {"right": {"transfer": "1 + u^2", "ambient": "g / 2"}}}
    u = pg.fit(pg.generate(keys, 80)).predict(0.3, parameters=MU, points=X[:, None])
    assert u[0] == pytest.approx(0.8, abs=2e-3)
    assert u == pytest.approx(pg.solve(keys, 0.3, X[:, None], parameters=MU), abs=3e-3)


def test_the_regression_learns_a_boundary_value_that_is_zero_at_the_centre():
    data = pg.generate(ROD | {"dirichlet": {"left": "g"}}, 100)
    assert not data.offset.any()
    model = pg.fit(data, "pod-8", settings={"dependence": "kernel"})  # Settings ask for the regression.
    assert isinstance(model.predictor, ParametricVarMiON)
    assert model.predict(0, parameters=MU, points=X[:, None]) == pytest.approx(0.8 * (1 - X), abs=0.01)


@pytest.mark.parametrize("basis", ["pod-3", "pod-5"])
def test_the_estimate_follows_the_error_of_a_small_basis(data, basis):
    model, tests = pg.fit(data[:40], basis), data[40:]
    errors = data.layout.norm(model.predict_samples(tests) - tests.u) / data.layout.norm(tests.response)
    assert model.estimate_error(tests.f, parameters=tests.parameters) == pytest.approx(errors, rel=0.6)


@pytest.mark.parametrize("diffusion", ["k * (1 + x)", "k + exp(g * x)"])
def test_the_weighting_functions_give_the_prediction_and_gradients_are_right(diffusion):
    data = pg.generate(ROD | {"diffusion": diffusion, "velocity": ["g"], "sensors": {"rule": "gauss"}}, 40)
    model, layout, f = pg.fit(data, "pod-6"), data.layout, data.f[0]
    moments = model.weighting_functions(layout.sensors.points, MU) @ (layout.load_weights * f)
    phi = model.basis.on(layout.nodes)
    assert np.linalg.solve(model.basis.gram(0), moments) @ phi == pytest.approx(
        model.predict(f, parameters=MU, check=False), abs=1e-6
    )

    def total(k):
        return model(torch.from_numpy(f), parameters={"k": k, "g": 0.2}).sum()

    k = torch.tensor([0.3, 0.5], dtype=torch.float64)
    differences = [float(total(each + 1e-3) - total(each - 1e-3)) / 2e-3 for each in k]
    assert torch.func.vmap(torch.func.grad(total))(k).tolist() == pytest.approx(differences, rel=1e-3)


def test_it_can_be_copied_tuned_and_run_in_single_precision(data):
    model, inputs = pg.fit(data, "pod-6"), {"f": data.f[:3], "parameters": data[:3].parameters}
    other, u = copy.deepcopy(model), model.predict(**inputs, check=False)
    other.requires_grad_(True)
    other(**inputs).square().sum().backward()
    torch.optim.SGD(other.parameters(), 1e-3).step()
    assert other.predict(**inputs, check=False) != pytest.approx(u)
    other.load_state_dict(model.state_dict())
    assert other.float().predict(**inputs, check=False) == pytest.approx(u, abs=1e-4)


def test_the_regression_stays_the_default_without_the_pde_or_without_room_for_the_tables(data, monkeypatch):
    assert isinstance(pg.fit(replace(data[:15], origin={}), "pod-4").predictor, ParametricVarMiON)
    monkeypatch.setattr(tabulation, "_MAX_TABLE_VALUES", 100)
    assert isinstance(
        pg.fit(pg.generate(ROD | {"diffusion": "k + exp(g * x)"}, 15), "pod-4").predictor, ParametricVarMiON
    )


@pytest.mark.parametrize("size", [5, 160])
def test_dense_systems_are_solved_at_any_size(size):
    generator = torch.Generator().manual_seed(0)
    matrices = torch.randn(3, size, size, generator=generator, dtype=torch.float64) + 20 * torch.eye(size)
    x = torch.randn(3, 2, size, generator=generator, dtype=torch.float64)
    assert torch.allclose(solve_rows(matrices, x @ matrices), x)
    assert torch.allclose(torch.func.vmap(solve_rows)(matrices[:, None], (x @ matrices)[:, None])[:, 0], x)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("reaction", [0, "0.1 * u^2"])
def test_a_parameter_exactly_at_a_jump_takes_the_solvers_side(scale, reaction):
    keys = {"domain": {"x": [0, 1]}, "diffusion": "1 + floor(4 * k) + (k > 0.3) + (k >= 0.7)", "reaction": reaction}
    keys |= {"parameters": {"k": {"range": [0.2, 0.9], "scale": scale}}, "mesh": {"elements": 40}}
    model = pg.fit(pg.generate(keys, 40), "pod-15")
    for k in (0.25, 0.3, 0.5, 0.7, 0.75):
        true = pg.solve(keys, "sin(pi*x)", [[0.5]], parameters={"k": k})
        assert model.predict("sin(pi*x)", parameters={"k": k}, points=[[0.5]]) == pytest.approx(true, rel=0.01)
