"""One model for a family of coefficients."""

import copy

import numpy as np
import pytest
import torch
from expected_warnings import LARGE_ERROR, may_warn
from support import assert_transforms_agree, relative_error

import pgvarmion as pg
from pgvarmion.learning.analysis.scores import psi_errors
from pgvarmion.problem.input_kinds import FORCING, Input
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.solver import Solver

FAMILY = {
    "domain": {"x": [0, 1]},
    "diffusion": "k",
    "velocity": "c",
    "parameters": {"k": {"range": [0.2, 1], "scale": "log"}, "c": {"range": [-1, 1]}},
    "mesh": {"elements": 40},
    "sensors": 16,
    "nodes": 30,
    "forcing": {"terms": 2},
}
DESIGNS = {
    "kernel": ("pg-varmion-direct", {"dependence": "kernel"}, 0.002),
    "polynomial": ("pg-varmion-direct", {"dependence": "polynomial", "polynomial_terms": 150}, 0.002),
    "hat": ("pg-varmion", {"epochs": 60, "decay_every": 5, "batch_size": 20, "hidden": [32, 32]}, 0.1),
    "l-deeponet": ("l-deeponet", {"epochs": 60, "decay_every": 5, "batch_size": 20, "hidden": [32, 32]}, 0.15),
}


@pytest.fixture(scope="module")
def data():
    return pg.generate(FAMILY, 450)


@pytest.fixture(scope="module")
def models(data):
    return {key: pg.fit(data[:400], "pod-10", name, settings=settings) for key, (name, settings, _) in DESIGNS.items()}


def test_solve_matches_a_closed_form():
    x = np.linspace(0, 1, 30)
    u = pg.solve(FAMILY, 1, x, parameters={"k": 0.25, "c": -0.5})
    assert u == pytest.approx((x - np.expm1(-2 * x) / np.expm1(-2)) / -0.5, abs=1e-7)


@pytest.mark.parametrize(("diffusion", "parts"), [("k*(1 + x) if x < 0.4 else 2 + c", 3), ("k + exp(c*x)", None)])
def test_each_sample_solves_the_problem_with_its_own_values(diffusion, parts):
    family = pg.Problem.from_dict(FAMILY | {"diffusion": diffusion, "dirichlet": {"left": 2}})
    stored = Solver(family).system.affine_equations
    assert (stored and len(stored)) == parts
    samples, inputs = pg.generate(family, 3), draw(family, "train", 0, range(3))
    k, c = (str(samples.parameters[name][2]) for name in "kc")
    fixed = {"diffusion": diffusion.replace("k", k).replace("c", f"({c})"), "velocity": c, "parameters": {}}
    u = pg.solve(family.model_dump() | fixed, lambda x: inputs[Input(FORCING)].at(x[:, None])[2], samples.u_grid[0])
    assert samples.u[2] == pytest.approx(u, rel=1e-8)


@may_warn(LARGE_ERROR)
@pytest.mark.parametrize("key", DESIGNS)
def test_models_are_accurate_linear_in_f_and_saved_whole(models, data, key, tmp_path):
    models[key].save(tmp_path / "model.h5")
    model, tests = pg.load(tmp_path / "model.h5"), data[400:]
    u = model.predict(tests.f, parameters=tests.parameters)
    assert u == pytest.approx(models[key].predict(tests.f, parameters=tests.parameters), abs=1e-9)
    assert relative_error(u, tests.u) < DESIGNS[key][2]
    other = model.predict(tests.f[::-1], parameters=tests.parameters)
    assert model.predict(2 * tests.f - tests.f[::-1], parameters=tests.parameters) == pytest.approx(
        2 * u - other, abs=1e-8
    )


@pytest.mark.parametrize("key", DESIGNS)
def test_gradients_in_the_parameters_pass_gradcheck(models, data, key):
    values = [torch.tensor(column[400:402], requires_grad=True) for column in data.parameters.values()]

    def predict(k, c):
        return models[key](data.f[:2], parameters={"k": k, "c": c}, points=[[0.3], [0.8]])

    assert torch.autograd.gradcheck(predict, values, eps=1e-5)


@pytest.mark.parametrize("key", ["kernel", "polynomial"])
def test_the_learned_psi_follows_the_parameters(models, key):
    solver, model = Solver(pg.Problem.from_dict(FAMILY)), models[key]
    for values in ({"k": 0.25, "c": 0.8}, {"k": 0.8, "c": -0.5}):
        assert psi_errors(model, solver.at(values).weighting_functions(model.basis), values)[0] < 0.05


def test_values_outside_the_range_and_missing_ones_are_refused(models):
    with pytest.raises(pg.InputError, match="k = 2 is outside the trained range"):
        models["kernel"].predict(1, parameters={"k": 2, "c": 0})
    with pytest.raises(pg.InputError, match="give a value for c"):
        models["kernel"].predict(1, parameters={"k": 0.5})


def test_four_parameters_with_flux_and_dirichlet_values():
    more = {"r": {"range": [0, 2]}, "s": {"range": [0, 0.5]}}
    changes = {"diffusion": "k*(1 + s*x)", "reaction": "r", "dirichlet": {"left": 5}, "neumann": ["right"]}
    data = pg.generate(FAMILY | changes | {"velocity": "c/5", "parameters": FAMILY["parameters"] | more}, 900)
    model, tests = pg.fit(data[:850], settings={"dependence": "kernel"}), data[850:]
    assert relative_error(model.predict(tests.f, tests.flux, tests.parameters) - tests.offset, tests.response) < 0.02
    values = {"k": 0.3, "c": 0.5, "r": 1.7, "s": 0.1}
    unforced = pg.solve(data.origin["problem_definition"], 0, data.u_grid[0], parameters=values)
    assert model.predict(0, parameters=values) == pytest.approx(unforced, abs=0.05)


def test_imported_data_brings_parameters(data):
    imported = pg.Dataset.from_arrays(data.f, data.u, data.f_grid, data.u_grid, parameters=data.parameters)
    assert [parameter.scale for parameter in imported.layout.parameters.values()] == ["log", "linear"]
    model, tests = pg.fit(imported[:400], settings={"dependence": "kernel"}), imported[400:]
    assert relative_error(model.predict(tests.f, parameters=tests.parameters), tests.u) < 0.003


@may_warn(LARGE_ERROR)
@pytest.mark.parametrize("key", DESIGNS)
def test_the_transforms_of_torch_func_work_on_the_parameters(models, data, key):
    def predict(mu):
        return models[key].predict(data.f[:70], parameters={"k": mu[0], "c": mu[1]}, points=[[0.3], [0.8]]).mean(0)

    assert_transforms_agree(predict, torch.tensor([data.parameters[name][0] for name in "kc"]))


@pytest.mark.parametrize("key", DESIGNS)
def test_a_model_saved_in_single_precision_predicts_as_before(models, data, key, tmp_path):
    single, tests = copy.deepcopy(models[key]).float(), data[400:]
    single.save(tmp_path / "model.h5")
    before, after = (
        each(tests.f, parameters=tests.parameters).numpy() for each in (single, pg.load(tmp_path / "model.h5"))
    )
    assert relative_error(after, tests.u) < 1.01 * relative_error(before, tests.u) + 1e-5


@pytest.mark.parametrize("samples", [10, 11])
def test_the_least_number_of_samples_suffices_for_imported_data(data, samples):
    few = data[:samples]
    imported = pg.Dataset.from_arrays(few.f, few.u, few.f_grid, few.u_grid, parameters=few.parameters)
    assert relative_error(pg.fit(imported).predict_samples(imported), few.u) < 0.5


@pytest.mark.slow
def test_a_polynomial_that_fits_poorly_does_not_magnify_rough_loads():
    """The layer changes sides with c, which a polynomial follows only to about 2 %."""
    problem = pg.Problem.from_file("parametric-1d").model_dump() | {"mesh": {"elements": 200}}
    model = pg.fit(pg.generate(problem, 2000), "pod-30", settings={"dependence": "polynomial"})
    rough = pg.generate(problem, 50, dataset="test-grf-0.05")
    assert relative_error(model.predict(rough.f, parameters=rough.parameters, check=False), rough.u) < 0.05
