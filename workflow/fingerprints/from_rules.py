"""The planned files, derived from Snakemake's jobs. So a fingerprint covers whatever a rule gives to its script."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake.exceptions import InputFunctionException

from pgvarmion.workflow.fingerprints.planned import PlannedFile, PlannedFiles
from pgvarmion.workflow.fingerprints.source_files import JobCode, digest, source_checksums, source_hashes, sources
from pgvarmion.workflow.study.state import CHECKPOINT_SUFFIX

_NOT_SETTINGS = ("code", "checkpoint_seconds", "words_of_data")  # the params that are hashed apart, or change no result


def is_ours(job: Any) -> bool:
    """Whether the job runs one of our scripts. Others only list targets, or belong to a user's own rules."""
    return bool(job.output) and isinstance(job.params.get("code"), JobCode)


def is_our_rule(rule: Any) -> bool:
    """Like `is_ours`, for a file that Snakemake deletes. Such a file knows its rule, but not its job."""
    return str(rule.script).startswith("../scripts/") and "code" in rule.params.keys()  # noqa: SIM118


def files_written_by(jobs: Iterable[Any]) -> set[str]:
    """The outputs, the logs and the checkpoints of those of the jobs that are ours."""
    paths = set()
    for job in filter(is_ours, jobs):
        paths |= {str(path) for path in (*job.output, *job.log)}
        if job.params.get("checkpoint_seconds") is not None:
            paths.add(str(Path(job.output[0]).with_suffix(CHECKPOINT_SUFFIX)))
    return paths


def settings_of(job: Any) -> dict[str, Any]:
    return {name: value for name, value in job.params.items() if name not in _NOT_SETTINGS}


async def jobs_by_output(dag: Any, further_paths: Iterable[str]) -> dict[str, Any]:
    """The job that makes each file of Snakemake's graph, each of `further_paths`, and each input of those.

    The graph lacks the makers of some inputs if the user has restricted it, as with --allowed-rules.
    """
    jobs = {str(path): job for job in dag.jobs if is_ours(job) for path in job.output}
    pending = [*further_paths, *(str(path) for job in set(jobs.values()) for path in job.input)]
    while pending:
        path = pending.pop()
        if path not in jobs and (job := await _maker(dag, path)):
            jobs |= dict.fromkeys(map(str, job.output), job)
            pending += map(str, job.input)
    return jobs


async def _maker(dag: Any, path: str) -> Any:
    """The job that would make a file, or None if the file is no part of any study in this config."""
    for rule in dag.workflow.rules:
        if any(output.match(path) for output in rule.output):
            with suppress(InputFunctionException):
                job = await dag.new_job(rule, targetfile=path)
                return job if is_ours(job) else None
    return None


def planned_files(jobs: dict[str, Any]) -> PlannedFiles:
    planned = PlannedFiles(source_checksums=source_checksums())
    temporary = {str(path) for job in set(jobs.values()) for path in job.output if path.is_temp}
    for path, job in jobs.items():
        program = " ".join(job.params.code)
        if program not in planned.programs:
            planned.programs[program] = source_hashes(sources(*job.params.code))
        inputs = [str(each) for each in job.input if each in jobs]
        means = temporary | {str(each) for each in job.input if each.is_ancient}
        lasting = [each for each in inputs if each not in means]
        settings = digest([path, settings_of(job), lasting])
        planned.files[path] = PlannedFile(settings, program, lasting, [each for each in inputs if each in means])
    return planned


def stored_data(prefix: str) -> list[str]:
    return [f"{prefix}data/{path.relative_to(prefix + 'data')}" for path in Path(prefix, "data").rglob("*.h5")]
