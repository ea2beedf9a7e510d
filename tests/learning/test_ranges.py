"""Outside its ranges, a model answers only what the PDE confirms."""

import numpy as np
import pytest
from expected_warnings import warns

import pgvarmion as pg
from pgvarmion.diagnostics import Kind

FLOW = {"domain": {"x": [0, 1]}, "diffusion": "k", "velocity": [1], "parameters": {"k": {"range": [0.1, 1]}}}
MIDDLE = {"f": 1, "points": [[0.5]]}


def true(k):
    return 0.5 - np.exp(-0.5 / k) / (1 + np.exp(-0.5 / k))


@pytest.fixture(scope="module")
def data():
    return pg.generate(FLOW | {"outputs": {"middle": {"point": 0.5}}}, 100)


@pytest.fixture(scope="module")
def model(data):
    return pg.fit(data)


@pytest.mark.parametrize("k", [0.06, 3])
def test_an_answer_that_the_pde_confirms_is_given_without_a_warning(model, k):
    assert model.predict(**MIDDLE, parameters={"k": k}) == pytest.approx(true(k), rel=1e-3)


def test_any_answer_outside_the_range_is_right_or_refused(model):
    refused = 0
    for k in np.geomspace(1e-4, 1e3, 29):
        try:
            assert model.predict(**MIDDLE, parameters={"k": k}) == pytest.approx(true(k), rel=0.03)
        except pg.InputError as refusal:
            refused += "PDE does not confirm" in str(refusal)
    assert 3 < refused < 15


def test_one_bad_sample_refuses_the_batch_and_the_outputs(model):
    with pytest.raises(pg.InputError, match=r"k = 0.001 is outside the trained range \[0.1, 1\].*check=False"):
        model.outputs(1, parameters={"k": [0.5, 0.001]})


def test_without_a_pde_only_check_false_extrapolates(data):
    model = pg.fit(pg.Dataset.from_arrays(data.f, data.u, data.f_grid, data.u_grid, parameters=data.parameters))
    with pytest.raises(pg.InputError, match="cannot check an answer there against the PDE"):
        model.predict(**MIDDLE, parameters={"k": 1.02})
    with warns(Kind.OUTSIDE_RANGE):
        assert model.predict(**MIDDLE, parameters={"k": 1.02}, check=False) == pytest.approx(true(1.02), rel=0.1)


@pytest.mark.parametrize("k", [-1, 0])
@pytest.mark.parametrize("check", [True, False])
def test_an_ill_posed_value_is_always_refused(model, k, check):
    with pytest.raises(pg.InputError, match=r"not well posed.*diffusion.*make it positive"):
        model.predict(**MIDDLE, parameters={"k": k}, check=check)


def test_the_command_extrapolates_only_if_asked_to(model, command):
    model.save("model.h5")
    words = "predict", "model.h5", "--f", 1, "-p", "k=0.001", "-o", "u.csv"
    assert "--extrapolate" in command(*words)[0]
    with warns(Kind.OUTSIDE_RANGE, Kind.LARGE_OUTPUT_ERROR):
        assert command(*words, "--extrapolate")[0] == 0


@pytest.mark.parametrize(("k", "c"), [(0.07, -1), (0.08, -0.9), (0.07, -0.7)])
def test_the_estimate_holds_in_a_corner_where_u_grows_exponentially(k, c):
    ranges = {"k": {"range": [0.07, 1], "scale": "linear"}, "c": {"range": [-1, 1]}}
    keys = {"domain": {"x": [0, 1]}, "diffusion": "k", "velocity": ["c"], "neumann": ["right"], "parameters": ranges}
    model = pg.fit(pg.generate(keys, 60), "pod-8")
    (x,), inputs = model.u_grid, {"f": 1, "parameters": {"k": k, "c": c}}
    true = (x - k / c * (np.exp(c * (x - 1) / k) - np.exp(-c / k))) / c
    error = np.linalg.norm(model.predict(**inputs, check=False) - true) / np.linalg.norm(true)
    assert error / 2 < model.estimate_error(**inputs) < 2 * error
