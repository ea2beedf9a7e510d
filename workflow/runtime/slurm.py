"""Asking Slurm for the states of jobs, and cancelling the jobs that a run has left."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError

_SNAKEMAKE_JOB_NAME = re.compile(r".*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_FILTER_VARIABLES = ("SQUEUE_", "SACCT_", "SCANCEL_")
_FINAL_STATES = ("COMPLETED", "BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "TIMEOUT")


def see_all_jobs() -> None:
    """Remove the variables by which a user's defaults, such as SQUEUE_PARTITION, would hide jobs from this process."""
    for name in [name for name in os.environ if name.startswith(_FILTER_VARIABLES)]:
        del os.environ[name]


def patch_plugin() -> None:
    """Replace the query of Snakemake's Slurm plugin for the states of its jobs, if the plugin is in use."""
    see_all_jobs()
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if plugin and not isinstance(plugin.query_job_status, partial):
        plugin.query_job_status = partial(job_states, plugin.query_job_status, plugin.query_job_status_squeue)


class _AllStates(dict[str, str]):
    """The states of jobs by their ids. A job that Slurm has forgotten has the state UNKNOWN.

    The plugin then looks for the job's outputs. The old ones were removed, so the job fails unless it wrote new ones.
    """

    def __contains__(self, job: object) -> bool:
        return True

    def __missing__(self, job: str) -> str:
        return "UNKNOWN"


async def job_states(query: Any, squeue_command: Any, command: str, logger: Any) -> tuple[dict[str, str], float]:
    """The states of a run's jobs, and the seconds that the query took. `command` is the plugin's own query.

    squeue says which jobs are alive. sacct, where it works, says how the others ended. If squeue fails, a job counts as
    running unless sacct knows that it has ended.
    """
    words = shlex.split(command)
    queue_command = f"{squeue_command(words[words.index('--name') + 1])} --all"  # --all shows hidden partitions
    accounts = (await query(command, logger))[0] if words[0] == "sacct" else None
    if accounts is not None:  # sacct covers all clusters, and squeue can do so only where sacct works.
        queue_command += " --clusters=all"
    queue, seconds = await query(queue_command, logger)
    states = {job: state.partition(" ")[0] for job, state in (accounts or {}).items()}  # as in "CANCELLED by 1000"
    ended = {job: state for job, state in states.items() if state in _FINAL_STATES}
    return (ended, 0.0) if queue is None else (_AllStates(ended | queue), seconds)


def end_slurm_jobs(folder: Path) -> None:
    """Cancel the Slurm jobs that an ended run left in this folder, so that they cannot overwrite later results."""
    see_all_jobs()
    jobs = _slurm_jobs(folder) if shutil.which("squeue") else []
    if jobs:
        print(f"Cancelling {len(jobs)} Slurm job(s) that a run has left, and waiting for them to end.", file=sys.stderr)
        subprocess.run(["scancel", *jobs], check=False)
        while _slurm_jobs(folder):
            time.sleep(1)


def _slurm_jobs(folder: Path) -> list[str]:
    """The ids of this user's queued and running jobs that Snakemake submitted from the folder."""
    words = ["squeue", "--me", "--all", "--noheader", "--format=%i|%j|%Z"]
    listed = subprocess.run(words, capture_output=True, text=True)
    if listed.returncode:
        raise InputError(
            f"squeue failed ({listed.stderr.strip()}), so it is unknown whether Slurm jobs of an earlier run are "
            "left. Try again when squeue works."
        )
    jobs = [line.split("|", 2) for line in listed.stdout.splitlines() if line.count("|") > 1]
    here = [(job, name) for job, name, place in jobs if os.path.realpath(place) == str(folder.resolve())]
    return [job for job, name in here if _SNAKEMAKE_JOB_NAME.fullmatch(name)]
