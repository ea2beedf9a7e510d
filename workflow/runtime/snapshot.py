"""A record of the plan and the code at the start of a run.

Each cluster job reads the Snakefile again, perhaps hours later. It takes its settings from this record, so that
later edits to the config do not change what it computes.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.io.text import is_file
from pgvarmion.workflow.fingerprints.sources import all_sources, digest, short_name, source_hashes, sources
from pgvarmion.workflow.runtime import remaking
from pgvarmion.workflow.study.meshes import keep_mesh
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.state import STATE

SNAPSHOT_VARIABLE = "PGVARMION_SNAPSHOT"  # holds the path of the stored snapshot


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The plan of a run, and the state of its code.

    `data_code` is the fingerprint of the code that generates data (see `remaking.data_code`). In a cluster job,
    `checksums` are those of the source files at the start of the run. In the main process it is None.
    """

    plan: Plan
    data_code: str
    checksums: Mapping[str, str] | None = None

    @classmethod
    def take(cls, overrides: Mapping[str, Any], dry: bool) -> Self:
        """Plan a run from the config. Unless it is a dry run, store the snapshot and delete those of earlier runs."""
        plan = Plan(overrides)
        snapshot = cls(plan, remaking.data_code(plan, dry))
        if not dry:
            for old in STATE.glob("snapshot-*.json"):
                old.unlink(missing_ok=True)
            for case in plan.cases.values():
                if case.problem:
                    keep_mesh(case.problem)
            checksums = _checksums(all_sources())
            content = {"plan": plan.resolved(), "data_code": snapshot.data_code, "checksums": checksums}
            os.environ[SNAPSHOT_VARIABLE] = str(STATE / f"snapshot-{uuid.uuid4().hex}.json")
            write_text(os.environ[SNAPSHOT_VARIABLE], json.dumps(content))
        return snapshot

    @classmethod
    def of_job(cls) -> Self:
        """Read the snapshot of the run that submitted this cluster job.

        If a newer run has deleted it, the job fails here, before Snakemake removes the job's old outputs.
        """
        path = os.environ.get(SNAPSHOT_VARIABLE, "")
        if not is_file(path):
            raise InputError("A newer run has replaced the run of this job, so the job stops. No action is needed.")
        content = json.loads(Path(path).read_text("utf-8"))
        return cls(Plan.from_resolved(content["plan"]), content["data_code"], content["checksums"])

    def code(self, script: str, *modules: str) -> str:
        """A hash of a script, of `modules`, and of what they import. When it changes, Snakemake runs the job again."""
        files = sources(script, *modules)
        changed = _checksums(files).items() - self.checksums.items() if self.checksums else None
        if changed:
            raise InputError(f"The source file {min(changed)[0]} has changed since the run began. Start the run again.")
        return self.data_code if script == remaking.DATA_SCRIPT else digest(source_hashes(files))


def _checksums(files: Iterable[str]) -> dict[str, str]:
    return {short_name(file): hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16] for file in files}
