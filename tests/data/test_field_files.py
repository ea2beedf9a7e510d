"""Fields in the layouts of the usual benchmarks, and beside f."""

import h5py
import numpy as np
import pytest
import torch
import xarray
from expected_warnings import warns
from scipy import io
from support import relative_error

import pgvarmion as pg

X = np.linspace(0, 1, 12)
K, F, U = np.random.default_rng(0).uniform(1, 2, (3, 12, 12, 12))


def imported(command, *words):
    status, printed = command("import", *words, "--force")
    assert (status, "warning" in printed) == (0, False), printed
    return pg.Dataset.from_file("dataset.h5").in_memory()


@pytest.mark.parametrize("layout", ["neuraloperator", "li", "pdebench"])
def test_the_benchmarks_layouts_need_no_option(command, layout):
    name, nodes = {
        "neuraloperator": ("a", np.arange(12) / 12),
        "li": ("coeff", X),
        "pdebench": ("nu", (np.arange(12) + 0.5) / 12),
    }[layout]
    if layout == "neuraloperator":
        torch.save({"x": torch.tensor(K), "y": torch.tensor(U)}, "data")
    elif layout == "li":
        io.savemat("data", {"coeff": K, "sol": U, "Kcoeff": F}, appendmat=False)
    else:
        with h5py.File("data", "w") as file:
            file.update({"nu": K, "tensor": U[:, None], "x-coordinate": nodes, "y-coordinate": nodes})
    data = imported(command, "data")
    assert (data.fields[name], data.u, data.u_grid[1]) == tuple(map(pytest.approx, (K, U, nodes)))
    assert np.ravel(data.layout.box) == pytest.approx([0, 1, 0, 1])
    assert not hasattr(data, "f")


@warns("a.nc:kappa is left out")
def test_fields_beside_f_are_read_by_their_own_labels(command):
    arrays = {"f": (("run", "x", "y"), F), "u": (("run", "x", "y"), U)}
    arrays |= {"kappa": (("y", "x", "run"), K.T), "c": (("run", "x", "y"), K - 1.5)}
    xarray.Dataset(arrays, {"x": X, "y": 2 * X}).to_netcdf("a.nc")
    data = imported(command, "a.nc", "--field", "k=kappa", "--field", "r=c")
    assert (data.fields["k"], data.fields["r"], data.f) == tuple(map(pytest.approx, (K, K - 1.5, F)))
    assert "a.nc:kappa is left out. If it is a coefficient" in command("import", "a.nc", "--force")[1]


@pytest.mark.slow
def test_the_commands_fit_predict_and_inspect(command):
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": "k", "fields": {"k": {"range": [1, 3], "length": 0.3}}}
    keys |= {"mesh": {"elements": 8}, "nodes": 13, "forcing": {"terms": 2}}
    k = pg.generate(keys, 12).fields["k"]
    points = np.indices((13, 13)).reshape(2, -1).T / 12
    u = np.array([pg.solve(keys, 1, points, fields={"k": each}) for each in k]).reshape(k.shape)
    np.savez("a.npz", coeff=k[:10], sol=u[:10])
    assert command("fit", "a.npz")[0] == 0
    np.save("new.npy", k[10:])
    assert command("predict", "model.h5", "--field", "coeff=new.npy", "-o", "u.npz")[0] == 0
    with np.load("u.npz") as stored:
        assert relative_error(stored["u"], u[10:]) < 0.005
    assert command("predict", "model.h5", "--field", "coeff=1.5 + x", "-o", "u.png")[0] == 0
    imported(command, "a.npz")
    for name in ("model", "dataset"):
        assert command("inspect", f"{name}.h5", "--plot", f"{name}.png", "--vtu", f"{name}.vtu")[0] == 0
