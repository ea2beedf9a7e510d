"""The checks of fingerprints in Snakemake's main process: before the first job, and before and after each job."""

import asyncio
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.exceptions import WorkflowError

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5_opening import trusting_files
from pgvarmion.workflow.fingerprints import from_rules, stored
from pgvarmion.workflow.fingerprints.in_jobs import planned_files_path
from pgvarmion.workflow.fingerprints.keeping import apply_stale_data, require_fingerprints
from pgvarmion.workflow.fingerprints.ownership import move_foreign_aside, require_folders, require_inputs_elsewhere
from pgvarmion.workflow.fingerprints.planned import Comparison, PlannedFiles


class Part(NamedTuple):
    """One use of the workflow in a Snakefile. `input_files` are the user's files from which its plan was made."""

    prefix: str
    stale_data: str
    input_files: Collection[Path]
    prepare_jobs: Callable[[Any], None]  # It is given Snakemake's workflow, before the first job.


class RunChecks:
    """The checks of one run. `snakemake_patches.py` has Snakemake call them."""

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.planned: PlannedFiles | None = None

    async def plan(self, dag: Any) -> list[str]:
        """Store the planned files for the jobs, and return those that exist but are out of date.

        The choice `stale_data=keep` is made once, so it also covers the data that this run does not need.
        """
        kept = [
            path for part in self.parts if part.stale_data == "keep" for path in from_rules.stored_data(part.prefix)
        ]
        jobs = await from_rules.jobs_by_output(dag, kept)
        self.planned = from_rules.planned_files(jobs)
        comparison, dry = Comparison(self.planned), dag.workflow.output_settings.dryrun
        with _as_one_line():
            written = from_rules.files_written_by(dag.jobs)
            require_folders(written)
            for part in self.parts:
                folders = f"{part.prefix}data/", f"{part.prefix}results/"
                require_inputs_elsewhere(part.input_files, written)
                if part.stale_data != "remake":
                    require_fingerprints(comparison, [path for path in written if path.startswith(folders)])
                own_jobs = {path: job for path, job in jobs.items() if path.startswith(folders)}
                apply_stale_data(comparison, own_jobs, part.stale_data, dry)
            if not dry:
                self.planned.save(planned_files_path())
            return [path for path in jobs if comparison.found(path).exists and comparison.cause(path)]

    def prepare_jobs(self, workflow: Any) -> None:
        with _as_one_line():
            for part in self.parts:
                part.prepare_jobs(workflow)

    def remove_outputs(self, job: Any) -> None:
        """Remove a job's old outputs before it is submitted, so that it cannot seem to succeed without running."""
        outputs = self._planned_among(job.output)
        move_foreign_aside(outputs)
        for path in outputs:
            Path(path).unlink(missing_ok=True)
            stored.forget(path)

    async def check_outputs(self, job: Any, seconds: float) -> None:
        """Fail a job whose outputs are not as planned. A cluster's file system may take `seconds` to show them."""
        assert self.planned is not None
        deadline = time.monotonic() + seconds
        outputs = [path for path in self._planned_among(job.output) if Path(path).exists()]
        while True:
            try:
                with trusting_files():
                    return Comparison(self.planned).require_up_to_date(outputs)
            except InputError as error:
                if time.monotonic() > deadline:
                    raise WorkflowError(str(error)) from None
            await asyncio.sleep(1)

    def _planned_among(self, paths: Any) -> list[str]:
        return [str(path) for path in paths if self.planned and path in self.planned.files]


@contextmanager
def _as_one_line() -> Iterator[None]:
    """End the run with the message of an expected error, such as a full disk. Snakemake would print a traceback."""
    try:
        yield
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
