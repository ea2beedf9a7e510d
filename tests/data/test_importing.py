"""A user's own arrays and files."""

from pathlib import Path

import numpy as np
import pytest
from savers import save_hdf5, save_v73
from scipy import io
from scipy.interpolate import CubicSpline
from support import outside_file, ratio_to_projection, relative_error

import pgvarmion as pg

GRIDS = {
    "uniform": np.linspace(0, 1, 50),
    "cell-centred": (np.arange(45) + 0.5) / 45,
    "graded": np.linspace(0, 1, 60) ** 2,
    "descending": np.linspace(1, 0, 55),
}


def pairs(x_f, x_u, samples=40):
    """−u″ = f in closed form."""
    k, a = np.pi * np.arange(1, 9)[:, None], np.random.default_rng(0).normal(size=(samples, 8))
    return a @ np.sin(k * x_f), a @ (np.sin(k * x_u) / k**2)


def plane_pairs(x, y):
    k, a = np.pi * np.arange(1, 4), np.random.default_rng(0).normal(size=(30, 3, 3))
    waves = np.sin(np.outer(k, x)), np.sin(np.outer(k, y))
    return [np.einsum("sjk,jx,ky->sxy", c, *waves) for c in (a, a / (k[:, None] ** 2 + k**2))]


@pytest.mark.parametrize("f_grid", GRIDS)
@pytest.mark.parametrize("u_grid", GRIDS)
def test_any_pair_of_grids_is_learned(f_grid, u_grid):
    f, u = pairs(GRIDS[f_grid], GRIDS[u_grid])
    model = pg.fit(pg.Dataset.from_arrays(f[:30], u[:30], [GRIDS[f_grid]], [GRIDS[u_grid]]))
    assert model.space.offset is None
    assert relative_error(model.predict(f[30:]), u[30:]) < 1e-5
    x = np.linspace(0, 1, 7)
    assert model.predict("sin(pi*x)", points=x) == pytest.approx(np.sin(np.pi * x) / np.pi**2, abs=1e-5)


@pytest.mark.parametrize("size", [1e-3, 300])
@pytest.mark.parametrize("name", ["pg-varmion-direct", "bnet-direct"])
def test_a_part_that_does_not_depend_on_f_is_found(size, name):
    x = GRIDS["uniform"]
    f, u = pairs(x, x)
    f[0] = u[0] = 0
    model = pg.fit(pg.Dataset.from_arrays(f[:30], u[:30] + size * (1 + x), [x]), model=name)
    assert relative_error(model.predict(f[30:]) - size * (1 + x), u[30:]) < 1e-5


@pytest.mark.parametrize("order", "CF")
def test_flattened_fields_are_put_together(order):
    x, y = np.linspace(0, 1, 21), np.linspace(0, 1, 14)
    f, u = plane_pairs(x, y)
    flat_f, flat_u = (np.array([field.ravel(order) for field in fields]) for fields in (f, u))
    data = pg.Dataset.from_arrays(flat_f.T, flat_u.T, [x, y], order=order)
    assert np.array_equal(data.f, f)
    assert np.array_equal(data.u, u)
    assert relative_error(pg.fit(data[:20]).predict(flat_f[20:]), u[20:]) < 1e-5


def test_flattened_arrays_are_in_c_order_or_are_refused(tmp_path):
    x, y = np.linspace(0, 1, 21), np.linspace(0, 1, 14)
    f, u = plane_pairs(x, y)
    assert np.array_equal(pg.Dataset.from_arrays(f.reshape(30, -1), u.reshape(30, -1), [x, y]).u, u)
    np.save(tmp_path / "u.npy", u.reshape(30, -1))
    for flat in (u.swapaxes(1, 2).reshape(30, -1), tmp_path / "u.npy"):
        with pytest.raises(pg.InputError, match="Give --order C"):
            pg.Dataset.from_arrays(f, flat, [x, y])


SAVERS = {"v5.mat": io.savemat, "v73.mat": save_v73, "a.h5": save_hdf5, "a.npz": lambda path, a: np.savez(path, **a)}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("columns", [False, True])
def test_each_format_is_imported_and_refused_when_cut_short(command, name, columns):
    f, u = pairs(GRIDS["uniform"], GRIDS["graded"])
    f, u = (1000 * f).astype("int16"), u.astype("float32")
    SAVERS[name](
        name, {"F": f.T if columns else f, "U": u.T if columns else u, "Y": GRIDS["uniform"], "X": GRIDS["graded"]}
    )
    assert command("import", name)[0] == 0
    data = pg.Dataset.from_file("dataset.h5")
    assert np.array_equal(data.f, f)
    assert np.array_equal(data.u, u)
    assert np.array_equal(data.u_grid[0], GRIDS["graded"])
    Path(name).write_bytes(Path(name).read_bytes()[:-700])
    status, _ = command("import", name, "-o", "cut.h5")
    assert status.startswith(f"error: {name}: The file is cut short")
    assert not Path("cut.h5").exists()


def test_square_files_need_the_samples_option(command):
    f, u = pairs(GRIDS["uniform"], GRIDS["uniform"], 50)
    np.save("f.npy", f.T)
    np.savetxt("u.csv", u.T, delimiter=",")
    assert "--samples" in command("import", "f.npy", "u.csv", "--f-grid", "0:1:50")[0]
    assert command("import", "f.npy", "u.csv", "--f-grid", "0:1:50", "--samples", "columns")[0] == 0
    assert np.array_equal(pg.Dataset.from_file("dataset.h5").u, u)


def test_a_column_named_x_gives_the_nodes(command):
    for name, x in (("f", GRIDS["graded"]), ("u", GRIDS["descending"]), ("new", GRIDS["uniform"])):
        table = np.c_[x, pairs(x, x)[name == "u"].T]
        np.savetxt(
            f"{name}.csv", table, delimiter=",", header=",".join(["X", *(f"s{i}" for i in range(40))]), comments=""
        )
    for words in ("import f.csv u.csv", "fit dataset.h5", "predict model.h5 --f new.csv -o u.npz"):
        assert command(*words.split())[0] == 0
    assert relative_error(np.load("u.npz")["u"], pairs(GRIDS["uniform"], GRIDS["descending"])[1]) < 1e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": np.zeros((4, 6))}, r"f has shape \(4, 6\)"),
        ({"u": np.zeros((3, 5))}, "f has 4, u has 3"),
        ({"u": np.full((4, 5), np.inf)}, r"of u at index \[0, 0\] is NaN or infinite"),
        ({"f": [[1, 2], [1]]}, "rows differ in length"),
        ({"f": np.full((4, 5), "text")}, "real numbers"),
        ({"f_grid": [[0, 1, 1, 2, 3]]}, "Node 3 repeats node 2"),
        ({"f_grid": None}, "Give the nodes"),
        ({"domain": [1, 4]}, "must contain the nodes"),
        ({"parameters": {"k": [1, 2]}}, "Give 4 values"),
    ],
)
def test_bad_arrays_name_their_fault(changes, message):
    with pytest.raises(pg.InputError, match=message):
        pg.Dataset.from_arrays(**({"f": np.zeros((4, 5)), "u": np.zeros((4, 5)), "f_grid": [range(5)]} | changes))


@pytest.mark.parametrize(
    ("name", "diffusion", "velocity"),
    [
        ("advection_1.00", 1, 1),
        ("advection_10.00", 1, 10),
        ("laplace", 1, 0),
        ("boundary_layer", 0.01, -1),
    ],
)
@pytest.mark.slow
def test_chebfun_data_of_boulle_and_coauthors(command, name, diffusion, velocity):
    assert command("import", outside_file(f"{name}.mat"))[0] == 0
    data = pg.Dataset.from_file("dataset.h5")
    problem = {"domain": {"x": [0, 1]}, "diffusion": diffusion, "velocity": velocity}
    solved = [pg.solve(problem, CubicSpline(data.f_grid[0], f), data.u_grid[0]) for f in data.f]
    assert relative_error(solved, data.u) < 1e-5
    assert ratio_to_projection(pg.fit(data[:80], "pod"), data[80:]) < 1.5
    by_lstsq = data.f[80:] @ np.linalg.lstsq(data.f[:80], data.u[:80])[0]
    assert relative_error(pg.fit(data[:80]).predict(data.f[80:]), data.u[80:]) < 3 * relative_error(
        by_lstsq, data.u[80:]
    )
    assert relative_error(pg.fit(data[:80], "pod-1e-7").predict(data.f[80:]), data.u[80:]) < 1e-5


@pytest.mark.parametrize("options", [(), ("--u-grid", "X"), ("--f-grid", "Y")])
def test_a_monotonic_solution_in_a_chebfun_file_is_no_grid(command, options):
    path = outside_file("advection_diffusion_jump.mat")
    status, printed = command("import", path, *options)
    data, stored = pg.Dataset.from_file("dataset.h5"), io.loadmat(path)
    assert (status, "warning" in printed) == (0, False)
    assert np.array_equal(data.u, stored["U"].T)
    assert pg.fit(data).predict(0) == pytest.approx(stored["U_hom"].ravel(), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("matlab_00.vtk", "holds Weights, Pressure"),
        ("annulus.msh", "is a mesh without values"),
    ],
)
def test_outside_files_are_refused_by_their_cause(command, name, message):
    assert message in command("import", outside_file(name))[0]
