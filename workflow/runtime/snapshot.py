"""What a run resolved when it began. Each cluster job reads the Snakefile anew, and must see the same."""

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
from pgvarmion.workflow.runtime import remaking
from pgvarmion.workflow.runtime.sources import all_sources, digest, short_name, source_hashes, sources
from pgvarmion.workflow.study.meshes import keep_mesh
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import STATE

VARIABLE = "PGVARMION_SNAPSHOT"


@dataclass(frozen=True, eq=False)
class Snapshot:
    plan: Plan
    data_code: str  # stands for the code that made the data sets; it stays the same if the user keeps them
    checksums: Mapping[str, str] | None = None  # of the source files when the run began; None in the run itself

    @classmethod
    def take(cls, overrides: Mapping[str, Any], dry: bool) -> Self:
        """Unless the run is `dry`, store it for the jobs, in place of those of earlier runs."""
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
            os.environ[VARIABLE] = str(STATE / f"snapshot-{uuid.uuid4().hex}.json")
            write_text(os.environ[VARIABLE], json.dumps(content))
        return snapshot

    @classmethod
    def of_job(cls) -> Self:
        """A job that outlived its run ends here, before Snakemake removes the outputs that it is to make."""
        if not is_file(path := os.environ.get(VARIABLE, "")):
            raise InputError("this job belongs to a run that another has replaced, so it does nothing")
        content = json.loads(Path(path).read_text("utf-8"))
        return cls(Plan.from_resolved(content["plan"]), content["data_code"], content["checksums"])

    def code(self, script: str, *modules: str) -> str:
        """The fingerprint of a job's code, for its `params`."""
        files = sources(script, *modules)
        if self.checksums and (changed := _checksums(files).items() - self.checksums.items()):
            raise InputError(f"{min(changed)[0]} has changed since the run began; start the run again")
        return self.data_code if script == remaking.SCRIPT else digest(source_hashes(files))


def _checksums(files: Iterable[str]) -> dict[str, str]:
    return {short_name(file): hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16] for file in files}
