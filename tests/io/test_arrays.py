"""Other people's binary files."""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import torch
from h5netcdf import legacyapi
from savers import BARE, LABELLED, labelled
from scipy import io

import pgvarmion as pg
from pgvarmion.io.arrays import Sources

VALUES = np.arange(24.0).reshape(2, 3, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"# vtk DataFile Version 4.0\nx\nASCII\n1 2 3\n", "cannot be read as VTK"),
        (b'<?xml version="1.0"?>\n<VTKFile>', "cannot be read as VTK XML"),
        (b"$MeshFormat\n2.2 0 8\n", "is cut short"),
        (b"PAR1\0\0", "is a Parquet file"),
        (b"CDF\x05\0\0", "CDF-5"),
        (b'{"f": [[1, 2], [3, 4]]}', "JSON"),
        (pickle.dumps({"f": 1}), "is a pickle"),
        (gzip.compress(b"1,2"), "unpack it first"),
        (VALUES.tobytes(), "binary format that is not read"),
        (b"% Grid\n0,1\n0,1\n% Data\n1,2\n3,4\n", "Spreadsheet format"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("suffix", [".dat", ".nc"])
def test_a_format_that_is_not_read_is_named(tmp_path, content, message, suffix):
    (path := tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(pg.InputError, match=message):
        Sources().array(path, "f")


@pytest.mark.parametrize("name", [name for name in LABELLED | BARE if not name.startswith("comsol")])
def test_a_file_that_is_cut_short_is_called_so(command, name):
    (LABELLED | BARE)[name](name, labelled())
    Path(name).write_bytes(Path(name).read_bytes()[:-900])
    assert command("import", name)[0].startswith(f"error: {name}: The file is cut short or damaged")


class Planted:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_objects_are_never_unpickled(command):
    torch.save({"f": torch.ones(3), "u": Planted()}, "a.pt")
    np.save("a.npy", np.array([Planted()]))
    np.savez("a.npz", f=np.array([Planted()]))
    for name in ("a.pt", "a.npy", "a.npz"):
        assert "never unpickled" in command("import", name)[0]
    assert not Path("unpickled").exists()


def test_lists_of_samples_are_stacked(tmp_path):
    torch.save([{"f": torch.tensor(each, dtype=torch.bfloat16), "note": "text"} for each in VALUES], tmp_path / "a.pt")
    torch.save({"f": list(torch.tensor(VALUES))}, tmp_path / "old.pt", _use_new_zipfile_serialization=False)
    io.savemat(tmp_path / "a.mat", {"runs": np.array([(each,) for each in VALUES], dtype=[("f", object)])})
    for name in ("a.pt", "old.pt", "a.mat"):
        assert np.array_equal(Sources().array(tmp_path / name, "f", ["f"]).values(), VALUES)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_large_numpy_files_are_read_in_pieces(tmp_path, monkeypatch, order, name):
    monkeypatch.setattr("pgvarmion.io.containers._MAPPED_BYTES", 50)
    (np.save if name == "a.npy" else np.savez)(tmp_path / name, np.asarray(VALUES, ">f4", order=order))
    array = Sources().array(tmp_path / name, "f")
    for index in (), np.s_[1:2,], np.s_[:, 1:], np.s_[:, :, ::2]:
        assert np.array_equal(array.values(index), VALUES[index])


def test_an_index_picks_a_channel(tmp_path):
    with h5py.File(tmp_path / "a[1].h5", "w") as file:
        file["run/v"] = VALUES
    for text, expected in (("", VALUES), (":run.v[:, -1]", VALUES[:, -1:]), (":v[..., 2]", VALUES[..., 2:3])):
        assert np.array_equal(Sources().array(f"{tmp_path}/a[1].h5{text}", "f").values(), expected)
    with pytest.raises(pg.InputError, match="not valid for the shape"):
        Sources().array(f"{tmp_path}/a[1].h5:v[:, 3]", "f")


@pytest.mark.parametrize("writer", [io.netcdf_file, legacyapi.Dataset])
def test_packed_values_are_decoded_in_double_precision(tmp_path, writer):
    scale = np.float32(0.1)
    attributes = {"scale_factor": scale, "_Unsigned": "true", "_FillValue": -1, "missing_value": 7, "valid_min": 2}
    stored = np.array([[3, -2, -1], [7, 1, 4]], "int16")
    with writer(tmp_path / "a.nc", "w") as file:
        file.createDimension("run", 2)
        file.createDimension("x", 3)
        variable = file.createVariable("f", "i2", ("run", "x"))
        variable[:] = stored
        for key, value in attributes.items():
            setattr(variable, key, value)
    array = Sources().array(tmp_path / "a.nc", "f", ["f"])
    expected = float(scale) * np.array([[3, 65534, np.nan], [np.nan, np.nan, 4]])
    assert np.array_equal(array.values(), expected, equal_nan=True)


def test_only_files_that_need_xarray_load_it(tmp_path):
    names = ["bare.npz", "bare.h5", "comsol.csv"]
    for name in names:
        (LABELLED | BARE)[name](tmp_path / name, labelled(y=np.linspace(0, 1, 9)))
    script = (
        "import sys; from pgvarmion.data.importer.opening import open_data\n"
        f"[open_data([name]).u for name in {names}]; assert 'xarray' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True, cwd=tmp_path)


@pytest.mark.parametrize("name", ["3.nc", "4.nc"])
def test_a_netcdf_file_is_closed_after_each_read(tmp_path, name):
    """A mapped file that stays open keeps all that was read in memory."""
    LABELLED[name](tmp_path / name, labelled())
    array = Sources().array(tmp_path / name, "f", ["f"])
    for row in range(2):
        array.values((row,))
        assert str(tmp_path / name) not in [each.path for each in psutil.Process().open_files()]
