"""Cylindrical and spherical coordinates, against closed forms."""

import numpy as np
import pytest
from meshes import as_it_is, box_file
from support import relative_error, true_psi

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.learning.training.known_form import exact_model
from pgvarmion.spaces.bases import Projection

RADII = np.linspace(0, 1, 23)[:, None]
SECTION = np.random.default_rng(0).uniform(size=(200, 2))


def radial(coordinates, **keys):
    return pg.Problem.from_dict({"domain": {"x": [0, 1]}, "coordinates": coordinates, "diffusion": 1} | keys)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(("coordinates", "power"), [("cylindrical", 1), ("spherical", 2)])
def test_a_rod_and_a_sphere_converge_at_the_full_order(coordinates, power, degree):
    """u = cos(πr/2) solves −u″ − power u′/r = f."""
    f, r = f"(pi/2)^2 * cos(pi*x/2) + {power} * pi/2 * sin(pi*x/2) / x", np.linspace(0.2, 1, 301)[:, None]
    errors = [
        relative_error(
            [pg.solve(radial(coordinates, mesh={"elements": count, "degree": degree}), f, r)], np.cos(np.pi * r.T / 2)
        )
        for count in (16, 32)
    ]
    assert np.log2(errors[0] / errors[1]) > degree + 0.8


def test_a_cooled_sphere_has_its_closed_form():
    sphere = radial("spherical", diffusion=2, robin={"right": {"transfer": 5, "ambient": 20}}, mesh={"elements": 8})
    np.testing.assert_allclose(pg.solve(sphere, 60, RADII), 20 + 60 / 15 + 5 * (1 - RADII[:, 0] ** 2), rtol=1e-12)


def test_a_flux_into_a_pipe_gives_a_logarithm():
    pipe = radial("cylindrical", domain={"x": [0.5, 1]}, neumann=["left"], mesh={"elements": 60})
    r = 0.5 + RADII / 2
    np.testing.assert_allclose(pg.solve(pipe, 0, r, flux={"left": 3}), -1.5 * np.log(r[:, 0]), atol=1e-8)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_cylinder_converges_at_the_full_order(on_mesh, tmp_path):
    f = "((pi/2)^2 * cos(pi*x/2) + pi/2 * sin(pi*x/2) / x + pi^2 * cos(pi*x/2)) * sin(pi*y)"
    exact, errors = np.cos(np.pi * SECTION[:, 0] / 2) * np.sin(np.pi * SECTION[:, 1]), []
    for count in (8, 16):
        where = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": count, "degree": 2}}
        if on_mesh:
            where = {"mesh": as_it_is(box_file(tmp_path / f"{count}.msh", 2, count))}
        problem = pg.Problem.from_dict(where | {"coordinates": "cylindrical", "diffusion": 1})
        errors.append(relative_error([pg.solve(problem, f, SECTION)], [exact]))
    assert np.log2(errors[0] / errors[1]) > 2.8


def test_the_axis_is_taken_out_of_a_boundary_that_holds_it(tmp_path):
    mesh = {"file": box_file(tmp_path / "rod.msh", 2, 4), "boundaries": {"wall": "x < 1e-9 or x > 1 - 1e-9"}}
    ends = {face: {"transfer": 0} for face in ("top", "bottom")}
    keys = {"mesh": mesh, "coordinates": "cylindrical", "diffusion": 1, "dirichlet": {"wall": 0}, "robin": ends}
    np.testing.assert_allclose(pg.solve(pg.Problem.from_dict(keys), 4, SECTION), 1 - SECTION[:, 0] ** 2, atol=1e-12)


@pytest.mark.parametrize("nodes", [60, {"count": 400, "rule": "uniform"}])
def test_the_norm_is_that_of_the_solid(nodes, tmp_path):
    pg.generate(radial("spherical", nodes=nodes, mesh={"elements": 50}), 2).save(tmp_path / "data.h5")
    layout = pg.Dataset.from_file(tmp_path / "data.h5").layout
    assert layout.norm(layout.nodes.points.T)[0] ** 2 == pytest.approx(4 * np.pi / 5, rel=1e-4)
    assert layout.nodes.face("right", layout.box).volumes.sum() == pytest.approx(4 * np.pi)


@pytest.mark.parametrize("norm", ["L2", "H1"])
def test_the_true_weighting_functions_give_the_projection(norm):
    keys = {"neumann": ["right"], "reaction": 1, "norm": norm, "mesh": {"elements": 200}, "sensors": {"rule": "gauss"}}
    data = pg.generate(radial("cylindrical", **keys), 5)
    basis = trial_basis("sines-6", data)
    model = exact_model(data.layout, basis, true_psi(data, basis))
    assert relative_error(model.predict_samples(data), Projection(basis, data.layout.norm)(data.u)) < 1e-6


def test_a_saved_model_of_a_meshed_cylinder_predicts_its_closed_form(tmp_path):
    keys = {"mesh": box_file(tmp_path / "rod.msh", 2, 6), "coordinates": "cylindrical", "diffusion": 1}
    problem = pg.Problem.from_dict(
        keys | {"neumann": ["top", "bottom"], "dirichlet": {"right": 0}, "forcing": {"terms": 3}}
    )
    pg.fit(pg.generate(problem, 200)).save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    np.testing.assert_allclose(model.predict(4, points=SECTION), 1 - SECTION[:, 0] ** 2, atol=2e-3)
    assert model.layout.nodes.volumes.sum() == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dirichlet": {"left": 1}}, "'left' is the axis"),
        ({"neumann": ["left"]}, "'left' is the axis"),
        ({"robin": {"left": {"transfer": 2}}}, "'left' is the axis"),
        ({"domain": {"x": [-1, 1]}}, "cannot be negative"),
        ({"domain": {"x": [0, 1], "y": [0, 1]}}, "only the radius x"),
        ({"coordinates": "polar"}, "'cylindrical' or 'spherical'"),
    ],
)
def test_what_has_no_meaning_in_a_sphere_is_refused(keys, message):
    with pytest.raises(pg.InputError, match=message):
        radial(**{"coordinates": "spherical"} | keys)
