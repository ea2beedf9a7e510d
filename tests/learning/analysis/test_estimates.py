"""Error estimates against true errors, and the warnings of `predict`."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from expected_warnings import COARSE_MESH, LARGE_ERROR, OUTSIDE_TRAINING, has_warning, may_warn, warns
from support import ROOT, outside_file

import pgvarmion as pg
from pgvarmion.forms.parsing import parse
from pgvarmion.learning.registry import MODELS

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}
FAMILY = ROD | {
    "diffusion": "k",
    "velocity": "c",
    "dirichlet": {"left": 1},
    "parameters": {"k": {"range": [0.05, 1], "scale": "log"}, "c": {"range": [-1, 1]}},
    "mesh": {"elements": 100},
    "nodes": 60,
    "forcing": {"terms": 4},
}
HARD = {
    "rod": ROD | {"diffusion": 0.02, "velocity": 1, "neumann": ["right"], "mesh": {"elements": 800}},
    "plate": {
        "domain": {"x": [0, 2], "y": [0, 1]},
        "diffusion": "1 + x",
        "neumann": ["top"],
        "mesh": {"elements": [90, 45]},
        "sensors": 24,
        "nodes": 40,
        "forcing": {"terms": 5},
    },
}


def without_pde(data):
    return replace(data, origin={})


def ratios(model, tests):
    norm = tests.layout.norm
    errors = norm(tests.u - model.predict_samples(tests)) / norm(tests.response)
    return model.estimate_error(tests.f, tests.flux, tests.parameters) / errors


def share_within(values, factor):
    return np.mean((values > 1 / factor) & (values < factor))


def ratios_on_the_plate(model, data, folder):
    model.save(folder / "model.h5")
    sets = (pg.generate(data.problem, 50, dataset=name) for name in ("test-sines", "test-grf-0.3"))
    return np.concatenate([ratios(pg.load(folder / "model.h5"), tests) for tests in sets])


@pytest.mark.parametrize("name", [kind.name for kind in MODELS.values() if kind.is_trained and kind.needs])
def test_with_a_known_pde_every_model_is_within_a_factor_2(plate_data, name, tmp_path):
    model = pg.fit(plate_data, "pod-12", name, settings={"epochs": 5} if MODELS[name].by_gradient else {})
    assert share_within(ratios_on_the_plate(model, plate_data, tmp_path), 2) == 1


def test_the_learned_form_does_not_take_a_coarse_grid_for_noise(plate_data, tmp_path):
    """It is told no PDE, so it is held to the factor for data alone."""
    model = pg.fit(plate_data[:30], "pod-12", "learned-form")
    assert share_within(ratios_on_the_plate(model, plate_data, tmp_path), 5) >= 0.9


@pytest.mark.parametrize(("known", "kind", "factor"), [(True, "residual", 3), (False, "neighbours", 5)])
def test_with_parameters(known, kind, factor, tmp_path):
    data = pg.generate(FAMILY, 500)
    pg.fit(data if known else without_pde(data), "pod-16", settings={"dependence": "kernel"}).save(
        tmp_path / "model.h5"
    )
    model = pg.load(tmp_path / "model.h5")
    assert model.estimator.kind == kind
    assert share_within(ratios(model, pg.generate(FAMILY, 100, dataset="test-sines")), factor) >= 0.9
    assert model.estimate_error("100 * sin(15*pi*x)", parameters={"k": 0.1, "c": 0.2}) > 0.1


@pytest.mark.parametrize(
    ("samples", "basis", "name"),
    [(15, "pod", "pg-varmion-direct"), (60, "pod-10", "bnet-direct"), (60, "pod-10", "bnet")],
)
def test_from_data_alone_it_is_within_a_factor_5_and_rises_on_new_inputs(line_data, samples, basis, name):
    model = pg.fit(without_pde(line_data[:samples]), basis, name, settings={"epochs": 50} if name == "bnet" else {})
    assert share_within(ratios(model, line_data[60:]), 5) >= 0.9
    assert model.estimate_error("sin(8*pi*x)") > max(0.3, 2 * np.median(model.estimate_error(line_data.f[60:])))


@pytest.mark.parametrize("name", ["laplace", "boundary_layer", "advection_10.00", "advection_diffusion_jump"])
@pytest.mark.parametrize("samples", [30, 80])
def test_on_chebfun_data_it_is_within_a_factor_5(name, samples):
    data = pg.Dataset.from_arrays(outside_file(f"{name}.mat"), outside_file(f"{name}.mat"))
    model = pg.fit(data[:samples], "pod")
    assert share_within(ratios(model, replace(data[80:], offset=model.space.offset_values)), 5) >= 0.9


@pytest.mark.parametrize("name", ["laplace", "boundary_layer", "advection_10.00", "advection_diffusion_jump"])
@pytest.mark.parametrize("samples", [30, 80])
def test_on_chebfun_data_with_a_grown_basis_it_is_within_a_factor_5_or_too_high_but_tiny(name, samples):
    data = pg.Dataset.from_arrays(outside_file(f"{name}.mat"), outside_file(f"{name}.mat"))
    model = pg.fit(data[:samples])
    found = ratios(model, replace(data[80:], offset=model.space.offset_values))
    is_tiny = model.estimate_error(data.f[80:]) < 1e-5
    assert np.mean((found > 1 / 5) & ((found < 5) | is_tiny)) >= 0.9


def hard_inputs(dimension, face, count):
    """Spots, jumps and waves, as f and as a flux, alone or on top of a smooth forcing."""
    generator = np.random.default_rng(0)
    for index in range(count):
        x, y, width, waves = (
            *generator.uniform(0.15, 0.85, 2),
            10 ** generator.uniform(-2.2, -0.3),
            generator.integers(1, 45),
        )
        is_flux = dimension == 2 and index % 2
        across = f" + (y - {y})^2" if dimension == 2 and not is_flux else ""
        shape = [
            f"exp(-((x - {x})^2{across}) / {width}^2) / {width}",
            f"3 * (x < {x})",
            f"{waves} * sin({waves}*pi*x + {y})",
        ][index % 3]
        smooth = generator.choice([0, 3, 100])
        if is_flux:
            yield f"{smooth}", {face: shape}
        else:
            yield f"{smooth} * cos(x) + {shape}", {face: generator.choice([0, 0.1])}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("known", [True, False], ids=["known", "data-alone"])
@pytest.mark.slow
def test_bad_answers_are_warned_of_and_good_ones_are_not(name, known):
    problem = pg.Problem.from_dict(HARD[name])
    data = pg.generate(problem, 300)
    model, norm = pg.fit(data if known else without_pde(data)), data.layout.norm
    errors, warned = [], []
    for f, flux in hard_inputs(problem.dimension, problem.neumann[0], 90):
        with may_warn(COARSE_MESH):  # The value at a narrow spot may be a few per cent off. Only norms count here.
            true = pg.solve(problem, f, norm.nodes.points, flux).reshape(1, *norm.nodes.shape)
        with may_warn(LARGE_ERROR, OUTSIDE_TRAINING) as caught:
            errors.append((norm(model.predict(f, flux) - true) / norm(true))[0])
        warned.append(has_warning(caught, LARGE_ERROR, OUTSIDE_TRAINING))
    errors, warned = np.array(errors), np.array(warned)
    assert min((errors > 0.1).sum(), (errors < 0.01).sum()) >= 5
    assert warned[errors > 0.1].all(), errors[~warned].max()
    # A wave that is far too short for the sensors counts like the shortest that they hold, which errs on the safe side.
    is_wave, false_alarms = np.arange(len(errors)) % 3 == 2, warned & (errors < 0.01)
    assert not false_alarms[~is_wave].any(), errors[warned].min()
    assert false_alarms.sum() <= 1


@pytest.fixture(scope="module")
def rod():
    return pg.fit(pg.generate(ROD | {"sensors": {"rule": "gauss"}}, 400), "pod")


def test_each_warning_names_its_mend(rod):
    with pytest.warns(pg.AccuracyWarning, match="estimated error is [5-9].* train on forcings of this kind"):
        rod.predict("sin(13*pi*x)")
    with pytest.warns(pg.AccuracyWarning, match="in sample 1, and above 3 % in 1 of 2. Use a larger basis"):
        pg.fit(pg.generate(ROD, 50), "sines-2").predict(np.sin(np.pi * np.outer([1, 3], rod.f_grid[0])))
    plate = {"domain": {"x": [-0.007, 0.007], "y": [0, 0.005]}, "diffusion": 60.7, "neumann": ["top"]}
    with pytest.warns(pg.AccuracyWarning, match="do not resolve flux on top, so use more sensors"):
        pg.fit(pg.generate(plate, 100)).predict(0, {"top": "1e7*exp(-2*(x/0.0003)^2)"}, points=[[0, 0.005]])


@pytest.mark.parametrize("formula", ["sin(3*pi*x)", "x", "exp(2*x)", "x*(1 - x)", "sin(5*pi*x + 1)"])
def test_evenly_spaced_values_on_gauss_sensors_are_warned_of(rod, formula):
    even, expression = np.linspace(0, 1, 40), parse(formula, "x")
    with pytest.warns(pg.AccuracyWarning) as caught:
        rod.predict(expression({"x": even}))
    assert "look evenly spaced" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        rod.predict(expression({"x": even}), f_grid=even)
        rod.predict(expression({"x": rod.f_grid[0]}))


def test_the_check_can_be_left_out_and_differentiation_skips_it(rod):
    f = torch.tensor(np.sin(13 * np.pi * rod.f_grid[0]))
    with warns(LARGE_ERROR):
        rod.predict(f)
    with warnings.catch_warnings(action="error"):
        rod.predict(f, check=False)
        rod.predict(f.clone().requires_grad_())
        assert rod.estimate_error(0) == 0
        assert rod.estimate_error(f.requires_grad_()) > 0.5


def test_a_model_of_an_older_file_asks_to_be_fitted_again():
    with pytest.raises(pg.InputError, match="Fit it again"):
        pg.load(ROOT / "tests/stored/v1/model-spline.h5").estimate_error(1)
