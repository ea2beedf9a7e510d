"""Trial bases and norms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.line import gauss
from pgvarmion.spaces.bases import Projection, boundary_layer_basis
from pgvarmion.spaces.univariate import BoundaryLayers

PECLETS = st.floats(50, 1e6) | st.floats(-1e6, -50)


@given(peclet=PECLETS)
def test_layer_basis_is_orthonormal_and_zero_at_the_ends(peclet):
    basis = boundary_layer_basis(((0, 1),), peclet, 0)
    near = np.geomspace(1e-10, 0.5, 300)
    x, w = gauss(np.r_[0, near, 1 - near[-2::-1], 1], 8)
    values = basis.at(x[:, None])
    assert (values * w) @ values.T == pytest.approx(np.eye(15), abs=1e-6)
    assert basis.at(np.array([[0.0], [1.0]])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("peclet", [80.0, -80.0])
def test_layer_functions_solve_their_equation(peclet):
    layers, x, h = BoundaryLayers(0, 10, peclet, 0, 1), np.linspace(0.001, 0.999, 200), 1e-6
    assert layers(x, True) == pytest.approx((layers(x + h) - layers(x - h)) / (2 * h), abs=1e-6)
    curvature = (layers(x + h, True) - layers(x - h, True)) / (2 * h)
    assert layers(x, True) - curvature / peclet == pytest.approx(
        np.sqrt(2) * np.sin(np.pi * np.outer(x, np.arange(1, 11))), abs=1e-6
    )


@pytest.mark.parametrize("name", ["diffusion-1d", "advection-1d"])
def test_the_projection_is_the_least_squares_fit_of_the_papers_functions(name):
    data = pg.generate(name, 20, dataset="test-grf-0.05")
    x, w = gauss([0, 1], 200)
    k = np.pi * np.arange(1, 11)[:, None]
    functions = np.sin(k * x)
    if name == "advection-1d":  # five sines, and the solutions of −φ″/1000 + φ′ = sin(kx) that vanish at both ends
        layers = k / 1000 * np.sin(k * x) + 1 - np.cos(k * x) + (np.cos(k) - 1) * np.exp(1000 * (x - 1))
        functions = np.vstack([functions[:5], layers])
    best = np.linalg.lstsq((functions * np.sqrt(w)).T, (data.u * np.sqrt(w)).T)[0].T @ functions
    found = Projection(trial_basis("paper", data), data.layout.norm)(data.u)
    assert found == pytest.approx(best, abs=1e-7 * np.abs(best).max())


@pytest.mark.parametrize(
    ("name", "known"), [("diffusion-1d", (0.58, 0.31, 1.07)), ("advection-1d", (0.32, 0.16, 2.85))]
)
def test_mean_projection_errors_stay_near_their_known_values(name, known):
    """A guard on the forcings' distributions; the means move by about 3 % with the seed."""
    for dataset, percent in zip(("test-sines", "test-grf-0.1", "test-grf-0.05"), known, strict=True):
        data = pg.generate(name, 2000, dataset=dataset)
        norm = data.layout.norm
        best = Projection(trial_basis("paper", data), norm)(data.u)
        assert 100 * np.mean(norm(data.u - best) / norm(data.u)) == pytest.approx(percent, rel=0.1)


def test_h1_norm_matches_a_closed_form():
    grid = Grid.on_box(((0, 2), (0, 1)), (30, 20))
    x, y = grid.points.T
    u, norm = (x**2 * y).reshape(1, 30, 20), grid.norm(gradient_weight=4)
    assert norm(u)[0] ** 2 == pytest.approx(32 / 15 + 4 * (32 / 9 + 32 / 5))
    assert norm.unwhiten(norm.whiten(u)) == pytest.approx(u)
    assert (norm.dual(u) @ u.ravel()).item() == pytest.approx(norm(u)[0] ** 2)


def test_pod_is_orthonormal_and_as_good_as_a_full_svd(plate_data):
    layout, u = plate_data.layout, plate_data.response
    basis = trial_basis("pod-12", plate_data)
    projection = Projection(basis, layout.norm)
    assert projection.gram == pytest.approx(np.eye(12), abs=1e-9)
    singular = np.linalg.svd(layout.norm.whiten(u), compute_uv=False)
    assert np.sum(layout.norm(u - projection(u)) ** 2) == pytest.approx(np.sum(singular[12:] ** 2), rel=1e-6)
    assert basis.at(np.array([[0, 0.013], [0.011, 0]])) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-5])
def test_a_tolerance_gives_the_fewest_modes_that_meet_it(line_data, tolerance):
    norm, u = line_data.layout.norm, line_data.u
    basis = trial_basis(f"pod-{tolerance:.0e}", line_data)
    left = [np.linalg.norm(norm(u - Projection(b, line_data.layout.norm)(u))) for b in (basis, basis[:-1])]
    assert left[0] <= tolerance * np.linalg.norm(norm(u - u.mean(axis=0))) < left[1]


def test_pod_refuses_modes_made_of_round_off(line_data):
    assert len(trial_basis("pod-20", line_data)) == 20  # ten sines with phases span 20 dimensions
    with pytest.raises(pg.InputError, match="span 20 above round-off"):
        trial_basis("pod-21", line_data)
    single = pg.Dataset.from_arrays(line_data.f, line_data.u.astype("float32"), line_data.f_grid, line_data.u_grid)
    with pytest.raises(pg.InputError, match="more modes than the data holds"):
        pg.fit(single, "pod-21")


@pytest.mark.parametrize("decay", [0.5, 3.0])
@pytest.mark.parametrize("at_once", [8000, 150])
def test_pod_of_more_samples_than_its_sketch_is_nearly_optimal(decay, at_once, monkeypatch):
    monkeypatch.setattr("pgvarmion.spaces.pod._SAMPLES_AT_ONCE", at_once)
    random, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    u = (
        random.standard_normal((400, 250))
        * np.arange(1.0, 251) ** -decay
        @ np.sin(np.outer(np.arange(1, 251), np.pi * x))
    )
    data = pg.Dataset.from_arrays(u, u, [x])
    norm = data.layout.norm
    projection = Projection(trial_basis("pod-20", data), norm)
    best = np.linalg.norm(np.linalg.svd(norm.whiten(u), compute_uv=False)[20:])
    assert projection.gram == pytest.approx(np.eye(20), abs=1e-9)
    assert best <= np.linalg.norm(norm(u - projection(u))) * (1 + 1e-9) < 1.01 * best
