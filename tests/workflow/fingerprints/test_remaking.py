"""What makes a file of a study out of date, and what does not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from support import (
    DATA,
    ROOT,
    TINY,
    append_code,
    copy_package,
    mock_command,
    planned_outputs,
    started,
    wait_for,
    workflow,
    write_config,
)

import pgvarmion as pg

pytestmark = pytest.mark.slow
MODEL = "results/models/rod/sines-4/bnet_n30_s0.h5"
TRAINED = {"problems": {"rod": {"models": {"bnet": {"epochs": 2}}}}, "studies": {"tiny": {"models": ["bnet"]}}}
STIFFER = {"problems": {"rod": {"definition": {"diffusion": 2}}}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_config(tmp_path_factory.mktemp("finished"), TINY, TRAINED)
    workflow(folder)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A copy of a finished study."""
    return shutil.copytree(finished, tmp_path / "study")


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A new copy of the package, in the place of the one that made the study."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    return copy_package(tmp_path / "site")


def modified(*paths):
    return [path.stat().st_mtime_ns for path in paths]


def test_a_moved_package_or_a_comment_remakes_nothing_and_changed_code_is_named(study, package):
    made, source = modified(study / DATA), package / "solvers/generation.py"
    append_code(source, "# A remark.")
    assert "Nothing to be done" in workflow(study)
    append_code(source)
    asked = workflow(study, DATA, "--config", "stale_data=ask", succeeds=False)
    assert all(word in asked for word in ("data/rod", "solvers/generation.py", "stale_data=keep"))
    assert len(asked.splitlines()) == 1
    assert "Nothing to be done" in workflow(study, DATA, "--config", "stale_data=keep")
    assert "Nothing to be done" in workflow(study, DATA, "data/rod/test-sines.h5")
    assert modified(study / DATA) == made
    append_code(source)
    assert "solvers/generation.py" in workflow(study, DATA)
    assert modified(study / DATA) > made


def test_a_missing_system_is_assembled_again_and_the_data_stays(study, package):
    """So it is for a study of a release that stored no system."""
    made, system, weighting = modified(study / DATA), study / "data/rod/system.h5", "data/rod/weighting.h5"
    system.unlink()
    append_code(package / "solvers/forms.py")
    assert "solvers/forms.py" in workflow(study, DATA, "--config", "stale_data=ask", succeeds=False)
    workflow(study, DATA, weighting, "--config", "stale_data=keep")
    assert "Nothing to be done" in workflow(study, DATA, weighting)
    assert system.exists() and modified(study / DATA) == made


@pytest.mark.parametrize(
    ("source", "redone", "kept"),
    [
        ("workflow/scripts/make_dataset.py", DATA, None),
        ("workflow/study/runs.py", MODEL, DATA),
        ("learning/training/loss.py", MODEL, DATA),
        ("workflow/figures/error_plots.py", "results/tiny/report.html", MODEL),
    ],
)
def test_changed_code_redoes_what_it_decides_and_no_more(study, package, source, redone, kept):
    append_code(package / source)
    outputs = planned_outputs(study)
    assert redone in outputs
    assert kept not in outputs


def test_data_that_is_copied_without_snakemakes_records_is_up_to_date_only_for_its_settings(finished, tmp_path):
    shutil.copytree(finished / "data", write_config(tmp_path, TINY) / "data")
    assert not planned_outputs(tmp_path, DATA)
    assert DATA in planned_outputs(write_config(tmp_path, TINY, STIFFER), DATA, "--config", "stale_data=keep")


def test_results_are_out_of_date_even_if_their_data_was_deleted(study):
    shutil.rmtree(study / "data")
    assert not planned_outputs(study)
    assert {DATA, MODEL, "results/tiny/errors.csv"} <= planned_outputs(write_config(study, TINY, TRAINED, STIFFER))


def test_a_file_that_was_swapped_edited_or_cut_short_is_made_again(study):
    def with_old_time(path, change):
        before = (study / path).stat()
        change(study / path)
        os.utime(study / path, ns=(before.st_atime_ns, before.st_mtime_ns))
        return planned_outputs(study)

    def double_one_value(path):
        with h5py.File(path, "r+") as file:
            file["u"][1, 3] *= 2

    table, basis, tests = "results/tiny/errors.csv", "data/rod/basis-sines-4.h5", "data/rod/test-sines.h5"
    assert table in with_old_time(table, lambda path: path.write_text(path.read_text().replace("9", "1")))
    assert MODEL in with_old_time(MODEL, lambda path: os.truncate(path, 1000))
    assert tests in with_old_time(tests, double_one_value)
    assert basis in with_old_time(basis, lambda path: shutil.copy(study / DATA, path))


def test_snakemakes_own_options_cannot_pass_an_old_file_off_as_new(study):
    def snakemake(*words):
        words = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores=2", *words]
        return subprocess.run(words, cwd=study, capture_output=True, text=True)

    write_config(study, TINY, TRAINED, STIFFER)
    assert snakemake("--touch").returncode == 0
    refused = snakemake("results/tiny/errors.csv", "--allowed-rules", "write_tables")
    assert refused.returncode
    assert "data/rod/test-sines.h5 was made with other settings" in refused.stderr
    before = np.array(pg.Dataset.from_file(study / DATA).u)
    assert snakemake(DATA, "--rerun-triggers", "mtime").returncode == 0
    np.testing.assert_allclose(pg.Dataset.from_file(study / DATA).u, before / 2, atol=1e-12)


def test_a_job_that_claims_success_with_an_old_file_has_failed(study, finished, tmp_path):
    cheat = f'case "$2" in *make_dataset*) cp {finished / DATA} {DATA}; exit;; esac'
    mock_command(tmp_path / "bin/bash", f'{cheat}\nexec {shutil.which("bash")} "$@"')
    environment = os.environ | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    printed = workflow(write_config(study, TINY, STIFFER), DATA, "--latency-wait=0", succeeds=False, env=environment)
    assert f"{DATA} was made with other settings" in printed


def test_training_does_not_resume_from_the_checkpoint_of_other_code(study, package):
    endless = {"checkpoint_seconds": 0.1, "problems": {"rod": {"models": {"bnet": {"epochs": 10**7}}}}}
    checkpoint, log = study / MODEL.replace(".h5", ".checkpoint.h5"), next(study.glob("logs/train_model/**/*.log"))
    with started(write_config(study, TINY, TRAINED, endless), MODEL):
        wait_for(checkpoint.exists)
    append_code(package / "learning/training/loss.py")
    log.unlink()
    with started(study, MODEL):
        wait_for(lambda: log.exists() and ("resuming" in log.read_text() or "other code" in log.read_text()))
    assert "resuming" not in log.read_text()


def test_code_that_is_edited_during_a_run_stops_the_jobs_that_use_it(study, package):
    edit = f"print('NEW = 1', file=open('{package}/data/dataset.py', 'a'), flush=True)"
    append_code(package / "workflow/scripts/solve_shard.py", edit)
    assert "data/dataset.py has changed since the run began" in workflow(study, DATA, succeeds=False)


def test_figures_that_a_study_has_no_longer_are_named(study):
    shutil.copy(study / "results/tiny/overview.png", study / "results/tiny/figures/rod/histograms-sines-9.png")
    assert "1 file(s) there, such as results/tiny/figures/rod/histograms-sines-9.png" in workflow(study)


X, LOADS = np.linspace(0, 1, 12), np.random.default_rng(0).normal(size=(10, 12))
LINE = np.pad(X[:, None], [(0, 0), (0, 2)]), [("line", np.column_stack([np.arange(11), np.arange(1, 12)]))]


def write_data_set(scale):
    pg.Dataset.from_arrays(LOADS, scale * LOADS, X).save("data.h5")
    return "data.h5"


def write_collection(scale):
    for number, f in enumerate(LOADS):
        meshio.write(f"step{number}.vtu", meshio.Mesh(*LINE, {"f": f, "u": scale * f}))
    entries = "".join(f'<DataSet file="step{number}.vtu"/>' for number in range(len(LOADS)))
    Path("data.pvd").write_text(f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>')
    return "data.pvd"


def write_xdmf(scale):
    with meshio.xdmf.TimeSeriesWriter("data.xdmf") as writer:
        writer.write_points_cells(*LINE)
        for number, f in enumerate(LOADS):
            writer.write_data(number, point_data={"f": f, "u": scale * f})
    return "data.xdmf"


def write_link_to_virtual_array(scale):
    with h5py.File("values.h5", "w") as file:
        file["u"] = scale * LOADS
    if not Path("data.h5").exists():
        layout = h5py.VirtualLayout(LOADS.shape, float)
        layout[:] = h5py.VirtualSource("values.h5", "u", LOADS.shape)
        with h5py.File("virtual.h5", "w") as virtual, h5py.File("data.h5", "w") as file:
            virtual.create_virtual_dataset("u", layout)
            file["x"], file["f"], file["u"] = X, LOADS, h5py.ExternalLink("virtual.h5", "u")
    return "data.h5"


@pytest.mark.parametrize("write", [write_data_set, write_collection, write_xdmf, write_link_to_virtual_array])
def test_imported_data_counts_by_its_content_wherever_that_lies(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    workflow(write_config(tmp_path, {"problems": {"rod": {"data": write(1), "basis": "pod-4"}}}), DATA)
    before = np.array(pg.Dataset.from_file(DATA).u)
    write(2)
    for path in tmp_path.glob("*.*"):
        os.utime(path, (1e9, 1e9))
    workflow(tmp_path, DATA)
    np.testing.assert_allclose(pg.Dataset.from_file(DATA).u, 2 * before, atol=1e-12)
    for path in tmp_path.glob("*.*"):
        os.utime(path)
    assert "Nothing to be done" in workflow(tmp_path, DATA)
