"""The learned form, against the finite element solver and outside data."""

import json
import warnings

import numpy as np
import pytest
import torch
from expected_warnings import FIELD_OUT_OF_RANGE, LARGE_ERROR, may_warn, warns
from support import assert_transforms_agree, outside_file, relative_error

import pgvarmion as pg
from pgvarmion.learning.analysis.scores import score
from pgvarmion.learning.training import form
from pgvarmion.problem.definition import read_problem_file
from pgvarmion.problem.input_kinds import by_keyword
from pgvarmion.solvers.solver import Solver

K = {"k": {"range": [0.5, 3], "scale": "log", "length": 0.25}}
PLATE = {"domain": {"x": [0, 2], "y": [0, 1]}, "diffusion": "k", "fields": K, "forcing": {"terms": 2}}
PLATE |= {"mesh": {"elements": 16}, "nodes": [25, 21]}
ROD = {"domain": {"x": [0, 2]}, "diffusion": "k", "fields": K, "mesh": {"elements": 100}, "nodes": 81}
ROD |= {"forcing": {"terms": 3}}
POINTS = np.array([[0.3, 0.2], [1.0, 0.5], [1.6, 0.8]])


def without_pde(data):
    inputs = {key: value for key, value in by_keyword(data.inputs).items() if key != "f"}
    return pg.Dataset.from_arrays(data.f, data.u, data.f_grid, data.u_grid, **inputs)


@pytest.fixture(scope="module")
def plate():
    data = pg.generate(PLATE, 30)
    return pg.fit(data[:20]), data[20:]


@pytest.mark.parametrize(
    "keys",
    [
        PLATE | {"velocity": [2, -1], "robin": {"top": {"transfer": 0}}, "dirichlet": {"left": "y"}},
        PLATE
        | {
            "robin": {"top": {"transfer": 2, "ambient": 293}},
            "neumann": "bottom",
            "dirichlet": {"left": 300, "right": 300},
        },
        PLATE | {"reaction": "r", "fields": K | {"r": {"range": [0, 20], "length": 0.3}}},
        PLATE | {"sensors": {"count": 16, "rule": "gauss"}, "nodes": {"count": 28, "rule": "gauss"}},
        ROD | {"velocity": ["c"], "parameters": {"c": {"range": [-2, 2]}}, "dirichlet": {"left": "input"}},
        ROD | {"diffusion": "1 + x", "reaction": 3, "fields": {}, "neumann": "right"},
    ],
    ids=["flow", "cooled", "two fields", "gauss", "family", "no field"],
)
@pytest.mark.slow
def test_it_learns_from_data_alone_and_knows_its_error(keys):
    data = without_pde(pg.generate(keys, 30))
    model = pg.fit(data[:20], model="learned-form")
    errors = score(model, data[20:]).model / 100
    assert errors.mean() < 0.005
    assert abs(np.log(np.median(model.estimate_error(**by_keyword(data[20:].inputs)) / errors))) < np.log(3)


def test_in_three_dimensions():
    keys = PLATE | {
        "domain": dict.fromkeys("xyz", (0, 1)),
        "nodes": 9,
        "mesh": {"elements": 6},
        "forcing": {"terms": 1},
    }
    data = pg.generate(keys | {"fields": {"k": {"range": [1, 2], "length": 0.4}}}, 14)
    assert score(pg.fit(data[:10]), data[10:]).model.mean() < 1


def test_it_is_linear_in_f_and_has_no_terms_that_the_pde_lacks(plate):
    model, tests = plate
    fields, (first, second) = {"k": tests.fields["k"][0]}, tests.f[:2]
    u = model.predict([first, second, 1e6 * first - 3e6 * second], fields=fields)
    assert u[2] == pytest.approx(1e6 * u[0] - 3e6 * u[1], abs=1e-8)
    assert not [group for group in model.predictor.groups if group.startswith(("source", "value", "flux"))]


def test_it_is_differentiable_in_f_and_the_field(plate):
    model, tests = plate
    f, k = torch.tensor(tests.f[0]), torch.tensor(tests.fields["k"][0]).clamp(0.7, 2)
    assert_transforms_agree(
        lambda at: model.predict(at[0] * f, fields={"k": k ** at[1]}, points=POINTS), torch.tensor([1.0, 0.9]).double()
    )


def test_its_psi_is_that_of_the_adjoint(plate):
    model, tests = plate
    operator = Solver(pg.Problem.from_dict(PLATE | {"diffusion": "1 + x*y/2", "fields": {}})).operator
    true, points = operator.weighting_functions(model.basis[:4]).psi, tests.layout.nodes.points
    learned = model.weighting_functions(points, fields={"k": "1 + x*y/2"})[:4]
    assert relative_error(learned, true.at(points)) < 0.02


@pytest.mark.parametrize(("counts", "most_pct"), [([49, 41], 0.5), ([13, 11], 1.5)])
def test_it_is_assembled_on_other_grids(plate, counts, most_pct):
    model, tests = plate[0], pg.generate(PLATE | {"nodes": counts}, 30)[20:]
    errors = score(model, tests).model
    assert errors.mean() < most_pct
    estimates = 100 * model.estimate_error(**by_keyword(tests.inputs), f_grid=tests.f_grid)
    assert abs(np.log(np.median(estimates / errors))) < np.log(3)


def test_two_phases_gain_from_a_finer_grid():
    keys = read_problem_file("darcy-2d") | {"mesh": {"elements": 96, "degree": 1}}
    coarse, fine = (pg.generate(keys | {"nodes": count}, 30) for count in (17, 33))
    model = pg.fit(coarse[:20])
    with warns("100% of the field k lies between the values seen", LARGE_ERROR):
        model.predict(1, fields={"k": 6})
    assert score(model, fine[20:]).model.mean() < 0.7 * score(model, coarse[20:]).model.mean()


@pytest.mark.slow
def test_a_fine_grid_is_thinned_for_training(monkeypatch):
    monkeypatch.setattr(form, "_MOST_FACTOR_SIZE", 20**3)
    data = pg.generate(PLATE | {"nodes": 38, "robin": {"top": {"transfer": 0}}}, 25)
    assert score(pg.fit(data[:20]), data[20:]).model.mean() < 1


def test_saving_and_loading_changes_nothing(plate, tmp_path):
    model, tests = plate
    model.save(tmp_path / "model.h5")
    loaded, inputs = pg.load(tmp_path / "model.h5"), by_keyword(tests.inputs)
    assert np.allclose(loaded.predict(**inputs), model.predict(**inputs), rtol=1e-10, atol=1e-13)
    assert np.allclose(loaded.estimate_error(**inputs), model.estimate_error(**inputs), rtol=1e-8, atol=0)
    assert relative_error(loaded.float().predict(**inputs), model.predict(**inputs)) < 1e-4


def test_unusual_inputs_get_a_warning_or_an_error(plate):
    model, _ = plate
    with pytest.raises(pg.InputError, match=r"field k spans \[1, 9\], outside the trained range \[0.5, 3\]"):
        model.predict(1, fields={"k": "1 + 4*x"})
    with warns("f varies faster than any load in training", "The estimated error.*The sensors do not resolve f"):
        model.predict("exp(-((x - 1.04)^2 + (y - 0.52)^2) / 0.01^2)", fields={"k": 1})
    for k, message in (
        (np.full((25, 21), np.nan), "field k: is NaN"),
        (np.ones((9, 9)), "give f_grid"),
        (0, "positive"),
    ):
        with pytest.raises(pg.InputError, match=message), may_warn(FIELD_OUT_OF_RANGE):
            model.predict(1, fields={"k": k})


@pytest.mark.parametrize("fault", ["unpaired", "periodic"])
def test_data_that_no_local_form_explains_gets_a_warning(fault):
    data = pg.generate(ROD | ({"periodic": "x", "reaction": 1} if fault == "periodic" else {}), 20)
    fields = {"k": np.roll(data.fields["k"], int(fault == "unpaired"), axis=0)}
    with pytest.warns(pg.AccuracyWarning, match="none of the PDEs that learned-form can represent"):
        model = pg.fit(pg.Dataset.from_arrays(data.f, data.u, data.f_grid, fields=fields))
    assert model.estimate_error(data.f[0], fields={"k": fields["k"][0]}) > 0.03


def test_noise_in_u_is_averaged_out(plate):
    data = pg.generate(PLATE, 20)
    noisy = data.u + 0.03 * data.u.std() * np.random.default_rng(0).standard_normal(data.u.shape)
    with warnings.catch_warnings(action="error"):
        model = pg.fit(pg.Dataset.from_arrays(data.f, noisy, data.f_grid, fields=data.fields))
    assert score(model, plate[1]).model.mean() < 1


@warns(LARGE_ERROR)
def test_the_fno_takes_fields_and_the_linear_models_refuse_them(tmp_path):
    data = pg.generate(ROD | {"forcing": {"terms": 1}, "nodes": 32}, 220)
    pg.fit(data[:200], model="fno", settings={"epochs": 40, "batch_size": 20, "decay_every": 5}).save(tmp_path / "a.h5")
    model, tests = pg.load(tmp_path / "a.h5"), data[200:]
    errors = [relative_error(model.predict(tests.f, fields={"k": k}), tests.u) for k in (tests.fields["k"], 1.2)]
    assert errors[0] < 0.7 * errors[1]
    with pytest.raises(pg.InputError, match=r"cannot depend on fields. Choose from .*learned-form"):
        pg.fit(data, model="pg-varmion-direct")


@pytest.mark.slow
def test_darcy_flow_on_85_by_85_nodes_from_20_samples():
    with np.load(outside_file("darcy_85.npz")) as stored:
        k, u = stored["coeff"], stored["sol"]
    model = pg.fit(pg.Dataset.from_arrays(None, u[:20], u_grid=[np.linspace(0, 1, 85)] * 2, fields={"k": k[:20]}))
    assert relative_error(model.predict(fields={"k": k[20:]}), u[20:]) < 0.0035


@pytest.mark.slow
def test_neuraloperators_darcy_files_need_no_option(command):
    assert command("import", outside_file("darcy_train_16.pt"))[0] == 0
    assert "learned-form on 800 samples" in command("fit", "dataset.h5")[1]
    assert json.loads(command("evaluate", "model.h5", outside_file("darcy_test_16.pt"), "--json")[1])["mean_pct"] < 7


def test_the_estimate_grows_for_a_load_that_the_error_of_the_boundary_value_outweighs(tmp_path):
    keys = {"domain": {"x": [0, 1]}, "diffusion": "where(x > 0.62, 5, 1)", "dirichlet": {"left": 1}, "nodes": 60}
    problem = pg.Problem.from_dict(keys | {"neumann": ["right"], "mesh": {"elements": 60}, "forcing": {"terms": 4}})
    pg.fit(pg.generate(problem, 12), model="learned-form").save(tmp_path / "model.h5")
    model, points = pg.load(tmp_path / "model.h5"), np.linspace(0, 1, 50)[:, None]
    response = pg.solve(problem, 1e-4, points) - 1
    error = np.linalg.norm(model.predict(1e-4, points=points, check=False) - 1 - response) / np.linalg.norm(response)
    assert model.estimate_error(1) < 0.03 < min(error, model.estimate_error(1e-4))


def test_a_field_outside_the_divergence_is_learned_as_a_source():
    """−k u″ = 1 with 1/k = a + b x has u = a (x − x²) / 2 + b (x − x³) / 6."""
    x, (a, b) = np.linspace(0, 1, 21), np.random.default_rng(0).uniform(0.2, 2, (2, 14, 1))
    k, u = 1 / (a + b * x), a * (x - x**2) / 2 + b * (x - x**3) / 6
    model = pg.fit(pg.Dataset.from_arrays(None, u[:10], [x], [x], fields={"k": k[:10]}))
    with warns(FIELD_OUT_OF_RANGE):  # The new fields may leave the range of the ten.
        assert relative_error(model.predict(fields={"k": k[10:]}, check=False), u[10:]) < 1e-5


def test_clean_linear_data_in_one_dimension_gives_a_linear_form_of_high_order():
    keys = {"domain": {"x": [0, 1]}, "diffusion": "1 + x", "velocity": [3], "forcing": {"terms": 4}}
    grid = {"count": 61, "rule": "uniform"}
    data = without_pde(pg.generate(keys | {"sensors": grid, "nodes": grid}, 25))
    model = pg.fit(data[:15], model="learned-form")
    assert not model.predictor.is_nonlinear
    assert relative_error(model.predict(data.f[15:], check=False), data.u[15:]) < 3e-5
