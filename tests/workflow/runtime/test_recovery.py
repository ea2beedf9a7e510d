"""Runs that are killed, run out of disk, or meet each other."""

import csv
import os
import resource
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np
import psutil
import pytest
from support import (
    DATA,
    PGVARMION,
    TINY,
    assert_unbroken,
    mock_command,
    started,
    stored_arrays,
    wait_for,
    workflow,
    write_config,
)

pytestmark = pytest.mark.slow
MODEL = "results/models/rod/sines-4/pg-varmion_n30_s0.h5"
# Large enough that a kill usually lands while a file is being written.
WIDE = {"train_samples": 3000, "shard_size": 1500, "problems": {"rod": {"definition": {"nodes": 2000}}}}
# As sitecustomize.py, this stops a process from renaming any file once `pattern` matches. So however fast the
# machine is, a partial file or a checkpoint is still there when the test looks for it.
HOLD = """import pathlib, sys, time
sys.addaudithook(lambda event, _: event == "os.rename" and any(pathlib.Path().glob({pattern!r})) and time.sleep(3600))
"""


@contextmanager
def killed_after(folder, target, pattern):
    """Start a run, wait for a file to appear, stop all its processes there, and kill them after the block."""
    (folder / "hold").mkdir(exist_ok=True)
    (folder / "hold/sitecustomize.py").write_text(HOLD.format(pattern=pattern))
    environment = os.environ | {"PYTHONPATH": str(folder / "hold")}
    words = [PGVARMION, "run", target]
    run = subprocess.Popen(words, cwd=folder, env=environment, start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        while not list(folder.glob(pattern)):
            assert run.poll() is None, f"the run ended before {pattern} appeared"
            time.sleep(0.002)
        os.killpg(run.pid, signal.SIGSTOP)
        yield
    finally:
        if run.poll() is None:
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


def test_a_killed_data_job_and_a_killed_merge_are_finished(tmp_path):
    write_config(tmp_path, TINY, WIDE)
    with killed_after(tmp_path, DATA, "data/rod/shards/.*.partial"):
        assert "Another run is working" in workflow(tmp_path, DATA, succeeds=False)
    with killed_after(tmp_path, DATA, "data/rod/.train*.partial"):
        assert not (tmp_path / DATA).exists()
    workflow(tmp_path, DATA)
    assert_unbroken(tmp_path / DATA)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_write_that_finds_no_room_leaves_nothing_and_is_made_up_for(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (70_000_000, 70_000_000))  # a shard fits, the whole set does not

    printed = workflow(write_config(tmp_path, TINY, WIDE), DATA, succeeds=False, preexec_fn=limit_file_size)
    assert "File too large" in printed
    assert [path.name for path in (tmp_path / "data/rod").iterdir() if path.is_file()] == ["system.h5"]
    workflow(tmp_path, DATA)
    assert_unbroken(tmp_path / DATA)


def test_killed_training_resumes_and_ends_with_the_same_weights(tmp_path):
    settings = {"epochs": 400, "batch_size": 10}
    write_config(tmp_path, TINY, {"checkpoint_seconds": 0.1, "problems": {"rod": {"models": {"pg-varmion": settings}}}})
    with killed_after(tmp_path, MODEL, "results/**/*.checkpoint.h5"):
        assert not (tmp_path / MODEL).exists()
    workflow(tmp_path, MODEL)
    assert "resuming after epoch" in next(tmp_path.glob("logs/train_model/**/*.log")).read_text()
    assert not list(tmp_path.rglob("*.checkpoint.h5"))
    resumed = stored_arrays(tmp_path / MODEL)
    workflow(tmp_path, MODEL, "--force")
    assert "resuming" not in next(tmp_path.glob("logs/train_model/**/*.log")).read_text()
    np.testing.assert_equal(resumed, stored_arrays(tmp_path / MODEL))


def test_a_run_on_another_node_is_seen_where_locks_are_local(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import socket\nsocket.gethostname = lambda: 'login-2'\n")
    elsewhere = os.environ | {"PYTHONPATH": str(tmp_path)}
    with killed_after(write_config(tmp_path, TINY, WIDE), DATA, "data/rod/shards/.*.partial"):
        (tmp_path / ".snakemake/live-run").unlink()  # as on another node, the kernel's lock is no longer visible
        assert "Another run is working" in workflow(tmp_path, DATA, succeeds=False, env=elsewhere)
        assert list(tmp_path.rglob("*.partial"))
    os.utime(tmp_path / ".snakemake/live-run.json", (0, time.time() - 100))
    workflow(tmp_path, DATA, env=elsewhere)
    assert_unbroken(tmp_path / DATA)


@pytest.mark.parametrize("threads", [1, 2])  # a fork of the server, and a process of its own
def test_jobs_end_with_their_run_even_if_bash_would_stay_between(tmp_path, threads):
    # A further command keeps bash from replacing itself by the job, as versions before 5.1 never do.
    mock_command(tmp_path / "bin/bash", f'exec {shutil.which("bash")} -c "$2; exit \\$?"')
    endless = {"problems": {"rod": {"models": {"pg-varmion": {"epochs": 10**7}}}}}
    path = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    with started(
        write_config(tmp_path, TINY, endless),
        MODEL,
        "--cores=2",
        f"--set-threads=train_model={threads}",
        env=os.environ | path,
    ) as run:
        wait_for(lambda: list(tmp_path.glob("logs/train_model/**/*.log")))
        jobs = psutil.Process(run.pid).children(recursive=True)
        run.kill()
        assert jobs
        wait_for(lambda: not any(map(is_alive, jobs)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def results_of(folder):
    files = [*folder.glob("data/*/*.h5"), *folder.glob("results/**/*.h5")]
    rows = csv.DictReader((folder / "results/tiny/errors.csv").read_text().splitlines())
    table = [row | {"train_seconds": None} for row in rows]
    whole = {path.name: path.read_bytes()[-8:] for path in folder.glob("results/tiny/**/*.png")}
    return table, whole, {str(path.relative_to(folder)): stored_arrays(path) for path in files}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder, began = write_config(tmp_path_factory.mktemp("unbroken"), TINY), time.monotonic()
    workflow(folder)
    return results_of(folder), time.monotonic() - began


@pytest.mark.parametrize("seed", range(int(os.environ.get("PGVARMION_KILLS", "2"))))
def test_a_kill_at_any_moment_ends_with_the_results_of_an_unbroken_run(tmp_path, unbroken, seed):
    expected, seconds = unbroken
    moment = np.random.default_rng(seed).uniform(0, seconds)
    for attempt in count():
        with started(folder := write_config(tmp_path / str(attempt), TINY)) as run:
            with suppress(subprocess.TimeoutExpired):
                run.wait(moment * 0.8**attempt)
            if run.poll() is None:
                (os.killpg if seed % 2 else os.kill)(run.pid, signal.SIGKILL)  # with its jobs, or Snakemake alone
            assert run.wait() in (0, -signal.SIGKILL)
            if run.returncode:  # else it had ended before the kill
                workflow(folder)
                break
    np.testing.assert_equal(results_of(folder), expected)
    assert (folder / "results/tiny/report.html").exists()
    assert not list(folder.glob("[dr]*/**/*.partial"))
