"""Inputs and results outside the training range, and data that no second-order form explains."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from expected_warnings import NOT_LINEAR, warns

import pgvarmion as pg

UNIFORM = {"count": 41, "rule": "uniform"}
ROD = {"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 60}, "sensors": UNIFORM, "nodes": UNIFORM}
X = np.linspace(0, 1, 41)


def messages(model, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.predict(*arguments, **keywords)
    return " ".join(str(each.message) for each in caught)


def reloaded(model, folder):
    model.save(folder / "model.h5")
    return pg.load(folder / "model.h5")


def imported(data):
    return pg.Dataset.from_arrays(data.f, data.u, data.f_grid, data.u_grid)


@pytest.fixture(scope="module")
def smooth_fields():
    field = {"range": [1, 30], "scale": "log", "length": 0.3}
    return pg.generate(ROD | {"diffusion": "k", "fields": {"k": field}, "forcing": {"terms": 2}}, 20)


@pytest.fixture(scope="module")
def form(smooth_fields):
    return pg.fit(smooth_fields)


@pytest.mark.parametrize("name", ["learned-form", "fno"])
def test_a_jump_in_a_field_is_outside_a_range_of_smooth_fields(smooth_fields, form, name, tmp_path):
    model = form if name == "learned-form" else pg.fit(smooth_fields, model=name, settings={"epochs": 2})
    model = reloaded(model, tmp_path)
    assert "times the largest in training" in messages(model, 0.5, fields={"k": np.where(X < 0.4, 2, 20)})
    assert "times the largest in training" not in messages(model, 0.5, fields={"k": 3 + 5 * X})


def test_a_familiar_gradient_is_accepted_on_a_coarser_grid(form, smooth_fields):
    steepest = max(smooth_fields.fields["k"], key=lambda k: np.abs(np.diff(np.log(k))).max())
    assert "largest in training" not in messages(form, 0.5, fields={"k": steepest[::4]}, f_grid=X[::4])


def test_a_wall_between_the_sensors_gets_a_warning(form):
    assert "do not resolve the field k" in messages(form, 0.5, fields={"k": "where(0.51 < x < 0.52, 1, 25)"})
    assert not messages(form, 0.5, fields={"k": "3 + 5*x"})


def test_waves_in_a_field_that_alias_at_the_sensors_get_a_warning(form):
    assert "differs from its interpolant" in messages(form, 0.5, fields={"k": "5.5 * 5^sin(74*pi*x + 0.3)"})


def test_the_estimate_of_a_network_with_fields_depends_on_the_input(smooth_fields):
    model = pg.fit(smooth_fields, model="fno", settings={"epochs": 20})
    assert np.ptp(model.estimate_error(smooth_fields.f, fields=smooth_fields.fields)) > 0.01


@pytest.mark.parametrize("name", ["pg-varmion-direct", "bnet-direct", "pg-varmion-reduced", "learned-form"])
def test_a_load_within_its_range_may_give_a_result_outside_it(name, tmp_path):
    """The training loads oscillate, so a constant one of the same size gives a far larger u."""
    data = pg.generate(ROD | {"reaction": "u^2", "forcing": {"kind": "grf", "length": 0.02, "amplitude": 20}}, 12)
    model = reloaded(pg.fit(data, model=name), tmp_path)
    for points in (None, [[0.01]]):
        found = messages(model, 15, points=points)
        assert "The predicted u spans" in found
        assert "f reaches" not in found


def test_a_weak_nonlinearity_limits_the_size_of_loads_and_exactly_linear_data_does_not():
    weak, linear = (
        pg.fit(imported(pg.generate(ROD | {"reaction": reaction, "forcing": {"terms": 2}}, 60)))
        for reaction in ("10 * u^2", 0)
    )
    assert not messages(weak, "sin(pi*x)")
    assert "looked linear there, but may not stay so" in messages(weak, "100 * sin(pi*x)")
    assert not messages(linear, "1e6 * sin(pi*x)")


def test_a_form_from_data_alone_warns_of_faster_loads_but_not_of_a_jump():
    data = pg.generate(ROD | {"forcing": {"terms": 2}}, 10)
    from_data, of_known_pde = pg.fit(imported(data), model="learned-form"), pg.fit(data, model="learned-form")
    assert "varies faster than any load in training" in messages(from_data, "sin(9*pi*x)")
    assert "varies faster" not in messages(from_data, np.sign(X - 0.41))
    assert "varies faster" not in messages(of_known_pde, "sin(9*pi*x)")


@pytest.mark.parametrize(
    "symbol",
    [
        lambda k: k**-4,
        lambda k: k**-1.2,
        lambda k: np.exp(-((0.05 * k) ** 2) / 2),
        lambda k: np.exp(-((0.03 * k) ** 2) / 2),
    ],
    ids=["beam", "half", "blur", "slight blur"],
)
def test_a_form_says_that_data_of_another_order_is_not_explained(symbol):
    k = np.pi * np.arange(1, 9)
    weights, sines = np.random.default_rng(1).standard_normal((15, 8)) / k, np.sin(np.outer(k, X))
    data = pg.Dataset.from_arrays(weights @ sines, weights * symbol(k) @ sines, [X])
    with pytest.warns(pg.AccuracyWarning, match="second-order PDE"):
        model = pg.fit(data, model="learned-form")
    assert "second-order PDE" in messages(model, sines[2])


def test_an_estimated_offset_gives_no_warning_for_zero_loads():
    data = pg.generate(ROD | {"dirichlet": {"left": 300, "right": 300}, "forcing": {"terms": 2}}, 40)
    model = pg.fit(replace(data, offset=None, origin={}))
    assert not messages(model, 0)
    assert model.predict(0) == pytest.approx(300)


@pytest.mark.parametrize("samples", [30, 100])
def test_too_few_samples_are_not_taken_for_a_nonlinearity(samples):
    plate = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 0.05, "velocity": [1, 0], "mesh": {"elements": 24}}
    with warnings.catch_warnings(action="error"):
        pg.fit(imported(pg.generate(plate | {"sensors": 24, "nodes": 30}, samples)))


def test_a_linear_model_of_slightly_nonlinear_data_warns_of_a_larger_solution():
    keys = {"domain": {"x": [0, 1]}, "diffusion": "1 + u^2", "mesh": {"elements": 60}, "nodes": 40}
    made = pg.generate(keys | {"forcing": {"terms": 8, "amplitude": 9}}, 100)
    with warns(NOT_LINEAR):
        model = pg.fit(pg.Dataset.from_arrays(made.f, made.u, made.f_grid, made.u_grid))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.predict(9)
    assert any("The predicted u spans" in str(each.message) for each in caught)


def test_a_linear_model_of_a_shock_warns_of_a_boundary_value_a_little_beyond_its_range():
    keys = {"diffusion": 0.176, "velocity": ["u"], "start": 1, "dirichlet": {"left": "input", "right": -1}}
    data = pg.generate(ROD | keys | {"forcing": {"terms": 8, "amplitude": 0.02, "dirichlet": 0.1}}, 100)
    model = pg.fit(pg.Dataset.from_arrays(data.f, data.u, data.f_grid, data.u_grid, dirichlet=data.dirichlet))
    assert "u on left reaches 1.28" in messages(model, 0, dirichlet={"left": 1.28})
    assert "reaches" not in messages(model, 0, dirichlet={"left": 1.05})


def test_a_poor_response_is_warned_of_only_if_it_can_be_seen_beside_the_offset():
    model = pg.fit(pg.generate(ROD | {"dirichlet": {"left": 1}}, 30), "sines-1")
    assert 0.05 < model.estimate_error("1e-3 * (1 + 3*x^2)") < 0.5
    assert not messages(model, "1e-3 * (1 + 3*x^2)")
    assert "The estimated error" in messages(model, "10 * (1 + 3*x^2)")


def test_a_form_knows_how_wrong_it_is_for_a_tiny_load():
    keys = ROD | {"diffusion": "1 + u", "forcing": {"terms": 3, "amplitude": 5}}
    model, f = pg.fit(imported(pg.generate(keys, 15)), model="learned-form"), "1e-7 * sin(pi*x)"
    true = 1e-7 * np.sin(np.pi * X) / np.pi**2
    error = np.linalg.norm(model.predict(f) - true) / np.linalg.norm(true)
    assert error < 0.1 or "The estimated error" in messages(model, f)


def test_a_thin_layer_that_hardly_changes_u_gets_no_warning():
    keys = {"domain": {"x": [0, 1]}, "diffusion": 7e-6, "reaction": 1, "forcing": {"terms": 4}}
    data = pg.generate(keys | {"mesh": {"elements": 150, "grading": {"right": 30}}, "nodes": 100}, 10)
    assert "warnings" not in data.origin


@pytest.mark.parametrize("mesh", [{"elements": 20}, {"elements": 50, "degree": 1}])
@pytest.mark.parametrize("parameters", [{}, {"k": {"range": [1, 2]}}])
def test_the_estimate_sees_waves_that_the_sensors_resolve_and_the_mesh_does_not(mesh, parameters):
    rod = {"domain": {"x": [0, 1]}, "diffusion": "k" if parameters else 1, "mesh": mesh, "parameters": parameters}
    model = pg.fit(pg.generate(rod | {"forcing": {"kind": "grf", "length": 0.03}}, 100))
    f, given, x = "sin(22 * pi * x)", dict.fromkeys(parameters, 1), np.linspace(0, 1, 500)
    exact = np.sin(22 * np.pi * x) / (22 * np.pi) ** 2
    error = np.linalg.norm(model.predict(f, points=x, parameters=given, check=False) - exact) / np.linalg.norm(exact)
    assert error > 0.1
    assert model.estimate_error(f, parameters=given) > error / 3


def test_a_form_on_a_coarse_grid_warns_of_fast_loads_even_if_the_pde_is_known():
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 0.04, "velocity": [1, 0], "mesh": {"elements": 16}}
    keys |= {"sensors": 16, "nodes": 20, "forcing": {"kind": "grf", "length": 0.27}}
    model = pg.fit(pg.generate(keys, 12), model="learned-form")
    assert "varies faster" in messages(model, "sin(7 * pi * x + 0.45)")
    assert not messages(model, "1 + x * y")


def test_a_small_error_of_an_unresolved_layer_goes_into_the_estimate():
    keys = {"domain": {"x": [0, 1]}, "diffusion": 1e-7, "reaction": 1, "forcing": {"terms": 4}, "nodes": 400}
    data = pg.generate(keys | {"mesh": {"elements": 200}}, 30)
    assert "warnings" not in data.origin
    assert 0.005 < data.origin["discretisation_error"] <= pg.fit(data).estimate_error(1) < 0.1
