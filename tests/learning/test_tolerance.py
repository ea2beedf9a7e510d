"""Fitting to a tolerance."""

import warnings

import numpy as np
import pytest

import pgvarmion as pg

ROD = {"domain": {"x": [0, 1]}, "diffusion": "1 + x", "mesh": {"elements": 200}}
FAMILY = {"diffusion": "k", "velocity": [1], "parameters": {"k": {"range": [0.02, 1], "scale": "log"}}}
NONLINEAR = {"diffusion": "1 + u^2", "forcing": {"amplitude": 50, "terms": 5}}


def unseen_errors(model, problem):
    tests = pg.generate(problem, 40, seed=1, dataset="test-sines")
    return tests.layout.norm(model.predict_samples(tests) - tests.u) / tests.layout.norm(tests.response)


@pytest.mark.parametrize("keys", [{}, FAMILY, NONLINEAR])
def test_unseen_samples_meet_the_tolerance_and_a_looser_one_takes_fewer_modes(keys):
    problem, modes = pg.Problem.from_dict(ROD | keys), []
    for tolerance in (1e-2, 1e-4):
        model = pg.fit(problem, tolerance=tolerance)
        assert unseen_errors(model, problem).max() < tolerance
        modes.append(len(model.basis))
    assert modes[0] < modes[1]


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"sensors": 8}, {}, "stops it is the sensors"),
        ({}, {"basis": "sines-5"}, "stops it is the trial basis"),
        ({"mesh": {"elements": 60, "degree": 1}}, {}, "because of the mesh"),
        (NONLINEAR, {"model": "pg-varmion-direct"}, "stops it is the model pg-varmion-direct"),
    ],
)
def test_a_warning_says_what_stops_the_fit(keys, options, cause):
    with warnings.catch_warnings(record=True, action="always") as caught:
        pg.fit(pg.Problem.from_dict(ROD | keys), tolerance=1e-4, **options)
    assert any(cause in str(each.message) for each in caught), [str(each.message) for each in caught]


def test_a_size_limit_is_named(monkeypatch):
    monkeypatch.setattr("pgvarmion.learning.tolerance._MOST_MODES", 5)
    with pytest.warns(pg.AccuracyWarning, match="size limit of 5 trial functions"):
        pg.fit(pg.Problem.from_dict(ROD))


@pytest.mark.parametrize("tolerance", [0, 1, -1e-3, np.nan, "1e-3", True])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(pg.InputError, match="no relative error"):
        pg.fit(pg.Problem.from_dict(ROD), tolerance=tolerance)


def test_data_takes_no_tolerance():
    with pytest.raises(pg.InputError, match="Pass a Problem"):
        pg.fit(pg.generate(ROD, 5), tolerance=0.1)
