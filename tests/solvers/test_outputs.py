"""The outputs, gradients and fluxes of finite element solutions, against closed forms and the balance of the loads."""

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn
from meshes import as_it_is, box_file, zero_elsewhere

import pgvarmion as pg
from pgvarmion.geometry.box import faces_of

POINTS = np.random.default_rng(0).uniform(size=(50, 2))
FLUXES = {face: {"flux": face} for face in faces_of(2)}


def cube(kind, dimension, count, folder):
    if kind == "box":
        return {"domain": {axis: [0, 1] for axis in "xyz"[:dimension]}, "mesh": {"elements": count}}
    return {"mesh": as_it_is(box_file(folder / f"{count}.msh", dimension, count))}


@pytest.mark.parametrize("kind", ["box", "mesh"])
def test_each_kind_of_output_has_its_closed_form(kind, tmp_path):
    """u = x (1.3 − x), whose maximum lies between the nodes."""
    outputs = {"mean": {"mean": "domain"}, "edge": {"integral": "top"}, "probe": {"point": [0.2, 0.7]}}
    outputs |= {"peak": {"max": "domain"}, "low": {"min": "right"}, "slab": {"integral": "x < 0.25"}} | FLUXES
    keys = {"diffusion": 2, "dirichlet": {"left": 0, "right": 0.3}, "neumann": ["top", "bottom"], "outputs": outputs}
    found = pg.outputs(pg.Problem.from_dict(cube(kind, 2, 8, tmp_path) | keys), 4)
    exact = {"mean": 0.65 - 1 / 3, "edge": 0.65 - 1 / 3, "probe": 0.22, "low": 0.3, "left": 2.6, "right": 1.4}
    assert found.pop("peak") == pytest.approx(0.65**2, abs=2e-5)
    assert found.pop("slab") == pytest.approx(0.65 / 16 - 1 / 192, rel=1e-3)
    assert found == pytest.approx(exact | {"top": 0, "bottom": 0}, abs=1e-10)


@pytest.mark.parametrize("kind", ["box", "mesh"])
def test_the_flux_is_split_correctly_where_fixed_faces_meet(kind, tmp_path):
    exact, errors = {"left": 1 - np.cos(1), "right": np.e * (np.cos(1) - 1), "bottom": np.e - 1}, []
    for count in (12, 24):
        keys = {"diffusion": 1, "dirichlet": dict.fromkeys(FLUXES, "exp(x) * sin(y)"), "outputs": FLUXES}
        found = pg.outputs(pg.Problem.from_dict(cube(kind, 2, count, tmp_path) | keys), 0)
        errors.append(max(abs(found[face] - flux) for face, flux in exact.items()))
    assert errors[1] < 1e-3
    assert np.log2(errors[0] / errors[1]) > 1.8


CONDITIONS = {"robin": {"right": {"transfer": "2 + y", "ambient": 0.1}}, "neumann": ["top"]}
EQUATIONS = {
    "plain": {"diffusion": "1 + x"},
    "flow": {"diffusion": 0.5, "velocity": ["1 + y", "0.3", 0]},
    "nonlinear": {"diffusion": "1 + u^2", "robin": {"right": {"transfer": "1 + u^2"}}},
    "parameters": {"diffusion": "k", "parameters": {"k": {"range": [1, 3]}}},
    "cylinder": {"diffusion": 1, "coordinates": "cylindrical"},
}


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize(("kind", "dimension"), [("box", 2), ("mesh", 2), ("box", 3), ("mesh", 3)])
def test_fluxes_balance_the_sources(kind, dimension, equation, tmp_path):
    keys = cube(kind, dimension, 4, tmp_path) | CONDITIONS | EQUATIONS[equation]
    keys |= {
        "velocity": keys.get("velocity", [])[:dimension],
        "outputs": {face: {"flux": face} for face in faces_of(dimension)},
    }
    keys["sources"] = {"a": {"region": "x < 0.5"}, "b": {"point": [0.3] * dimension}, "c": {"face": "right"}}
    if equation == "cylinder" and dimension == 3:
        del keys["coordinates"]
    problem, volume = pg.Problem.from_dict(zero_elsewhere(keys)), np.pi if "coordinates" in keys else 1
    inputs = {"flux": {"top": 0.7}, "parameters": dict.fromkeys(problem.parameters, 2.6)}
    found = pg.outputs(problem, 1.5, sources={"a": 2, "b": 0.5, "c": 1}, **inputs)
    assert sum(found.values()) == pytest.approx(2.5 + 1.5 * volume, rel=1e-9)
    if equation != "flow":
        assert found["top"] == pytest.approx(-0.7 * volume)


def test_a_face_that_overlaps_others_is_measured_whole(tmp_path):
    boundaries = {"all": "x > -1", "half": "x > 1 - 1e-9 and y < 0.5 + 1e-9"}
    outputs = {"total": {"flux": "all"}, "half": {"flux": "half"}, "left": {"flux": "left"}, "length": {"mean": "all"}}
    keys = {"mesh": {"file": box_file(tmp_path / "plate.msh", 2, 4), "boundaries": boundaries}, "diffusion": 1}
    keys |= {"robin": {"right": {"transfer": 1, "ambient": 2}}, "neumann": ["top", "bottom"], "outputs": outputs}
    found = pg.outputs(keys | {"dirichlet": {"left": 0}}, 0)  # u = x
    assert found == pytest.approx({"total": 0, "half": -0.5, "left": 1, "length": 0.5}, abs=1e-10)


def test_an_infinite_flux_gets_a_warning():
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "dirichlet": {"top": 1}, "outputs": FLUXES}
    with pytest.warns(pg.AccuracyWarning) as caught:
        pg.outputs(pg.Problem.from_dict(keys), 0)
    (warning,) = caught
    assert {each.subject for each in warning.message.diagnostics} == {"top", "left", "right"}


@pytest.mark.parametrize("kind", ["box", "mesh"])
def test_the_gradient_and_the_flux_of_an_anisotropic_material(kind, tmp_path):
    keys = {
        "diffusion": [["k", 1], [1, 3]],
        "dirichlet": dict.fromkeys(FLUXES, "x * y"),
        "parameters": {"k": {"range": [1, 5]}},
    }
    problem, inputs = pg.Problem.from_dict(cube(kind, 2, 8, tmp_path) | keys), {"parameters": {"k": 2}}
    gradient = POINTS[:, ::-1]
    np.testing.assert_allclose(pg.solve(problem, -2, POINTS, quantity="gradient", **inputs), gradient, atol=1e-10)
    flux = pg.solve(problem, -2, POINTS, quantity="flux", **inputs)
    np.testing.assert_allclose(flux, -gradient @ [[2, 1], [1, 3]], atol=1e-10)


@pytest.mark.parametrize("condition", ["x < 0.5", "x <= 0.5"])
def test_the_flux_is_continuous_at_an_interface(condition):
    keys = {"domain": {"x": [0, 1]}, "diffusion": f"where({condition}, 1, 100)", "sources": {"s": {"face": "left"}}}
    flux = pg.solve(pg.Problem.from_dict(keys), sources={"s": 3}, quantity="flux")
    np.testing.assert_allclose(flux, np.full((200, 1), 3.0), rtol=1e-6, strict=True)


def test_the_flux_at_the_nodes_of_a_mesh_takes_each_cells_own_material(tmp_path):
    keys = {
        "mesh": box_file(tmp_path / "wall.msh", 2, 6, lambda points: (6 * points).round() / 6),
        "neumann": ["top", "bottom"],
    }
    keys |= {"diffusion": {"low": 1, "high": 50}, "dirichlet": {"right": 0}, "sources": {"s": {"face": "left"}}}
    flux = pg.solve(pg.Problem.from_dict(keys), sources={"s": 3}, quantity="flux")
    np.testing.assert_allclose(flux, [[3, 0]] * len(flux), atol=1e-9)


def test_a_gradient_at_an_inner_corner_gets_a_warning(tmp_path):
    plate = pg.Problem.from_dict({"mesh": box_file(tmp_path / "plate.msh", 2, 18, hole=True), "diffusion": 1})
    with pytest.warns(pg.AccuracyWarning, match=r"gradient at \[0.33333, 0.33333\].* may be infinite"):
        pg.solve(plate, 1, [[1 / 3, 1 / 3]], quantity="gradient")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outputs": {"o": {"mean": "top", "max": "top"}}}, "outputs.o: give exactly one"),
        ({"outputs": {"o": {"average": "top"}}}, "unknown key 'average'"),
        ({"outputs": {"o": {"mean": "tpo"}}}, "did you mean 'top'"),
        ({"outputs": {"o": {"flux": "domain"}}}, "no face 'domain'"),
        ({"outputs": {"o": {"flux": "left"}}, "periodic": "x"}, "periodic"),
        ({"outputs": {"o": {"mean": "left"}}, "coordinates": "cylindrical"}, "is the axis"),
        ({}, "has no outputs"),
    ],
)
def test_bad_outputs_are_refused(keys, message):
    with pytest.raises(pg.InputError, match=message):
        pg.outputs({"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1} | keys, 1)


def test_the_level_of_u_does_not_count_in_the_check_of_an_integral():
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": 1, "dirichlet": dict.fromkeys(FLUXES, 300)}
    problem = pg.Problem.from_dict(
        keys | {"mesh": {"elements": 16}, "outputs": {"corner": {"integral": "x + y < 0.5"}}}
    )
    assert pg.outputs(problem, 0)["corner"] == pytest.approx(37.5, rel=1e-3)
