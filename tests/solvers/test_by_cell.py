"""Coefficients, fields and forcings that are given for each cell or region. Each has a closed-form solution."""

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, LARGE_ERROR, warns
from mesh_writers import meshio
from meshes import as_it_is, box_file
from tagged_meshes import CUBE

import pgvarmion as pg
from pgvarmion.geometry.grid import cell_corners

LAYERS = np.array([1, 1, 1e-3, 1, 5, 1, 1, 1e-2])
FIELD = {"diffusion": "k", "fields": {"k": {"range": [1e-3, 5], "scale": "log"}}}


def across_layers(x):
    """u with −(k u′)′ = 0 from 0 to 1 in the `LAYERS`."""
    return np.interp(x, np.linspace(0, 1, 9), np.r_[0, np.cumsum(1 / LAYERS)] / np.sum(1 / LAYERS))


@pytest.fixture(params=[2, 3])
def bar(request, tmp_path):
    """The keys of a bar of 8 layers of quadrilaterals or hexahedra in a random order, and the layer of each cell."""
    counts = np.array([8, 2, 2][: request.param])
    points = np.indices(counts + 1).reshape(len(counts), -1).T / counts
    cells = cell_corners(np.arange(len(points)).reshape(counts + 1), CUBE[: 2 ** len(counts), : len(counts)])
    cells = np.random.default_rng(0).permutation(cells)
    layer = (8 * points[cells].mean(axis=1)[:, 0]).astype(int)
    arrays = {"conductivity": [LAYERS[layer]], "mat_id": [1 + (layer >= 4)], "heat": [1.0 * (layer < 4)]}
    kind, in_space = ("quad", "hexahedron")[len(counts) - 2], np.pad(points, [(0, 0), (0, 3 - len(counts))])
    meshio.write_points_cells(tmp_path / "bar.vtu", in_space, {kind: cells}, cell_data=arrays)
    mesh = {"file": str(tmp_path / "bar.vtu"), "boundaries": {"a": "x < 1e-9", "b": "x > 1 - 1e-9"}}
    return {"mesh": mesh, "dirichlet": {"a": 0, "b": 1}, "robin": {"rest": {"transfer": 0}}}, layer, len(counts)


def along_x(dimension):
    x = np.array([0.1, 0.3, 0.5, 0.95])
    return x, np.c_[x, np.full((4, dimension - 1), 0.4)]


def test_a_coefficient_or_a_field_may_have_a_value_in_each_cell(bar, tmp_path):
    keys, layer, dimension = bar
    x, points = along_x(dimension)
    expected = pytest.approx(across_layers(x), abs=1e-10)
    assert pg.solve(keys | {"diffusion": "2 * conductivity"}, 0, points) == expected
    centres = pg.Problem.from_dict(keys | FIELD).geometry.mesh.file_centres
    np.savez(tmp_path / "k.npz", k=LAYERS[layer][::-1], points=centres[::-1])
    for k in (LAYERS[layer], list(LAYERS[layer]), f"{keys['mesh']['file']}:conductivity", tmp_path / "k.npz"):
        assert pg.solve(keys | FIELD, 0, points, fields={"k": k}) == expected


@warns(COARSE_MESH)
def test_a_coefficient_from_a_cell_array_is_stored_with_data_and_models(bar, tmp_path):
    keys, _, dimension = bar
    x, points = along_x(dimension)
    keys |= {"diffusion": "conductivity * a", "parameters": {"a": {"range": [1, 2]}}, "forcing": {"terms": 1}}
    keys["mesh"]["degree"] = 2
    pg.generate(keys, 30).save(tmp_path / "data.h5")
    (tmp_path / "bar.vtu").unlink()
    pg.fit(pg.Dataset.from_file(tmp_path / "data.h5")).save(tmp_path / "model.h5")
    u = pg.load(tmp_path / "model.h5").predict(0, parameters={"a": 1.2}, points=points, check=False)
    assert u == pytest.approx(across_layers(x), abs=1e-6)


def test_regions_come_from_numbers_and_from_conditions_on_arrays(bar):
    keys, _, dimension = bar
    middle = np.full((1, dimension), 0.5)
    assert pg.solve(keys | {"diffusion": {1: 1, 2: 3}}, 0, middle) == pytest.approx(0.75)
    assert pg.solve(keys | FIELD, 0, middle, fields={"k": {1: 1, "rest": "3"}}) == pytest.approx(0.75)
    keys["mesh"]["regions"] = {"soft": "mat_id < 1.5"}
    assert pg.solve(keys | {"diffusion": {"soft": 1, "rest": 3}}, 0, middle) == pytest.approx(0.75)


def test_f_may_be_given_by_region_or_by_cell(bar):
    keys, layer, dimension = bar
    x, points = along_x(dimension)
    true = x + np.where(x < 0.5, 3 * x / 8 - x**2 / 2, (1 - x) / 8)
    for f in (
        {1: 1, 2: 0},
        {"1": "1 + 0 * x", "rest": lambda *x: 0},
        1.0 * (layer < 4),
        f"{keys['mesh']['file']}:heat",
    ):
        assert pg.solve(keys | {"diffusion": 1}, f, points) == pytest.approx(true, abs=1e-10)


@pytest.mark.parametrize(
    ("f", "message"),
    [({1: 1}, "Give one for 2"), ({"wire": 1, "rest": 0}, "no region 'wire'"), (np.ones(7), "one value for each cell")],
)
def test_a_forcing_that_does_not_fit_the_cells_is_refused(bar, f, message):
    with pytest.raises(pg.InputError, match=message):
        pg.solve(bar[0] | {"diffusion": 1}, f, np.full((1, bar[2]), 0.5))


@warns(LARGE_ERROR, COARSE_MESH)
def test_a_model_takes_f_by_region_or_by_cell_without_smoothing_it(tmp_path, command):
    keys = {
        "mesh": as_it_is(box_file(tmp_path / "a.msh", 2, 4)),
        "diffusion": 1,
        "forcing": {"kind": "grf", "length": 0.05},
    }
    model, f, points = pg.fit(pg.generate(keys, 300), "pod-49"), {"low": 1, "high": 0}, [[0.4, 0.5], [0.7, 0.3]]
    true, mesh = pytest.approx(pg.solve(keys, f, points), rel=1e-4), model.layout.sensors.mesh
    q = np.bincount(mesh.regions["low"], minlength=len(mesh.cells))
    assert model.predict(f, points=points, check=False) == true
    assert model.predict(q, points=points, check=False) == true
    meshio.write_points_cells("q.xdmf", mesh.vertices, {"triangle": mesh.cells[::-1]}, cell_data={"q": [q[::-1]]})
    model.save("model.h5")
    np.save("points.npy", points)
    assert command("predict", "model.h5", "--f", "q.xdmf:q", "--points", "points.npy", "-o", "u.npz")[0] == 0
    assert np.load("u.npz")["u"][0] == true


@pytest.mark.parametrize("dimension", [1, 2])
def test_values_at_the_centres_of_equal_cells_of_a_box_are_constant_in_those(tmp_path, dimension):
    axes = {"x": (np.arange(8) + 0.5) / 8, "y": np.array([1, 3, 5]) / 6}
    values = LAYERS if dimension == 1 else LAYERS[:, None].repeat(3, axis=1)
    np.savez(tmp_path / "k.npz", k=values, **dict(list(axes.items())[:dimension]))
    keys = {"domain": dict.fromkeys("xy"[:dimension], (0, 1)), "dirichlet": {"right": 1}, "mesh": {"elements": 11}}
    keys["neumann"] = ["bottom", "top"] if dimension == 2 else []
    x, points = along_x(dimension)
    assert pg.solve(keys | FIELD, 0, points, fields={"k": tmp_path / "k.npz"}) == pytest.approx(across_layers(x))
