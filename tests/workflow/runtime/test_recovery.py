"""Runs that are killed, run out of disk, or meet each other."""

import os
import resource
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
from support import PGVARMION, TINY, stored_arrays, workflow, write_config

import pgvarmion as pg

DATA = "data/rod/train.h5"
MODEL = "results/models/rod/sines-4/pg-varmion_n30_s0.h5"
# Large enough that a kill lands while a file is being written.
WIDE = {"train_samples": 3000, "shard_size": 1500, "problems": {"rod": {"definition": {"nodes": 2000}}}}


@contextmanager
def killed_after(folder, target, pattern):
    """Start a run, wait for a file to appear, stop all its processes there, and kill them after the block."""
    run = subprocess.Popen([PGVARMION, "run", target], cwd=folder, start_new_session=True, stderr=subprocess.DEVNULL)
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


def assert_unbroken(path):
    stored = pg.Dataset.from_file(path)
    unbroken = pg.generate(stored.origin["problem_definition"], len(stored))
    np.testing.assert_allclose(stored.f, unbroken.f, rtol=0, atol=1e-12)
    np.testing.assert_allclose(stored.u, unbroken.u, rtol=0, atol=1e-12)


def test_a_killed_data_job_and_a_killed_merge_are_finished(tmp_path):
    write_config(tmp_path, TINY, WIDE)
    with killed_after(tmp_path, DATA, "data/rod/shards/.*.partial"):
        assert "another run is working" in workflow(tmp_path, DATA, succeeds=False)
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
    assert not [path for path in (tmp_path / "data/rod").iterdir() if path.is_file()]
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
