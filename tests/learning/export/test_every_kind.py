"""Each kind of model, domain and input is exported exactly, or is refused. The cases are the conformance test's."""

import json
from itertools import product

import numpy as np
import onnx
import onnxruntime
import pytest
from conformance_cases import DOMAINS, INPUTS, as_keywords, case_of
from expected_warnings import COARSE_MESH, LARGE_ERROR, LARGE_ERROR_OF_A_RESULT, NO_FLUX, NOT_LINEAR, may_warn

import pgvarmion as pg

BRIEFLY = {"epochs": 2}
ON_EACH_DOMAIN = [(domain, "flux", None, None) for domain in DOMAINS]
WITH_EACH_INPUT = [
    (domain, inputs, None, {"polynomial_terms": 100} if "imported" in domain and "parameters" in inputs else None)
    for domain, inputs in product(["box-2d", "triangles", "imported-grid"], INPUTS)
    if inputs not in ("flux", "field") and (inputs != "nonlinear" or "imported" in domain)
]
OTHERS = [
    ("cylinder", "elasticity", None, None),
    ("interval", "parameters", "pg-varmion-direct", {"dependence": "kernel"}),
    ("interval", "source-and-parameters", "pg-varmion-direct", {"dependence": "polynomial", "polynomial_terms": 200}),
    ("interval", "nonlinear", "pg-varmion-direct", None),
    ("interval", "dirichlet", "bnet-direct", None),
    *product(["interval"], ["dirichlet", "complex"], ["pg-varmion", "bnet", "l-deeponet"], [BRIEFLY]),
    *product(["interval"], ["parameters"], ["pg-varmion", "l-deeponet"], [BRIEFLY]),
]


@pytest.fixture(scope="module")
def mesh_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("meshes")


def as_real(values):
    return np.stack([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else np.asarray(values, float)


def feed_of(inputs):
    """The conformance test's inputs, under the names that the docs give for an export."""
    prefixes = {"flux": "flux_", "dirichlet": "dirichlet_"}
    return {prefixes.get(keyword, "") + (key or keyword): as_real(each) for (keyword, key), each in inputs.items()}


def from_onnx(path, feed):
    onnx.checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path)
    assert [each.name for each in session.get_inputs()] == list(feed)
    return dict(zip([each.name for each in session.get_outputs()], session.run(None, feed), strict=True))


def from_npz(path, feed):
    arrays, namespace = dict(np.load(path)), {}
    assert list(json.loads(str(arrays["description"]))["inputs"]) == list(feed)
    exec(str(arrays["formula"]), namespace)
    with np.errstate(all="ignore"):
        return namespace["predict"](arrays, feed)


def expected_results(model, keywords):
    found = {"u": as_real(model.predict(**keywords))}
    for name, values in model.outputs(**keywords).items():
        if np.iscomplexobj(values):
            found |= {f"output_{name}_re": values.real, f"output_{name}_im": values.imag}
        elif np.isfinite(values).all():
            found[f"output_{name}"] = values
    return found


@may_warn(COARSE_MESH, LARGE_ERROR, LARGE_ERROR_OF_A_RESULT, NOT_LINEAR, NO_FLUX)
@pytest.mark.parametrize(
    ("domain", "inputs", "name", "settings"),
    [*ON_EACH_DOMAIN, *(pytest.param(*each, marks=pytest.mark.slow) for each in WITH_EACH_INPUT + OTHERS)],
)
def test_the_files_give_what_the_model_gives(domain, inputs, name, settings, mesh_folder, tmp_path):
    case = case_of(domain, inputs, mesh_folder)
    model, keywords = pg.fit(case.data, model=name, settings=settings), as_keywords(case.unseen.inputs)
    expected = expected_results(model, keywords)
    tolerance = 1e-5 if inputs == "snapshots" else 1e-9  # Their kernel weights are large, and cancel.
    for file, run in (("model.onnx", from_onnx), ("model.npz", from_npz)):
        model.export(tmp_path / file, estimate=True)
        found = run(tmp_path / file, feed_of(case.unseen.inputs))
        assert found.pop("estimated_error") == pytest.approx(model.estimate_error(**keywords), rel=1e-3, abs=1e-6)
        assert list(found) == list(expected)
        for key, values in expected.items():
            np.testing.assert_allclose(
                found[key], values, atol=tolerance * np.abs(values).max() + 1e-10, rtol=0, strict=True
            )
    model.export(tmp_path / "model.html")  # It compares itself with the model.


@pytest.mark.parametrize(
    ("inputs", "name", "settings"),
    [
        ("nonlinear", None, None),
        ("f", "fno", BRIEFLY),
        ("f", "learned-form", None),
        ("field", "learned-form", None),
    ],
)
def test_a_model_without_a_formula_is_refused(inputs, name, settings, mesh_folder, tmp_path):
    data = case_of("interval", inputs, mesh_folder).data
    model = pg.fit(data[:5] if name == "learned-form" else data, model=name, settings=settings)
    for file in ("model.onnx", "model.npz", "model.html"):
        (tmp_path / file).write_text("the old file")
        with pytest.raises(pg.InputError, match="cannot be exported"):
            model.export(tmp_path / file)
        assert (tmp_path / file).read_text() == "the old file"
