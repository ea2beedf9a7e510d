"""Every model on a mesh, and with the boundary conditions that the paper lacks."""

import numpy as np
import pytest
import torch
from expected_warnings import COARSE_MESH, may_warn
from meshes import as_it_is, box_file, holed_plate, zero_elsewhere
from support import assert_transforms_agree, ratio_to_projection, relative_error, true_psi

import pgvarmion as pg
from pgvarmion.learning.analysis.scores import psi_errors, sample_errors, score
from pgvarmion.learning.analysis.theorem import error_terms
from pgvarmion.problem.input_kinds import by_keyword

CONDITIONS = {"neumann": "hole", "robin": {"top": {"transfer": 2, "ambient": 1}}, "dirichlet": {"left": "input"}}
POINTS = np.array([[0.1, 0.2], [0.8, 0.5], [0.5, 0.9]])
BOX = {
    "domain": {"x": [0, 1], "y": [0, 1]},
    "mesh": {"elements": 12},
    "sensors": 16,
    "nodes": 20,
    "forcing": {"terms": 3},
}


@pytest.fixture(scope="module")
def problems(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    plate = zero_elsewhere(holed_plate(folder, **CONDITIONS))
    return {
        "plate": plate,
        "plate in H1": plate | {"norm": "H1"},
        "fine plate": plate | {"mesh": as_it_is(box_file(folder / "fine.msh", 2, 24, hole=True))},
        "cube": zero_elsewhere(
            plate | {"mesh": as_it_is(box_file(folder / "cube.msh", 3, 3)), "neumann": "back", "forcing": {"terms": 2}}
        ),
        "box": BOX | CONDITIONS | {"diffusion": [[2, 1], [1, 1]], "neumann": "right"},
        "ring": BOX | {"diffusion": 0.1, "velocity": [1, 0], "periodic": "x", "dirichlet": {"top": "input"}},
    }


def estimate_ratios(model, tests):
    errors, sizes = sample_errors(model.predict_samples, tests, about_mean=False)
    for key in ("discretisation_error", "edge_errors"):  # The test data has these errors of the mesh too.
        model.record.pop(key, None)
    return model.estimate_error(**by_keyword(tests.inputs)) / (errors / sizes)


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("name", ["plate", "plate in H1", "fine plate", "cube", "box", "ring"])
def test_the_direct_fit_reaches_the_floor_and_knows_its_error(problems, name, tmp_path):
    data = pg.generate(problems[name], 160)
    pg.fit(data[:140], "pod-25").save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    assert ratio_to_projection(model, data[140:]) < 1.01
    assert np.abs(np.log(estimate_ratios(model, data[140:]))).max() < np.log(2)


@pytest.mark.parametrize("name", ["plate", "box", "ring"])
def test_a_model_agrees_with_a_solve_for_new_boundary_values(problems, name):
    problem = pg.Problem.from_dict(problems[name] | {"forcing": {}})
    inputs = {"flux": dict.fromkeys(problem.neumann, "x"), "dirichlet": dict.fromkeys(problem.driven_faces, "1 + y")}
    u = pg.fit(pg.generate(problem, 300)).predict("1 + y", points=POINTS, **inputs)
    assert u == pytest.approx(pg.solve(problem, "1 + y", POINTS, **inputs), rel=0.01)


def test_without_the_pde_the_fit_and_its_estimate_hold(problems):
    problem = problems["fine plate"] | {"robin": {"top": {"transfer": 2}}}
    made = pg.generate(problem, 160)
    data = pg.Dataset.from_arrays(made.f, made.u, points=np.transpose(made.u_grid), dirichlet=made.dirichlet)
    with pytest.warns(pg.AccuracyWarning, match="does not look linear"):  # the flux on the hole is left out
        pg.fit(data[:140], "pod-25")
    made = pg.generate(zero_elsewhere(problem | {"neumann": []}), 160)
    data = pg.Dataset.from_arrays(made.f, made.u, points=np.transpose(made.u_grid), dirichlet=made.dirichlet)
    model = pg.fit(data[:140], "pod-25")
    errors = data.layout.norm(model.predict_samples(data[140:]) - data.u[140:]) / data.layout.norm(made[140:].response)
    assert errors.mean() < 1.05 * score(pg.fit(made[:140], "pod-25"), made[140:]).floor.mean() / 100
    assert np.abs(np.log(model.estimate_error(**by_keyword(data[140:].inputs)) / errors)).max() < np.log(3)


@may_warn(COARSE_MESH)
@pytest.mark.parametrize(
    ("name", "model"),
    [("plate", each) for each in ("pg-varmion", "l-deeponet", "bnet", "bnet-direct")]
    + [("plate in H1", "pg-varmion"), ("box", "pg-varmion"), ("box", "fno")],
)
@pytest.mark.slow
def test_the_other_models_learn_and_are_stored(problems, name, model, tmp_path):
    data = pg.generate(problems[name] | {"forcing": {"terms": 1}}, 220)
    settings = {} if model == "bnet-direct" else {"epochs": 40, "batch_size": 10, "decay_every": 5}
    fitted = pg.fit(data[:200], "pod-8", model, settings=settings)
    errors, sizes = sample_errors(fitted.predict_samples, data[200:])
    assert np.mean(errors / sizes) < 0.3
    fitted.save(tmp_path / "model.h5")
    inputs = by_keyword(data[200:].inputs) | {"points": POINTS, "check": False}
    assert pg.load(tmp_path / "model.h5").predict(**inputs) == pytest.approx(fitted.predict(**inputs))


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("name", ["plate", "box"])
def test_a_family_with_a_robin_parameter(problems, name):
    family = {
        "robin": {"top": {"transfer": "h", "ambient": 1}},
        "parameters": {"h": {"range": [1, 10], "scale": "log"}},
    }
    data = pg.generate(problems[name] | family | {"forcing": {"terms": 2}}, 330)
    model = pg.fit(data[:300], "pod-20", settings={"dependence": "kernel"})
    assert relative_error(model.predict_samples(data[300:]) - data.offset, data[300:].response) < 0.02
    assert np.abs(np.log(estimate_ratios(model, data[300:]))).max() < np.log(3)


def test_psi_is_learned_and_the_theorem_holds(problems):
    data = pg.generate(
        zero_elsewhere(problems["plate"] | {"dirichlet": {}, "forcing": {"kind": "grf", "length": 0.08}}), 320
    )
    model = pg.fit(data[:300], "pod-10")
    psi = true_psi(data, model.basis)
    assert psi_errors(model, psi, {}).max() < 0.02
    terms = error_terms(model, psi, data[300:])
    assert terms["total"] == pytest.approx(np.hypot(terms["projection"], terms["network"]))
    assert (terms["total"] <= terms["bound"]).all()


def test_predictions_are_differentiable_on_other_nodes(problems):
    model = pg.fit(pg.generate(problems["plate"], 60), "pod-10")
    axes = [np.linspace(0, 1, 5)] * 2

    def predicted(weights):
        f = weights[0] * torch.ones(5, 5).double()
        return model.predict(
            f, dirichlet={"left": weights[1] ** 2 * torch.ones(25).double()}, f_grid=axes, points=POINTS
        )

    assert_transforms_agree(predicted, torch.tensor([1.0, 2.0]).double())


def test_a_spot_between_the_nodes_is_warned_of(problems):
    model = pg.fit(pg.generate(problems["plate"], 100))
    with pytest.warns(pg.AccuracyWarning, match="do not resolve f, so use a finer mesh"):
        model.predict("1e4 * exp(-((x - 0.145)^2 + (y - 0.52)^2) / 0.005^2)", dirichlet={"left": 0})


@pytest.mark.parametrize(("basis", "model"), [("sines-4", "pg-varmion-direct"), ("paper", "bnet"), ("pod", "fno")])
def test_what_needs_a_grid_says_so(problems, basis, model):
    with pytest.raises(pg.InputError, match=r"needs .*grid"):
        pg.fit(pg.generate(problems["plate"], 5), basis, model)


@pytest.mark.parametrize("dataset", ["test-sines", "test-grf-0.1", "test-grf-0.05"])
def test_the_heat_sink_is_fitted_to_its_floor(dataset):
    model = pg.fit(pg.generate("heat-sink-2d", 200), "pod-60")
    assert ratio_to_projection(model, pg.generate("heat-sink-2d", 30, dataset=dataset)) < 1.05


@pytest.mark.parametrize("shape", ["box", "mesh"])
def test_a_dirichlet_input_is_accurate_near_a_large_fixed_value(tmp_path, shape):
    keys = BOX if shape == "box" else {"mesh": box_file(tmp_path / "a.msh", 2, 14)}
    keys = keys | {"diffusion": 1, "dirichlet": {"left": 300, "right": "input"}, "neumann": ["top", "bottom"]}
    u = pg.fit(pg.generate(keys, 300)).predict(0, dirichlet={"right": 301}, points=POINTS)
    assert u == pytest.approx(300 + POINTS[:, 0], abs=0.005)
