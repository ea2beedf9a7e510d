"""A record of the plan at the start of a run.

Each cluster job reads the Snakefile again, perhaps hours later. It takes its settings from this record, so that
later edits to the config do not change what it computes.
"""

import json
import os
import uuid
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.io.text import is_file
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.state import REPLACED_RUN, SNAPSHOT_VARIABLE, STATE

_plans: dict[str, Any] = {}  # by their prefixes, as a Snakefile may use the workflow as a module several times


def take_snapshot(plan: Plan, prefix: str) -> None:
    """Store the plan for the jobs of this run, and delete the snapshots of earlier runs."""
    if not _plans:
        for old in STATE.glob("snapshot-*"):
            old.unlink(missing_ok=True)
        os.environ[SNAPSHOT_VARIABLE] = str(STATE / f"snapshot-{uuid.uuid4().hex}.json")
    _plans[prefix] = plan.resolved()
    write_text(os.environ[SNAPSHOT_VARIABLE], json.dumps(_plans))


def plan_of_job(prefix: str) -> Plan:
    """The plan of the run that submitted this cluster job.

    If a newer run has deleted it, the job fails here, before Snakemake removes the job's old outputs.
    """
    path = os.environ.get(SNAPSHOT_VARIABLE, "")
    if not is_file(path):
        raise InputError(REPLACED_RUN)
    return Plan.from_resolved(json.loads(Path(path).read_text("utf-8"))[prefix])
