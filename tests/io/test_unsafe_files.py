"""Files that are still being written, and files that would crash the library that reads them."""

import ctypes
import os
import subprocess
import sys
import tempfile
import zlib
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from savers import BARE, LABELLED, labelled
from scipy import io

import pgvarmion as pg
from pgvarmion.io import in_use
from pgvarmion.io.arrays import read_arrays
from pgvarmion.io.isolation import read_isolated

X, F = np.linspace(0, 1, 20), np.random.default_rng(0).normal(size=(8, 20))
only_on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_hdf5(path, libver=None, **arrays):
    with h5py.File(path, "w", libver=libver) as file:
        file.update(arrays)


@contextmanager
def held_by_another_program(opening):
    code = f"import h5py, numpy, sys; file = {opening}; print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline()
        yield


def imported(name):
    return pg.Dataset.from_arrays(f"{name}:f", f"{name}:u", [X])


@pytest.mark.parametrize("is_on_this_machine", [True, False])
@pytest.mark.parametrize("route", ["direct", "link", "virtual"])
def test_an_hdf5_file_that_is_being_written_is_refused_and_later_read(route, is_on_this_machine, monkeypatch):
    if not is_on_this_machine:  # Then only HDF5's own lock shows the writer.
        monkeypatch.setattr(in_use, "_may_have_a_writer", lambda _: False)
    save_hdf5("run.h5", f=F, u=2 * F)
    save_hdf5("link", f=F, u=h5py.ExternalLink("run.h5", "u"))
    with h5py.File("virtual", "w") as file:
        layout = h5py.VirtualLayout(F.shape, float)
        layout[:] = h5py.VirtualSource("run.h5", "u", F.shape)
        file["f"] = F
        file.create_virtual_dataset("u", layout)
    name = "run.h5" if route == "direct" else route
    with held_by_another_program("h5py.File('run.h5', 'r+')"), pytest.raises(pg.InputError, match=r"run\.h5 is in use"):
        imported(name)
    assert imported(name).u == pytest.approx(2 * F)


def test_a_writer_without_locks_is_seen_by_its_mark_in_the_file(monkeypatch):
    monkeypatch.setattr(in_use, "_may_have_a_writer", lambda _: False)
    save_hdf5("run.h5", "latest", f=F, u=2 * F)
    writer = held_by_another_program("h5py.File('run.h5', 'r+', libver='latest', locking=False)")
    with writer, pytest.raises(pg.InputError, match=r"run\.h5 is in use.*h5clear"):
        imported("run.h5")


@only_on_linux
@pytest.mark.parametrize(
    ("name", "opening"),
    [
        ("u.npy", "numpy.lib.format.open_memmap('u.npy', 'r+')"),
        ("u.csv", "open('u.csv', 'a')"),
        ("u.h5", "h5py.File('u.h5', 'r+', locking=False)"),
    ],
)
def test_a_file_of_any_format_that_is_being_written_is_refused(name, opening):
    np.save("u.npy", F)
    np.savetxt("u.csv", F, delimiter=",")
    save_hdf5("u.h5", u=F)
    with held_by_another_program(opening), pytest.raises(pg.InputError, match=rf"{name} is in use.*\(process \d+\)"):
        pg.Dataset.from_arrays(2 * F, name, [X])


def test_a_reader_or_the_script_itself_may_hold_a_file_open():
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file, f=F, u=2 * F)
        file.flush()
        with held_by_another_program(f"open({file.name!r}, 'rb')"):
            assert imported(file.name).u == pytest.approx(2 * F)


@pytest.mark.parametrize("labels", [np.bytes_("x"), np.array([b"x"]), ["x"], 3, ["x", "y"]], ids=repr)
def test_labels_of_any_type_are_read_or_passed_over(labels, command):
    """The NetCDF library stores them with a fixed length, on which HDF5's own functions crash."""
    save_hdf5("data.nc", x=X, weight=X, f=F, u=2 * F)
    with h5py.File("data.nc", "r+") as file:
        file["weight"].attrs["DIMENSION_LABELS"] = labels
        file["weight"].attrs["CLASS"] = "a text of variable length"
        file["u"].attrs["DIMENSION_LABELS"] = np.array([b"sample", b"x"])
    assert read_arrays("data.nc")["u"].dims == ("sample", "x")
    assert command("import", "data.nc")[0] == 0
    with h5py.File("dataset.h5", "r+") as file:
        file["x_weight"].attrs["DIMENSION_LABELS"] = labels
    assert command("inspect", "dataset.h5")[0] == 0


def test_a_crash_of_a_reader_is_an_error_and_the_next_file_is_read():
    with pytest.raises(pg.InputError, match="crashes the library"):
        read_isolated(ctypes.string_at, 0)
    assert read_isolated(os.path.abspath, "a") == str(Path("a").resolve())
    with pytest.raises(FileNotFoundError):
        read_isolated(os.stat, "a")


def test_a_matlab_file_with_an_unknown_type_of_numbers_is_refused():
    io.savemat("data.mat", {"u": F})
    raw, tag = Path("data.mat").read_bytes(), np.array([9, F.nbytes], "<u4").tobytes()  # 9 stands for double
    Path("data.mat").write_bytes(raw.replace(tag, b"\0" + tag[1:]))
    with pytest.raises(pg.InputError, match="damaged"):
        read_arrays("data.mat")


@pytest.mark.slow
def test_a_stored_file_that_sends_hdf5_into_an_endless_loop_is_refused():
    pg.Dataset.from_arrays(F, 2 * F, [X]).save("data.h5")
    raw = Path("data.h5").read_bytes()
    first = raw.index(b"GCOL") + 16  # the first item in the heap of texts, which has no checksum
    Path("data.h5").write_bytes(raw[:first] + bytes(16) + raw[first + 16 :])
    with pytest.raises(pg.InputError, match="damaged"):
        pg.Dataset.from_file("data.h5")


def save_vtk(path, _):
    points = np.random.default_rng(0).random((6, 3))
    meshio.write_points_cells(path, points, [("triangle", [[0, 1, 2], [3, 4, 5]])], {"u": points[:, 0]})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["4.nc", "scales.h5", "struct.mat", "meshgrid73.mat", "bare.pt", "mesh.vtk"])
def test_random_damage_gives_values_or_a_refusal(name):
    (LABELLED | BARE | {"mesh.vtk": save_vtk})[name](name, labelled(X[:5], X[:4]))
    raw, random = np.fromfile(name, np.uint8), np.random.default_rng(zlib.crc32(name.encode()))
    read = 0
    for trial in range(40):
        damaged = raw.copy()
        damaged[random.integers(len(raw), size=4)] = random.integers(256, size=4)
        damaged.tofile(f"{trial}-{name}")
        with suppress(pg.InputError):
            [array.read(()) for array in read_arrays(f"{trial}-{name}").values()]
            read += 1
    assert 0 < read < 40
