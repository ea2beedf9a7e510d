"""The states of Slurm jobs on a cluster with accounting, which the tests' own Slurm lacks."""

import asyncio
from unittest import mock

from pgvarmion.workflow.runtime.slurm import job_states

ACCOUNTS = {"1": "COMPLETED", "2": "CANCELLED by 1000", "3": "PREEMPTED", "4": "RUNNING", "5": "NODE_FAIL"}


def states_with(queue):
    async def query(command, _):
        return ACCOUNTS if command.startswith("sacct") else queue, 0.0

    states, _ = asyncio.run(job_states(query, lambda name: f"squeue --name {name}", "sacct --name run", None))
    return [states[job] if job in states else None for job in "1234567"]  # noqa: SIM401 (`get` skips the default)


def test_a_job_that_has_left_the_queue_is_not_waited_for():
    queue = {"4": "RUNNING", "5": "PENDING", "6": "PENDING"}  # 5 was queued again, and sacct has yet to see 6
    assert states_with(queue) == ["COMPLETED", "CANCELLED", "UNKNOWN", "RUNNING", "PENDING", "PENDING", "UNKNOWN"]


def test_without_squeue_only_the_jobs_that_sacct_calls_ended_have_ended():
    assert states_with(None) == ["COMPLETED", "CANCELLED", None, None, "NODE_FAIL", None, None]


def test_the_waiting_tasks_of_an_array_wait_and_each_reason_is_shown_once():
    async def query(command, _):
        return {"77_1": "RUNNING None", "77_[2-4]": "PENDING QOSMaxJobsPerUserLimit"}, 0.0

    logger = mock.Mock()
    for _ in range(2):
        states, _ = asyncio.run(job_states(query, lambda name: f"squeue --name {name}", "squeue --name run", logger))
    assert [states[job] for job in ("77_1", "77_3", "7_3")] == ["RUNNING", "PENDING", "UNKNOWN"]
    (call,) = logger.warning.call_args_list
    assert "QOSMaxJobsPerUserLimit" in call.args[0]
