"""Which files a study may delete or replace: only those that it has written in this folder, as it left them.

Any other file in its way gets a new name beside the old one. That needs no copy, and keeps relative links whole.
"""

import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.workflow.fingerprints import stored
from pgvarmion.workflow.study.state import CHECKPOINT_SUFFIX

# Each line of a job's log begins with the time. The first says that the job starts, and the last that it is done.
_LOG_LINE = re.compile(rb"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3} (?P<ours>pgvarmion \S+ starts|done in .* peak memory)?")


def is_foreign(path: str) -> bool:
    """Whether something lies at `path` that the study has not written, or that was changed since."""
    if not os.path.lexists(path):
        return False
    if Path(path).is_symlink() or not Path(path).is_file():
        return True
    with suppress(InputError, OSError):  # What cannot be read cannot be shown to be ours.
        if path.endswith(".log"):
            return not _is_job_log(path)
        if path.endswith(CHECKPOINT_SUFFIX):
            return not hdf5.is_kind(path, "checkpoint")
        return not stored.look_at(path).is_own
    return True


def _is_job_log(path: str) -> bool:
    """Whether a file is empty, as when a job is killed at its start, or is a log to which nobody has added."""
    is_ours = not Path(path).stat().st_size
    with Path(path).open("rb") as file:
        for line in file:
            if not (match := _LOG_LINE.match(line)):
                return False
            is_ours = is_ours or bool(match["ours"])
    return is_ours


def move_foreign_aside(paths: Iterable[str], dry: bool = False) -> None:
    """Rename each foreign file among `paths` to NAME.backup-1, or to the next free number, and say so."""
    backups = {path: _free_backup_name(path) for path in sorted(set(paths)) if is_foreign(path)}
    if not backups:
        return
    if not dry:
        for path, backup in backups.items():
            Path(path).rename(backup)
    print(
        f"{len(backups)} file(s) lie where the study writes, but it has not written them, or they were changed since. "
        f"They {'would be' if dry else 'have been'} renamed, so nothing is lost:",
        *(f"  {path} -> {backup}" for path, backup in backups.items()),
        sep="\n",
        file=sys.stderr,
    )


def _free_backup_name(path: str) -> str:
    names = (f"{path}.backup-{number}" for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def require_inputs_elsewhere(inputs: Iterable[Path], planned: Iterable[str]) -> None:
    """Refuse an input that is a planned file or lies below one, by whatever links or spelling it is named."""
    by_identity = {_identity(place): file for file in inputs for place in (file, *file.resolve().parents)}
    for path in sorted(planned):
        if Path(path).exists() and (file := by_identity.get(_identity(Path(path)))):
            raise InputError(
                f"The input {file} lies where the study would write its own {path}. Move the input out of data/, "
                "results/ and logs/, remove any link to it there, and correct its path in the config or problem file."
            )


def require_folders(planned: Iterable[str]) -> None:
    """Refuse a file, or a link to nowhere, in the place of a folder of the planned files."""
    for folder in sorted({folder for path in planned for folder in Path(path).parents}):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"The study needs the folder {folder}, but a file or a broken link lies there. Move it.")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
