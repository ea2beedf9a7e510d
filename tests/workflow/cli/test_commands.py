"""The command line, apart from `run` and `import`."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from expected_warnings import LARGE_ERROR, ON_TRAINING_DATA, may_warn, warns
from support import stored_arrays

import pgvarmion as pg

ROD = "domain: {x: [0, 1]}\ndiffusion: k\nneumann: right\nmesh: {elements: 20}\nparameters: {k: {range: [1, 3]}}\n"


@pytest.fixture
def fitted(command, line_data):
    line_data.save("data.h5")
    status, printed = command("fit", "data.h5")
    assert status == 0
    return printed


def test_solve_prints_the_solution(command):
    Path("rod.yaml").write_text(ROD)
    Path("points.csv").write_text("x\n0.5\n1\n")
    _, printed = command("solve", "rod.yaml", "--f", "-2", "--flux", "right=2", "-p", "k=2", "--points", "points.csv")
    assert np.loadtxt(printed.splitlines(), delimiter=",", skiprows=1) == pytest.approx(
        np.array([[0.5, 0.125], [1, 0.5]])
    )


def test_fit_reports_the_error_beside_the_floor(fitted):
    assert "on 64 samples" in fitted
    assert "error on 16 held-out samples" in fitted
    assert "projection floor" in fitted


def test_predict_reads_and_writes_each_format(command, fitted, line_data):
    np.savetxt("f.csv", line_data.f.T, delimiter=";")
    for source, output in (("f.csv", "u.npz"), ("data.h5", "u.h5"), ("data.h5:f", "u.csv"), ("x^2", "u.png")):
        assert command("predict", "model.h5", "--f", source, "-o", output)[0] == 0
    from_csv = np.loadtxt("u.csv", delimiter=",", skiprows=1)[:, 1:].T
    for u in (np.load("u.npz")["u"], stored_arrays("u.h5")["u"], from_csv):
        assert u == pytest.approx(line_data.u, abs=1e-4)
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


@may_warn(LARGE_ERROR)
@pytest.mark.parametrize(("f", "unfamiliar"), [("0", False), ("exp(-x) * 1.e10", False), ("sin(13*pi*x)", True)])
def test_predict_warns_of_an_unfamiliar_forcing_only(command, fitted, f, unfamiliar):
    status, printed = command("predict", "model.h5", "--f", f)
    assert (status, "far outside" in printed) == (0, unfamiliar)


def test_a_model_that_does_not_fit_the_data_is_named(command, fitted, plate_data):
    plate_data.save("plate.h5")
    assert command("predict", "model.h5", "--f", "plate.h5")[0].startswith("error: model.h5: does not fit plate.h5")


@pytest.mark.parametrize(
    ("words", "path"),
    [
        (["init"], "problem.yaml"),
        (["fit", "data.h5"], "model.h5"),
        (["import", "data.h5"], "dataset.h5"),
        (["solve", "diffusion-1d", "--f", "1", "-o", "u.csv"], "u.csv"),
        (["predict", "model.h5", "--f", "1", "-o", "u.csv"], "u.csv"),
        (["inspect", "model.h5", "--plot", "psi.png"], "psi.png"),
    ],
)
def test_nothing_is_overwritten_unasked(command, fitted, words, path):
    Path(path).write_text("mine")
    before = set(Path().iterdir())
    assert "--force" in command(*words)[0]
    assert (Path(path).read_text(), set(Path().iterdir())) == ("mine", before)
    assert command(*words, "--force")[0] == 0
    assert Path(path).read_bytes() != b"mine"


def test_inspect_describes_a_file_without_heavy_imports(command, fitted, line_data):
    summary = json.loads(command("inspect", "data.h5", "--json")[1])
    assert (summary["format"], summary["seed"]) == ("pgvarmion-dataset", 0)
    expected = {"shape": [80, 200], "axes": ["sample", "x"], "min": line_data.u.min(), "max": line_data.u.max()}
    assert summary["arrays"]["u"] == expected | {"dtype": "float64"}
    script = (
        "import sys; from pgvarmion.workflow.cli.app import app; app(['inspect', 'model.h5'], standalone_mode=False)\n"
        "assert not {'torch', 'nutils', 'scipy', 'snakemake'} & set(sys.modules)"
    )
    assert "pg-varmion-direct" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_verify_solves_stored_samples_again(command, fitted):
    assert command("inspect", "data.h5", "--verify")[0] == 0
    with h5py.File("data.h5", "r+") as file:
        file["u"][-1] *= 1.001
    assert "differ from new solves" in command("inspect", "data.h5", "--verify")[0]


@pytest.mark.skipif(not shutil.which("h5dump"), reason="needs h5dump, from hdf5-tools")
def test_h5dump_shows_named_axes(fitted):
    assert '"x_sensor"' in subprocess.check_output(["h5dump", "-a", "f/DIMENSION_LABELS", "data.h5"], text=True)


@warns(ON_TRAINING_DATA, LARGE_ERROR)
def test_evaluate_gives_the_errors_beside_the_floor(command, line_data):
    model, tests = pg.fit(line_data[:60], "sines-4"), line_data[60:]
    model.save("model.h5")
    tests.save("tests.h5")
    status, printed = command("evaluate", "model.h5", "tests.h5", "--json", "--plot", "errors.png")
    found, weights = json.loads(printed), tests.layout.nodes.weights[0]
    percent = 100 * np.sqrt((model.predict(tests.f) - tests.u) ** 2 @ weights / (tests.u**2 @ weights))
    assert (status, found["mean_pct"], found["max_pct"]) == (
        0,
        pytest.approx(percent.mean()),
        pytest.approx(percent.max()),
    )
    assert found["projection_mean_pct"] == pytest.approx(percent.mean(), rel=1e-3)
    assert sum(found["histogram"]["counts"]) == 20
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")

    elsewhere = pg.generate(line_data.origin["problem_definition"] | {"sensors": 57, "nodes": 90}, 80)[60:]
    np.savez("other.npz", f=elsewhere.f, u=elsewhere.u, x_f=elsewhere.f_grid[0], x_u=elsewhere.u_grid[0])
    assert json.loads(command("evaluate", "model.h5", "other.npz", "--json")[1])["mean_pct"] == pytest.approx(
        percent.mean(), rel=0.01
    )
    line_data.save("data.h5")
    assert "errors on its training samples" in command("evaluate", "model.h5", "data.h5")[1]


def test_evaluate_matches_fluxes_by_their_faces(command):
    problem = {"domain": {"x": [0, 1]}, "diffusion": 1, "reaction": 5, "mesh": {"elements": 40}}
    pg.fit(pg.generate(problem | {"neumann": ["left", "right"]}, 60)).save("model.h5")
    pg.generate(problem | {"neumann": ["right", "left"]}, 9, seed=1).save("tests.h5")
    assert json.loads(command("evaluate", "model.h5", "tests.h5", "--json")[1])["max_pct"] < 0.1


def test_a_strided_slice_keeps_its_samples_indices(command, line_data):
    line_data[3::2].save("odd.h5")
    pg.Dataset.from_file("odd.h5")[1::3].save("fewer.h5")
    assert stored_arrays("fewer.h5")["sample"].tolist() == list(range(5, 80, 6))
    assert command("inspect", "fewer.h5", "--verify")[0] == 0


def test_solution_files_carry_the_estimate(command, fitted, line_data):
    for output in ("u.h5", "u.npz"):
        command("predict", "model.h5", "--f", "data.h5", "-o", output)
    expected = pg.load("model.h5").estimate_error(line_data.f)
    with np.load("u.npz") as file:
        zipped = dict(file)
    for stored in (stored_arrays("u.h5"), zipped):
        assert stored["estimated_error"] == pytest.approx(expected)


@warns("Even the projection")
def test_a_large_mean_fools_neither_the_basis_nor_the_reported_error(command):
    x, k = np.linspace(0, 1, 33), np.pi * np.arange(1, 9)[:, None]
    a = np.random.default_rng(0).normal(size=(30, 8))
    np.savez("rod.npz", x=x, f=1000 + a @ np.sin(k * x), u=500 * x * (1 - x) + a @ (np.sin(k * x) / k**2))
    command("fit", "rod.npz")
    assert pg.load("model.h5").predict("sin(3*pi*x)", points=[0.5]) == pytest.approx(-1 / (9 * np.pi**2), rel=1e-4)
    printed = command("fit", "rod.npz", "--basis", "pod-2", "--force")[1]
    assert "relative to the part that varies" in printed
    assert float(re.search(r"samples: mean (\S+) %", printed)[1]) > 3


@pytest.mark.parametrize("name", ["solve", "fit", "predict", "evaluate", "export", "inspect"])
def test_a_missing_argument_is_named(command, name):
    status, printed = command(name)
    assert (status, "Missing argument" in printed) == (2, True)
