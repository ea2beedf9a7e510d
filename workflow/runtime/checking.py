"""The checks of fingerprints in Snakemake's main process: before the first job, and before and after each job."""

import asyncio
import sys
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5_opening import trusting_files
from pgvarmion.workflow.fingerprints import from_rules, stored
from pgvarmion.workflow.fingerprints.in_jobs import planned_files_path
from pgvarmion.workflow.fingerprints.keeping import apply_stale_data, require_fingerprints
from pgvarmion.workflow.fingerprints.ownership import move_foreign_aside, require_folders, require_inputs_elsewhere
from pgvarmion.workflow.fingerprints.planned import Comparison, PlannedFiles


class RunChecks:
    """The checks of one run. `snakemake_patches.py` has Snakemake call them."""

    def __init__(self, stale_data: str, input_files: Collection[Path]) -> None:
        self.stale_data, self.input_files = stale_data, input_files
        self.planned: PlannedFiles | None = None

    async def plan(self, dag: Any) -> list[str]:
        """Store the planned files for the jobs, and return those that exist but are out of date.

        The choice `stale_data=keep` is made once, so it also covers the data that this run does not need.
        """
        workflow, stale_data = dag.workflow, self.stale_data
        jobs = await from_rules.jobs_by_output(dag, from_rules.stored_data() if stale_data == "keep" else ())
        self.planned = from_rules.planned_files(jobs)
        comparison, dry = Comparison(self.planned), workflow.output_settings.dryrun
        try:
            written = from_rules.files_written_by(dag.jobs)
            require_inputs_elsewhere(self.input_files, written)
            require_folders(written)
            if stale_data != "remake":
                require_fingerprints(comparison, written)
            apply_stale_data(comparison, jobs, stale_data, dry)
            out_of_date = [path for path in jobs if comparison.found(path).exists and comparison.cause(path)]
        except InputError as error:
            sys.exit(f"error: {error}")  # Snakemake would print any exception with a traceback.
        if not dry:
            self.planned.save(planned_files_path())
        return out_of_date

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
