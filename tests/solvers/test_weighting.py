"""`pg.weighting_functions` for problem files."""

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, warns
from meshes import box_file, zero_elsewhere

import pgvarmion as pg

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}
X = np.linspace(0, 1, 7)[:, None]
RATES = np.pi * np.arange(1, 4)[:, None]
OF_LAPLACIAN = np.sqrt(2) * np.sin(RATES * X.T) / RATES**2


def test_they_follow_parameters_and_fields():
    problem = ROD | {"diffusion": "k * a", "parameters": {"k": {"range": [1, 2]}}, "fields": {"a": {"range": [1, 4]}}}
    psi = pg.weighting_functions(problem, "sines-3", X, {"k": 2}, fields={"a": 3})
    assert psi == pytest.approx(OF_LAPLACIAN / 6, abs=1e-9)


@pytest.mark.parametrize("keys", [{"velocity": [7]}, {"reaction": "3 + 20j"}])
def test_they_give_the_moments_of_a_solution(keys):
    """For a complex u, each real trial function gives Re ∫ u conj(φ) = Re ∫ f conj(ψ)."""
    x, weights = np.polynomial.legendre.leggauss(40)
    x, weights, problem = (x[:, None] + 1) / 2, weights / 2, pg.Problem.from_dict(ROD | keys)
    moments = np.sqrt(2) * np.sin(RATES * x.T) @ (weights * pg.solve(problem, "exp(x)", x))
    found = pg.weighting_functions(problem, "sines-3", x).real @ (weights * np.exp(x[:, 0]))
    assert found == pytest.approx(moments.view(float), abs=1e-9)


def test_a_model_on_a_mesh_has_learned_them():
    problem = pg.Problem.from_dict(
        {"mesh": "heat-sink-2d.msh", "diffusion": 1, "forcing": {"kind": "grf", "length": 0.3}}
    )
    model = pg.fit(pg.generate(problem, 200), "pod-2")
    points = problem.node_grid.points[::20]
    true, learned = pg.weighting_functions(problem, model, points), model.weighting_functions(points)
    assert true.shape == learned.shape and np.linalg.norm(learned - true) < 0.5 * np.linalg.norm(true)


def test_on_a_mesh_a_name_means_the_functions_of_its_box(tmp_path):
    keys = {
        "mesh": {"file": box_file(tmp_path / "square.msh", 2, 12), "boundaries": {"wall": "x > 0.999"}},
        "diffusion": 1,
    }
    psi = pg.weighting_functions(zero_elsewhere(keys | {"robin": {"wall": {"transfer": 1e9}}}), "sines-1", [[0.5, 0.5]])
    assert psi == pytest.approx(1 / np.pi**2, rel=1e-3)


@warns(COARSE_MESH)
def test_a_mesh_that_misses_their_layer_gets_a_warning():
    pg.weighting_functions(ROD | {"diffusion": 1e-4, "velocity": [1], "mesh": {"elements": 20}}, "sines-2", X)


@pytest.mark.parametrize(
    ("keys", "basis", "message"),
    [
        ({"reaction": "u^2"}, "sines-3", "is nonlinear"),
        ({}, "pod-5", "Pass the model"),
        ({}, "cosines", "basis"),
        ({}, None, "give a name"),
        ({"diffusion": "k", "parameters": {"k": {"range": [1, 2]}}}, "sines-3", "give a value for k"),
    ],
)
def test_what_has_none_is_refused(keys, basis, message):
    with pytest.raises(pg.InputError, match=message):
        pg.weighting_functions(ROD | keys, basis, X)


def test_a_model_of_another_domain_is_refused():
    model = pg.fit(pg.generate(ROD, 20), "sines-3")
    with pytest.raises(pg.InputError, match="their domains differ"):
        pg.weighting_functions(ROD | {"domain": {"x": [0, 2]}}, model, X)
