"""The layouts of operator-learning data, and our own data after xarray. Each comes back exactly, or is refused."""

from itertools import permutations

import h5py
import numpy as np
import pytest
import xarray
from expected_warnings import may_warn
from scipy import io

import pgvarmion as pg
from pgvarmion.data.importer.opening import open_data
from pgvarmion.io.units import unit_ratio

X = np.linspace(0, 1, 15)
WAVES = np.pi * np.arange(1, 5)[:, None]
AMPLITUDES = np.random.default_rng(0).normal(size=(30, 4))
F, U = AMPLITUDES @ np.sin(WAVES * X), AMPLITUDES @ (np.sin(WAVES * X) / WAVES**2)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_groups(data, dims):
    with h5py.File("a.h5", "w") as file:
        for number in range(data.sizes["sample"]):
            sample = data.isel(sample=number)
            file.update({f"case_{number}/{name}": sample[name].values for name in "fuxy"})
            for name in "fu" if dims else "":
                for axis, dim in zip(file[f"case_{number}/{name}"].dims, sample[name].dims, strict=True):
                    axis.label = dim
    return "a.h5"


def save_rows(data):
    table = data.to_dataframe(list(data.u.dims)).reset_index()
    table.to_csv("a.csv", index=False, float_format="%.17g")
    return "a.csv"


def save_plain(save, name, flat=False):
    def saver(data):
        arrays = {key: data[key].values for key in "fuxy"}
        if flat:
            arrays |= {key: data[key].transpose("sample", ...).values.reshape(len(data.sample), -1) for key in "fu"}
        save(name, arrays)
        return name

    return saver


def save_netcdf(data, engine):
    data.to_netcdf("a.nc", engine=engine)
    return "a.nc"


LABELLED = {
    "NetCDF 3": lambda data: save_netcdf(data, "scipy"),
    "NetCDF 4": lambda data: save_netcdf(data, "h5netcdf"),
    "labelled groups": lambda data: save_groups(data, True),
    "rows": save_rows,
}
BARE = {
    "groups": lambda data: save_groups(data, False),
    "NumPy": save_plain(lambda name, arrays: np.savez(name, **arrays), "a.npz"),
    "MATLAB": save_plain(io.savemat, "a.mat"),
    "flattened": save_plain(lambda name, arrays: np.savez(name, **arrays), "a.npz", flat=True),
}


@pytest.mark.parametrize("layout", [*LABELLED, *BARE])
@pytest.mark.parametrize("order", list(permutations(["sample", "x", "y"])), ids="-".join)
def test_random_data_comes_back_exactly_or_is_refused(layout, order):
    random, read = np.random.default_rng(list(map(len, (layout, *order)))), 0
    for shape in [(11, 4, 6), (11, 5, 5), (5, 5, 6), (6, 4, 6), (4, 4, 4)]:
        x, y = (np.linspace(0, random.choice([1, 2]), count)[:: random.choice([1, -1])] for count in shape[1:])
        data = xarray.Dataset({name: (("sample", "x", "y"), random.normal(size=shape)) for name in "fu"})
        data = data.assign_coords(x=x, y=y)
        try:
            found = open_data([(LABELLED | BARE)[layout](data.transpose(*order))])
        except pg.InputError as error:
            assert layout in BARE and any(
                option in str(error) for option in ("--axes", "--samples", "--order", "-grid")
            )
            continue
        expected, read = data.sel(x=found.u_grid[0], y=found.u_grid[1]), read + 1
        assert np.array_equal(found.f, expected.f) and np.array_equal(found.u, expected.u)
    assert read or layout == "flattened"


def test_groups_may_hold_a_parameter_and_are_in_natural_order():
    with h5py.File("a.h5", "w") as file:
        file["x"] = X
        for number, (f, u) in enumerate(zip(F, U, strict=True)):
            file.update({f"runs/{number}/load": f, f"runs/{number}/result": u, f"runs/{number}/k": 1.0 + number})
    data = pg.Dataset.from_arrays("a.h5:load", "a.h5:result", parameters={"k": "a.h5:k"})
    assert np.array_equal(data.u, U) and np.array_equal(data.parameters["k"], range(1, 31))
    assert pg.fit(pg.Dataset.from_arrays("a.h5:load", "a.h5:result")).predict(F) == pytest.approx(U, abs=1e-8)


def test_a_group_that_lacks_an_array_is_named():
    with h5py.File("a.h5", "w") as file:
        file.update({f"case_{n}/{name}": F[n] for n in range(5) for name in "fu" if (n, name) != (3, "u")})
    with pytest.raises(pg.InputError, match="The group case_3 has no u"):
        pg.Dataset.from_arrays("a.h5:f", "a.h5:u", [X])


def test_a_row_for_each_sample_and_point_may_come_in_any_order():
    rows = np.random.default_rng(0).permutation(F.size)
    f, u, points = F.repeat(len(X), axis=0)[rows], U.reshape(-1, 1)[rows], np.tile(X, len(F))[rows, None]
    model = pg.fit(data := pg.Dataset.from_arrays(f, u, [X], points))
    assert len(data) == len(F) and model.predict(F) == pytest.approx(U, abs=1e-8)
    with pytest.raises(pg.InputError, match="449 rows, for 30 samples and 15 points"):
        pg.Dataset.from_arrays(f[1:], u[1:], [X], points[1:])


def test_a_long_table_from_numpy_has_its_samples_and_a_parameter():
    samples = np.arange(len(F)).repeat(len(X))
    table = np.c_[samples, np.tile(X, len(F)), F.ravel(), U.ravel(), 1.5 + samples]
    np.savetxt("a.csv", table, delimiter=",", header="sample,x,f,u,k", comments="")
    data = pg.Dataset.from_arrays("a.csv:f", "a.csv:u", parameters={"k": "a.csv:k"})
    assert np.array_equal(data.u, U) and np.array_equal(data.parameters["k"], 1.5 + np.arange(len(F)))


def harmonic(amplitudes, points):
    """The solution of Laplace's equation in [2, 3] × [0, 1] for a sum of sines on the face y = 1."""
    return amplitudes @ (np.sin(WAVES * (points[:, 0] - 2)) * np.sinh(WAVES * points[:, 1]) / np.sinh(WAVES))


@pytest.mark.parametrize("name", ["pg-varmion-direct", "pg-varmion", "bnet-direct"])
@pytest.mark.parametrize("nodes", ["scattered", "grid"])
def test_an_input_on_a_line_gives_u_in_the_plane(command, name, nodes):
    axes = [2 + np.linspace(0, 1, 12), np.linspace(0, 1, 13)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    if nodes == "scattered":
        points = points + 0.01 * np.random.default_rng(0).random(points.shape)
    u = harmonic(AMPLITUDES, points).reshape(30, *(-1,) if nodes == "scattered" else (12, 13))
    pg.Dataset.from_arrays(F, u, [X], points if nodes == "scattered" else axes).save("data.h5")
    pg.fit(pg.Dataset.from_file("data.h5")[:25], model=name).save("model.h5")
    model, first = pg.load("model.h5"), harmonic(np.eye(4)[0], points)
    assert model.predict(F[25:]) == pytest.approx(u[25:], abs=2e-3)
    for f, f_grid in (("sin(pi*x)", None), (np.sin(np.pi * np.linspace(0, 1, 40)), [np.linspace(0, 1, 40)])):
        assert model.predict(f, f_grid=f_grid).ravel() == pytest.approx(first, abs=5e-3)
    assert model.predict(F[25], points=points[40:41]) == pytest.approx(u[25].ravel()[40], abs=2e-3)
    np.savez("f.npz", f=F[25:], x=X)
    assert command("predict", "model.h5", "--f", "f.npz", "-o", "u.npz")[0] == 0
    for stored in ("data", "model") if name == "pg-varmion-direct" else ():
        assert command("inspect", f"{stored}.h5", "--plot", f"{stored}.png")[0] == 0
    with pytest.raises(pg.InputError, match="need f on the domain of u"):
        model.weighting_functions(points)


ROD = {"domain": {"x": [0, 1]}, "mesh": {"elements": 30}, "nodes": 30, "sensors": 12}
PLATE = {
    "domain": {"x": [0, 1], "y": [0, 1]},
    "mesh": {"elements": 8},
    "nodes": 9,
    "sensors": 9,
    "forcing": {"terms": 2},
}
OURS = {
    "rod": ROD | {"diffusion": "k", "neumann": "right", "parameters": {"k": {"range": [1, 2]}}},
    "flow": PLATE
    | {"diffusion": 1, "velocity": [2, 0], "dirichlet": {"top": "input"}, "outputs": {"m": {"mean": "domain"}}},
    "field": ROD | {"diffusion": "a", "sensors": 30, "fields": {"a": {"range": [1, 2]}}},
    "mesh": "bracket-2d",
}


@may_warn(".*")
@pytest.mark.parametrize("name", OURS)
def test_our_data_survives_xarray_with_all_its_inputs(command, name):
    problem = pg.Problem.from_file(OURS[name]) if name == "mesh" else pg.Problem.from_dict(OURS[name])
    (data := pg.generate(problem, 12)).save("all.h5")
    whole = xarray.load_dataset("all.h5", engine="h5netcdf")
    reversed_nodes = {"node" if name == "mesh" else "x": slice(None, None, -1)}
    for engine in ("h5netcdf", "scipy"):
        for array in whole.variables.values() if engine == "scipy" else ():
            array.attrs.pop("DIMENSION_LABELS", None)  # NetCDF 3 has no lists of texts.
        whole.isel(sample=[9, 2, 5, 4, 0, 1], **reversed_nodes).transpose().to_netcdf(f"{engine}.nc", engine=engine)
        assert command("import", f"{engine}.nc", "--force")[0] == 0
        found, expected = pg.Dataset.from_file("dataset.h5"), data[[9, 2, 5, 4, 0, 1]]
        assert found.layout.difference(data.layout) is None and found.origin["problem"] == problem.name
        assert all(np.array_equal(found.arrays[key], values) for key, values in expected.arrays.items())
    assert name == "field" or command("fit", "scipy.nc", "--basis", "pod-3")[0] == 0


@may_warn(".*")
def test_our_data_with_fewer_nodes_keeps_its_inputs_and_with_fewer_arrays_is_refused(command):
    (data := pg.generate(pg.Problem.from_dict(OURS["flow"]), 8)).save("all.h5")
    whole = xarray.load_dataset("all.h5", engine="h5netcdf").transpose()
    whole.isel(x=slice(None, None, 2)).to_netcdf("a.nc", engine="h5netcdf")
    found = open_data(["a.nc"])
    assert np.array_equal(found.u, data.u[:, ::2]) and np.array_equal(found.dirichlet["top"], data.dirichlet["top"])
    for changed in (whole.assign_coords(x=2 * whole.x, x_sensor=2 * whole.x_sensor), whole.rename(x="y", y="x")):
        changed.to_netcdf("c.nc", engine="h5netcdf")
        assert open_data(["c.nc"]).problem is None
    whole[["f", "u"]].to_netcdf("b.nc", engine="h5netcdf")
    assert "no array dirichlet_top" in command("import", "b.nc")[0]
    assert np.array_equal(pg.Dataset.from_arrays("b.nc:f", "b.nc:u").u, data.u)


@pytest.mark.parametrize(
    ("unit", "needed", "ratio"),
    [
        ("kW m-3", "W/m^3", 1e3),
        ("W/mm³", "W m**-3", 1e9),
        ("W/(m K)", "mW m-1 K-1", 1e3),
        ("in", "mm", 25.4),
        ("1/ms", "s-1", 1e3),
    ],
)
def test_units_are_converted(unit, needed, ratio):
    assert unit_ratio(unit, needed, "f") == pytest.approx(ratio)


@pytest.mark.parametrize(
    ("unit", "needed"), [("degC", "K"), ("W", "W m-3"), ("min", "m"), ("10 W", "W"), ("W/m/K", "W K/m")]
)
def test_other_units_are_refused(unit, needed):
    with pytest.raises(pg.InputError, match="cannot be converted"):
        unit_ratio(unit, needed, "f")


def test_a_model_converts_each_input_to_the_unit_of_its_training_data(command):
    def labelled(factor, prefix):
        flux = AMPLITUDES[::-1, 0]
        arrays = {
            "f": (("sample", "x"), factor * F, {"units": f"{prefix}W m-3"}),
            "u": (("sample", "x"), U + flux[:, None] * X),
        }
        return xarray.Dataset(arrays | {"q": ("sample", factor * flux, {"units": f"{prefix}W m-2"})}, {"x": X})

    data, in_kilowatts = labelled(1, ""), labelled(1e-3, "k")
    model = pg.fit(pg.Dataset.from_arrays(data.f, data.u, flux={"right": data.q}))
    assert model.predict(in_kilowatts.f, flux={"right": in_kilowatts.q}) == pytest.approx(data.u.values, abs=1e-6)
    pg.fit(pg.Dataset.from_arrays(data.f, xarray.DataArray(U, data.u.coords, data.u.dims))).save("model.h5")
    in_kilowatts[["f", "u"]].to_netcdf("a.nc", engine="scipy")
    assert "is in kW m-3" in command("evaluate", "model.h5", "a.nc")[0]
