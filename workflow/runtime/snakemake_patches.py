"""Changes to the internals of Snakemake, for which a Snakefile has no setting. They let fingerprints decide.

Snakemake's own record says that a job ran with some params. It does not say that the file on the disk is from that job.
Snakemake also deletes whatever lies at the path of an output or a log, whoever has put it there.
"""

import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from functools import partialmethod
from pathlib import Path
from typing import Any

from snakemake.dag import DAG
from snakemake.io import _IOFile
from snakemake.jobs import Job
from snakemake.persistence import PersistenceBase
from snakemake.scheduling.job_scheduler import JobScheduler
from snakemake.script import ScriptBase
from snakemake.workflow import Workflow

from pgvarmion.workflow.fingerprints.from_rules import files_written_by, is_our_rule, is_ours
from pgvarmion.workflow.fingerprints.ownership import move_foreign_aside
from pgvarmion.workflow.fingerprints.source_files import JobCode
from pgvarmion.workflow.fingerprints.stored import Fingerprint, give_fingerprint
from pgvarmion.workflow.runtime import workers
from pgvarmion.workflow.runtime.checking import Part, RunChecks

_original_update_needrun = DAG.update_needrun
_original_check_output = DAG.check_and_touch_output
_original_run = JobScheduler.run
_original_schedule = JobScheduler.schedule
_original_create_report = Workflow.create_report
_original_remove = _IOFile.remove
_original_has_metadata = PersistenceBase.has_metadata
_original_older_than_script = Job.outputs_older_than_script_or_notebook
_original_execute = ScriptBase._execute_cmd
_checks = RunChecks()


def apply_in_every_process() -> None:
    """Patch the methods by which Snakemake deletes the files of rules and starts scripts. A cluster job calls both."""
    workers.make_safe_for_shell()
    _IOFile.remove = _remove
    ScriptBase._execute_cmd = _execute


def apply(part: Part) -> None:
    """Patch the main process of a run."""
    checks = _checks
    checks.parts.append(part)
    replacements = {
        (DAG, "update_needrun"): partialmethod(_update_needrun, checks),
        (DAG, "check_and_touch_output"): partialmethod(_check_output, checks),
        (JobScheduler, "run"): partialmethod(_run, checks),
        (JobScheduler, "schedule"): partialmethod(_schedule, checks),
        (JobScheduler, "_schedule_reevalutation"): _schedule_again,
        (Workflow, "create_report"): _create_report,
        (PersistenceBase, "has_metadata"): _has_metadata,
        (Job, "outputs_older_than_script_or_notebook"): _older_than_script,
    }
    for (owner, name), replacement in replacements.items():
        setattr(owner, name, replacement)


def _execute(script: Any, command: str, **options: Any) -> Any:
    """Start our scripts in our way. `shell.prefix` would do that to the user's own rules too."""
    is_our_script = isinstance(script.params.get("code"), JobCode)
    return _original_execute(script, workers.command_prefix() + command if is_our_script else command, **options)


async def _remove(file: Any, *arguments: Any, **options: Any) -> None:
    if file.rule and is_our_rule(file.rule):
        move_foreign_aside([str(file)])
    await _original_remove(file, *arguments, **options)


def _schedule(scheduler: Any, checks: RunChecks) -> bool:
    """Move the foreign files aside before the first job, so that one message names them all."""
    workflow = scheduler.workflow
    if not (scheduler.touch or scheduler.dryrun):
        checks.prepare_jobs(workflow)
    if not scheduler.touch:
        move_foreign_aside(files_written_by(workflow.dag.needrun_jobs()), dry=scheduler.dryrun)
    if getattr(workflow.executor_settings, "logdir", None):  # Slurm's plugin would delete every old .log file there.
        workflow.executor_settings.delete_logfiles_older_than = 0
    return _original_schedule(scheduler)


def _schedule_again(scheduler: Any, seconds: float) -> None:
    """Snakemake's own timer keeps the process alive after the last job."""
    timer = threading.Timer(seconds, scheduler._open_jobs.release)
    timer.daemon = True
    timer.start()


def _create_report(workflow: Any, report_plugin: Any, report_settings: Any, **options: Any) -> None:
    """Treat the file of --report like an output, so that it replaces only an earlier report."""
    path = getattr(report_settings, "path", None)
    if path:
        move_foreign_aside([str(path)])
    _original_create_report(workflow, report_plugin, report_settings, **options)
    if path:
        give_fingerprint(Path(path), str(path), Fingerprint("", {}, {}))


async def _update_needrun(dag: Any, checks: RunChecks, **options: Any) -> None:
    """Force the files that are out of date, before Snakemake decides which jobs to run."""
    if checks.planned is None:
        dag.forcefiles.update(await checks.plan(dag))
    with _without_ancient_inputs(dag):
        await _original_update_needrun(dag, **options)
    for job in filter(is_ours, dag.jobs):
        dag.reason(job).no_metadata = False  # Snakemake would warn of the record that we hide from it.


@contextmanager
def _without_ancient_inputs(dag: Any) -> Iterator[None]:
    """Snakemake redoes a job whose `ancient` input is missing and is made for another job. That would redo the data."""
    hidden = [
        (maker, job, files)
        for maker in filter(is_ours, dag.jobs)
        for job, files in dag.depending[maker].items()
        if is_ours(job) and all(each.is_ancient for each in files)
    ]
    for maker, job, _ in hidden:
        del dag.depending[maker][job]
    try:
        yield
    finally:
        for maker, job, files in hidden:
            dag.depending[maker][job] = files


def _run(scheduler: Any, checks: RunChecks, jobs: Any, executor: Any = None) -> None:
    if not (scheduler.dryrun or scheduler.touch):
        for job in jobs:
            for member in job.jobs if job.is_group() else [job]:
                checks.remove_outputs(member)
    _original_run(scheduler, jobs, executor)


async def _check_output(dag: Any, checks: RunChecks, job: Any, **options: Any) -> None:
    await _original_check_output(dag, job, **options)
    if not dag.workflow.touch:
        await checks.check_outputs(job, dag.workflow.execution_settings.latency_wait)


def _has_metadata(persistence: Any, job: Any) -> bool:
    """Hide Snakemake's record of our jobs from it. It would redo the data that the user has chosen to keep."""
    return not is_ours(job) and _original_has_metadata(persistence, job)


async def _older_than_script(job: Any) -> AsyncIterator[str]:
    """Ignore the time stamps of our scripts, with which every new install would recompute all results."""
    if not is_ours(job):
        async for output in _original_older_than_script(job):
            yield output
