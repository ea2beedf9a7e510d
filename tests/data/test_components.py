"""Imported data with named fields, vectors and complex values."""

import json

import h5py
import meshio
import numpy as np
import pytest
import torch
import xarray
from expected_warnings import ON_TRAINING_DATA, warns
from meshes import unit_mesh
from scipy.io import savemat
from support import pooled_error

import pgvarmion as pg

X, K = np.linspace(0, 1, 30), np.pi * np.arange(1, 5)[:, None]
WEIGHTS = np.random.default_rng(0).standard_normal((24, 4, 2)) @ [1, 1j]
F, U = WEIGHTS @ np.sin(K * X), WEIGHTS @ (np.sin(K * X) / (K**2 - 20 - 3j))
MESH, MU = unit_mesh(2, 5), np.linspace(1, 2, 20)


def flow(mu):
    """A velocity of about 1, and a pressure of about 1e5 with fewer modes."""
    x, y = MESH.vertices.T
    return {"vx": np.sin(np.outer(mu, 3 * x)), "vy": np.cos(np.outer(mu, 2 * y)), "p": 1e5 * np.outer(mu, x + y)}


def save_matlab_hdf5(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            parts = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
            file[name] = parts if np.iscomplexobj(values) else values.T
    with open(path, "r+b") as file:  # noqa: PTH123
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SAVERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.mat": savemat,
    "b.mat": save_matlab_hdf5,
    "a.h5": save_hdf5,
    "a.pt": lambda path, arrays: torch.save({name: torch.from_numpy(each) for name, each in arrays.items()}, path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_complex_arrays_come_whole_from_every_format(name, command):
    SAVERS[name](name, {"f": F, "u": U, "x": X})
    assert command("import", name, "-o", "data.h5")[0] == 0
    data = pg.Dataset.from_file("data.h5")
    np.testing.assert_allclose([data.f, data.u], [F, U], strict=True)


def test_a_model_of_complex_data_takes_and_gives_complex_arrays(command):
    model = pg.fit(pg.Dataset.from_arrays(F[:20], U[:20], [X]))
    assert pooled_error(model.predict(F[20:]), U[20:]) < 1e-4
    assert pooled_error(model.predict(xarray.DataArray(F[20, ::-1], {"x": X[::-1]})), U[20]) < 1e-4
    model.save("model.h5")
    np.save("f.npy", F[20:])
    assert command("predict", "model.h5", "--f", "f.npy", "-o", "u.npz")[0] == 0
    assert pooled_error(np.load("u.npz")["u"], U[20:]) < 1e-4


def test_a_real_load_may_have_a_complex_solution():
    u = WEIGHTS.real @ (np.sin(K * X) / (K**2 - 3j))
    model = pg.fit(pg.Dataset.from_arrays(F.real[:20], u[:20], [X]))
    assert pooled_error(model.predict(F.real[20:]), u[20:]) < 1e-4
    with pytest.raises(pg.InputError, match="complex"):
        model.predict(F[20:])


def test_a_field_in_large_units_does_not_hide_the_others():
    data = pg.Dataset.from_arrays(None, flow(MU), points=MESH.vertices, parameters={"mu": MU})
    model, true = pg.fit(data), flow(np.array([1.33]))
    assert model.components == ("vx", "vy", "p")
    for found, expected in zip(model.predict(parameters={"mu": 1.33}).T, true.values(), strict=True):
        assert pooled_error(found, expected[0]) < 1e-4


@warns(ON_TRAINING_DATA)
def test_the_commands_take_named_fields_and_report_each(command):
    np.savez("flow.npz", **flow(MU), points=MESH.vertices, mu=MU)
    assert command("import", "flow.npz", "--u", "vx,vy,pressure=p", "--parameter", "mu=mu", "-o", "data.h5")[0] == 0
    assert "pooled error of vx" in command("fit", "data.h5", "-o", "model.h5")[1]
    printed = command("evaluate", "model.h5", "data.h5", "--json")[1]
    errors = json.JSONDecoder().raw_decode(printed)[0]["pooled_pct_by_component"]
    assert list(errors) == ["vx", "vy", "pressure"]
    assert max(errors.values()) < 0.1
    assert "x,y,u_vx,u_vy,u_pressure" in command("predict", "model.h5", "--parameter", "mu=1.5")[1]
    assert command("inspect", "data.h5", "--plot", "data.png", "--vtu", "data.vtu")[0] == 0


def test_the_vectors_of_mesh_files_stay_vectors(command):
    fields, points = flow(MU), np.pad(MESH.vertices, [(0, 0), (0, 1)])
    velocity = np.stack([fields["vx"], fields["vy"], 0 * fields["vx"]], axis=-1)
    for number, arrays in enumerate(zip(velocity, fields["p"], strict=True)):
        point_data = dict(zip("vp", arrays, strict=True))
        meshio.write_points_cells(f"run{number}.vtu", points, [("triangle", MESH.cells)], point_data=point_data)
    data = pg.Dataset.from_arrays(None, "run*.vtu:v", parameters={"mu": MU})
    np.testing.assert_allclose(data.u, velocity, strict=True)
    pg.fit(data).save("model.h5")
    assert command("predict", "model.h5", "--parameter", "mu=1", "-o", "u.vtu")[0] == 0
    np.testing.assert_allclose(meshio.read("u.vtu").point_data["u"], velocity[0], atol=1e-3)
    both = pg.Dataset.from_arrays(None, {"v": "run*.vtu:v", "p": "run*.vtu:p"}, parameters={"mu": MU}).layout.components
    assert both.names == ("v_x", "v_y", "v_z", "p")
    assert len(set(both.scales[:3])) == 1


def test_fields_are_aligned_by_their_labels():
    first = xarray.DataArray(U.real, {"x": X}, ("sample", "x"))
    second = xarray.DataArray(U.imag, {"x": X}, ("sample", "x")).isel(x=slice(None, None, -1)).T
    data = pg.Dataset.from_arrays(first * 2, {"a": first, "b": second})
    np.testing.assert_allclose(data.u, np.stack([U.real, U.imag], axis=-1))


def test_labelled_channels_keep_their_names_and_times_are_no_components():
    values = np.stack([U.real, U.imag], axis=-1)
    named = xarray.DataArray(values, {"x": X, "field": ["T", "c"]}, ("sample", "x", "field"))
    assert pg.Dataset.from_arrays(F.real, named, [X]).layout.components.names == ("T", "c")
    with pytest.raises(pg.InputError, match="Pick one"):
        pg.Dataset.from_arrays(F.real, xarray.DataArray(values, {"x": X}, ("sample", "x", "time")), [X])


def test_fields_of_different_sizes_are_refused():
    with pytest.raises(pg.InputError, match=r"u \(b\)"):
        pg.Dataset.from_arrays(F.real, {"a": U.real, "b": U.imag[:-1]}, [X])
