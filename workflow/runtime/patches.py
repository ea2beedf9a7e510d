"""Two changes to the internals of Snakemake and its Slurm plugin, for which a Snakefile has no setting."""

import shlex
import sys
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from snakemake.jobs import Job


def apply() -> None:
    """Make Snakemake ignore the time stamps of scripts, and let the Slurm plugin use squeue when sacct fails."""
    Job.outputs_older_than_script_or_notebook = _no_outputs
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if plugin and not isinstance(plugin.query_job_status, partial):
        plugin.query_job_status = partial(_job_states, plugin.query_job_status, plugin.query_job_status_squeue)


async def _no_outputs(_: Any) -> AsyncIterator[str]:
    """Report no output as older than its script.

    Jobs track a hash of their code instead. With time stamps, every new install would recompute all results.
    """
    for output in list[str]():
        yield output


class _QueueStates(dict[str, str]):
    """The states that squeue lists, by job id. Any other job has the state UNKNOWN.

    squeue soon stops listing a finished job. For UNKNOWN, the plugin checks whether the job's outputs exist.
    """

    def __contains__(self, job: object) -> bool:
        return True

    def __missing__(self, job: str) -> str:
        return "UNKNOWN"


async def _job_states(query: Any, squeue_command: Any, command: str, logger: Any) -> tuple[dict[str, str], float]:
    """Ask sacct for the job states, or squeue if that fails. If both fail, all jobs count as still running."""
    words = shlex.split(command)
    if words[0] == "sacct":
        states, seconds = await query(command, logger)
        if states is not None:
            return states, seconds
    states, seconds = await query(squeue_command(words[words.index("--name") + 1]), logger)
    return ({}, 0.0) if states is None else (_QueueStates(states), seconds)
