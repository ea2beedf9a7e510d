"""What a user of an exported file relies on: its names, its documented formula, and its checks."""

import json
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
from expected_warnings import LARGE_ERROR, warns
from support import ROOT

import pgvarmion as pg
from pgvarmion.io import hdf5
from pgvarmion.learning.export import onnx_graph, tracing
from pgvarmion.learning.export.program import Port, Program
from pgvarmion.learning.export.steps import Step, input_step

ROD = {
    "domain": {"x": [0, 1]},
    "diffusion": "k",
    "mesh": {"elements": 60},
    "robin": {"right": {"transfer": 2, "ambient": 293}},
}
ROD |= {"parameters": {"k": {"range": [1, 4]}}, "sources": {"chip": {"region": "x > 0.5", "range": [0, 50]}}}
WITHOUT_THE_PACKAGE = """
import sys
sys.modules.update(torch=None, pgvarmion=None, scipy=None)
import numpy as np, onnxruntime
given, a = dict(np.load("inputs.npz")), np.load("model.npz")
(u,) = onnxruntime.InferenceSession("model.onnx").run(None, given)
loads, theta = np.c_[given["f"], given["chip"]], np.c_[given["k"], np.ones(3)]
modes = len(a["basis"])
matrices, right = (theta @ a["matrices"]).reshape(-1, modes, modes), loads @ a["operator"] - theta @ a["vectors"]
beta = [np.linalg.solve(matrix.T, row) for matrix, row in zip(matrices, right)]
np.save("found.npy", [u, a["offset"] + beta @ a["basis"]])
"""


@pytest.fixture(scope="module")
def rod():
    return pg.fit(pg.generate(ROD, 60))


def test_a_process_without_torch_or_the_package_gets_the_predictions(rod, command, tmp_path):
    rod.save("model.h5")
    for file in ("model.onnx", "model.npz"):
        assert command("export", "model.h5", "-o", file)[0] == 0
    f, chip, k = 30 * np.random.default_rng(1).normal(size=(3, 40)), np.array([0, 20, -7.0]), np.array([1, 2.5, 4])
    np.savez("inputs.npz", f=f, chip=chip, k=k)
    assert "theta = np.hstack([given_k, (1.0 + (0.0 * given_k))])" in str(np.load("model.npz")["formula"])
    subprocess.run([sys.executable, "-c", WITHOUT_THE_PACKAGE], check=True)
    for found in np.load("found.npy"):
        assert found == pytest.approx(rod.predict(f, sources={"chip": chip}, parameters={"k": k}), abs=1e-9)


def test_the_command_keeps_a_file_and_refuses_another_format(rod, command, tmp_path):
    rod.save("model.h5")
    (tmp_path / "model.onnx").write_text("mine")
    assert "--force" in command("export", "model.h5", "-o", "model.onnx")[0]
    assert (tmp_path / "model.onnx").read_text() == "mine"
    assert command("export", "model.h5", "-o", "model.onnx", "--force")[0] == 0
    assert ".onnx, .npz, .html" in command("export", "model.h5", "-o", "model.mat")[0]
    with pytest.raises(pg.InputError, match=r"\.onnx, \.npz, \.html"):
        rod.export("model.pt")


def test_the_estimate_is_infinite_outside_the_ranges_which_the_file_states(rod, tmp_path):
    rod.export(tmp_path / "model.onnx", estimate=True)
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    inputs = {"f": np.zeros((3, 40)), "chip": np.ones(3), "k": np.array([0.9, 4, 4.1])}
    assert np.isinf(session.run(["estimated_error"], inputs)[0]).tolist() == [True, False, True]
    facts = session.get_modelmeta().custom_metadata_map
    assert json.loads(facts["description"])["inputs"]["k"]["range"] == [1, 4]
    assert np.ravel(json.loads(facts["f_points"])) == pytest.approx(rod.f_grid[0])


def test_a_source_whose_name_is_taken_gets_a_prefix(tmp_path):
    sources = {name: {"point": [0.5]} for name in ("f", "u", "k", "a.b-c")}
    pg.fit(pg.generate(ROD | {"sources": sources}, 30)).export(tmp_path / "model.onnx")
    names = [each.name for each in onnxruntime.InferenceSession(tmp_path / "model.onnx").get_inputs()]
    assert names == ["f", "source_f", "source_u", "source_k", "a.b-c", "parameter_k"]


@pytest.mark.parametrize("file", ["model.onnx", "model.npz", "model.html"])
def test_a_formula_that_differs_from_the_model_is_not_written(rod, file, tmp_path, monkeypatch):
    true = tracing._OPERATIONS["mm"]
    monkeypatch.setitem(tracing._OPERATIONS, "mm", lambda left, right: 1.0001 * true(left, right))
    with pytest.raises(pg.InputError, match="differs from the model's"):
        rod.export(tmp_path / file)
    assert not list(tmp_path.iterdir())


def test_a_model_in_single_precision_is_exported_and_left_as_it_is(line_data, tmp_path):
    model = pg.fit(line_data).float()
    model.export(tmp_path / "model.npz")
    arrays, u = np.load(tmp_path / "model.npz"), model.predict(line_data.f)
    assert u.dtype == np.float32
    assert arrays["offset"] + line_data.f @ arrays["operator"] @ arrays["basis"] == pytest.approx(u, abs=1e-5)


def test_the_elimination_in_onnx_pivots():
    random = np.random.default_rng(0)
    matrices, right = (
        random.normal(size=(4, 9, 9)) * (1 - np.eye(9)) * np.logspace(-8, 8, 9),
        random.normal(size=(4, 9)),
    )
    inputs = {"a": Port(input_step("a", 81), (9, 9)), "b": Port(input_step("b", 9), (9,))}
    program = Program(inputs, {"x": Port(Step("solve", (inputs["a"].step, inputs["b"].step), 9), (9,))})
    x = onnx_graph.onnx_runner(onnx_graph.onnx_file(program, {}))({"a": matrices, "b": right})["x"]
    assert x == pytest.approx(np.linalg.solve(matrices.mT, right[..., None])[..., 0], rel=1e-6)


def stored_models():
    for path in sorted((ROOT / "tests" / "stored").rglob("*.h5")):
        if hdf5.is_kind(path, "model") and path.stem != "own-module":  # That one opens only with its user's code.
            yield pytest.param(path, id=f"{path.parent.name}/{path.stem}")


@pytest.mark.parametrize("path", list(stored_models()))
def test_a_model_of_each_stored_format_is_exported_or_has_no_formula(path, tmp_path):
    model = pg.load(path)
    if hdf5.read_facts(path)["architecture"] in ("fno", "learned-form", "newton-varmion"):
        with pytest.raises(pg.InputError, match="cannot be exported"):
            model.export(tmp_path / "model.npz")
        return
    model.export(tmp_path / "model.onnx")
    if model.estimator is None:
        with pytest.raises(pg.InputError, match="Fit it again"):
            model.export(tmp_path / "model.html")
    else:
        model.export(tmp_path / "model.html")
    assert (tmp_path / "model.onnx").stat().st_size


@warns(LARGE_ERROR)
def test_a_reduced_model_without_parameters_is_exported_unless_it_iterates(tmp_path):
    keys = {"domain": {"x": [0, 1]}, "mesh": {"elements": 60}}
    data = pg.generate(keys | {"diffusion": "1 + x"}, 40)
    model = pg.fit(data, model="pg-varmion-reduced", basis="pod-8")
    model.export(tmp_path / "model.onnx", estimate=True)
    u, errors = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["u", "estimated_error"], {"f": data.f})
    assert u == pytest.approx(model.predict(data.f), abs=1e-9)
    assert errors == pytest.approx(model.estimate_error(data.f), rel=0.02)

    nonlinear = pg.fit(pg.generate(keys | {"diffusion": "1 + u^2"}, 40), model="pg-varmion-reduced")
    with pytest.raises(pg.InputError, match="cannot be exported"):
        nonlinear.export(tmp_path / "model.npz")


@pytest.mark.parametrize("file", ["model.onnx", "model.npz", "model.html"])
def test_an_output_that_is_always_zero_or_zero_by_symmetry_does_not_prevent_an_export(file, tmp_path):
    keys = {"domain": {"x": [-1, 1]}, "diffusion": 1, "mesh": {"elements": 40}}
    keys |= {"sources": {"heater": {"region": "abs(x) < 0.5"}}}
    keys |= {"outputs": {"slope": {"point": [0], "quantity": "gradient", "component": "x"}, "end": {"point": [1]}}}
    pg.fit(pg.generate(keys, 40)).export(tmp_path / file)
    assert (tmp_path / file).stat().st_size


def test_onnx_holds_the_functions_of_a_parameter_that_onnxruntime_has_and_refuses_the_others(tmp_path):
    def fitted(term):
        keys = {"domain": {"x": [0, 1]}, "mesh": {"elements": 30}, "parameters": {"k": {"range": [0.2, 0.9]}}}
        return pg.fit(pg.generate(keys | {"diffusion": f"3 + {term}"}, 20), "pod-6")

    terms = ["sin(k)", "cos(k)", "tanh(k)", "exp(-k)", "log(k)", "log10(k)", "sqrt(k)", "abs(k)", "sign(k)", "k^k"]
    terms += ["floor(4*k)", "min(k, 0.5)", "max(k, 0.5)", "where(k > 0.4 and not k >= 0.7 or k <= 0.3, 1, 2)"]
    model, f, k = fitted(" + ".join(terms)), np.ones((4, 40)), np.array([0.25, 0.35, 0.45, 0.8])
    model.export(tmp_path / "model.onnx")
    (u,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"f": f, "k": k})
    assert u == pytest.approx(model.predict(f, parameters={"k": k}), abs=1e-9)
    with pytest.raises(pg.InputError, match=r"Export to \.npz instead"):
        fitted("atan2(k, 2)").export(tmp_path / "model.onnx")
