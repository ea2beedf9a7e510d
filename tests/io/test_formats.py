"""Stored files: those of every released format version must go on opening, and broken ones must say so.

The files in stored/v1 were written by format version 1. Never write them again; add a folder for a new one.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
import xarray
from expected_warnings import COARSE_MESH, may_warn
from support import ROOT, stored_arrays

import pgvarmion as pg
from pgvarmion.data.probes import read_probes
from pgvarmion.data.trial_bases import read_basis, read_true_weighting
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io import hdf5
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.problem.input_kinds import Role, by_keyword
from pgvarmion.solvers.solver import solver_of_data

STORED = ROOT / "tests" / "stored"
V1 = STORED / "v1"
X = np.linspace(0, 1, 9)


def test_there_is_a_stored_file_of_every_format_in_its_newest_version():
    stored = {(facts["format"], facts["format_version"]) for facts in map(hdf5.read_facts, STORED.glob("*/*.h5"))}
    assert stored >= {(hdf5.PREFIX + kind, version) for kind, version in hdf5.FORMAT_VERSIONS.items()}


def test_a_stored_basis_and_errors_on_a_mesh_open_whole(command):
    basis, errors = read_basis(STORED / "v2" / "basis.h5"), hdf5.read_results(STORED / "v2" / "errors.h5")
    assert basis.gram() == pytest.approx(np.eye(2), abs=1e-8)
    assert errors["prediction"].shape == (1, 3, basis.nodes.size)
    assert errors["estimate"] == pytest.approx(errors["error"], rel=0.5)
    assert command("inspect", STORED / "v2" / "errors.h5", "--plot", "errors.png")[0] == 0


@may_warn(COARSE_MESH, "the output nodes do not resolve")
@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.h5")), ids=lambda path: path.stem)
def test_stored_files_pass_verification(command, path):
    assert command("inspect", path, "--verify")[0] == 0


@pytest.mark.parametrize("path", sorted(STORED.glob("v1*/model-*.h5")), ids=lambda path: path.stem)
def test_stored_models_predict_what_they_did(path):
    model = pg.load(path)
    u = model.predict("1 + x", {"right": 0.5}, dict.fromkeys(model.layout.parameters, 1.5), check=False)
    assert u == pytest.approx(json.loads((path.parent / "predictions.json").read_text())[path.stem], rel=1e-7)


@pytest.mark.parametrize("path", sorted(STORED.glob("v[2-9]/model-*.h5")), ids=lambda path: path.stem)
def test_stored_models_of_later_versions_predict_and_estimate_what_they_did(path):
    model = pg.load(path)
    functions = [each for each in model.layout.inputs if each.is_load and each.kind.role is not Role.TOTAL]
    inputs = by_keyword({each: "1 + x" if each in functions else 1.5 for each in model.layout.inputs})
    u, estimates = (json.loads((path.parent / f"{name}.json").read_text()) for name in ("predictions", "estimates"))
    points = np.array([[0.3, 0.4], [0.7, 0.2]])[:, : model.layout.dimension]
    assert model.predict(**inputs, points=points, check=False) == pytest.approx(u[path.stem], rel=1e-7)
    assert model.estimate_error(**inputs) == pytest.approx(estimates[path.stem.removeprefix("model-")], rel=1e-5)


def test_stored_data_and_bases_keep_their_kink():
    data, basis = pg.Dataset.from_file(STORED / "v3" / "dataset.h5"), read_basis(STORED / "v3" / "basis.h5")
    assert data.layout.nodes.kinks[0] == pytest.approx([0.4])
    left, middle, right = basis.at(np.array([[0.4 - 1e-6], [0.4], [0.4 + 1e-6]]))[0]
    assert (middle - left) / (right - middle) == pytest.approx(5, rel=0.05)  # the ratio of the two conductivities


def test_stored_weighting_functions_on_a_mesh_still_give_the_projection():
    data, path = pg.Dataset.from_file(STORED / "v2" / "dataset.h5"), STORED / "v2" / "weighting.h5"
    moments = data.layout.norm.dual(data.response) @ read_basis(path).on(data.layout.nodes).T
    assert data.loads @ data.layout.quadrature_matrix(read_true_weighting(path)[0][1]) == pytest.approx(moments)


@pytest.mark.parametrize("path", sorted(STORED.glob("*/model-*.h5")), ids=lambda path: path.stem)
def test_a_stored_model_is_written_again_under_the_same_names(path, tmp_path):
    pg.load(path).save(tmp_path / "again.h5")
    rewritten, original = stored_arrays(tmp_path / "again.h5", with_text=True), stored_arrays(path)
    assert set(rewritten) == set(original)
    for name, values in original.items():
        if rewritten[name].dtype == object:  # The entries of this axis have got names in place of their numbers.
            continue
        # A mesh's quadrature weights are computed anew, and their last bit depends on the processor.
        tolerance = 1e-12 if name.endswith(("_weight", "_points")) else 0
        np.testing.assert_allclose(rewritten[name], values, rtol=tolerance, atol=0, err_msg=name, strict=True)
    again, stored = (hdf5.read_facts(each) for each in (tmp_path / "again.h5", path))
    assert set(again) == set(stored)
    assert again.get("recipe", {}).items() >= stored.get("recipe", {}).items()  # new settings come with defaults
    assert all(again[key] == stored[key] for key in set(stored) - {"created", "versions", "recipe"})


@pytest.mark.parametrize("kind", ["adjoint", "residual", "posterior", "neighbours"])
def test_stored_models_estimate_what_they_did(kind):
    model = pg.load(STORED / "v1-estimates" / f"model-{kind}.h5")
    estimate = model.estimate_error("1 + x", {"right": 0.5}, dict.fromkeys(model.layout.parameters, 1.5))
    assert estimate == pytest.approx(
        json.loads((STORED / "v1-estimates" / "estimates.json").read_text())[kind], rel=1e-6
    )


def test_stored_probes_open_whole():
    probes = read_probes(STORED / "v1-estimates" / "probes.h5")
    assert (probes.tests.shape, probes.loads.shape, probes.forms.shape) == ((48, 8), (2, 7, 48), (2, 1, 3, 48))
    assert [factor({"k": 1.5}) for factor in probes.factors] == [1.5]


def test_stored_data_opens_whole():
    data = pg.Dataset.from_file(V1 / "dataset.h5")
    assert (data.f.shape, data.u.shape, data.flux["right"].shape, data.parameters["k"].shape) == (
        (3, 6),
        (3, 8),
        (3,),
        (3,),
    )
    assert data.offset == pytest.approx(np.ones(8))
    with xarray.open_dataset(V1 / "dataset.h5", engine="h5netcdf") as stored:
        assert (stored.f.dims, stored.u.dims) == (("sample", "x_sensor"), ("sample", "x"))
        assert float(stored.x_weight.sum()) == pytest.approx(1)


def test_stored_bases_and_weighting_functions_evaluate_anywhere():
    rates = np.pi * np.array([[0.5], [1.5]])
    phi = np.sqrt(2) * np.sin(rates * X)
    assert read_basis(V1 / "weighting.h5").at(X[:, None]) == pytest.approx(phi)
    assert read_true_weighting(V1 / "weighting.h5")[0][1].psi.at(X[:, None]) == pytest.approx(phi / rates**2, abs=1e-4)
    assert read_basis(V1 / "basis.h5").gram() == pytest.approx(np.eye(15), abs=1e-8)


def test_a_stored_checkpoint_restores():
    weights = torch.zeros(2)
    optimizer = torch.optim.Adam([weights])
    assert Checkpoint(STORED / "v4" / "checkpoint.h5", 1, "", []).restore([weights], optimizer) == ([2.0], 1.0)
    assert weights.tolist() == pytest.approx([0.9, 0.9])
    assert optimizer.state[weights]["exp_avg"].tolist() == pytest.approx([0.1, 0.1])


def test_a_checkpoint_of_an_earlier_release_is_passed_over(caplog):
    weights = torch.zeros(2)
    assert Checkpoint(V1 / "checkpoint.h5", 1, "", []).restore([weights], torch.optim.Adam([weights])) == ([], 0)
    assert "other code" in caplog.text


def flip_byte(path, place):
    raw = bytearray(path.read_bytes())
    raw[place] ^= 1
    path.write_bytes(raw)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("array", "damaged in 'u' .a checksum does not match"),
        ("attribute", "damaged .*checksum of the attribute 'layout'"),
        ("cut", "damaged .*truncated"),
        ("empty", "not an HDF5 file"),
        ("newer", "format version 99 is newer.*upgrade"),
    ],
)
def test_broken_files_name_the_cause(tmp_path, harm, message):
    path = Path(shutil.copy(V1 / "dataset.h5", tmp_path / "broken.h5"))
    with h5py.File(path, "r+") as file:
        file.attrs.modify("format_version", 99 if harm == "newer" else 1)
        start_of_u = file["u"].id.get_chunk_info(0).byte_offset
    if harm in ("array", "attribute"):
        flip_byte(path, start_of_u + 8 if harm == "array" else path.read_bytes().index(b'"box": [[0.0') + 9)
    if harm in ("cut", "empty"):
        path.write_bytes(path.read_bytes()[:5000] if harm == "cut" else b"")
    with pytest.raises(pg.InputError, match=f"broken.h5: .*{message}"):
        pg.Dataset.from_file(path).in_memory()


def test_a_file_of_another_kind_is_refused():
    with pytest.raises(pg.InputError, match="is a dataset file; a model file is needed"):
        pg.load(V1 / "dataset.h5")


def test_a_stored_mesh_keeps_the_cells_and_the_values_of_its_file():
    with hdf5.reading(STORED / "v3" / "mesh.h5", "mesh") as file:
        mesh, checksum = Mesh.read(file, hdf5.facts_of(file)), hdf5.facts_of(file)["mesh"]["checksum"]
    assert mesh.checksum == checksum
    assert mesh.file_centres == pytest.approx(np.array([[0.5, 0.5], [1.5, 0.5]]))
    assert mesh.cell_values["k"] == pytest.approx([1, 1, 3, 3])


def test_the_errors_of_a_model_that_was_renamed_are_still_drawn(command):
    shutil.copy(STORED / "v3" / "errors.h5", "errors.h5")
    with h5py.File("errors.h5", "r+") as file:
        file.attrs["model"] = "pg-varmion-newton"
    assert command("inspect", "errors.h5", "--plot", "errors.png")[0] == 0


def test_stored_data_keeps_the_nodes_that_followed_its_mesh():
    data = pg.Dataset.from_file(STORED / "v4" / "dataset.h5")
    assert data.layout.has_smooth_loads
    assert np.diff(data.u_grid[0]).min() < 1e-4
    assert solver_of_data(data).layout.nodes.points == pytest.approx(data.layout.nodes.points)


def test_a_stored_mesh_keeps_its_thickness_and_its_support():
    with hdf5.reading(STORED / "v4" / "mesh.h5", "mesh") as file:
        mesh, checksum = Mesh.read(file, hdf5.facts_of(file)), hdf5.facts_of(file)["mesh"]["checksum"]
    assert mesh.checksum == checksum
    assert mesh.sizes(mesh.cells).sum() == pytest.approx(0.1 * (0.01 + 0.002))
    assert mesh.vertices[mesh.supports["PIN"]].tolist() == [[[1, 0]]]


def test_a_stored_model_without_f_keeps_its_output_and_its_words():
    path = STORED / "v4" / "model-sources-alone.h5"
    model = pg.load(path)
    # With the power P spread over the left half of the rod, the middle rises by P / (8 k).
    assert model.outputs(sources={"heater": 8}, parameters={"k": 2})["middle"] == pytest.approx(20.5)
    assert "with 1 function\n" in str(model)
    assert hdf5.read_facts(path)["labels"]["u"] == {"label": "temperature", "unit": "°C"}
    with pytest.raises(pg.InputError, match="`forcing` is none"):
        model.predict("x", parameters={"k": 2})
