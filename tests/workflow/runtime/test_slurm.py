"""The workflow on a real Slurm."""

import json
import os
import shutil
import signal
import subprocess
import sys
import uuid

import pytest
from support import (
    DATA,
    MINIATURE,
    PATIENCE,
    ROOT,
    TINY,
    assert_unbroken,
    mock_command,
    started,
    stored_arrays,
    wait_for,
    workflow,
    write_config,
)

from pgvarmion.workflow.runtime.slurm import end_slurm_jobs

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))),
        reason="needs root, and slurmctld, slurmd, slurm-client and munge",
    ),
]
ON_SLURM = "--profile", "slurm", "--slurm-init-seconds-before-status-checks=1", "--seconds-between-status-checks=1"
# The plugin waits 10 s longer after each look at the queue, and has no setting for that.
IMPATIENT = (
    "import asyncio\nsleep = asyncio.sleep\nasyncio.sleep = lambda seconds, *rest: sleep(min(seconds, 1), *rest)\n"
)
SHARD = "data/rod/shards/train_0_20.h5"


@pytest.fixture
def slurm(monkeypatch, tmp_path_factory, request):
    options = getattr(request, "param", [])
    if options and subprocess.run(["unshare", "--mount", "mount", "-t", "tmpfs", "tmpfs", "/mnt"]).returncode:
        pytest.skip("needs the right to mount")
    site = tmp_path_factory.mktemp("site")
    (site / "sitecustomize.py").write_text(IMPATIENT)
    monkeypatch.setenv("PYTHONPATH", str(site))
    wait = "import json, os, sys; print(json.dumps(dict(os.environ)), flush=True); sys.stdin.read()"
    words = [ROOT / "tests" / "with-slurm", *options, sys.executable, "-c", wait]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cluster:
        environment = json.loads(cluster.stdout.readline())
        for name in ("PATH", "SLURM_CONF", *["TMPDIR"] * len(options)):
            monkeypatch.setenv(name, environment[name])
        yield


def set_partition(state):
    """While it is down, jobs wait in the queue."""
    subprocess.run(["scontrol", "update", "PartitionName=tests", f"State={state}"], check=True)


def queue():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


def test_slurm_and_local_runs_with_different_shards_give_the_same_data(slurm, tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    for folder in (local, cluster):
        folder.mkdir()
    path = "data/heat-sink-2d/train.h5"  # its jobs need the run's copy of the mesh
    workflow(local, path, "--configfile", MINIATURE, "--config", "shard_size=1000")
    workflow(cluster, path, *ON_SLURM, "--configfile", MINIATURE, timeout=PATIENCE)
    assert "submitted with SLURM" in next(cluster.glob(".snakemake/log/*.log")).read_text()
    assert (cluster / "logs/solve_shard/heat-sink-2d/train_16_24.log").exists()
    here, there = stored_arrays(local / path), stored_arrays(cluster / path)
    for name in ("f", "u"):
        assert there[name] == pytest.approx(here[name], abs=1e-12 * max(1, abs(here[name]).max()), rel=0)


def test_a_study_that_is_hung_up_on_leaves_no_jobs_and_ends_as_a_local_one(slurm, tmp_path):
    local, cluster = (write_config(tmp_path / name, TINY) for name in ("local", "cluster"))
    with started(cluster, *ON_SLURM) as run:
        wait_for(lambda: list(cluster.glob("data/rod/shards/*.h5")))
        set_partition("DOWN")
        wait_for(lambda: "PENDING" in subprocess.check_output(["squeue", "--format=%T"], text=True))
        run.send_signal(signal.SIGHUP)
        run.wait(PATIENCE)
        wait_for(lambda: not queue())
    set_partition("UP")
    workflow(cluster, *ON_SLURM, timeout=PATIENCE)
    workflow(local)
    for path in (*local.glob("data/*/*.h5"), *local.glob("results/errors/**/*.h5")):
        for name, values in stored_arrays(cluster / path.relative_to(local)).items():
            assert values == pytest.approx(stored_arrays(path)[name], abs=1e-10, nan_ok=True)
    assert (cluster / "results/tiny/report.html").exists()


def test_left_jobs_are_cancelled_after_snakemake_has_removed_its_log_folder(slurm, tmp_path):
    set_partition("DOWN")
    for name in (uuid.uuid4(), "someone's own"):
        subprocess.run(["sbatch", f"--job-name={name}", "--wrap=true"], cwd=tmp_path, check=True)
    end_slurm_jobs(tmp_path)
    assert subprocess.check_output(["squeue", "--noheader", "--format=%j"], text=True) == "someone's own\n"


def test_a_queued_job_solves_the_problem_of_its_run_whatever_the_config_says_later(slurm, tmp_path):
    set_partition("DOWN")
    with started(write_config(tmp_path, TINY), SHARD, *ON_SLURM) as run:
        wait_for(queue)
        write_config(tmp_path, TINY, {"problems": {"rod": {"definition": {"diffusion": 7}}}})
        set_partition("UP")
        assert run.wait(PATIENCE) == 0
    assert_unbroken(tmp_path / SHARD)


def test_a_rerun_cancels_the_jobs_of_a_killed_run_and_one_that_escapes_removes_nothing(slurm, tmp_path):
    set_partition("DOWN")
    with started(write_config(tmp_path, TINY), SHARD, *ON_SLURM):
        (old,) = wait_for(queue)
        script = subprocess.check_output(["scontrol", "write", "batch_script", old, "-"], text=True)
    with started(tmp_path, SHARD, *ON_SLURM) as run:
        wait_for(lambda: set(queue()) - {old})
        assert old not in queue()
        set_partition("UP")
        assert run.wait(PATIENCE) == 0
    written = (tmp_path / SHARD).stat().st_mtime_ns
    late = subprocess.run(["sbatch", "--wait", "--output=late.txt"], input=script, text=True, cwd=tmp_path)
    assert late.returncode
    assert "A newer run has replaced" in (tmp_path / "late.txt").read_text()
    assert (tmp_path / SHARD).stat().st_mtime_ns == written


def test_a_job_that_squeue_has_forgotten_counts_as_ended_and_a_dollar_is_not_expanded(slurm, tmp_path, monkeypatch):
    mock_command(tmp_path / "bin/squeue", f'{shutil.which("squeue")} "$@" | sed /COMPLET/d')
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    folder = write_config(tmp_path / "cost$HOME x", TINY)
    workflow(folder, SHARD, *ON_SLURM, "--retries=0", "--latency-wait=5", "--config", "seed=0", timeout=PATIENCE)
    assert_unbroken(folder / SHARD)


def with_epochs(count):
    return {"problems": {"rod": {"models": {"bnet": {"epochs": count}}}}}


def test_a_job_that_slurm_refuses_leaves_no_old_model_to_be_taken_for_new(slurm, tmp_path):
    model = "results/models/rod/sines-4/bnet_n30_s0.h5"
    workflow(write_config(tmp_path, TINY, with_epochs(2)), model)
    mistyped = "--retries=0", "--default-resources", "slurm_partition=tsets"
    workflow(
        write_config(tmp_path, TINY, with_epochs(3)), model, *ON_SLURM, *mistyped, succeeds=False, timeout=PATIENCE
    )
    assert "Nothing to be done" not in workflow(tmp_path, model)
    assert len(stored_arrays(tmp_path / model)["loss"]) == 3


@pytest.mark.parametrize("diffusion", [2, 1])  # With 1, the old file would even be right, but the job has not run.
def test_a_cancelled_job_that_squeue_has_forgotten_has_failed(slurm, tmp_path, monkeypatch, diffusion):
    system = "data/rod/system.h5"
    workflow(write_config(tmp_path, TINY), system)
    mock_command(tmp_path / "bin/squeue", f'{shutil.which("squeue")} "$@" | sed /CANCELLED/d')
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    write_config(tmp_path, TINY, {"problems": {"rod": {"definition": {"diffusion": diffusion}}}})
    set_partition("DOWN")
    with started(tmp_path, system, *ON_SLURM, "--force", "--retries=0", "--latency-wait=1") as run:
        subprocess.run(["scancel", *wait_for(queue)], check=True)
        assert run.wait(PATIENCE) == 1
    assert not (tmp_path / system).exists()


def test_a_users_filters_and_a_hidden_partition_hide_no_job(slurm, tmp_path, monkeypatch):
    subprocess.run(["scontrol", "update", "PartitionName=tests", "Hidden=YES", "State=DOWN"], check=True)
    # Slurm shows root everything, so this squeue hides the partition as it would from a user. It also counts its calls.
    hiding = f'case " $* " in *" --all "*) exec {shutil.which("squeue")} "$@";; esac'
    mock_command(tmp_path / "bin/squeue", f'echo "$*" >> {tmp_path}/calls\n{hiding}')
    filters = {f"{command}_PARTITION": "other" for command in ("SQUEUE", "SCANCEL")} | {"SQUEUE_STATES": "RUNNING"}
    environment = os.environ | filters | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    with started(write_config(tmp_path, TINY), SHARD, *ON_SLURM, "--latency-wait=0", env=environment) as run:
        job = wait_for(queue)
        wait_for(
            lambda: (
                run.poll() or ((tmp_path / "calls").exists() and (tmp_path / "calls").read_text().count("--name") > 3)
            )
        )
        assert run.poll() is None
        assert queue() == job
    workflow(tmp_path, SHARD, env=environment)
    assert not queue()
    assert_unbroken(tmp_path / SHARD)


def test_old_logs_of_the_user_survive_in_a_folder_that_slurm_is_given_for_its_own(slurm, tmp_path):
    (old := write_config(tmp_path, TINY) / "logs" / "experiment.log").parent.mkdir()
    old.write_text("mine")
    os.utime(old, (1e9, 1e9))
    workflow(tmp_path, SHARD, *ON_SLURM, "--slurm-logdir", "logs")
    assert old.read_text() == "mine"


SLOW_FORCING = """
import os, time
from pathlib import Path

def steps(rng):
    if node := os.environ.get("SLURMD_NODENAME"):
        Path(f"ran-on-{node}").touch()
        while node == "second" and Path("hold").exists():
            time.sleep(0.1)
    place = rng.random()
    return lambda x: 1.0 * (x < place)
"""
WITH_FORCING = {
    "shard_size": 6,
    "problems": {"rod": {"forcings": {"steps": "mine.py:steps"}, "train_forcing": "steps"}},
}


@pytest.mark.parametrize("slurm", [["--two-nodes"]], indirect=True, ids=["two nodes"])
@pytest.mark.parametrize("case", ["plain", "array", "node down", "array with a node down"])
def test_two_nodes_make_the_data_of_a_local_run(slurm, tmp_path, case):
    local, cluster = (write_config(tmp_path / name, TINY, WITH_FORCING) for name in ("local", "cluster"))
    for folder in (local, cluster):
        (folder / "mine.py").write_text(SLOW_FORCING)
    workflow(local, DATA, "--config", "shard_size=100")
    if "down" in case:
        (cluster / "hold").touch()
    with started(cluster, DATA, *ON_SLURM, *["--slurm-array-jobs=all"] * ("array" in case)) as run:
        if "down" in case:
            wait_for((cluster / "ran-on-second").exists)
            subprocess.run(["scontrol", "update", "NodeName=second", "State=DOWN", "Reason=test"], check=True)
        assert run.wait(PATIENCE) == 0, (cluster / "printed.txt").read_text()
    (cluster / "hold").unlink(missing_ok=True)
    assert (cluster / "ran-on-first").exists() and (cluster / "ran-on-second").exists()
    assert ("Submitted array job" in next(cluster.glob(".snakemake/log/*.log")).read_text()) == ("array" in case)
    for name, values in stored_arrays(local / DATA).items():
        assert stored_arrays(cluster / DATA)[name] == pytest.approx(values, abs=1e-12, rel=0)


def test_a_queued_job_stops_if_the_users_code_has_changed(slurm, tmp_path):
    (write_config(tmp_path, TINY, WITH_FORCING) / "mine.py").write_text(SLOW_FORCING)
    set_partition("DOWN")
    with started(tmp_path, SHARD, *ON_SLURM, "--retries=0") as run:
        wait_for(lambda: "reason: PartitionDown" in (tmp_path / "printed.txt").read_text())
        (tmp_path / "mine.py").write_text(SLOW_FORCING.replace("1.0 *", "2.0 *"))
        set_partition("UP")
        assert run.wait(PATIENCE) == 1
    assert "mine.py:steps has changed since the run began" in (tmp_path / "printed.txt").read_text()
    assert not (tmp_path / SHARD).exists()


def test_variants_sweeps_and_noise_run_on_a_partition_of_half_an_hour(slurm, tmp_path):
    subprocess.run(["scontrol", "update", "PartitionName=tests", "MaxTime=30"], check=True)
    models = {"short": {"model": "bnet", "epochs": 2, "sweep": {"betas": [[0.5, 0.9]]}}}
    study = {"models": ["short"], "noise": [1e-5], "data_seeds": [1], "sweep": {"diffusion": ["1 + x"]}}
    workflow(write_config(tmp_path, TINY, {"models": models, "studies": {"tiny": study}}), *ON_SLURM, timeout=PATIENCE)
    assert ',1e-05,1,4,1 + x,"[0.5, 0.9]"' in (tmp_path / "results/tiny/errors.csv").read_text()
