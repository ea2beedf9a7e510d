"""The workflow on a real Slurm."""

import os
import shutil

import pytest
from support import MINIATURE, ROOT, stored_arrays, workflow

pytestmark = pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))),
    reason="needs root, and slurmctld, slurmd, slurm-client and munge",
)


def test_slurm_and_local_runs_with_different_shards_give_the_same_data(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    for folder in (local, cluster):
        folder.mkdir()
    workflow(local, "data", "--configfile", MINIATURE, "--config", "shard_size=1000")
    polling = "--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"
    printed = workflow(
        cluster,
        *("results/miniature/errors.csv", "--profile", "slurm", *polling, "--configfile", MINIATURE),
        prefix=[ROOT / "tests" / "with-slurm"],
        timeout=500,
    )
    assert "SLURM jobid" in printed
    assert "pg-varmion-direct" in (cluster / "results/miniature/errors.csv").read_text()
    assert (cluster / "logs/solve_shard/vortex-2d/train_16_24.log").exists()
    files = [*local.glob("data/*/train.h5"), *local.glob("data/*/test-*.h5")]
    assert len(files) == 7
    for path in files:
        here, there = stored_arrays(path), stored_arrays(cluster / path.relative_to(local))
        for name in ("f", "u"):
            assert there[name] == pytest.approx(here[name], abs=1e-12, rel=0)
