"""Files are read by their labels, and a doubt is never silent."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch
import xarray
from expected_warnings import AXES_GUESSED, ON_TRAINING_DATA, warns
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from savers import BARE, LABELLED, X, Y, labelled, node_list, plain, plate
from scipy import io

import pgvarmion as pg

ROD_X = np.linspace(0, 1, 33)
K, A = np.pi * np.arange(1, 5)[:, None], np.random.default_rng(0).normal(size=(12, 4))
ROD_F, ROD_U = A @ np.sin(K * ROD_X), A @ (np.sin(K * ROD_X) / K**2)
RUNS = [f"run{number}" for number in range(1, 13)]


def assert_is_the_plate(data, x=X, y=Y):
    """Whichever way its axes run."""
    assert [sorted(nodes) for nodes in data.u_grid] == [pytest.approx(sorted(x)), pytest.approx(sorted(y))]
    assert data.f == pytest.approx(plate(*data.f_grid)[0], abs=2e-6)
    assert data.u == pytest.approx(plate(*data.u_grid)[1], abs=2e-7)


def imported(command, *words, warning=None):
    status, printed = command("import", *words, "--force")
    assert status == 0
    assert warning in printed if warning else "warning" not in printed
    return pg.Dataset.from_file("dataset.h5").in_memory()


def write_table(path, names, columns, *more_header):
    np.savetxt(
        path, np.transpose(columns), delimiter=",", header="\n".join([",".join(names), *more_header]), comments=""
    )


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    name=st.sampled_from([*LABELLED, *BARE]),
    order=st.permutations(["sample", "x", "y"]),
    falling=st.sets(st.sampled_from("xy")),
    dtype=st.sampled_from(["float32", "float64"]),
    extra_axes=st.lists(st.integers(0, 3), max_size=2),
    count=st.sampled_from([12, 9]),
    channels=st.sampled_from([1, 1, 1, 3]),
)
@pytest.mark.slow
def test_any_way_to_save_gives_the_same_model_or_names_the_cause(
    command, name, order, falling, dtype, extra_axes, count, channels
):
    y = np.linspace(0, 1, count)
    data = labelled(y=y).transpose(*order).isel({axis: slice(None, None, -1) for axis in falling}).astype(dtype)
    for number, place in enumerate(extra_axes):
        data = data.expand_dims(f"extra{number}", place)
    several = channels > 1 and name in ("4.nc", "3.nc", "scales.h5", *BARE)
    if several:
        data["u"] = data.u.expand_dims({"component": channels}, -1)
    (LABELLED | BARE)[name](name, data)
    status, printed = command("import", name, "--force")
    words = []
    assert (status != 0) == (name in BARE and count == 12)
    if status:
        assert "--axes y,x" in status
        words = ["--axes", ",".join(axis for axis in order if axis != "sample")]
        status, printed = command("import", name, *words, "--force")
    if several:
        assert pg.Dataset.from_file("dataset.h5").layout.components.names == ("c0", "c1", "c2")
        words += ["--u", re.search(r"u_c0 = (.*\])", printed)[1]]
    found = imported(command, name, *words)
    assert_is_the_plate(found, y=y)
    u = pg.fit(found, "pod-4").predict("sin(pi*x) * sin(pi*y)", points=[[0.5, 0.5]])
    assert u == pytest.approx(1 / (2 * np.pi**2), rel=0.003)


def test_import_prints_each_axis(command):
    data = labelled().isel(y=slice(None, None, -1)).transpose("sample", "y", "x")
    data.x.attrs["units"] = "mm"
    LABELLED["4.nc"]("a.nc", data)
    printed = command("import", "a.nc")[1]
    assert "x = x: 12 nodes rising from 0 to 2 mm, axis 2 of the array" in printed
    assert "y = y: 12 nodes falling from 1 to 0, axis 1 of the array" in printed


@pytest.mark.parametrize("name", ["4.nc", "list.npz", "struct.mat", "comsol.csv"])
def test_given_nodes_do_not_undo_the_labels(command, name):
    LABELLED[name](name, labelled().transpose("sample", "y", "x").isel(x=slice(None, None, -1)))
    assert_is_the_plate(imported(command, name, "--f-grid", "0:2:12,0:1:12"))


def test_axes_named_in_the_arrays_order_stay_in_that_order(command):
    LABELLED["4.nc"]("a.nc", labelled().transpose("sample", "y", "x"))
    data = imported(command, "a.nc", "--f-grid", "y", "--f-grid", "x")
    assert np.array_equal(data.u, plate()[1].swapaxes(1, 2))


def test_axes_of_other_names_are_matched_between_f_and_u(command):
    data = labelled().rename(sample="trial", x="s", y="depth")
    data["u"] = data.u.transpose("depth", "trial", "s")
    LABELLED["4.nc"]("a.nc", data)
    assert_is_the_plate(imported(command, "a.nc"))


def test_names_without_nodes_give_the_order_of_the_axes(command):
    LABELLED["4.nc"]("a.nc", labelled().transpose("y", "sample", "x").drop_vars(["x", "y"]))
    assert "Give the nodes" in command("import", "a.nc")[0]
    assert_is_the_plate(imported(command, "a.nc", "--u-grid", "0:2:12,0:1:12"))


@pytest.mark.parametrize("given", [(), ("--u-grid", "X"), ("--f-grid", "Y"), ("--u-grid", "0:1:17")])
def test_one_given_grid_does_not_end_the_search_for_the_other(command, given):
    io.savemat("a.mat", {"F": ROD_F.T, "Y": ROD_X, "U": ROD_U[:, ::2].T, "X": ROD_X[::2], "U_hom": 2 - ROD_X[::2]})
    data = imported(command, "a.mat", *given)
    assert (data.f_grid[0], data.u_grid[0]) == (pytest.approx(ROD_X), pytest.approx(ROD_X[::2]))


def test_two_grids_that_fit_alike_need_a_word(command):
    np.savez("a.npz", f=ROD_F, u=ROD_U, x=ROD_X, y=ROD_X**2)
    assert "nodes of a.npz:u could be x or y" in command("import", "a.npz")[0]
    assert imported(command, "a.npz", "--u-grid", "x").f_grid[0] == pytest.approx(ROD_X**2)
    np.savez("a.npz", f=ROD_F, u=ROD_U, x_u=ROD_X, x_f=ROD_X**2)
    assert imported(command, "a.npz").f_grid[0] == pytest.approx(ROD_X**2)


@pytest.mark.parametrize(
    ("f_stem", "u_stem"), [("run", "run"), ("f", "u"), ("Q (W) @ k=", "T (K) @ k="), ("f_0", "u_")]
)
def test_sample_columns_are_paired_by_name(command, f_stem, u_stem):
    order = np.argsort(RUNS)
    write_table("f.csv", ["x", *(f"{f_stem}{n + 1}" for n in range(12))], [ROD_X, *ROD_F])
    write_table("u.csv", [*(f"{u_stem}{n + 1}" for n in order), "x"], [*ROD_U[order], ROD_X])
    assert imported(command, "f.csv", "u.csv").u == pytest.approx(ROD_U)


def test_sample_rows_and_parameters_are_paired_by_name(command):
    def write(path, header, rows, order):
        lines = [",".join([RUNS[row], *map(str, rows[row])]) for row in order]
        Path(path).write_text("\n".join([",".join(["sample", *map(str, header)]), *lines]))

    write("f.csv", ROD_X, ROD_F, range(12))
    write("u.csv", ROD_X, ROD_U, range(11, -1, -1))
    write("k.csv", ["k", "other"], np.c_[np.arange(12.0), np.ones(12)], np.argsort(RUNS))
    data = imported(command, "f.csv", "u.csv", "--parameter", "k=k.csv")
    assert (data.u, data.u_grid[0], data.parameters["k"]) == (
        pytest.approx(ROD_U),
        pytest.approx(ROD_X),
        pytest.approx(range(12)),
    )


@warns(".* name their samples differently")
def test_names_that_do_not_match_are_refused_or_warned_of(command):
    write_table("f.csv", ["x", *RUNS], [ROD_X, *ROD_F])
    write_table("u.csv", ["x", *RUNS[1:], "run13"], [ROD_X, *ROD_U])
    assert "lacks the sample 'run1'" in command("import", "f.csv", "u.csv")[0]
    write_table("u.csv", ["x", *"abcdefghijkl"], [ROD_X, *ROD_U])
    imported(command, "f.csv", "u.csv", warning="paired in the order")


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        ("x", ["mm" + ",K" * 12]),
        ("x", ["[mm]" + ",[1]" * 12]),
        ("x", ["mm" + ",1" * 12]),
        ("x", ["mm"]),
        ("x [mm]", []),
        ("X (mm)", []),
        ("x_mm", []),
        ("position/mm", []),
    ],
)
def test_units_of_length_are_read_and_converted(command, heading, units):
    write_table("f.csv", [heading, *RUNS], [1000 * ROD_X, *ROD_F], *units)
    write_table("u.csv", ["x (m)", *RUNS], [ROD_X, *ROD_U])
    data = imported(command, "f.csv", "u.csv")
    assert (data.f, data.f_grid[0]) == (pytest.approx(ROD_F), pytest.approx(ROD_X))


@warns("Along x, f and u span")
def test_unstated_units_are_warned_of_and_unnamed_coordinates_refused(command):
    write_table("f.csv", ["x", *RUNS], [1000 * ROD_X, *ROD_F])
    write_table("u.csv", ["x", *RUNS], [ROD_X, *ROD_U])
    imported(command, "f.csv", "u.csv", warning="in one unit")
    for name, values in (("f.csv", ROD_F), ("u.csv", ROD_U)):
        np.savetxt(name, np.c_[ROD_X, values.T])
    assert "name it x" in command("import", "f.csv", "u.csv", "--f-grid", "0:1:33", "--force")[0]


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("attributes", "fill"),
    [
        ({"_FillValue": -9999.0}, -9999),
        ({"missing_value": 1e20}, 1e20),
        ({"valid_range": [-1.0, 1.0]}, 5),
        ({}, 9.969209968386869e36),
    ],
)
def test_missing_values_are_never_data(command, engine, attributes, fill):
    data = labelled()
    data.u[:, 8:, 9:] = fill
    data.u.attrs = attributes
    data.to_netcdf("a.nc", engine=engine, encoding={} if "_FillValue" in attributes else {"u": {"_FillValue": None}})
    found = imported(command, "a.nc")
    assert found.u == pytest.approx(plate()[1][:, data.u.values[0] != fill])


@warns(".* is not applied as a mask")
def test_masks_and_unmarked_fills_are_not_silent(command):
    f, u = plate()
    masked = np.ma.masked_greater(u, np.sort(u.ravel())[-2])
    for each in (masked, list(masked)):
        with pytest.raises(pg.InputError, match=r"missing .*marked by the mask.*remove the sample"):
            pg.Dataset.from_arrays(f, each, [X, Y])
    with pytest.raises(pg.InputError, match="marked by the mask"):
        pg.fit(pg.Dataset.from_arrays(f, u, [X, Y])).predict(masked)
    for fill in (-9999, 1e20):
        np.savez("a.npz", f=f, u=masked.filled(fill).astype("f4"), x=X, y=Y)
        assert f"holds {fill:g}" in command("import", "a.npz", "--axes", "xy")[0]
    np.savez("a.npz", f=f, u=masked.filled(0), x=X, y=Y, mask=masked.mask)
    imported(command, "a.npz", "--axes", "xy", warning="a.npz:mask is not applied")


def test_a_repeated_node_is_refused(command):
    points = node_list(labelled())["points"][[*range(144), 0]]
    np.savez("a.npz", points=points, f=np.ones((5, 145)), u=np.ones((5, 145)))
    assert "Node 145 repeats node 1" in command("import", "a.npz")[0]


def test_python_objects_are_read_as_files_are():
    data = labelled().transpose("y", "x", "sample")
    nodes, (f, u) = node_list(data), plate()
    noisy = np.c_[nodes["points"] + np.random.default_rng(0).normal(0, 1e-13, (144, 2)), np.zeros(144)]
    packed = (data.u / 4 - 1).assign_attrs(scale_factor=4, add_offset=4)
    with warnings.catch_warnings(action="error"):
        for arguments, options in [
            ((data, data), {}),
            ((data.f, packed.transpose("x", "sample", "y")), {}),
            ((data.f.stack(node=("y", "x")), data.u), {}),
            ((data.f.assign_coords(sample=RUNS[:10]), data.u.assign_coords(sample=RUNS[:10]).sortby("sample")), {}),
            ((torch.tensor(f, requires_grad=True)[:, None], list(torch.tensor(u)), [torch.tensor(X), Y]), {}),
            ((f.swapaxes(1, 2), u.swapaxes(1, 2), np.meshgrid(X, Y)), {}),
            ((f.swapaxes(1, 2), u.swapaxes(1, 2), [X, Y]), {"axes": "yx"}),
            ((f, u, np.meshgrid(X, Y, indexing="ij")), {}),
            ((nodes["f"], nodes["u"]), {"points": noisy}),
            ((nodes["f"], nodes["u"], nodes["points"]), {}),
        ]:
            assert_is_the_plate(pg.Dataset.from_arrays(*arguments, **options))


def test_a_labelled_flux_follows_the_nodes_of_f():
    data = labelled()
    flux = data.f.isel(y=3, drop=True)
    found = pg.Dataset.from_arrays(data.f, data.u, flux={"top": flux.isel(x=slice(None, None, -1)).T})
    assert np.array_equal(found.flux["top"], flux)


@pytest.mark.parametrize("name", LABELLED)
def test_predict_and_points_read_what_import_reads(command, name):
    model = pg.fit(pg.Dataset.from_arrays(*plate(), [X, Y]), "pod-4")
    model.save("model.h5")
    data = labelled(np.linspace(2, 0, 21), np.linspace(0, 1, 21)).transpose("y", "x", "sample")
    LABELLED[name](name, data)
    status, printed = command("predict", "model.h5", "--f", name, "--points", name, "-o", "u.npz")
    assert (status, "warning" in printed) == (0, False)
    with np.load("u.npz") as file:  # left open, it would warn in the middle of a later command
        found = dict(file)
    assert found["points"].shape == (441, 2)
    expected = np.array([plate([x], [y])[1].ravel() for x, y in found["points"]]).T
    assert found["u"] == pytest.approx(expected, abs=2e-4)
    assert model.predict(data.f) == pytest.approx(plate()[1], abs=2e-4)


@warns(ON_TRAINING_DATA)
def test_predict_reads_a_bare_file_as_the_training_file_was_read(command):
    BARE["bare.npz"]("a.npz", labelled().transpose("sample", "y", "x"))
    pg.fit(imported(command, "a.npz", "--axes", "y,x"), "pod-4").save("model.h5")
    np.save("f.npy", plate()[0].swapaxes(1, 2))
    assert command("predict", "model.h5", "--f", "f.npy", "-o", "u.npz")[0] == 0
    assert np.load("u.npz")["u"] == pytest.approx(plate()[1], abs=1e-6)
    assert json.loads(command("evaluate", "model.h5", "a.npz", "--json")[1].partition("warning")[0])["max_pct"] < 1e-3


@pytest.mark.parametrize(
    "others",
    [
        dict(zip("XY", np.meshgrid(X, Y[:9], indexing="ij"), strict=True)),
        dict(zip(("xc", "yc"), np.random.default_rng(0).random((2, 10)), strict=True)),
        {"z": np.arange(10.0), "depth": np.random.default_rng(0).random(10)},
        {"x": X**2, "x_f": X, "x_u": X},
    ],
    ids=["meshgrids", "centres of sources", "parameters", "one axis of their own"],
)
def test_other_arrays_of_a_workspace_do_not_mislead(command, others):
    np.savez("a.npz", **plain(labelled(y=Y[:9])) | others)
    assert_is_the_plate(imported(command, "a.npz"), y=Y[:9])


def test_the_users_word_beats_a_meshgrid_and_rounded_nodes_keep_their_direction(command):
    np.savez("a.npz", **plain(labelled()), **dict(zip("XY", np.meshgrid(X, Y), strict=True)))
    assert_is_the_plate(imported(command, "a.npz", "--axes", "x,y"))
    np.savez("a.npz", **plain(labelled(y=Y[::-1])) | {"y": Y[::-1].round(4)})
    assert_is_the_plate(imported(command, "a.npz", "--f-grid", "0:2:12,0:1:12", "--axes", "x,y"))


def test_bookkeeping_columns_are_no_samples(command):
    for name, values in (("f.csv", ROD_F), ("u.csv", ROD_U)):
        extras = [np.arange(33) + 1, np.ones(33), 0.3 + 1e-16 * (np.arange(33) % 2)]
        write_table(name, ["nodenumber", "vtkValidPointMask", "y", "x", *RUNS], [*extras, ROD_X, *values])
    assert imported(command, "f.csv", "u.csv").u == pytest.approx(ROD_U)
    for name in ("f.csv", "u.csv"):
        Path(name).write_text(Path(name).read_text().replace("nodenumber", "Knoten"))
    assert "Sample 0 of f.csv is the same as that of u" in command("import", "f.csv", "u.csv", "--force")[0]


def test_pandas_labels_pair_samples_and_give_nodes(command):
    f, u = (pandas.DataFrame(values, columns=pandas.Index(ROD_X, name="x")) for values in (ROD_F, ROD_U))
    order = np.random.default_rng(0).permutation(12)
    pandas.DataFrame({"k": 1.0 + order, "sample": order}).to_csv("k.csv")
    data = pg.Dataset.from_arrays(f, u.iloc[order, ::-1], parameters={"k": "k.csv"})
    assert (data.u[:, ::-1], data.parameters["k"]) == (pytest.approx(ROD_U), pytest.approx(range(1, 13)))


def test_a_model_reads_whatever_labels_there_are():
    data = labelled().rename(x="s", y="t2")
    model, u = pg.fit(pg.Dataset.from_arrays(data, data), "pod-4"), plate()[1]
    falling = labelled(y=Y[::-1]).f.drop_vars("x")
    for each in (data.f.transpose("t2", "sample", "s"), falling, list(labelled().f.transpose("sample", "y", "x"))):
        assert model.predict(each) == pytest.approx(u, abs=1e-6)
    rod = pg.fit(pg.Dataset.from_arrays(ROD_F, ROD_U, ROD_X))
    amplitudes = xarray.DataArray(ROD_F, {"amplitude": np.linspace(0, 1, 12)}, ("amplitude", "node"))
    assert rod.predict(amplitudes) == pytest.approx(ROD_U, abs=1e-6)


def test_points_are_not_the_nodes_of_f(command):
    pg.fit(pg.Dataset.from_arrays(ROD_F, ROD_U, ROD_X)).save("model.h5")
    np.savez("a.npz", f=ROD_F, points=ROD_X**2)
    assert command("predict", "model.h5", "--f", "a.npz", "--points", "a.npz:points", "-o", "u.npz")[0] == 0
    assert np.load("u.npz")["u"] == pytest.approx(A @ (np.sin(K * ROD_X**2) / K**2), abs=1e-5)


def test_fluxes_follow_their_own_nodes_and_the_order_of_f(tmp_path):
    (f, u), grid = plate(), [X, Y]
    np.savez(tmp_path / "g.npz", g=f[:, 3, ::-1], y=Y[::-1].round(5))
    assert np.array_equal(pg.Dataset.from_arrays(f, u, grid, flux={"left": tmp_path / "g.npz"}).flux["left"], f[:, 3])
    cube = np.random.default_rng(0).random((5, 4, 4, 4))
    data = pg.Dataset.from_arrays(cube, cube, [X[:4]] * 3, flux={"left": cube[..., 0]}, axes="zyx")
    assert np.array_equal(data.flux["left"], data.f[:, 0])


def test_nodes_that_could_be_the_samples_are_refused(command):
    edges = np.linspace(0, 1, 12)
    np.savez("a.npz", f=ROD_F[:, :11], u=ROD_U[:, :11], x=edges, xc=(edges[1:] + edges[:-1]) / 2)
    assert "could be x or xc" in command("import", "a.npz")[0]
    np.savez("a.npz", f=ROD_F, u=ROD_U, seeds=np.arange(12))
    assert "The file has seeds" in command("import", "a.npz")[0]


def test_on_a_square_that_the_user_gives_the_order_is_said(command):
    np.savez("a.npz", **dict(zip("fu", plate(Y, Y), strict=True)))
    with warns(AXES_GUESSED):
        assert_is_the_plate(imported(command, "a.npz", "--f-grid", "0:1:12,0:1:12", warning="is read as x,y"), Y, Y)
