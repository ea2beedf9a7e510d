"""HDF5 arrays whose values lie elsewhere, and CF's valid range."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import xarray
from h5netcdf import legacyapi
from scipy.io import netcdf_file

import pgvarmion as pg
from pgvarmion.io.arrays import Sources
from pgvarmion.io.hdf5_links import linked_files

X, F = np.linspace(0, 1, 20), np.random.default_rng(0).normal(size=(10, 20))


def save(path, **arrays):
    with h5py.File(path, "a") as file:
        file.update(arrays)


def save_virtual(path, name="u", halves=(0, 1)):
    layout = h5py.VirtualLayout(F.shape, float)
    for half in halves:
        layout[5 * half : 5 * half + 5] = h5py.VirtualSource(f"part{half}.h5", "u", (5, 20))[:5]
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout)


@pytest.fixture
def parts(tmp_path):
    """A folder with the two halves of u = 2 f, and a file with the rest of the data."""
    for half in (0, 1):
        save(tmp_path / f"part{half}.h5", u=2 * F[5 * half : 5 * half + 5])
    save(tmp_path / "all.h5", f=F, x=X)
    return tmp_path


def read_u(folder, name="u"):
    return pg.Dataset.from_arrays(f"{folder}/all.h5:f", f"{folder}/all.h5:{name}".rstrip(":")).u


@pytest.mark.parametrize(
    ("arrays", "fault"), [(None, "is missing"), ({"v": F}, "cannot be read"), ({"u": F[:3]}, "is too small")]
)
def test_a_virtual_array_needs_all_its_sources(parts, arrays, fault):
    save_virtual(parts / "all.h5")
    assert read_u(parts) == pytest.approx(2 * F)
    (parts / "part1.h5").unlink()
    if arrays:
        save(parts / "part1.h5", **arrays)
    with pytest.raises(pg.InputError, match=f"part1.h5:u {fault}"):
        read_u(parts)
    assert Sources().array(parts / "all.h5", "f", ["f"]).values() == pytest.approx(F)  # The rest can still be used.


def test_a_virtual_array_with_a_gap_is_refused(parts):
    save_virtual(parts / "all.h5", halves=[0])
    with pytest.raises(pg.InputError, match="a part of it has no source"):
        read_u(parts)


def test_numbered_sources_are_found(parts):
    whole, properties = (
        h5py.h5s.create_simple((10, 20), (h5py.h5s.UNLIMITED, 20)),
        h5py.h5p.create(h5py.h5p.DATASET_CREATE),
    )
    whole.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (5, 1), (5, 20))
    properties.set_virtual(whole, b"part%b.h5", b"u", h5py.h5s.create_simple((5, 20)))
    with h5py.File(parts / "all.h5", "a") as file:
        h5py.h5d.create(file.id, b"u", h5py.h5t.NATIVE_DOUBLE, whole, properties).close()
    assert read_u(parts) == pytest.approx(2 * F)
    assert [path.name for path in linked_files(parts / "all.h5")] == ["part0.h5", "part1.h5"]


def test_our_own_files_and_xdmf_files_need_their_sources_too(parts, monkeypatch):
    monkeypatch.chdir(parts)
    pg.Dataset.from_arrays(F, 2 * F, X).save("own.h5")
    meshio.write("mesh.xdmf", meshio.Mesh(F[:, :2], [("triangle", [[0, 1, 2]])], {"u": F[:, 0]}))
    for path, name in (("own.h5", "u"), ("mesh.h5", "data2")):
        with h5py.File(path, "a") as file:
            del file[name]
        save_virtual(path, name)
    Path("part1.h5").unlink()
    with pytest.raises(pg.InputError, match=r"part1\.h5:u is missing"):
        pg.Dataset.from_file("own.h5")
    with pytest.raises(pg.InputError, match=r"part1\.h5:u is missing"):
        Sources().array("mesh.xdmf:u", "u")
    Path("mesh.h5").unlink()
    with pytest.raises(pg.InputError, match=r"mesh\.h5, which is missing"):
        Sources().array("mesh.xdmf:u", "u")


def test_external_storage_is_refused_by_name(parts):
    F.tofile(parts / "raw.bin")
    with h5py.File(parts / "all.h5", "a") as file:
        file.create_dataset("u", F.shape, float, external=[(parts / "raw.bin", 0, F.nbytes)])
    with pytest.raises(pg.InputError, match=r"'u' has external storage in .*raw\.bin"):
        read_u(parts)


def test_links_are_followed_and_give_no_rival_to_the_array_that_they_name(parts):
    save(parts / "other.h5", **{"deep/values": 3 * F})
    save(parts / "all.h5", **{"run/u": 2 * F, "run/loop": h5py.SoftLink("/"), "latest": h5py.SoftLink("/run")})
    save(parts / "all.h5", far=h5py.ExternalLink("other.h5", "deep"), lost=h5py.ExternalLink("gone.h5", "u"))
    for name in ("", "u", "latest/u"):
        assert read_u(parts, name) == pytest.approx(2 * F)
    assert read_u(parts, "far/values") == pytest.approx(3 * F)
    with pytest.raises(pg.InputError, match=r"'lost' is a link to gone\.h5:u, which is missing"):
        read_u(parts, "lost")


def test_a_linked_array_has_the_nodes_of_its_own_file(parts):
    xarray.DataArray(F, {"x": X**2}, ["sample", "x"], "u").to_netcdf(parts / "other.nc", engine="h5netcdf")
    save(parts / "all.h5", u=h5py.ExternalLink("other.nc", "u"))
    data = pg.Dataset.from_arrays(f"{parts}/all.h5:f", f"{parts}/all.h5:u")
    assert np.ravel(data.u_grid) == pytest.approx(X**2)
    assert np.ravel(data.f_grid) == pytest.approx(X)


@pytest.mark.parametrize("writer", [netcdf_file, legacyapi.Dataset])
@pytest.mark.parametrize(
    ("scale", "limits"),
    [
        (0.02, {"valid_range": np.array([2500, 15000], "i2")}),
        (0.02, {"valid_range": np.array([2500, 15000], "f8")}),
        (0.02, {"valid_range": np.array([150, 400], "f4")}),
        (0.02, {"valid_min": np.float32(150), "valid_max": np.float32(400)}),
        (0.02, {"valid_range": np.array([150, 400], "f8")}),
        (-0.02, {"valid_range": np.array([-15000, -2500], "i2")}),
        (-0.02, {"valid_range": np.array([150, 400], "f4")}),
    ],
)
def test_the_valid_range_of_packed_values_may_be_packed_or_not(tmp_path, writer, scale, limits):
    kelvin = np.array([149.98, 150, 290, 400, 400.02])
    with writer(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", len(kelvin))
        variable = file.createVariable("u", "i2", ("x",))
        variable[:] = np.round((kelvin - 100) / scale)
        for key, value in (limits | {"scale_factor": np.float32(scale), "add_offset": np.float32(100)}).items():
            setattr(variable, key, value)
    for decoded in (True, False):
        with xarray.open_dataset(tmp_path / "a.nc", mask_and_scale=decoded) as opened:
            for source in (opened.u, tmp_path / "a.nc"):
                found = Sources().array(source, "u", ["u"]).values()
                np.testing.assert_allclose(found, [np.nan, 150, 290, 400, np.nan], rtol=1e-6)
