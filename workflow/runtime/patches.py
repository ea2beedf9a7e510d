"""Two changes to Snakemake and its Slurm plugin, for which they have no setting that a Snakefile can reach."""

import shlex
import sys
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from snakemake.jobs import Job


def apply() -> None:
    Job.outputs_older_than_script_or_notebook = _no_outputs
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if plugin and not isinstance(plugin.query_job_status, partial):
        plugin.query_job_status = partial(_job_states, plugin.query_job_status, plugin.query_job_status_squeue)


async def _no_outputs(_: Any) -> AsyncIterator[str]:
    """A script counts by its fingerprint. By its time stamp, every new install would make everything again."""
    for output in list[str]():
        yield output


class _Departed(dict[str, str]):
    """squeue soon forgets a finished job. The plugin takes UNKNOWN to mean that the job's outputs decide."""

    def __contains__(self, job: object) -> bool:
        return True

    def __missing__(self, job: str) -> str:
        return "UNKNOWN"


async def _job_states(query: Any, squeue_command: Any, command: str, logger: Any) -> tuple[dict[str, str], float]:
    """By sacct if that works, and else by squeue. If neither answers, all jobs count as still running."""
    words = shlex.split(command)
    if words[0] == "sacct":
        states, seconds = await query(command, logger)
        if states is not None:
            return states, seconds
    states, seconds = await query(squeue_command(words[words.index("--name") + 1]), logger)
    return ({}, 0.0) if states is None else (_Departed(states), seconds)
