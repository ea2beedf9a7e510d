"""Models of nonlinear equations: with the PDE, and from data alone."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from expected_warnings import COARSE_MESH, may_warn
from meshes import holed_plate, zero_elsewhere
from scipy import io
from support import assert_transforms_agree, outside_file, ratio_to_projection, relative_error

import pgvarmion as pg
from pgvarmion.learning.analysis.scores import sample_errors, score
from pgvarmion.learning.numerics import root_finding as roots
from pgvarmion.problem.input_kinds import by_keyword

STIFFENING = {"diffusion": "1 + u^2", "reaction": "20 * u^2", "forcing": {"terms": 3, "amplitude": 150}}
ROD = STIFFENING | {"domain": {"x": [0, 1]}, "mesh": {"elements": 60}, "nodes": {"count": 81, "rule": "uniform"}}
PLATE = STIFFENING | {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 12}, "sensors": 14, "nodes": 20}
RADIATING = {
    "diffusion": "15 + 0.01*(u - 293)",
    "dirichlet": {"left": 800},
    "robin": {"right": {"transfer": "5.67e-8 * (u^2 + 293^2) * (u + 293)", "ambient": 293}},
    "forcing": {"terms": 3, "amplitude": 5e5},
}


@pytest.fixture(scope="module")
def rod():
    return pg.generate(ROD, 80)


@pytest.fixture(scope="module")
def models(rod, tmp_path_factory):
    """Fitted from files, as by the command and the workflow."""
    folder = tmp_path_factory.mktemp("rod")
    rod[:60].save(folder / "generated.h5")
    pg.Dataset.from_arrays(rod.f[:20], rod.u[:20], rod.f_grid, rod.u_grid).save(folder / "imported.h5")
    return {
        "newton": pg.fit(pg.Dataset.from_file(folder / "generated.h5"), "pod-15"),
        "form": pg.fit(pg.Dataset.from_file(folder / "imported.h5"), model="learned-form"),
    }


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("case", ["plate", "radiating", "family", "mesh"])
def test_the_known_form_reaches_the_floor_and_knows_its_error(case, tmp_path):
    family = {"diffusion": "a + u^2", "velocity": ["u"], "parameters": {"a": {"range": [0.5, 2]}}, "norm": "H1"}
    keys = {
        "plate": PLATE,
        "radiating": PLATE
        | RADIATING
        | {"domain": {"x": [0, 0.1], "y": [0, 0.05]}, "reaction": 0, "neumann": ["top", "bottom"]},
    }
    keys |= {"family": ROD | family | {"dirichlet": {"left": "input"}}}
    keys |= {"mesh": zero_elsewhere(holed_plate(tmp_path, 6, **STIFFENING, neumann="hole"))}
    data = pg.generate(keys[case], 60)
    pg.fit(data[:50], "pod-15").save(tmp_path / "model.h5")
    model, tests = pg.load(tmp_path / "model.h5"), data[50:]
    assert ratio_to_projection(model, tests) < 1.5
    errors, sizes = sample_errors(model.predict_samples, tests, about_mean=False)
    assert abs(np.log(np.median(model.estimate_error(**by_keyword(tests.inputs)) * sizes / errors))) < np.log(3)


@pytest.mark.parametrize("name", ["pg-varmion-reduced", "learned-form"])
@pytest.mark.slow
def test_a_stored_data_set_gives_the_model_of_one_in_memory(rod, name, tmp_path):
    rod[:20].save(tmp_path / "data.h5")
    from_file = pg.fit(pg.Dataset.from_file(tmp_path / "data.h5"), "pod-5", model=name)
    from_memory = pg.fit(rod[:20], "pod-5", model=name)
    assert from_file(rod.f[:2]).numpy() == pytest.approx(from_memory(rod.f[:2]).numpy())


@pytest.mark.slow
def test_models_keep_the_range_of_their_loads(models, rod):
    for name, samples in (("newton", 60), ("form", 20)):
        assert models[name].training_range.loads.tolist() == [[rod.f[:samples].min(), rod.f[:samples].max()]]


def test_newtons_method_takes_over_from_the_iteration(models, rod, monkeypatch):
    u = models["newton"].predict(rod.f[60:])
    monkeypatch.setattr(roots, "_MOST_ITERATIONS", 2)
    assert models["newton"].predict(rod.f[60:]) == pytest.approx(u, abs=1e-6)


@pytest.mark.parametrize("name", ["newton", "form"])
@pytest.mark.slow
def test_derivatives_pass_through_the_converged_solution(models, rod, name):
    f = torch.tensor(rod.f[60:62])
    assert_transforms_agree(
        lambda at: models[name].predict(at @ f, points=[[0.3], [0.6]]), torch.tensor([0.6, 0.3]).double()
    )


@pytest.mark.parametrize("name", ["newton", "form"])
def test_a_larger_forcing_than_in_training_warns(models, name):
    with pytest.warns(pg.AccuracyWarning, match="outside the sizes seen in training") as caught:
        models[name].predict(1000)
    assert any(str(each.message).startswith("f reaches 1e+03") for each in caught)


def test_a_forcing_without_a_solution_is_not_silent():
    model = pg.fit(pg.generate(ROD | {"diffusion": "1 - u", "reaction": 0, "forcing": {"amplitude": 2}}, 30), "pod-10")
    with pytest.warns(pg.AccuracyWarning, match="did not converge"):
        model(20)


SILICON = {
    "domain": {"x": [0, 1]},
    "diffusion": "45000 / u",
    "dirichlet": {"left": "input", "right": "input"},
    "start": 350,
    "mesh": {"elements": 60},
    "forcing": {"terms": 3, "amplitude": 1e5, "dirichlet": 60},
}


def test_temperatures_in_kelvin_can_be_inputs_and_far_colder_ones_than_in_training_warn():
    """Without f, log u is linear in x."""
    model, ends = pg.fit(pg.generate(SILICON, 60)), {"left": 300, "right": 400}
    assert pg.solve(SILICON, 0, [[0.5]], dirichlet=ends) == pytest.approx(np.sqrt(300 * 400), abs=1e-5)
    assert model.predict(0, dirichlet=ends, points=[[0.5]]) == pytest.approx(np.sqrt(300 * 400), abs=0.05)
    colder = model.predict(0, dirichlet=ends | {"left": 200}, points=[[0.5]])
    assert colder == pytest.approx(np.sqrt(200 * 400), rel=1e-3)
    with pytest.warns(pg.AccuracyWarning) as caught:
        model.predict(0, dirichlet=ends | {"left": 2})
    assert any("reaches 2, outside the sizes seen" in str(each.message) for each in caught)
    with pytest.raises(pg.InputError, match=r"diffusion at u = 0.*`start`"):
        pg.Problem.from_dict(SILICON | {"start": 0})


def test_a_body_that_radiates_to_space_is_learned_from_positive_loads():
    space = {"right": {"transfer": "5.67e-8 * (u^2 + 9) * (u + 3)", "ambient": 3}}
    problem = {"domain": {"x": [0, 1]}, "diffusion": 10, "neumann": "left", "robin": space, "start": 300}
    problem |= {"mesh": {"elements": 40}, "forcing": {"terms": 3, "amplitude": 1000, "positive": True}}
    data = pg.generate(problem, 50)
    assert data.loads.min() >= -1e-9  # A sensor may lie at the very minimum.
    u = pg.fit(data).predict(300, {"left": 500}, points=[[1]])
    assert u == pytest.approx((800 / 5.67e-8 + 3**4) ** 0.25, abs=0.05)


def with_noise(data, share):
    noise = share * data.u.std() * np.random.default_rng(0).standard_normal(data.u.shape)
    return pg.Dataset.from_arrays(data.f, data.u + noise, data.f_grid, data.u_grid)


def test_noise_does_not_hide_a_weak_nonlinearity():
    data = pg.generate(ROD | {"forcing": {"terms": 3, "amplitude": 12}}, 50)
    model = pg.fit(with_noise(data[:40], 0.1), model="learned-form")
    assert model.predictor.is_nonlinear
    assert relative_error(model(data.f[40:]).numpy(), data.u[40:]) < 0.05  # a linear form is 9 % off


@pytest.mark.slow
def test_a_weak_nonlinearity_that_varies_in_space_is_learned_beyond_the_second_order(tmp_path):
    keys = {"domain": {"x": [0, 1]}, "diffusion": "1 + x^2", "reaction": "(4 + 6*x) * u^2", "mesh": {"elements": 200}}
    grid = {"count": 61, "rule": "uniform"}
    made = pg.generate(keys | {"forcing": {"terms": 4, "amplitude": 4}, "sensors": grid, "nodes": grid}, 25)
    data = pg.Dataset.from_arrays(made.f, made.u, made.f_grid, made.u_grid)
    pg.fit(data[:15], model="learned-form").save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    assert model.predictor.is_nonlinear
    assert relative_error(model.predict(data.f[15:], check=False), data.u[15:]) < 3e-5


def test_a_form_that_looked_linear_warns_far_beyond_its_data():
    data = pg.generate(ROD | {"forcing": {"terms": 3, "amplitude": 0.1}}, 20)
    model = pg.fit(with_noise(data, 0.001), model="learned-form")
    assert not model.predictor.is_nonlinear
    model.predict(0.2)
    with pytest.warns(pg.AccuracyWarning, match="looked linear there, but may not stay so"):
        model.predict(100)


def test_it_predicts_without_nutils(models, tmp_path):
    models["newton"].save(tmp_path / "model.h5")
    code = "import sys, pgvarmion as pg; pg.load('model.h5').predict(50); sys.exit('nutils' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_the_learned_coefficients_are_the_true_ones(models, rod, command):
    assert score(models["form"], rod[60:]).model.mean() < 0.3
    curves = {name: values[20:-20] for name, values in models["form"].predictor.curves().items()}
    assert curves["κ along x"] == pytest.approx(1 + curves["u"] ** 2, rel=0.02)
    assert curves["g"] == pytest.approx(20 * curves["u"] ** 3, abs=0.02 * np.abs(curves["g"]).max())
    models["form"].save("model.h5")
    assert np.allclose(pg.load("model.h5").predict(rod.f[:2]), models["form"].predict(rod.f[:2]), 1e-10, 1e-13)
    assert command("inspect", "model.h5", "--plot", "form.png")[0] == 0


@pytest.mark.slow
def test_the_form_is_learned_in_two_dimensions():
    uniform = {"count": 21, "rule": "uniform"}
    data = pg.generate(PLATE | {"sensors": uniform, "nodes": uniform, "forcing": {"terms": 2, "amplitude": 150}}, 15)
    assert score(pg.fit(data[:10], model="learned-form"), data[10:]).model.mean() < 1


def test_the_linear_fit_names_the_model_for_nonlinear_data(rod):
    imported = pg.Dataset.from_arrays(rod.f, rod.u, rod.f_grid, rod.u_grid)
    with pytest.warns(pg.AccuracyWarning, match=r"does not look linear in f.*learned-form"):
        pg.fit(imported)
    with pytest.raises(pg.InputError, match="needs the PDE"):
        pg.fit(imported, model="pg-varmion-reduced")


@pytest.mark.parametrize(("samples", "noise", "most"), [(20, 0, 1e-4), (80, 0.01, 3e-3)])
@pytest.mark.slow
def test_chebfuns_cubic_helmholtz_data_is_learned(samples, noise, most):
    stored = io.loadmat(outside_file("cubic_helmholtz.mat"))
    f, u = stored["F"].T, stored["U"].T
    noisy = u + noise * np.sqrt(np.mean(u**2, axis=1, keepdims=True)) * np.random.default_rng(0).standard_normal(
        u.shape
    )
    model = pg.fit(pg.Dataset.from_arrays(f[:samples], noisy[:samples], stored["Y"], stored["X"]), model="learned-form")
    assert relative_error(model(f[samples:]).numpy(), u[samples:]) < most
