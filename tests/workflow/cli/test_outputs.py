"""Sources, outputs, quantities and tolerances on the command line."""

import json
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from expected_warnings import LARGE_ERROR_OF_A_RESULT, may_warn, warns
from meshes import box_file
from support import stored_arrays

import pgvarmion as pg

KEYS = {"diffusion": 2, "neumann": ["top", "bottom"], "sources": {"heater": {"face": "left"}}, "forcing": {"terms": 2}}
KEYS |= {"dirichlet": {"right": 0}, "outputs": {"peak": {"max": "domain"}, "loss": {"flux": "right"}}}


def printed_outputs(text):
    return {name: float(value) for name, value in re.findall(r"^(\w+) = ([^\s,]+)", text, re.MULTILINE)}


@pytest.fixture(params=["solve", "predict"])
def start(request, command):
    """The words that solve or predict u = 25 (1 − x), on a mesh."""
    Path("plate.yaml").write_text(json.dumps(KEYS | {"mesh": box_file("plate.msh", 2, 6)}))
    if request.param == "predict":
        with warns("The held-out error"):  # These few samples are enough for the source alone.
            assert command("fit", "plate.yaml", "--samples", "20")[0] == 0
    return request.param, "model.h5" if request.param == "predict" else "plate.yaml", "--source", "heater=2*25"


def test_the_outputs_are_printed(command, start):
    status, printed = command(*start)
    assert status == 0
    assert printed_outputs(printed) == pytest.approx({"peak": 25, "loss": 50})
    assert len(printed.splitlines()) == 2


@may_warn(LARGE_ERROR_OF_A_RESULT)
def test_a_flux_is_written_in_every_format(command, start):
    for name in ("q.vtu", "q.h5", "q.npz", "q.csv", "q.png"):
        assert command(*start, "--quantity", "flux", "-o", name)[0] == 0
    assert command("inspect", "q.h5", "--vtu", "again.vtu")[0] == 0
    for name in ("q.vtu", "again.vtu"):
        np.testing.assert_allclose(meshio.read(name).point_data["flux"], [[50, 0, 0]] * 169, atol=1e-8)
    for arrays in (stored_arrays("q.h5"), np.load("q.npz")):
        np.testing.assert_allclose(arrays["flux"], [[[50, 0]] * 169], atol=1e-8)
        assert arrays["output_loss"] == pytest.approx([50])
    table = np.genfromtxt("q.csv", delimiter=",", names=True)
    assert table.dtype.names == ("x", "y", "flux_x", "flux_y")
    np.testing.assert_allclose(table["flux_x"], 50)


@pytest.mark.parametrize(
    ("words", "message"), [(["--quantity", "flx"], "'flux'"), (["--source", "heatr=1"], "'heater'")]
)
def test_a_mistyped_name_gets_a_suggestion(command, start, words, message):
    assert f"did you mean {message}" in command(*start, *words)[0]


def test_totals_from_a_file_give_a_value_each(command):
    pg.fit(pg.generate(KEYS | {"mesh": box_file("plate.msh", 2, 6)}, 10)).save("model.h5")
    Path("watts.csv").write_text("heater\n10\n20\n40\n")
    assert "loss = 10, 20, 40" in command("predict", "model.h5", "--source", "heater=watts.csv")[1]


def test_fit_takes_a_tolerance_and_evaluate_reports_the_outputs(command):
    keys = KEYS | {"domain": {"x": [0, 1]}, "neumann": [], "mesh": {"elements": 50}}
    Path("rod.yaml").write_text(json.dumps(keys))
    status, printed = command("fit", "rod.yaml", "--tolerance", "1e-3")
    assert status == 0
    assert float(re.search(r"largest (\S+) %", printed)[1]) < 0.1
    pg.generate(keys, 10, seed=5).save("test.h5")
    summary = json.loads(command("evaluate", "model.h5", "test.h5", "--json")[1])["outputs"]["loss"]
    assert summary["max_error"] < 1e-8 < summary["standard_deviation"]
    assert command("inspect", "test.h5", "--verify")[0] == 0
    assert "Give it a problem file" in command("fit", "test.h5", "--tolerance", "1e-3", "--force")[0]


def test_import_takes_outputs(command):
    x, k = np.linspace(0, 1, 41), np.arange(1.0, 6)[:, None]
    np.savez("data.npz", f=k + 0 * x, u=k * x * (1 - x) / 2, x=x)
    Path("outputs.yaml").write_text("outputs: {peak: {max: domain}}")
    assert command("import", "data.npz", "--outputs", "outputs.yaml")[0] == 0
    np.testing.assert_allclose(pg.Dataset.from_file("dataset.h5").outputs["peak"], k[:, 0] / 8)
