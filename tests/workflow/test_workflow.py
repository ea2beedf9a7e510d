"""The real Snakefile on small configs."""

import csv
import json
import re
import subprocess
import sys

import pytest
import xarray
from savers import LABELLED, labelled, plate
from support import MINIATURE, ROOT, TINY, planned_outputs, workflow, write_config

import pgvarmion as pg
from pgvarmion.io.hdf5 import read_facts
from pgvarmion.workflow.figures.figure_kinds import KINDS

COLUMNS = (
    "problem basis model dataset train_samples seed parameters "
    "mean_pct pooled_pct median_pct max_pct ratio_to_projection train_seconds noise data_seed modes"
)
FREE_OF_THE_BASIS = "fno", "l-deeponet", "learned-form", "plain-solve"


def planned(folder, *words):
    return planned_outputs(folder, "--configfile", MINIATURE, "--config", *words)


def check_the_tables(results):
    with (results / "errors.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == COLUMNS.split()
    for row in rows:
        if row["model"] not in FREE_OF_THE_BASIS:
            assert float(row["ratio_to_projection"]) >= 1
        if row["model"] == "exact-psi":
            assert float(row["ratio_to_projection"]) < 1.01
    assert len({row["mean_pct"] for row in rows if (row["model"], row["dataset"]) == ("pg-varmion", "test-sines")}) == 2
    table = (results / "comparison.md").read_text("utf-8")
    assert re.search(r"\| pg-varmion .* ± .*\| 0\.37 ", table)  # the spread over seeds, and the paper's error
    assert "identity defect" in (results / "analysis.tex").read_text("utf-8")


def check_the_figures_and_the_report(results):
    pictures = list(results.glob("figures/*/*.png"))
    starts = {kind.replace("_", "-").replace("against", "training-size") for kind in KINDS}
    assert {start for start in starts if any(picture.name.startswith(start) for picture in pictures)} == starts
    assert all(picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for picture in pictures)
    report = (results / "report.html").read_text("utf-8")
    assert report.count("data:image/png") >= len(pictures)
    figures = re.findall(r'download="(?:[a-z]+-\dd-)?([a-z]+)[^"]*\.pdf"', report)
    assert figures[:4] == ["overview", "histograms", "prediction", "psi"]
    assert report.index("<details>") < report.index("identity defect")
    assert not re.search(r"<(script|link)[^>]*(src|href)=.https?:", report)


def check_that_xarray_opens_every_file(folder):
    for path in (*folder.glob("data/*/*.h5"), *folder.glob("results/**/*.h5")):
        with xarray.open_dataset(path, engine="h5netcdf") as stored:  # this fails on an axis without a name
            assert stored.attrs["format_version"] == 1 or re.search(
                "heat-sink|darcy|nonlinear|bracket|helmholtz", str(path)
            )
            assert "problem" in stored.attrs
            if "datasets" in stored.attrs:
                assert stored.dataset.values.tolist() == json.loads(stored.attrs["datasets"])
    with xarray.open_dataset(folder / "data/bracket-2d/train.h5", engine="h5netcdf") as stored:
        assert (stored.u.sel(component="y") == stored.u[..., 1]).all()
    with xarray.open_dataset(next(folder.glob("results/errors/heat-sink-3d/*/pg-*.h5")), engine="h5netcdf") as stored:
        assert stored.output.sel(dataset="test-sines", output_number="junction").shape == (40,)


@pytest.mark.slow
def test_the_miniature_study(tmp_path):
    printed = workflow(tmp_path, "--configfile", MINIATURE)
    results = tmp_path / "results" / "miniature"
    assert "pg-varmion-direct" in printed.split("| problem")[-1]
    assert str(results) in printed
    check_the_tables(results)
    assert re.search(r"heat-sink-3d, outputs.*\| junction", (results / "comparison.md").read_text(), re.DOTALL)
    assert re.search(r"bracket-2d, components\s+\| basis.*\| x +\| y", (results / "comparison.md").read_text())
    check_the_figures_and_the_report(results)
    check_that_xarray_opens_every_file(tmp_path)

    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("[dr]*/**/*.*")}
    assert "Nothing to be done" in workflow(tmp_path, "--configfile", MINIATURE)
    assert written == {path: path.stat().st_mtime_ns for path in written}

    changed = planned(tmp_path, "problems={advection-1d: {models: {fno: {learning_rate: 1e-4}}}}")
    assert {path for path in changed if not path.startswith("results/miniature")} == {
        f"results/{stage}/advection-1d/none/fno_n24_s0.h5" for stage in ("models", "errors")
    }
    assert not planned(tmp_path, "checkpoint_seconds=5")
    assert "data/advection-1d/train.h5" in planned(tmp_path, "seed=1")


def test_plain_snakemake_passes_its_linter_and_plans_all_studies(tmp_path):
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "2"]
    planning = subprocess.run([*snakemake, "--dry-run"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(f"results/{study}/errors.csv" in planning.stdout for study in ("quick", "paper", "beyond"))
    lints = subprocess.run([*snakemake, "--lint"], cwd=tmp_path, capture_output=True, text=True)
    assert lints.returncode == 0, lints.stdout + lints.stderr


def test_a_bad_config_stops_before_any_job(tmp_path):
    write_config(tmp_path, TINY, {"problems": {"rod": {"definition": {"diffusion": -1}}}})
    printed = workflow(tmp_path, succeeds=False)
    assert (
        printed
        == "error: config: problems.rod: definition: diffusion: reaches -1; make it positive in the whole domain\n"
    )
    assert not (tmp_path / "data").exists()


def test_a_nan_loss_fails_the_job_and_leaves_no_output(tmp_path):
    changes = {"problems": {"rod": {"models": {"bnet": {"learning_rate": 1e30}}}}}
    printed = workflow(
        write_config(tmp_path, TINY, changes), "results/models/rod/sines-4/bnet_n30_s0.h5", succeeds=False
    )
    assert "lower its learning_rate" in printed
    assert not list(tmp_path.glob("results/**/*.h5"))


def test_the_workflow_reads_a_users_file_under_its_path_as_typed(tmp_path):
    folder = tmp_path / "2024–25 Bob’s"
    folder.mkdir()
    LABELLED["4.nc"](folder / "plate{a}.nc", labelled().transpose("y", "x", "sample"))
    (tmp_path / "config.yaml").write_text(
        f"problems:\n  plate:\n    data: “{folder.name}/plate{{a}}.nc”\n    basis: pod–4\n", "utf-8"
    )
    workflow(tmp_path, "data/plate/test.h5")
    assert pg.Dataset.from_file(tmp_path / "data/plate/test.h5").u == pytest.approx(plate()[1][-2:])


@pytest.mark.slow
@pytest.mark.parametrize("diffusion", [1e-3, "0.1 if x + y < 0.9 else 0.2"])
def test_a_study_finds_its_mesh_once_and_all_shards_use_it(tmp_path, diffusion):
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": diffusion, "velocity": [1, 0], "forcing": {"terms": 2}}
    config = {"problems": {"flow": {"definition": keys | {"sensors": 10}}}, "studies": {"s": {"problems": ["flow"]}}}
    config |= {"train_samples": 30, "test_samples": 4, "shard_size": 15, "test_sets": ["test-sines"]}
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    workflow(tmp_path)
    found = read_facts(tmp_path / "data/flow/search.h5")["solver_mesh_recipe"]
    data = pg.Dataset.from_file(tmp_path / "data/flow/train.h5")
    assert data.origin["solver_mesh_recipe"] == found != {}
    assert data.u[:] == pytest.approx(pg.generate(data.problem, 30).u, abs=1e-9)
