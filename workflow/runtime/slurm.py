"""Submitting job arrays to Slurm, asking it for the states of jobs, and cancelling those that a run has left."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from functools import partial, partialmethod
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError

_SNAKEMAKE_JOB_NAME = re.compile(r".*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_MOST_TASKS = 500  # Their commands must fit into one script, for which Slurm allows 4 MB.
_told_reasons = {"", "None"}
_FILTER_VARIABLES = ("SQUEUE_", "SACCT_", "SCANCEL_")
_FINAL_STATES = ("COMPLETED", "BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "TIMEOUT")


def see_all_jobs() -> None:
    """Remove the variables by which a user's defaults, such as SQUEUE_PARTITION, would hide jobs from this process."""
    for name in [name for name in os.environ if name.startswith(_FILTER_VARIABLES)]:
        del os.environ[name]


def patch_plugin() -> None:
    """Replace the job arrays of Snakemake's Slurm plugin, and its query for the states of jobs, if it is in use."""
    see_all_jobs()
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if plugin and not isinstance(plugin.query_job_status, partial):
        plugin.query_job_status = partial(job_states, plugin.query_job_status, plugin.query_job_status_squeue)
        plugin.Executor.run_jobs = partialmethod(_run_jobs, plugin.Executor.run_jobs)


def _run_jobs(executor: Any, run_singly: Any, jobs: list[Any]) -> None:
    """Submit the ready jobs of the chosen rules as arrays, one for each set of resources.

    The plugin's own method drops them while others of their rule are not ready, and gives all the first one's limits.
    """
    chosen, executor.array_jobs = executor.array_jobs, set()
    alike: dict[Any, list[Any]] = {}
    for job in jobs:
        is_chosen = not job.is_group() and chosen & {"all", job.name}
        alike.setdefault((job.name, str(job.resources)) if is_chosen else job, []).append(job)
    size = (
        min(_MOST_TASKS, executor.max_array_size) if executor.workflow.executor_settings.pass_command_as_script else 1
    )
    arrays = [group[start : start + size] for group in alike.values() for start in range(0, len(group), size)]
    run_singly(executor, [each[0] for each in arrays if len(each) == 1])
    executor.array_jobs = chosen
    for tasks in (each for each in arrays if len(each) > 1):
        for job in tasks:
            executor.run_job_pre(job)
        executor._job_submission_executor.submit(type(executor).run_array_jobs, _ForArray(executor, tasks), tasks)


class _ForArray:
    """The executor, with one script in which each task finds its own command.

    With the plugin's script, each task begins as the first job, and so removes that one's outputs.
    """

    def __init__(self, executor: Any, tasks: list[Any]) -> None:
        self.executor, self.tasks = executor, tasks

    def __getattr__(self, name: str) -> Any:
        return getattr(self.executor, name)

    def format_job_exec(self, job: Any) -> str:
        """The script is the first task's. The plugin appends the commands of the others, which it never reaches."""
        if job is not self.tasks[0]:
            return ""
        cases = [f"{number}) {self.executor.format_job_exec(each)} ;;" for number, each in enumerate(self.tasks, 1)]
        return "\n".join(['case "$SLURM_ARRAY_TASK_ID" in', *cases, "esac", "exit $?"])


class _AllStates(dict[str, str]):
    """The states of jobs by their ids. A job that Slurm has forgotten has the state UNKNOWN.

    The plugin then looks for the job's outputs. The old ones were removed, so the job fails unless it wrote new ones.
    """

    def __contains__(self, job: object) -> bool:
        return True

    def __missing__(self, job: str) -> str:
        """The waiting tasks of an array share one line, as in 77_[2-4]."""
        waiting = f"{job.partition('_')[0]}_["
        return next((state for name, state in self.items() if name.startswith(waiting)), "UNKNOWN")


async def job_states(query: Any, squeue_command: Any, command: str, logger: Any) -> tuple[dict[str, str], float]:
    """The states of a run's jobs, and the seconds that the query took. `command` is the plugin's own query.

    squeue says which jobs are alive. sacct, where it works, says how the others ended. If squeue fails, a job counts as
    running unless sacct knows that it has ended.
    """
    words = shlex.split(command)
    queue_command = f"{squeue_command(words[words.index('--name') + 1])} --all"  # --all shows hidden partitions
    queue_command = queue_command.replace("%T", "%T %r")  # with the reason for which a job waits
    accounts = (await query(command, logger))[0] if words[0] == "sacct" else None
    if accounts is not None:  # sacct covers all clusters, and squeue can do so only where sacct works.
        queue_command += " --clusters=all"
    queue, seconds = await query(queue_command, logger)
    ended = {job: state for job, state in _without_reasons(accounts or {}).items() if state in _FINAL_STATES}
    if queue is None:
        return ended, 0.0
    _tell_reasons(queue, logger)
    return _AllStates(ended | _without_reasons(queue)), seconds


def _without_reasons(states: dict[str, str]) -> dict[str, str]:
    """A state may go on, as in "CANCELLED by 1000" or "PENDING Priority"."""
    return {job: state.partition(" ")[0] for job, state in states.items()}


def _tell_reasons(queue: dict[str, str], logger: Any) -> None:
    """Show each of Slurm's reasons for a waiting job once."""
    for job, (state, _, reason) in ((job, text.partition(" ")) for job, text in queue.items()):
        if state == "PENDING" and reason not in _told_reasons:
            _told_reasons.add(reason)
            advice = " If it asks for more than a limit allows, stop the run and see --set-resources." * (
                "Limit" in reason
            )
            logger.warning(f"The job {job} is waiting. Slurm gives the reason: {reason}.{advice}")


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
