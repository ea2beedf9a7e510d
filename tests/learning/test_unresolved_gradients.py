"""A model warns of gradients and stresses at the places where the mesh does not resolve them, and not elsewhere."""

import numpy as np
from meshes import holed_plate

import pgvarmion as pg
from pgvarmion.diagnostics import recorded_warnings

SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "forcing": {"terms": 2}}


def with_warnings(model, **keywords):
    with recorded_warnings(silent=True) as messages:
        values = model.predict(**keywords)
    return values, list(map(str, messages))


def gradient_beside_a_hot_side(x, y):
    """The series for Δu = 0 in the unit square, with u = 1 on the left side and 0 on the others."""
    k = np.arange(1, 6001, 2) * np.pi
    decaying, reflected = 4 * np.exp(-k * x) / -np.expm1(-2 * k), np.exp(-2 * k * (1 - x))
    return np.array([-decaying * (1 + reflected) @ np.sin(k * y), decaying * (1 - reflected) @ np.cos(k * y)])


def test_beside_a_jump_of_the_dirichlet_values_every_large_error_is_warned_of(tmp_path):
    pg.fit(pg.generate(SQUARE | {"diffusion": 1, "dirichlet": {"left": 1}}, 30)).save(tmp_path / "model.h5")
    model, errors, are_warned = pg.load(tmp_path / "model.h5"), [], []
    points = np.random.default_rng(0).uniform(0.05, 0.7, (60, 2)) ** 2
    points[:20] /= 12
    for point in points:
        found, messages = with_warnings(model, f=0, points=[point], quantity="gradient")
        true = gradient_beside_a_hot_side(*point)
        errors.append(np.linalg.norm(found[0] - true) / np.linalg.norm(true))
        are_warned.append(any("do not resolve the gradient near" in each for each in messages))
    errors, are_warned = np.array(errors), np.array(are_warned)
    assert min((errors > 0.1).sum(), (errors < 0.01).sum()) > 2
    assert are_warned[errors > 0.1].all()
    assert not are_warned[errors < 0.01].any()

    # One point at the corner outweighs many others, but it does no harm to u itself.
    many = np.vstack([[0.003, 0.003], np.random.default_rng(1).uniform(0.1, 0.9, (400, 2))])
    assert "near (0.003, 0.003)" in with_warnings(model, f=0, points=many, quantity="flux")[1][0]
    assert not with_warnings(model, f=0, points=many[1:], quantity="flux")[1]
    assert not with_warnings(model, f=0, points=many)[1]


def test_the_stress_where_a_clamped_face_ends():
    keys = SQUARE | {"elasticity": {"young": 1, "poisson": 0.3, "plane": "strain"}, "dirichlet": {"left": 0}}
    keys |= {"mesh": {"elements": 16}, "sensors": 12, "sources": {"load": {"face": "right", "direction": [0, -1]}}}
    model, inputs = pg.fit(pg.generate(keys, 30)), {"sources": {"load": [1, 0]}, "quantity": "von-mises"}
    assert "may be infinite" in with_warnings(model, points=[[0, 1]], **inputs)[1][0]
    assert not with_warnings(model, points=[[0.5, 1]], **inputs)[1]


def test_a_stress_that_the_mesh_limits_is_not_blamed_on_the_basis(tmp_path):
    keys = holed_plate(tmp_path, 18, diffusion=None, dirichlet={"left": 0})
    keys |= {"elasticity": {"young": 1, "poisson": 0.48, "plane": "strain"}}
    keys |= {"sources": {"load": {"face": "right", "direction": [0, -1]}}}
    messages = with_warnings(pg.fit(pg.generate(keys, 20)), sources={"load": 1}, quantity="stress")[1]
    assert "The mesh or the output nodes lose" in messages[-1]


def test_a_model_without_a_basis_knows_how_rough_its_error_is(tmp_path):
    data = pg.generate({"domain": {"x": [0, 1]}, "diffusion": 1, "nodes": 100, "forcing": {"terms": 4}}, 60)
    pg.fit(data, model="l-deeponet", settings={"epochs": 100}).save(tmp_path / "model.h5")
    model, x = pg.load(tmp_path / "model.h5"), np.linspace(0.01, 0.99, 99)[:, None]
    inputs, true = {"f": "sin(2*pi*x)", "points": x, "quantity": "gradient"}, np.cos(2 * np.pi * x) / (2 * np.pi)
    error = np.linalg.norm(model.predict(**inputs, check=False) - true) / np.linalg.norm(true)
    assert 1 / 3 < model.estimate_error(**inputs) / error < 3
