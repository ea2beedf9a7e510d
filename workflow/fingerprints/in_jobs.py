"""What every job does about fingerprints: it checks its code and its inputs, and marks its outputs."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import before_replacing
from pgvarmion.workflow.fingerprints.ownership import move_foreign_aside
from pgvarmion.workflow.fingerprints.planned import Comparison, PlannedFiles
from pgvarmion.workflow.fingerprints.source_files import changed_sources
from pgvarmion.workflow.fingerprints.stored import give_fingerprint
from pgvarmion.workflow.own_code import require_unchanged
from pgvarmion.workflow.study.state import CHECKPOINT_SUFFIX, REPLACED_RUN, SNAPSHOT_VARIABLE


def planned_files_path() -> Path:
    """Where the main process of this run stores its planned files, which is beside its snapshot."""
    return Path(os.environ[SNAPSHOT_VARIABLE]).with_suffix(".files.json")


@contextmanager
def fingerprinting(outputs: Sequence[str], own_code: Mapping[str, str]) -> Iterator[str]:
    """Check the job's code and inputs, and give each output that the block writes its fingerprint before it appears.

    `own_code` has the planned checksums of the user's code. The block gets the hash of all that makes the first output.
    """
    try:
        planned = PlannedFiles.load(planned_files_path())
    except FileNotFoundError:
        raise InputError(REPLACED_RUN) from None
    file, comparison = planned.files[outputs[0]], Comparison(planned)
    _require_planned_code(planned, outputs[0])
    require_unchanged(own_code)
    comparison.require_up_to_date([*file.inputs, *file.temporary_inputs])
    fingerprint = comparison.wanted(outputs[0])

    def mark(unfinished: Path, path: Path) -> None:
        if str(path) in outputs or path.name.endswith(CHECKPOINT_SUFFIX):
            move_foreign_aside([str(path)])  # The user may have put a file there while the job ran.
        if str(path) in outputs:
            _require_planned_code(planned, str(path))  # A model's modules are imported only as the job runs.
            require_unchanged(own_code)
            give_fingerprint(unfinished, str(path), replace(fingerprint, settings=planned.files[str(path)].settings))

    with before_replacing(mark):
        yield fingerprint.summary


def _require_planned_code(planned: PlannedFiles, output: str) -> None:
    """Refuse to go on with other code than the run has planned with.

    The job server may have imported the changed file. So later jobs stop too, even if the change is undone.
    """
    note = planned_files_path().with_suffix(".changed.txt")
    if changed := changed_sources(planned.code(output), planned.source_checksums):
        note.write_text(changed[0], "utf-8")
    if note.exists():
        name = note.read_text("utf-8")
        raise InputError(f"The source file {name} has changed since the run began. Start the run again.")
