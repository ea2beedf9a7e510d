"""The direct fit."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from expected_warnings import LARGE_ERROR, warns
from support import ratio_to_projection, relative_error, true_psi

import pgvarmion as pg
from pgvarmion.learning.analysis.scores import psi_errors
from pgvarmion.learning.numerics.compression import compress_exactly
from pgvarmion.learning.training.known_form import exact_model

SETS = ("test-sines", "test-grf-0.1", "test-grf-0.05")


@pytest.mark.parametrize(
    ("name", "ratio", "noisy_ratio", "psi"), [("diffusion-1d", 1.01, 1.1, 0.01), ("advection-1d", 1.05, 1.5, 0.08)]
)
def test_the_papers_problems_reach_the_projection_error(name, ratio, noisy_ratio, psi):
    data, tests = pg.generate(name, 100), [pg.generate(name, 500, dataset=dataset) for dataset in SETS]
    model = pg.fit(data[:50], "paper")
    psi_true = true_psi(data, model.basis)
    exact = exact_model(data.layout, model.basis, psi_true)
    noise = 0.01 * np.sqrt(np.mean(data.u**2, axis=1, keepdims=True)) * np.random.default_rng(0).normal(size=(100, 200))
    with warnings.catch_warnings(action="error"):
        noisy = pg.fit(replace(data, arrays=data.arrays | {"u": data.u + noise}), "paper")
    limits = {model: ratio, pg.fit(data[:50], "paper", "bnet-direct"): ratio, exact: 1.01, noisy: noisy_ratio}
    for candidate, limit in limits.items():
        assert all(1 - 1e-9 <= ratio_to_projection(candidate, each) <= limit for each in tests)
    assert np.median(psi_errors(model, psi_true, {})) < psi


def test_the_vortex_reaches_the_projection_error_from_300_samples():
    data, tests = pg.generate("vortex-2d", 300), pg.generate("vortex-2d", 100, dataset="test-sines")
    model = pg.fit(data, "paper")
    assert ratio_to_projection(model, tests) < 1.02
    assert psi_errors(model, true_psi(data, model.basis), {})[:16].max() < 0.06


@pytest.mark.parametrize("basis", ["pod-15", "sines-4", "splines-5"])
def test_flux_and_h1_reach_the_projection_error_and_give_the_true_psi(plate_data, basis):
    model, tests = pg.fit(plate_data[:100], basis), plate_data[100:]
    psi = true_psi(plate_data, model.basis)
    exact = exact_model(tests.layout, model.basis, psi)
    exact.space.set_offset(tests.offset)
    assert ratio_to_projection(model, tests) < 1.01
    assert ratio_to_projection(exact, tests) < 1.01
    assert np.median(psi_errors(model, psi, {})) < 0.1


@pytest.mark.parametrize(("length", "diffusion", "boundary_value"), [(100, 1, 0), (0.04, 200, 300), (1e-6, 200, 300)])
def test_units_do_not_change_the_accuracy(length, diffusion, boundary_value):
    def error(length, diffusion, boundary_value):
        problem = {"domain": {"x": [length, 2 * length]}, "diffusion": diffusion, "dirichlet": {"left": boundary_value}}
        data = pg.generate(problem | {"neumann": ["right"], "norm": "H1", "mesh": {"elements": 200}}, 80)
        tests = data[60:]
        return relative_error(pg.fit(data[:60]).predict(tests.f, tests.flux) - tests.offset, tests.response)

    assert error(length, diffusion, boundary_value) == pytest.approx(error(1, 1, 0), rel=0.01)


@warns(LARGE_ERROR)
def test_streaming_in_blocks_changes_nothing(line_data, tmp_path, monkeypatch):
    whole = pg.fit(line_data, "pod-10").predict(line_data.f)
    line_data.save(tmp_path / "data.h5")
    monkeypatch.setattr("pgvarmion.data.dataset.BLOCK_VALUES", 1)
    stored = pg.Dataset.from_file(tmp_path / "data.h5")
    assert len(list(stored.blocks())) == 5
    assert pg.fit(stored, "pod-10").predict(line_data.f) == pytest.approx(whole, abs=1e-7)


@pytest.mark.parametrize("nodes", [np.linspace(0, 2, 30), np.linspace(2, 0, 333), (np.arange(64) + 0.5) / 32])
def test_prediction_from_other_sensors_at_other_points(line_data, nodes):
    x = np.linspace(0, 2, 17)
    expected = pg.solve(line_data.origin["problem_definition"], "cos(3*x)", x)
    found = pg.fit(line_data, "pod-18").predict(np.cos(3 * nodes)[None], f_grid=[nodes], points=x[:, None])
    assert relative_error(found, expected[None]) < 1e-4


def test_nonlinear_data_warns(line_data):
    u = line_data.u + 0.3 * line_data.u**2 / np.abs(line_data.u).max()
    with pytest.warns(pg.AccuracyWarning, match="does not look linear"):
        pg.fit(pg.Dataset.from_arrays(line_data.f, u, line_data.f_grid, line_data.u_grid))


@pytest.mark.parametrize("name", ["pg-varmion-direct", "bnet-direct"])
@pytest.mark.parametrize(("diffusion", "reaction", "boundary_value"), [(1, 0, 0), (1e-4, 1, 0), (1, 0, 300)])
def test_forcings_with_a_steep_spectrum_keep_their_digits(name, diffusion, reaction, boundary_value):
    """The amplitudes of the 70 sines fall by ten orders of magnitude, as those of a Gaussian field do."""
    x, k = np.linspace(0, 1, 150), np.pi * np.arange(1, 71)[:, None]
    a = np.random.default_rng(0).normal(size=(100, 70)) * np.exp(-23 * (k.T / k[-1]) ** 2)
    f, u = a @ np.sin(k * x), a @ (np.sin(k * x) / (diffusion * k**2 + reaction))
    model = pg.fit(pg.Dataset.from_arrays(f[:80], u[:80] + boundary_value, [x]), "pod-1e-7", name)
    assert relative_error(model.predict(f[80:]) - boundary_value, u[80:]) < 1e-5


def test_the_running_qr_is_least_squares(monkeypatch):
    monkeypatch.setattr("pgvarmion.learning.numerics.compression._ROWS_AT_ONCE", 10)
    z, b = np.hsplit(np.random.default_rng(0).normal(size=(100, 9)), [6])
    compressed = compress_exactly(zip(np.split(z, 20), np.split(b, 20), strict=True))
    weights, residuals, *_ = np.linalg.lstsq(z, b)
    assert np.linalg.solve(compressed.rows, compressed.targets) == pytest.approx(weights)
    assert compressed.unexplained == pytest.approx(residuals)
