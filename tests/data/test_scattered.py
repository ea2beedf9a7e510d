"""Data on scattered nodes, on meshes and on masked grids."""

import json

import meshio
import numpy as np
import pytest
import torch
import xarray
from expected_warnings import warns
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from meshes import box_file, unit_mesh, zero_elsewhere
from support import outside_file, relative_error

import pgvarmion as pg

MESH = unit_mesh(2, 18, hole=True)
XY, CELLS = MESH.vertices, MESH.cells
WAVES = np.pi * np.array([[1, 1], [2, 1], [1, 2], [2, 2]])
AMPLITUDES = np.random.default_rng(0).standard_normal((12, 4))
PROBES = np.array([[4, 9], [14, 2]]) / 18


def pairs(points, amplitudes=AMPLITUDES):
    """f and u with −Δu = f."""
    waves = np.sin(WAVES[:, None] * points).prod(axis=2)
    return amplitudes @ waves, amplitudes @ (waves / (WAVES**2).sum(axis=1, keepdims=True))


F, U = pairs(XY)


def assert_learns_the_laplacian(data):
    u = pg.fit(data).predict("sin(pi*x) * sin(pi*y)", points=PROBES)
    assert u == pytest.approx(pairs(PROBES, np.eye(4)[0])[1], rel=1e-5)


def imported(command, *words):
    status, printed = command("import", *words, "--force")
    assert (status, "warning" in printed) == (0, False), printed
    return pg.Dataset.from_file("dataset.h5").in_memory()


def sample_mesh(values, points=XY):
    return meshio.Mesh(np.c_[points, 0 * points[:, 0]], [("triangle", CELLS)], values)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(st.integers(0, 99), st.sampled_from(["none", "rows", "matlab"]), st.booleans(), st.booleans())
@pytest.mark.slow
def test_any_way_to_list_nodes_and_cells_gives_the_same_model(command, seed, cells, columns, in_space):
    order = np.random.default_rng(seed).permutation(len(XY))
    points, numbered = np.c_[XY, np.full(len(XY), 3.0)][order, : 2 + in_space], np.argsort(order)[CELLS]
    arrays = {"f": F[:, order], "u": U[:, order], "points": points}
    arrays = {name: values.T if columns else values for name, values in arrays.items()}
    arrays |= {"none": {}, "rows": {"cells": numbered}, "matlab": {"tri": numbered.T + 1.0}}[cells]
    np.savez("a.npz", **arrays)
    data = imported(command, "a.npz")
    assert np.array_equal(np.transpose(data.u_grid), XY[order])
    assert_learns_the_laplacian(data)
    with pytest.raises(pg.InputError, match="outside the domain"):
        pg.fit(data).predict(F[0, order], points=[[0.5, 0.5]])


def test_f_and_u_may_lie_on_different_nodes():
    sensors = np.random.default_rng(1).random((500, 2))
    assert_learns_the_laplacian(pg.Dataset.from_arrays(pairs(sensors)[0], U, [sensors], [XY]))


def test_new_forcings_are_matched_to_the_nodes_by_their_coordinates(command):
    pg.fit(pg.Dataset.from_arrays(F, U, points=XY, cells=CELLS)).save("model.h5")
    np.savez("new.npz", f=F[:3, ::-1], points=XY[::-1])
    assert command("predict", "model.h5", "--f", "new.npz", "-o", "u.npz")[0] == 0
    with np.load("u.npz") as stored:
        assert stored["u"] == pytest.approx(U[:3], abs=1e-7)
    finer = unit_mesh(2, 36, hole=True).vertices
    assert relative_error(pg.load("model.h5").predict(pairs(finer)[0], f_grid=finer), U) < 1e-6


def test_a_comsol_table_with_a_parameter_sweep_needs_no_f(command):
    k = np.geomspace(1, 10, 15)
    header = "% Model,plate.mph\n% X,Y," + ",".join(f"T (K) @ k={each:.8g}" for each in k)
    np.savetxt("T.csv", np.c_[XY, 293 + U[0][:, None] / k], delimiter=",", header=header, comments="")
    model = pg.fit(imported(command, "T.csv"))
    assert model.predict(parameters={"k": 2.5}) - 293 == pytest.approx(U[0] / 2.5, abs=1e-4 * np.abs(U[0]).max())
    with pytest.raises(pg.InputError, match="f: is no input, as the data had none"):
        model.predict(1, parameters={"k": 2.5})
    header = "% X,Y,T (K) @ L=500 mm,T (K) @ L=800 mm,T (K) @ L=1.2 m"
    np.savetxt("T.csv", np.c_[XY, U[:3].T], delimiter=",", header=header, comments="")
    assert "L is in both 'm' and 'mm'" in command("import", "T.csv", "--force")[0]


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "xdmf"])
def test_a_series_of_files_is_read_in_natural_order(command, suffix):
    for index in range(12):
        meshio.write(f"run{index}.{suffix}", sample_mesh({"f": F[index], "u": U[index]}))
    np.save("k.npy", np.arange(1.0, 13))
    for files in ([f"run*.{suffix}"], sorted(f"run{index}.{suffix}" for index in range(12))):
        data = imported(command, *files, "--parameter", "k=k.npy")
        assert (data.f, data.u) == (pytest.approx(F), pytest.approx(U))


def test_an_xdmf_time_series_holds_a_sample_a_step(command):
    with meshio.xdmf.TimeSeriesWriter("all.xdmf") as writer:
        writer.write_points_cells(XY, [("triangle", CELLS)])
        for index in range(12):
            writer.write_data(index, point_data={"f": F[index], "u": U[index]})
    assert_learns_the_laplacian(imported(command, "all.xdmf"))


def test_f_may_be_cell_data(command):
    for index, f in enumerate(pairs(XY[CELLS].mean(axis=1))[0]):
        mesh = sample_mesh({"u": U[index]})
        mesh.cell_data["f"] = [f]
        meshio.write(f"run{index}.vtu", mesh)
    assert_learns_the_laplacian(imported(command, "run*.vtu"))
    assert command("fit", "dataset.h5")[0] == 0
    for name in ("dataset", "model"):
        assert command("inspect", f"{name}.h5", "--vtu", f"{name}.vtu", "--plot", f"{name}.png")[0] == 0


def test_a_series_on_differing_meshes_is_refused(command):
    meshio.write("a1.vtu", sample_mesh({"f": F[0], "u": U[0]}))
    meshio.write("a2.vtu", meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], {"f": np.ones(3), "u": np.ones(3)}))
    assert "a2 is on another mesh than a1" in command("import", "a*.vtu")[0]


def test_a_mesh_file_names_the_boundary_of_an_input(command, tmp_path):
    keys = {"mesh": {"file": box_file(tmp_path / "plate.msh", 2, 36, hole=True), "degree": 1}, "diffusion": 1}
    made = pg.generate(
        zero_elsewhere(keys | {"neumann": "hole", "dirichlet": {"left": "input"}, "forcing": {"terms": 2}}), 60
    )
    np.savez("a.npz", f=made.f, u=made.u, q=made.flux["hole"], g=made.dirichlet["left"])
    data = imported(command, "a.npz", "--mesh", "plate.msh", "--flux", "hole=q", "--dirichlet", "left=g")
    u = pg.fit(data[:50], "pod-1e-7").predict(
        made.f[50:], {"hole": made.flux["hole"][50:]}, dirichlet=made[50:].dirichlet
    )
    assert relative_error(u, made.u[50:]) < 1e-5
    assert (
        "no boundary 'hoel'; did you mean 'hole'"
        in command("import", "a.npz", "--mesh", "plate.msh", "--flux", "hoel=q", "--force")[0]
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [(CELLS + 5, "use the nodes 5 to"), (np.random.default_rng(0).permutation(len(XY))[CELLS], "The cells overlap")],
)
def test_cells_of_other_nodes_are_refused(cells, message):
    with pytest.raises(pg.InputError, match=message):
        pg.Dataset.from_arrays(F, U, points=XY, cells=cells)


@pytest.mark.parametrize("masks_f", [False, True])
def test_a_fixed_mask_is_a_domain(command, masks_f):
    x, y = np.linspace(0, 2, 16), np.linspace(1, 0, 17)
    f, u = (each.reshape(12, 16, 17) for each in pairs(np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)))
    for each in (u, f)[: 1 + masks_f]:
        each[:, 11:, :7] = np.nan
    xarray.Dataset({"f": (("run", "x", "y"), f), "u": (("run", "x", "y"), u)}, {"x": x, "y": y}).to_netcdf("a.nc")
    pg.fit(imported(command, "a.nc")).save("model.h5")
    model = pg.load("model.h5")
    assert model.predict("sin(pi*x) * sin(pi*y)", points=[[0.5, 0.5]]) == pytest.approx(0.05066, rel=0.005)
    assert model.predict(f) == pytest.approx(u[:, np.isfinite(u[0])], abs=1e-8)
    with pytest.raises(pg.InputError, match="outside the domain"):
        model.predict(1, points=[[1.9, 0.9]])
    u[5, 13, 3] = 1
    with pytest.raises(pg.InputError, match="lack values at different nodes"):
        pg.Dataset.from_arrays(f, u, [x, y])


@warns("The nodes x, y move")
def test_pinas_moving_hole_is_learned_from_the_command_line(command):
    stored, order = torch.load(outside_file("holed_poisson.pt")), np.random.default_rng(0).permutation(121)
    torch.save(stored | {"mu": stored["mu"][order]} | {name: stored[name][:, order] for name in "xyu"}, "holed.pt")
    assert "move from sample to sample" in command("import", "holed.pt")[1]
    assert command("fit", "dataset.h5")[0] == 0
    tests = pg.Dataset.from_file("dataset.h5")[97:]
    tests.save("tests.h5")
    assert json.loads(command("evaluate", "model.h5", "tests.h5", "--json")[1])["mean_pct"] < 0.05
    model, mu = pg.load("model.h5"), stored["mu"][order[97:]].numpy()
    assert relative_error(model.predict(parameters={"mu": mu}), tests.u) < 5e-4
    errors = tests.layout.norm(model.predict(parameters={"mu": mu}) - tests.u) / tests.layout.norm(tests.u)
    assert np.abs(np.log(model.estimate_error(parameters={"mu": mu}) / errors)).max() < np.log(10)
    with pytest.raises(pg.InputError, match="can give u only at the nodes"):
        model.predict(parameters={"mu": mu}, points=[[0.05, 0.05]])


def test_ezyrbs_tutorial_arrays_import_with_their_triangles(command):
    files = {name: outside_file(f"tut1_{name}.npy") for name in ("snapshots", "coord", "triangles", "mu")}
    options = "--points", files["coord"], "--cells", files["triangles"], "--parameter", f"mu={files['mu']}"
    data = imported(command, files["snapshots"], *options)
    assert data.layout.nodes.volumes.sum() == pytest.approx(4)
    assert relative_error(pg.fit(data).predict(parameters=data.parameters, check=False), data.u) < 0.01
    pg.fit(data).save("model.h5")
    assert command("predict", "model.h5", *options[-2:], "-o", "u.npz")[0] == 0
    with np.load("u.npz") as stored:
        assert relative_error(stored["u"], data.u) < 0.01


@pytest.mark.parametrize("dimension", [2, 3])
def test_vectors_of_scattered_coordinates_are_read_together(command, dimension):
    points = np.random.default_rng(0).random((dimension, len(XY)))
    np.savez("a.npz", f=F, u=U, **dict(zip("xyz", points, strict=False)))
    assert np.array_equal(imported(command, "a.npz").u_grid, points)
