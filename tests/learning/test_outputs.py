"""Sources, outputs and gradients of models, against the finite element solver."""

import warnings

import numpy as np
import pytest
import torch
from expected_warnings import LARGE_ERROR, UNRESOLVED_GRADIENT, may_warn, warns
from meshes import as_it_is, box_file
from support import relative_error

import pgvarmion as pg

OUTPUTS = {
    "level": {"mean": "x < 0.5"},
    "edge": {"integral": "right"},
    "probe": {"point": [0.7, 0.6]},
    "wall": {"flux": "left"},
    "air": {"flux": "right"},
    "lid": {"flux": "top"},
}
PLATE = {
    "diffusion": "1 + x",
    "velocity": [1, 0],
    "dirichlet": {"left": 1},
    "neumann": ["top"],
    "robin": {"right": {"transfer": 2, "ambient": 0.5}},
    "sources": {"chip": {"region": "x < 0.5", "range": [0, 5]}, "heater": {"face": "bottom", "range": [0, 2]}},
    "outputs": OUTPUTS,
    "forcing": {"terms": 4},
}
FAMILY = {
    "diffusion": "k * (1 + x)",
    "dirichlet": {"left": "2 - k"},
    "robin": {"right": {"transfer": "h", "ambient": "k"}},
    "parameters": {"k": {"range": [0.5, 2]}, "h": {"range": [0.1, 10], "scale": "log"}},
}
SOURCES, SMOOTH = {"sources": {"chip": 4, "heater": 1.5}}, {"f": "3 * exp(x) * cos(2*y)", "flux": {"top": "1 + x^2"}}
MU, POINTS = {"k": 0.6, "h": 7.0}, np.random.default_rng(0).uniform(0.02, 0.98, (40, 2))


def plate(folder=None, **keys):
    box = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 16}, "sensors": 16, "nodes": 20}
    where = {"mesh": as_it_is(box_file(folder / "plate.msh", 2, 10))} if folder else box
    return pg.Problem.from_dict(PLATE | where | keys)


def reloaded(model, folder):
    model.save(folder / "model.h5")
    return pg.load(folder / "model.h5")


@pytest.mark.parametrize(
    "keys", [{}, FAMILY, {"dirichlet": {"left": "input"}}, FAMILY | {"dirichlet": {"left": "input"}}]
)
@pytest.mark.parametrize("on_mesh", [False, True])
def test_linear_outputs_do_not_depend_on_the_basis(on_mesh, keys, tmp_path):
    problem = plate(tmp_path if on_mesh else None, **keys)
    model = reloaded(pg.fit(pg.generate(problem, 30), "pod-4"), tmp_path)
    others = {
        "parameters": MU if problem.parameters else None,
        "dirichlet": dict.fromkeys(problem.driven_faces, "1 + y"),
    }
    assert (
        model.estimate_error("sin(9*x) * cos(7*y)", **others | {"dirichlet": dict.fromkeys(problem.driven_faces, 0)})
        > 0.005
    )
    for inputs, tolerance in ((SMOOTH, 1e-4), (SOURCES, 1e-5 if problem.parameters and problem.driven_faces else 1e-9)):
        true = pg.outputs(problem, **inputs, **others)
        assert model.outputs(**inputs, **others) == pytest.approx(true, rel=tolerance, abs=1e-9)


@pytest.mark.parametrize("name", ["pg-varmion-direct", "bnet-direct", "pg-varmion-reduced"])
def test_the_response_to_a_source_is_exact_with_few_samples(name, tmp_path):
    problem = plate(tmp_path)
    pg.generate(problem, 5).save(tmp_path / "data.h5")
    model = pg.fit(pg.Dataset.from_file(tmp_path / "data.h5"), model=name)
    np.testing.assert_allclose(model.predict(**SOURCES), pg.solve(problem, **SOURCES), rtol=1e-9)


def test_the_data_has_the_outputs_of_its_own_inputs(tmp_path):
    problem = plate(**FAMILY, outputs=OUTPUTS | {"peak": {"max": "domain"}})
    pg.generate(problem, 2).save(tmp_path / "data.h5")
    sample = pg.Dataset.from_file(tmp_path / "data.h5")[1:]  # It has sources alone.
    inputs = {key: {name: each[0] for name, each in getattr(sample, key).items()} for key in ("sources", "parameters")}
    assert {name: each[0] for name, each in sample.outputs.items()} == pytest.approx(pg.outputs(problem, **inputs))


NONLINEAR = {
    "diffusion": "1 + 0.5 * u^2",
    "robin": {"right": {"transfer": "1 + u^2", "ambient": 0}},
    "velocity": ["u", 0],
}
MOVING = {
    "diffusion": "1 + 3 * exp(-8 * (x - s)^2)",
    "dirichlet": {"left": "s"},
    "parameters": {"s": {"range": [0, 1]}},
}


@pytest.mark.parametrize("keys", [NONLINEAR, MOVING])
@pytest.mark.parametrize("on_mesh", [False, True])
def test_the_outputs_of_an_iterated_model_are_accurate_and_balance(on_mesh, keys, tmp_path):
    problem = plate(tmp_path if on_mesh else None, **keys, outputs=OUTPUTS | {"peak": {"max": "domain"}})
    model = reloaded(pg.fit(pg.generate(problem, 60), "pod-25"), tmp_path)
    inputs = SOURCES | {"parameters": dict.fromkeys(problem.parameters, 0.2)}
    found, true, estimates = model.outputs(**inputs), pg.outputs(problem, **inputs), model.output_errors(**inputs)
    assert found == pytest.approx(true, rel=2e-3, abs=1e-9)
    assert all(abs(found[name] - true[name]) < 5 * estimates[name] + 1e-9 for name in true)


def test_a_model_that_cannot_give_a_flux_says_so():
    model = pg.fit(pg.generate(plate(**NONLINEAR), 20), model="pg-varmion-direct")
    with pytest.warns(pg.AccuracyWarning, match="is NaN"):
        found = model.outputs(**SOURCES, check=False)
    assert [name for name, value in found.items() if np.isnan(value)] == ["wall", "air", "lid"]


def test_a_poor_maximum_and_an_unresolved_load_get_warnings():
    problem = plate(dirichlet={"left": 0}, robin={}, outputs={"peak": {"max": "domain"}, "level": OUTPUTS["level"]})
    model = pg.fit(pg.generate(problem, 20), "pod-3")
    with pytest.warns(pg.AccuracyWarning, match="estimated error of the output peak"):
        model.outputs("sin(9*x) * cos(7*y)")
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.outputs("sin(70*x)")
    assert any("output level" in str(each.message) and "more sensors" in str(each.message) for each in caught)


def test_outputs_are_differentiable():
    model = pg.fit(pg.generate(plate(**FAMILY, outputs=OUTPUTS | {"peak": {"max": "domain"}}), 30))

    def outputs(x):
        found = model.outputs(sources={"chip": x[0]}, parameters={"k": x[1], "h": x[2]}, check=False)
        return torch.stack(list(found.values()))

    point = torch.tensor([4, 0.8, 3], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(outputs, point, atol=1e-4)
    torch.testing.assert_close(torch.func.jacrev(outputs)(point), torch.autograd.functional.jacobian(outputs, point))


def test_a_batch_of_totals_gives_a_batch_of_outputs():
    model = pg.fit(pg.generate(plate(), 10))
    batch = model.outputs(sources={"chip": [4, 0], "heater": 1.5})
    assert {name: each[0] for name, each in batch.items()} == pytest.approx(model.outputs(**SOURCES))
    assert model.outputs(sources={"chip": []})["air"].shape == (0,)
    for bad, message in (("4", "text"), (np.ones((2, 2)), "one for each sample"), (np.nan, "NaN")):
        with pytest.raises(pg.InputError, match=message):
            model.outputs(sources={"chip": bad})


@may_warn(UNRESOLVED_GRADIENT)  # in a corner; the model is compared with the solution on the same mesh
@pytest.mark.parametrize("quantity", ["gradient", "flux"])
@pytest.mark.parametrize("on_mesh", [False, True])
def test_gradients_and_fluxes_match_the_solver(on_mesh, quantity, tmp_path):
    problem, inputs = plate(tmp_path if on_mesh else None, **FAMILY), SOURCES | {"parameters": MU, "quantity": quantity}
    model = reloaded(pg.fit(pg.generate(problem, 80)), tmp_path)
    for points in (POINTS, None):
        true = pg.solve(problem, points=points, **inputs)
        assert model.predict(points=points, **inputs).shape == true.shape
        assert relative_error([model.predict(points=points, **inputs)], [true]) < 0.005


def test_a_gradient_that_is_much_worse_than_u_gets_a_warning():
    rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1, "sources": {"spot": {"point": 0.3}}})
    model, inputs = pg.fit(pg.generate(rod, 20), "sines-12"), {"sources": {"spot": 1}}
    model.predict(**inputs)
    with pytest.warns(pg.AccuracyWarning, match="error of the gradient"):
        gradient = model.predict(**inputs, quantity="gradient")
    weights = model.layout.nodes.volumes
    error = np.sqrt((gradient - pg.solve(rod, **inputs, quantity="gradient"))[:, 0] ** 2 @ weights / 0.21)
    assert 0.4 < model.estimate_error(**inputs, quantity="gradient") / error < 2.5


def test_tensor_points_give_gradients_by_autograd():
    model, points = pg.fit(pg.generate(plate(), 10)), torch.tensor(POINTS, requires_grad=True)
    expected = torch.from_numpy(model.predict(points=POINTS, quantity="gradient", **SOURCES))
    (gradient,) = torch.autograd.grad(model.predict(points=points, **SOURCES).sum(), points, create_graph=True)
    torch.testing.assert_close(gradient, expected)
    torch.testing.assert_close(torch.func.grad(lambda x: model(points=x, **SOURCES).sum())(points), expected)
    with pytest.raises(pg.InputError, match="only once"):
        gradient.sum().backward()
    assert isinstance(model.predict(points=points.detach(), **SOURCES), np.ndarray)


def test_a_model_of_an_insulated_body_warns_of_unbalanced_loads(tmp_path):
    rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1, "mean": 20})
    data = pg.generate(rod, 60)
    model = reloaded(pg.fit(data), tmp_path)
    exact = 20 + np.cos(np.pi * model.u_grid[0]) / np.pi**2
    np.testing.assert_allclose(model.predict("cos(pi*x)"), exact, atol=1e-5)
    model.predict(data.f)
    with pytest.warns(pg.AccuracyWarning, match="do not balance"):
        np.testing.assert_allclose(model.predict("0.01 + cos(pi*x)"), exact, atol=1e-4)


def test_data_without_a_pde_has_the_outputs_that_need_no_coefficient(tmp_path):
    outputs = {"level": {"mean": "domain"}, "peak": {"max": "domain"}, "probe": {"point": 0.25}}
    x, data = np.linspace(0, 1, 41), pg.generate({"domain": {"x": [0, 1]}, "diffusion": 1}, 60)
    arrays = data.f, data.layout.interpolant(data.u).at(x[:, None]), data.f_grid, [x]
    model = reloaded(pg.fit(pg.Dataset.from_arrays(*arrays, outputs=outputs)), tmp_path)
    assert model.outputs(8) == pytest.approx({"level": 2 / 3, "peak": 1, "probe": 0.75}, rel=1e-4)
    with pytest.raises(pg.InputError, match="needs the diffusion"):
        model.predict(8, quantity="flux")
    with pytest.raises(pg.InputError, match=r"outputs\.loss: a flux needs"):
        pg.Dataset.from_arrays(*arrays, outputs={"loss": {"flux": "left"}})


@pytest.mark.parametrize("others", [{}, OUTPUTS])
def test_the_maximum_for_sources_alone_does_not_depend_on_the_basis(others, tmp_path):
    problem = plate(tmp_path, **FAMILY, outputs=others | {"peak": {"max": "domain"}, "low": {"min": "top"}})
    with pytest.warns(pg.AccuracyWarning, match="output low"):  # The mesh is too coarse for the random fluxes.
        model = reloaded(pg.fit(pg.generate(problem, 10), "pod-2"), tmp_path)
    inputs = SOURCES | {"parameters": MU}
    assert model.outputs(**inputs) == pytest.approx(pg.outputs(problem, **inputs), rel=1e-5, abs=1e-9)


@warns(LARGE_ERROR)
def test_a_mesh_that_is_too_coarse_for_random_loads_does_not_taint_the_sources(tmp_path):
    keys = {"mesh": as_it_is(box_file(tmp_path / "plate.msh", 2, 4)), "diffusion": 1, "neumann": ["top", "bottom"]}
    keys |= {"dirichlet": {"right": 0}}
    with pytest.warns(pg.AccuracyWarning, match="does not resolve"):
        model = pg.fit(pg.generate(keys | {"sources": {"heater": {"face": "left"}}}, 10))
    np.testing.assert_allclose(model.predict(sources={"heater": 2}), 2 - 2 * model.u_grid[0], atol=1e-10)
    with pytest.warns(pg.AccuracyWarning, match="made with a warning"):
        model.predict("sin(9*x)")


def test_imported_sources_are_learned_unless_they_never_change():
    x, (q, w) = np.linspace(0, 1, 41), np.random.default_rng(0).uniform(1, 50, (2, 40))
    u, options = 300 + np.outer(q, x * (1 - x)) + np.outer(w, 1 - x), {"outputs": {"end": {"mean": "left"}}}
    model = pg.fit(pg.Dataset.from_arrays(None, u, None, [x], sources={"q": q, "w": w}, **options))
    assert model.outputs(sources={"w": 6})["end"] == pytest.approx(306)
    with pytest.raises(pg.InputError, match="same total in all samples"):
        pg.Dataset.from_arrays(None, u, None, [x], sources={"q": q, "w": 5 + 0 * w})


def test_a_peak_between_stated_nodes_is_blamed_on_them():
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "mesh": {"elements": 24}, "forcing": {"terms": 2}}
    keys |= {"nodes": 64}
    keys |= {"sources": {"spot": {"region": "abs(x - 0.5) < 0.01 and abs(y - 0.5) < 0.01"}}}
    model = pg.fit(pg.generate(keys | {"outputs": {"peak": {"max": "domain"}}}, 20))
    with pytest.warns(pg.AccuracyWarning, match="more `nodes`"):
        model.outputs(sources={"spot": 1})


def test_few_points_of_many_samples_equal_those_of_single_samples(plate_data):
    model, points = pg.fit(plate_data, "pod-12"), plate_data.layout.nodes.points[[40, 77]] * 0.99
    together = model.predict(plate_data.f[:9], points=points, check=False)
    singly = [model.predict(f, points=points, check=False) for f in plate_data.f[:9]]
    np.testing.assert_allclose(together, singly, rtol=1e-10)


def test_a_long_sweep_gives_the_largest_flux_of_each_sample(monkeypatch):
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "periodic": ["y"], "diffusion": "k", "forcing": "none"}
    keys |= {"dirichlet": {"left": 1}, "parameters": {"k": {"range": [1, 3]}}, "mesh": {"elements": 6}, "nodes": 10}
    keys |= {"sources": {"heater": {"region": "x > 0.5"}}, "outputs": {"most": {"max": "domain", "quantity": "flux"}}}
    model, k = pg.fit(pg.Problem.from_dict(keys), tolerance=0.01), np.linspace(1, 3, 7)
    monkeypatch.setattr("pgvarmion.learning.outputs._POINTS_AT_ONCE", 3000)
    found = model.outputs(sources={"heater": 2}, parameters={"k": k}, check=False)["most"]
    assert found == pytest.approx(k + 1.5, rel=0.01)  # conduction, and the three quarters of the heat that leave there
