"""Cases with an obvious answer, in which a model must neither lose digits nor raise a false alarm."""

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn
from scipy import io
from support import outside_file, relative_error

import pgvarmion as pg
from pgvarmion.diagnostics import Kind

ROD = {"domain": {"x": [0, 1]}, "mesh": {"elements": 100}}


def test_a_stated_mean_holds_for_all_parameters(tmp_path):
    keys = ROD | {"mean": 300, "diffusion": "k", "parameters": {"k": {"range": [1, 4]}}}
    keys |= {"sources": {"a": {"point": 0.2}, "b": {"point": 0.7}}}
    model = pg.fit(pg.generate(keys | {"outputs": {"mean": {"mean": "domain"}, "end": {"point": 0}}}, 30))
    k = np.array([1.3, 2, 3.7])
    outputs = model.outputs(sources={"a": 1, "b": -1}, parameters={"k": k})
    assert outputs["mean"] == pytest.approx(300)
    assert outputs["end"] - 300 == pytest.approx(0.275 / k)


def test_single_precision_keeps_a_gradient_beside_a_large_ambient():
    keys = ROD | {"diffusion": 20, "robin": {"right": {"transfer": 10, "ambient": 293}}}
    keys |= {"sources": {"a": {"face": "left", "range": [0, 9]}}}
    model = pg.fit(pg.generate(keys | {"outputs": {"q": {"max": "domain", "quantity": "flux"}}}, 40)).float()
    assert model.predict(sources={"a": 5}, quantity="flux") == pytest.approx(5, rel=0.01)
    assert model.outputs(sources={"a": 5})["q"] == pytest.approx(5, rel=0.01)


def test_without_power_a_part_is_at_the_ambient_and_there_is_no_warning():
    keys = ROD | {"diffusion": "k", "robin": {face: {"transfer": "h", "ambient": 293} for face in ("left", "right")}}
    keys |= {"parameters": {"k": {"range": [100, 400]}, "h": {"range": [30, 300]}}}
    keys |= {"sources": {"chip": {"region": "x < 0.25", "range": [0, 60]}}, "outputs": {"peak": {"max": "domain"}}}
    model, inputs = pg.fit(pg.generate(keys, 40)), {"sources": {"chip": 0}, "parameters": {"k": 200, "h": 100}}
    assert model.predict(**inputs) == pytest.approx(293)
    assert model.outputs(**inputs)["peak"] == pytest.approx(293)


def test_a_complex_output_is_judged_by_its_modulus():
    keys = ROD | {"diffusion": 1, "reaction": "-k^2", "robin": {"right": {"transfer": "-0.01j * k"}}}
    keys |= {"parameters": {"k": {"range": [1, 20]}}, "sources": {"piston": {"face": "left"}}}
    model, k = pg.fit(pg.generate(keys | {"outputs": {"mic": {"point": 0.3}}}, 140)), np.linspace(1, 20, 400)
    true = -(np.cos(0.7 * k) - 0.01j * np.sin(0.7 * k)) / (k * np.sin(k) + 0.01j * k * np.cos(k))
    assert model.outputs(sources={"piston": 1}, parameters={"k": k})["mic"] == pytest.approx(true, rel=1e-3)


def test_a_stress_at_a_point_is_that_of_the_same_output():
    keys = {"domain": {"x": [0, 4], "y": [0, 1]}, "mesh": {"elements": [24, 6]}, "dirichlet": {"left": 0}}
    keys |= {"elasticity": {"young": "E", "poisson": "nu", "plane": "stress"}, "sensors": 12, "forcing": {"terms": 2}}
    keys |= {"parameters": {"E": {"range": [1, 3]}, "nu": {"range": [0.25, 0.35]}}}
    keys |= {"sources": {"shear": {"face": "right", "direction": [0, -1]}}}
    model = pg.fit(pg.generate(keys | {"outputs": {"top": {"point": [2, 1], "quantity": "von-mises"}}}, 20), "pod-4")
    inputs = {"sources": {"shear": 1}, "parameters": {"E": 2, "nu": 0.3}}
    stress = model.predict(points=[[2, 1]], quantity="von-mises", **inputs)
    assert stress == pytest.approx(model.outputs(**inputs)["top"])
    assert stress == pytest.approx(12, rel=0.01)  # 6 M / h² by beam theory


def test_an_offset_costs_no_digits():
    x, generator = np.linspace(0, 1, 60), np.random.default_rng(0)
    waves = np.sin(np.pi * np.outer(np.arange(1, 16), x))
    amplitudes = generator.standard_normal((70, 15)) * 0.5 ** np.arange(15)
    f, u = amplitudes @ waves, amplitudes / np.arange(1, 16) ** 2 @ waves + np.tanh(20 * (x - 0.5))
    assert relative_error(pg.fit(pg.Dataset.from_arrays(f[:50], u[:50], [x], [x])).predict(f[50:]), u[50:]) < 1e-8


def test_a_few_clean_snapshots_come_back():
    x, mu = np.linspace(0, 1, 200), np.array([[-1, -1], [1, -1], [-1, 1], [1, 1], [0, 0]]) / 2
    u = np.array([np.sin(3 * x) + np.exp(-(((x - 0.5 - 0.2 * a) / 0.1) ** 2)) * (1 + b) + 0.2 * b * x for a, b in mu])
    model = pg.fit(pg.Dataset.from_arrays(None, u, u_grid=[x], parameters={"mu": mu}))
    assert relative_error(model.predict(parameters={"mu": mu}, check=False), u) < 1e-4


@pytest.mark.slow
def test_michaelis_menten_uptake_lands_on_the_right_root_for_every_rate():
    keys = ROD | {"diffusion": 1, "reaction": "rate / (0.01 + u)", "dirichlet": {"left": 1, "right": 1}}
    keys |= {"parameters": {"rate": {"range": [1, 20]}}, "forcing": {"terms": 2, "amplitude": 0.1, "positive": True}}
    model, rates, x = pg.fit(pg.generate(keys, 100)), np.linspace(1, 20, 39), np.linspace(0, 1, 41)[:, None]
    true = [pg.solve(keys, 0, x, parameters={"rate": rate}) for rate in rates]
    assert np.min(true) > -1e-4
    assert model.predict(0, parameters={"rate": rates}, points=x) == pytest.approx(np.array(true), abs=0.01)


@pytest.mark.slow
def test_twenty_samples_of_a_nonlinear_sturm_liouville_problem_give_its_form():
    stored = io.loadmat(outside_file("nonlinear_SL.mat"))
    f, u, nodes = stored["F"].T, stored["U"].T, ([stored["Y"].ravel()], [stored["X"].ravel()])
    model = pg.fit(pg.Dataset.from_arrays(f[:20], u[:20], *nodes), model="learned-form")
    assert relative_error(model.predict(f[20:], check=False), u[20:]) < 1e-4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusion": [["1 + 1j", 0], [0, "-0.2 + 1j"]]}, "the real part of diffusion"),
        (
            {"elasticity": {"young": -1, "poisson": 0.3, "plane": "stress"}, "dirichlet": {"left": 0}},
            "young: .* -1",
        ),
        ({"diffusion": 1, "outputs": {"m": {"mean": "domain", "component": "x"}}}, "Remove `component`"),
    ],
)
def test_a_refusal_names_the_true_cause(keys, message):
    with pytest.raises(pg.InputError, match=message):
        pg.Problem.from_dict({"domain": {"x": [0, 1], "y": [0, 1]}} | keys)


def test_many_narrow_sources_are_no_interfaces():
    sources = {f"s{i}": {"region": f"{i / 50 + 0.001} < x < {i / 50 + 0.01}"} for i in range(40)}
    assert pg.solve(ROD | {"diffusion": 1, "sources": sources}, 8, [[0.5]]) == pytest.approx(1)


def test_trajectories_of_an_ambiguous_shape_name_both_axes():
    runs = np.random.default_rng(0).random((30, 30, 50))
    with pytest.raises(pg.InputError, match="either may count the samples"):
        pg.Dataset.from_arrays(None, runs, u_grid=[np.linspace(0, 1, 50)], parameters={"k": runs[:, 0, 0]})


def test_a_peak_of_an_exact_fit_is_not_charged_with_the_error_of_the_mesh():
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 16}, "sensors": 16, "forcing": {"terms": 2}}
    keys |= {"elasticity": {"young": "20 if x < 0.5 else 1", "poisson": 0.3, "plane": "stress"}, "nodes": 20}
    keys |= {"dirichlet": {"left": {"x": 0}, "bottom": {"y": 0}}, "sources": {"load": {"pressure": "right"}}}
    with may_warn(COARSE_MESH, Kind.NODES_ERROR):
        model = pg.fit(pg.generate(keys | {"outputs": {"sag": {"max": "domain"}}}, 60))
        assert model.output_errors(sources={"load": 1})["sag"] < 0.05 * model.outputs(sources={"load": 1})["sag"]
