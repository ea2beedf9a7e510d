"""The setting `stale_data`, by which the user decides on files that are costly to make and may still be right."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.workflow.fingerprints.planned import Comparison, Mismatch

_DATA_SCRIPTS = ("solve_shard", "make_dataset")
_LARGE_BYTES = 5e9
_MOST_NAMES_SHOWN = 6


def require_fingerprints(comparison: Comparison, paths: Iterable[str]) -> None:
    """Refuse HDF5 files without a fingerprint among the planned `paths`. Other programs may rely on their names."""
    planned = [path for path in paths if path.endswith(".h5") and path in comparison.planned.files]
    existing = [path for path in planned if comparison.found(path).exists]
    if unknown := [path for path in existing if comparison.mismatch(path) is Mismatch.NO_FINGERPRINT]:
        raise InputError(
            f"The study would write {_listed(unknown)}, but an HDF5 file without a study's fingerprint lies there. "
            "Move it away, or pass --config stale_data=remake to have it renamed to NAME.backup-1."
        )


def apply_stale_data(comparison: Comparison, jobs: Mapping[str, Any], stale_data: str, dry: bool) -> None:
    """Keep the generated data in question, say that it will be made again, or stop the run so that the user decides."""
    generated = [path for path, job in jobs.items() if job.params.code[0] in _DATA_SCRIPTS]
    reasons = {path: reason for path in generated if (reason := _reason_to_ask(comparison, path))}
    if stale_data == "keep":
        for path in reasons:
            comparison.accept(path, lasting=not dry)
    elif existing := {path: reason for path, reason in reasons.items() if comparison.found(path).exists}:
        _announce_remaking(existing, stale_data, dry)


def _reason_to_ask(comparison: Comparison, path: str) -> str | None:
    """Why a data set that the user may keep is out of date. None if it is up to date, or if it cannot be kept."""
    mismatch, fingerprint = comparison.mismatch(path), comparison.found(path).fingerprint
    if fingerprint and mismatch is Mismatch.CODE:
        changed = {name for name, _ in fingerprint.code.items() ^ comparison.planned.code(path).items()}
        return f"its code has changed ({_listed(changed)})"
    return f"{path} {mismatch.value}" if mismatch is Mismatch.EDITED else None


def _announce_remaking(reasons: Mapping[str, str], stale_data: str, dry: bool) -> None:
    size = sum(Path(path).stat().st_size for path in reasons)
    folders = _listed(str(Path(path).parent) for path in reasons)
    causes = " and ".join(dict.fromkeys(reasons.values()))
    fact = f"The data in {folders} ({size / 1e9:.2g} GB) is out of date, because {causes}."
    must_ask = stale_data == "ask" or (stale_data != "remake" and size > _LARGE_BYTES)
    if must_ask and not dry:
        raise InputError(
            f"{fact} To keep it, run once with --config stale_data=keep. "
            "To replace it, pass --config stale_data=remake."
        )
    print(f"{fact} It {'would' if dry else 'will'} be made again where it is needed.", file=sys.stderr)


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(set(names))
    rest = len(ordered) - _MOST_NAMES_SHOWN
    return ", ".join(ordered[:_MOST_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
