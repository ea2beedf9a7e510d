"""Fields in the coefficients: random ones, and those that a user gives."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from meshes import as_it_is, box_file, zero_elsewhere
from scipy import special

import pgvarmion as pg
from pgvarmion.solvers.stored_data_checks import largest_deviation

K = {"k": {"range": [1, 4], "scale": "log", "length": 0.2}}
ROD = {"domain": {"x": [0, 1]}, "diffusion": "k", "fields": K, "mesh": {"elements": 400}}
PLATE = {"domain": {"x": [0, 2], "y": [0, 1]}, "diffusion": "k", "fields": K, "mesh": {"elements": 24}, "nodes": 21}
X, POINTS = np.linspace(0, 1, 201), np.array([[0.3, 0.2], [1.0, 0.5], [1.6, 0.8]])


def measured(x, y):
    return np.exp(np.sin(x + 0.3) * y)


def test_a_rod_has_its_closed_form_for_a_field_in_any_form():
    problem = ROD | {"dirichlet": {"right": 1}}
    for k in ("1 + x", lambda x: 1 + x, 1 + X, list(1 + np.linspace(0, 1, 60))):
        assert pg.solve(problem, 0, X, fields={"k": k}) == pytest.approx(np.log2(1 + X), abs=1e-8)
    assert pg.solve(problem, 0, X, fields={"k": 2}) == pytest.approx(X)


def test_generated_samples_obey_their_stored_fields():
    data = pg.generate(ROD | {"neumann": "right", "forcing": {"terms": 1}}, 3)
    du_dx = np.gradient(data.u, X, axis=1, edge_order=2)
    beyond = np.array([[np.trapezoid(f[i:], X[i:]) for i in range(len(X))] for f in data.f])
    assert data.fields["k"] * du_dx == pytest.approx(data.flux["right"][:, None] + beyond, abs=2e-3)


@pytest.mark.parametrize("shape", ["box", "mesh"])
def test_a_field_gives_what_its_formula_in_the_coefficients_does(tmp_path, shape):
    keys = (
        PLATE if shape == "box" else {"mesh": as_it_is(box_file(tmp_path / "a.msh", 2, 12, lambda unit: unit * [2, 1]))}
    )

    def problem(k, fields):
        coefficients = {"diffusion": [[k, 0.2], [0.2, 1]], "velocity": [k, 0], "reaction": f"{k}^2"}
        return zero_elsewhere(keys | coefficients | {"robin": {"top": {"transfer": k, "ambient": 1}}, "fields": fields})

    u = pg.solve(problem("k", K), 1, POINTS, fields={"k": measured})
    assert u == pytest.approx(pg.solve(problem("exp(sin(x + 0.3) * y)", {}), 1, POINTS), rel=1e-11)
    pg.generate(problem("k", K), 3).save(tmp_path / "data.h5")
    assert largest_deviation(pg.Dataset.from_file(tmp_path / "data.h5")) < 1e-12


def test_a_measured_field_is_read_from_files(command):
    true, x, y = pg.solve(PLATE, 1, POINTS, fields={"k": measured}), np.linspace(0, 2, 40), np.linspace(1, 0, 30)
    labelled = xarray.DataArray(measured(x, y[:, None]), {"y": y, "x": x}, name="k")
    labelled.to_netcdf("k.nc")
    np.save("k.npy", measured(x[:, None], y[::-1]))
    for source in (labelled, "k.nc", Path("k.npy")):
        assert pg.solve(PLATE, 1, POINTS, fields={"k": source}) == pytest.approx(true, rel=1e-6)
    Path("p.yaml").write_text(str(PLATE))
    np.save("points.npy", POINTS)
    printed = command("solve", "p.yaml", "--f", 1, "--field", "k=k.nc", "--points", "points.npy")[1]
    assert np.loadtxt(printed.splitlines(), delimiter=",", skiprows=1)[:, 2] == pytest.approx(true, rel=1e-6)
    with pytest.raises(pg.InputError, match="Give it on the whole domain"):
        pg.solve(PLATE, 1, POINTS, fields={"k": labelled[:, :20]})
    with pytest.warns(pg.AccuracyWarning, match="does not resolve u"):
        pg.solve(PLATE, 1, POINTS, fields={"k": np.tile(1.001 + np.sin(np.linspace(0, 90, 200))[:, None], 200)})


@pytest.mark.parametrize(
    ("dataset", "length", "span"),
    [("train", 0.1, (1, 4)), ("test-rough", 0.05, (1, 4)), ("test-contrast", 0.1, (0.5, 8))],
)
def test_random_fields_have_their_length_and_range(dataset, length, span):
    keys = ROD | {"fields": {"k": K["k"] | {"length": 0.1}}, "mesh": {"elements": 50}}
    k = pg.generate(keys, 400, dataset=dataset).fields["k"]
    normal = special.ndtri(np.log(k / span[0]) / np.log(span[1] / span[0]))
    assert (normal.mean(), normal.std()) == pytest.approx((0, 1), abs=0.06)
    assert np.mean(normal[:, 20:] * normal[:, :-20]) == pytest.approx(np.exp(-0.5 * (0.1 / length) ** 2), abs=0.06)


def test_each_field_has_a_random_stream_of_its_own():
    two = ROD | {"reaction": "r", "fields": {"r": {"range": [0, 5], "levels": 2}} | K}
    plain = {"domain": ROD["domain"], "diffusion": 1, "sensors": {"count": 201, "rule": "uniform"}}
    with_two, with_one, without = (pg.generate(keys, 20) for keys in (two, ROD, plain))
    assert with_two.f == pytest.approx(without.f, abs=1e-4)
    assert np.array_equal(with_two.fields["k"], with_one.fields["k"])
    assert set(with_two.fields["r"].ravel()) == {0, 5}


@pytest.mark.parametrize(
    ("changes", "fields", "message"),
    [
        ({}, None, "fields: give a value for k"),
        ({}, {"k": 1, "kk": 1}, "unknown field 'kk'"),
        ({}, {"k": "x - 0.5"}, "diffusion for these fields: reaches -0"),
        ({}, {"k": np.r_[np.ones(30), np.nan]}, "NaN"),
        ({}, {"k": np.ones((3, 1, 201))}, "holds 3 samples"),
        ({"diffusion": 1}, {"k": 1}, "fields.k: no coefficient uses this field"),
        ({"diffusion": "k - 2"}, {"k": 3}, "make it positive"),
        ({"parameters": {"k": {"range": [1, 2]}}}, {"k": 1}, "name of a parameter too"),
        ({"dirichlet": {"left": "k"}}, {"k": 1}, "boundary values are fixed"),
    ],
)
def test_bad_fields_name_their_cause(changes, fields, message):
    with pytest.raises(pg.InputError, match=message):
        pg.solve(ROD | changes, 1, X, fields=fields)


def test_a_jump_inside_an_element_of_a_fixed_mesh_warns():
    with pytest.warns(pg.AccuracyWarning, match="does not resolve u"):
        pg.solve(PLATE, 1, POINTS, fields={"k": "1e-4 if abs(x - 0.5) < 0.01 else 1"})
