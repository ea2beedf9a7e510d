"""One known data set, and the ways in which other programs would save it."""

from pathlib import Path

import h5py
import numpy as np
import torch
import xarray
from scipy import io

X, Y = np.linspace(0, 2, 12), np.linspace(0, 1, 12)


def plate(x=X, y=Y, samples=10):
    """f and u as (samples, x, y), for −Δu = f on [0, 2] × [0, 1] in closed form."""
    a = np.random.default_rng(0).normal(size=(samples, 2, 2))
    j, k = np.pi * np.arange(1, 3) / 2, np.pi * np.arange(1, 3)
    waves = np.sin(np.outer(j, x)), np.sin(np.outer(k, y))
    return [np.einsum("sjk,jx,ky->sxy", c, *waves) for c in (a, a / (j[:, None] ** 2 + k**2))]


def labelled(x=X, y=Y):
    f, u = plate(x, y)
    dims = ("sample", "x", "y")
    return xarray.Dataset({"f": (dims, f), "u": (dims, u)}, {"x": x, "y": y})


def plain(data):
    return {name: data[name].values for name in ("f", "u", "x", "y")}


def with_meshgrids(data):
    """X and Y in the shape and the order of one sample."""
    one = data.f.isel(sample=0)
    grids = {name.upper(): data[name].broadcast_like(one).transpose(*one.dims).values for name in "xy"}
    return {"f": data.f.values, "u": data.u.values, **grids}


def node_list(data, seed=0):
    """(n, 2) points in a random order, and f and u as (samples, n)."""
    nodes = data.squeeze(drop=True).stack(node=("x", "y")).transpose("sample", "node")
    nodes = nodes.isel(node=np.random.default_rng(seed).permutation(nodes.sizes["node"]))
    return {"points": np.c_[nodes.x, nodes.y], "f": nodes.f.values, "u": nodes.u.values}


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_scales(path, data):
    """In a group, with dimension scales of other names, and the sample axis without one."""
    with h5py.File(path, "w") as file:
        for name in "xy":
            file[f"grid/{name}-coordinate"] = data[name].values
            file[f"grid/{name}-coordinate"].make_scale()
        for name in "fu":
            file[f"run/{name}"] = data[name].values
            for dimension, dim in zip(file[f"run/{name}"].dims, data[name].dims, strict=True):
                if dim in "xy":
                    dimension.attach_scale(file[f"grid/{dim}-coordinate"])


def save_comsol(path, data, delimiter):
    nodes = node_list(data)
    names = [f"{name} ({unit}) @ k={k}" for k in range(10) for name, unit in (("f", "W/m^3"), ("u", "K"))]
    table = np.c_[nodes["points"], np.stack([nodes["f"].T, nodes["u"].T], axis=2).reshape(len(nodes["points"]), -1)]
    header = f"Dimension: 2\nNodes: {len(table)}\nLength unit: m\n" + delimiter.join(["X", "Y", *names])
    np.savetxt(path, table, delimiter=delimiter, header=header, comments="% ")


def tensors(arrays):
    return {name: torch.tensor(values.copy()) for name, values in arrays.items()}


PACKED = {"dtype": "int32", "scale_factor": 1e-8, "add_offset": 0.5, "_FillValue": -(2**31) + 1}
# These name the axes, or give every node's coordinates.
LABELLED = {
    "4.nc": lambda path, data: data.to_netcdf(path, engine="h5netcdf"),
    "3.nc": lambda path, data: data.to_netcdf(path, engine="scipy"),
    "packed4.nc": lambda path, data: data.to_netcdf(path, engine="h5netcdf", encoding={"u": PACKED}),
    "packed3.nc": lambda path, data: data.to_netcdf(path, engine="scipy", encoding={"u": PACKED}),
    "scales.h5": save_scales,
    "struct.mat": lambda path, data: io.savemat(path, {"run": with_meshgrids(data)}),
    "meshgrid73.mat": lambda path, data: save_v73(path, with_meshgrids(data)),
    "meshgrid.pt": lambda path, data: torch.save({"train": tensors(with_meshgrids(data))}, path),
    "list.npz": lambda path, data: np.savez(path, **node_list(data)),
    "comsol.csv": lambda path, data: save_comsol(path, data, ","),
    "comsol.txt": lambda path, data: save_comsol(path, data, " "),
}
# These hold only the vectors x and y.
BARE = {
    "bare.npz": lambda path, data: np.savez_compressed(path, **plain(data)),
    "bare.mat": lambda path, data: io.savemat(path, plain(data)),
    "bare.h5": lambda path, data: save_hdf5(path, plain(data)),
    "bare.pt": lambda path, data: torch.save(tensors(plain(data)), path),
}
