"""`save` and `export` destroy no other file, and what they write does not tell where or by whom it was made."""

import json
import re
import shutil
import socket
import tempfile
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import onnx
import pytest
from meshes import box_file
from support import ROOT, TINY, workflow, write_config

import pgvarmion as pg
from pgvarmion.io.text import without_folders

X, WAVES = np.linspace(0, 1, 30), np.pi * np.arange(1, 6)[:, None]
WEIGHTS = np.random.default_rng(0).normal(size=(40, 5))
F, U = WEIGHTS @ np.sin(WAVES * X), WEIGHTS @ (np.sin(WAVES * X) / WAVES**2)
PRIVATE = "private-folder"


@pytest.fixture(scope="module")
def writers():
    data = pg.Dataset.from_arrays(F, U, [X])
    model = pg.fit(data)
    return {"data.h5": data.save, "model.h5": model.save} | dict.fromkeys(["a.npz", "a.onnx", "a.html"], model.export)


def write_other_files(folder):
    np.savez(folder / "arrays.npz", f=F, u=U)
    with h5py.File(folder / "arrays.h5", "w") as file:
        file["u"] = U
    (folder / "page.html").write_text("<!doctype html><aside>My notes</aside>")
    onnx.save(onnx.ModelProto(ir_version=9, producer_name="pytorch"), folder / "network.onnx")


@pytest.mark.parametrize("name", ["data.h5", "model.h5", "a.npz", "a.onnx", "a.html"])
def test_only_a_file_of_the_same_kind_is_replaced_unless_that_is_asked_for(name, writers, tmp_path):
    others, path, write = tmp_path / "others", tmp_path / name, writers[name]
    others.mkdir()
    write_other_files(others)
    for other in writers.keys() - {name}:
        writers[other](others / other)
    write(path)
    (others / "cut short").write_bytes(path.read_bytes()[:8])
    write(path)
    for other in others.iterdir():
        shutil.copy(other, path)
        with pytest.raises(pg.InputError, match=r"already exists, and is not.*overwrite=True"):
            write(path)
        assert path.read_bytes() == other.read_bytes()
    write(path, overwrite=True)
    write(path)  # This shows that it is of the right kind again.


def test_a_folder_a_broken_link_and_a_protected_file_are_refused(writers, tmp_path):
    save = writers["model.h5"]
    save(tmp_path / "protected.h5")
    (tmp_path / "protected.h5").chmod(0o444)
    (tmp_path / "link.h5").symlink_to("on a disk that is not mounted")
    for name, reason in {"protected.h5": "write-protected", "link.h5": "already exists", ".": "folder"}.items():
        with pytest.raises(pg.InputError, match=reason):
            save(tmp_path / name)


def test_a_temporary_file_that_a_script_has_just_made_is_filled(writers):
    with tempfile.NamedTemporaryFile(suffix=".h5") as file:
        writers["model.h5"](file.name)
        assert isinstance(pg.load(file.name), pg.Model)


def test_force_lets_each_command_replace_any_file(command):
    np.savez("rod.npz", f=F, u=U, x=X)
    for *words, output in (("import", "rod.npz", "a.h5"), ("fit", "a.h5", "b.h5"), ("export", "b.h5", "c.npz")):
        Path(output).write_text("notes")
        assert "--force" in command(*words, "-o", output)[0]
        assert command(*words, "-o", output, "--force")[0] == 0


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("/home/me/a.h5:train/f[:,0]", "a.h5:train/f[:,0]"),
        ("../me/2026-01-01T10:00/v1.2/run*.vtu:u", "run*.vtu:u"),
        (r"C:\Users\me\u.csv", "u.csv"),
        ("f", "f"),
    ],
)
def test_a_source_loses_its_folders_and_keeps_its_variable(source, expected):
    assert without_folders(source) == expected


def files_that_tell(paths):
    """Those that hold the name of the private folder, of the checkout, or of this machine."""

    def content(path):
        if not zipfile.is_zipfile(path):
            return path.read_bytes()
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist())).replace(b"\0", b"")  # NumPy's texts are UTF-32.

    host = socket.gethostname()
    secrets = [PRIVATE, f"{ROOT}/", "site-packages", *([host] if len(host) > 7 and host != "localhost" else [])]
    assert len(paths) > 5
    return [path.name for path in paths if re.search("|".join(map(re.escape, secrets)).encode(), content(path))]


def test_no_file_of_a_command_names_a_folder(command, tmp_path):
    (folder := tmp_path / PRIVATE).mkdir()
    for name, values in {"f": F, "u": U, "x": X, "points": X[:3, None]}.items():
        np.save(folder / name, values)
    mesh = box_file(folder / "plate.msh", 2, 8)
    (folder / "plate.yaml").write_text(json.dumps({"mesh": str(mesh), "diffusion": 1, "forcing": {"terms": 1}}))
    np.save(folder / "cells.npy", np.ones(128))
    on_nodes = np.random.default_rng(0).random((2, 6, 81))
    np.savez(folder / "on_mesh.npz", f=on_nodes[0], u=on_nodes[1])
    for line in (
        "import {0}/f.npy {0}/u.npy --f-grid {0}/x.npy -o data.h5",
        "import {0}/on_mesh.npz --mesh {0}/plate.msh -o on_mesh.h5",
        "fit data.h5 -o {0}/rod.h5",
        "predict {0}/rod.h5 --f {0}/f.npy --f-grid {0}/x.npy --points {0}/points.npy -o predicted.h5",
        "solve {0}/plate.yaml --f {0}/cells.npy -o solved.h5",
        "solve {0}/plate.yaml --f x/2 -o formula.h5",
        "fit {0}/plate.yaml --samples 20 -o plate.h5",
        "inspect plate.h5 --vtu plate.vtu --plot plate.pdf",
        *(f"export {{0}}/rod.h5 -o rod.{suffix}" for suffix in ("onnx", "npz", "html")),
        "export plate.h5 -o plate.html",
    ):
        assert command(*(word.format(folder) for word in line.split()))[0] == 0, line
    assert not files_that_tell([folder / "rod.h5", *tmp_path.glob("*.*")])
    with h5py.File("formula.h5") as formula, h5py.File("predicted.h5") as predicted:
        assert [json.loads(each.attrs["inputs"])["f"] for each in (formula, predicted)] == ["x/2", "f.npy"]


@pytest.mark.slow
def test_no_file_of_a_study_names_a_folder(tmp_path):
    (folder := tmp_path / PRIVATE).mkdir()
    np.savez(folder / "lab.npz", f=F, u=U, x=X)
    lab = {"problems": {"lab": {"data": str(folder / "lab.npz")}}, "studies": {"tiny": {"problems": ["rod", "lab"]}}}
    workflow(write_config(folder, TINY, lab))
    assert not files_that_tell([path for path in folder.glob("[dr]*/**/*.*") if path.is_file()])


def test_the_folders_in_a_file_of_an_earlier_release_are_not_passed_on(writers, tmp_path):
    writers["data.h5"](tmp_path / "old.h5")
    with h5py.File(tmp_path / "old.h5", "r+") as file:
        source = json.dumps(json.loads(file.attrs["source"]) | {"u": f"/home/{PRIVATE}/rod.npz:u"})
        file.attrs.update(source=source, source_crc32=zlib.crc32(source.encode()))
    pg.fit(pg.Dataset.from_file(tmp_path / "old.h5")).save(tmp_path / "model.h5")
    assert pg.load(tmp_path / "model.h5").record["source"]["u"] == "rod.npz:u"
    assert PRIVATE.encode() not in (tmp_path / "model.h5").read_bytes()


def test_test_data_with_the_file_name_of_the_training_data_is_not_taken_for_it(command):
    for folder, rows in {"train": slice(32), "test": slice(32, 40)}.items():
        Path(folder).mkdir()
        np.savez(f"{folder}/rod.npz", f=F[rows], u=U[rows], x=X)
    assert command("fit", "train/rod.npz")[0] == 0
    assert command("evaluate", "model.h5", "test/rod.npz")[0] == 0
    with pytest.warns(pg.AccuracyWarning, match="was trained on this data"):
        command("evaluate", "model.h5", "train/rod.npz")
