"""A record of the plan at the start of a run.

Each cluster job reads the Snakefile again, perhaps hours later. It takes its settings from this record, so that
later edits to the config do not change what it computes.
"""

import json
import os
import uuid
from pathlib import Path

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.io.text import is_file
from pgvarmion.workflow.study.meshes import keep_mesh
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.state import REPLACED_RUN, SNAPSHOT_VARIABLE, STATE


def take_snapshot(plan: Plan) -> None:
    """Store the plan and its meshes for the jobs of this run, and delete the snapshots of earlier runs."""
    for old in STATE.glob("snapshot-*"):
        old.unlink(missing_ok=True)
    for case in plan.cases.values():
        if case.problem:
            keep_mesh(case.problem)
    os.environ[SNAPSHOT_VARIABLE] = str(STATE / f"snapshot-{uuid.uuid4().hex}.json")
    write_text(os.environ[SNAPSHOT_VARIABLE], json.dumps(plan.resolved()))


def plan_of_job() -> Plan:
    """The plan of the run that submitted this cluster job.

    If a newer run has deleted it, the job fails here, before Snakemake removes the job's old outputs.
    """
    path = os.environ.get(SNAPSHOT_VARIABLE, "")
    if not is_file(path):
        raise InputError(REPLACED_RUN)
    return Plan.from_resolved(json.loads(Path(path).read_text("utf-8")))
