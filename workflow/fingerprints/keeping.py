"""The setting `stale_data`, by which the user decides on files that are costly to make and may still be right.

These are generated data sets whose settings are unchanged, and the data and models of a release without fingerprints.
"""

import sys
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.workflow.fingerprints import earlier_releases
from pgvarmion.workflow.fingerprints.planned import Comparison, Mismatch

_DATA_RULES = ("solve_shard", "merge_shards")
_COSTLY_FOLDERS = ("data/", "results/models/")
_LARGE_BYTES = 5e9
_MOST_NAMES_SHOWN = 6


def apply_stale_data(comparison: Comparison, jobs: Mapping[str, Any], stale_data: str, dry: bool) -> None:
    """Keep the files in question, say that they will be made again, or stop the run so that the user can decide."""
    files = comparison.planned.files
    trial = comparison if stale_data == "keep" else comparison.copy()
    reasons = {}
    for path in TopologicalSorter({path: file.inputs for path, file in files.items()}).static_order():
        if reason := _reason_to_ask(trial, path, jobs[path]):
            reasons[path] = reason
            trial.accept(path, lasting=stale_data == "keep" and not dry)
    reasons = {path: reason for path, reason in reasons.items() if comparison.found(path).exists}
    if reasons and stale_data != "keep":
        _announce_remaking(reasons, "To keep it, run once with --config stale_data=keep.", stale_data, dry)
    if unfit := _data_without_fingerprint(trial, jobs):
        reasons = dict.fromkeys(unfit, "an earlier release made it with other settings")
        remedy = "To keep it, give the settings that `pgvarmion inspect` shows, and --config stale_data=keep."
        _announce_remaking(reasons, remedy, stale_data, dry)


def _data_without_fingerprint(comparison: Comparison, jobs: Mapping[str, Any]) -> list[str]:
    """The generated data files of an earlier release that have not been accepted."""
    generated = [path for path in comparison.planned.files if jobs[path].rule.name in _DATA_RULES]
    existing = [path for path in generated if comparison.found(path).exists]
    return [path for path in existing if comparison.mismatch(path) is Mismatch.NO_FINGERPRINT]


def _reason_to_ask(comparison: Comparison, path: str, job: Any) -> str | None:
    """Why a file that the user may keep is out of date. None if it is up to date, or if it cannot be kept."""
    if not path.startswith(_COSTLY_FOLDERS) or any(map(comparison.cause, comparison.planned.files[path].inputs)):
        return None
    mismatch, found = comparison.mismatch(path), comparison.found(path)
    if mismatch is Mismatch.NO_FINGERPRINT:
        return "an earlier release made it" if found.exists and earlier_releases.fits_the_plan(path, job) else None
    if job.rule.name not in _DATA_RULES or found.fingerprint is None:
        return None
    if mismatch is Mismatch.CODE:
        changed = {name for name, _ in found.fingerprint.code.items() ^ comparison.planned.code(path).items()}
        return f"its code has changed ({_listed(changed)})"
    return f"{path} {mismatch.value}" if mismatch is Mismatch.EDITED else None


def _announce_remaking(reasons: Mapping[str, str], how_to_keep: str, stale_data: str, dry: bool) -> None:
    size = sum(Path(path).stat().st_size for path in reasons)
    folders = _listed(str(Path(path).parent) for path in reasons)
    causes = " and ".join(dict.fromkeys(reasons.values()))
    fact = f"The data in {folders} ({size / 1e9:.2g} GB) is out of date, because {causes}."
    must_ask = stale_data == "ask" or (stale_data != "remake" and size > _LARGE_BYTES)
    if must_ask and not dry:
        raise InputError(f"{fact} {how_to_keep} To replace it, pass --config stale_data=remake.")
    print(f"{fact} It {'would' if dry else 'will'} be made again where it is needed.", file=sys.stderr)


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(set(names))
    rest = len(ordered) - _MOST_NAMES_SHOWN
    return ", ".join(ordered[:_MOST_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
