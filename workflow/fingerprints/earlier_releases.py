"""Whether a file from a release without fingerprints was made with today's settings."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.workflow.fingerprints.from_rules import settings_of

_CLOCK_SECONDS = 2  # Files state their time in whole seconds, and the clocks of a cluster's nodes differ a little.


def fits_the_plan(path: str, job: Any) -> bool:
    """Whether the file has the job's settings, and is no older than its inputs.

    A setting that the file does not state is looked up in Snakemake's record of the job.
    """
    try:
        stated = _stated_settings(path)
        created = _created(path)
        if any(_created(each) > created for each in job.input if Path(each).exists()):
            return False
    except InputError:
        return False
    recorded = _recorded_settings(path, job, created)
    return all(
        stated[name] == value if name in stated else repr(value) in recorded
        for name, value in settings_of(job).items()
        if name != "device"  # It matters for a new training, but a model from another device is as good.
    )


def _stated_settings(path: str) -> Mapping[str, Any]:
    """The settings in a file, under the names of the rules' params."""
    with hdf5.reading(path) as file:
        facts = hdf5.facts_of(file)
        stated: dict[str, Any] = {name: facts[name] for name in ("seed", "recipe", "basis") if name in facts}
        if hdf5.kind_of(file) == "dataset":
            stated["sample_count"] = len(file["u"])
    if "problem_definition" in facts:
        stated["problem"] = {key: value for key, value in facts["problem_definition"].items() if key != "basis"}
    return stated


def _created(path: str) -> float:
    return datetime.fromisoformat(hdf5.read_facts(path)["created"]).timestamp()


def _recorded_settings(path: str, job: Any, created: float) -> list[str]:
    """The params that Snakemake recorded. It also records those of a failed job, so the file must be from that job."""
    record = job.dag.workflow.persistence.metadata(next(each for each in job.output if each == path))
    is_from_that_job = record and record.starttime and created > record.starttime - _CLOCK_SECONDS
    return list(record.params or ()) if is_from_that_job else []
