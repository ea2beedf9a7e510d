"""The decision whether to generate data sets again after the code that generated them has changed."""

import json
import sys
from pathlib import Path

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.fingerprints.sources import digest, source_hashes, sources
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import DATASET
from pgvarmion.workflow.study.state import STATE

DATA_SCRIPT = "solve_shard"
_RECORD = STATE / "data-code.json"
_LARGE_BYTES = 5e9


def data_code(plan: Plan, dry: bool) -> str:
    """The fingerprint of the code that generates data. When it changes, Snakemake generates the data again.

    It stays the same if the code is unchanged, or if the user chooses to keep the data with `stale_data=keep`.
    """
    hashes = source_hashes(sources(DATA_SCRIPT))
    record = json.loads(_RECORD.read_text("utf-8")) if _RECORD.exists() else {}
    label = record.get("label")
    if record.get("hashes") == hashes:
        return str(label)
    files = _generated_files(plan)
    changed = sorted({name for name, _ in hashes.items() ^ record.get("hashes", hashes).items()})
    if not (files and changed and plan.config.stale_data == "keep"):
        if files and (record or any(Path(".snakemake", "metadata").glob("*"))):  # an earlier run made the files
            _announce_remaking(files, changed, plan.config.stale_data, dry)
        label = digest([hashes, label])
    if not dry:
        write_text(_RECORD, json.dumps({"label": label, "hashes": hashes}))
    return str(label)


def _generated_files(plan: Plan) -> list[Path]:
    """The data sets of the plan that exist already, apart from imported ones."""
    generated = [case for case in plan.cases.values() if case.problem]
    files = [Path(DATASET.format(problem=case.name, dataset=name)) for case in generated for name in case.samples]
    return [file for file in files if file.exists()]


def _announce_remaking(files: list[Path], changed: list[str], stale_data: str, dry: bool) -> None:
    """Print why `files` are out of date, or stop the run if the setting `stale_data` leaves the decision to the user.

    `changed` names the changed source files. It is empty if the data comes from a release that recorded none.
    """
    size = sum(file.stat().st_size for file in files)
    folders = ", ".join(sorted({str(file.parent) for file in files}))
    cause, keep = f"its code has changed ({', '.join(changed)})", "--config stale_data=keep"
    if not changed:
        cause, keep = "an earlier release generated it", "`data --touch` and the config that generated it"
    fact = f"The data in {folders} ({size / 1e9:.2g} GB) is out of date, because {cause}."
    must_ask = stale_data in ("ask", "keep") or (stale_data == "auto" and size > _LARGE_BYTES)
    if must_ask and not dry:
        raise InputError(f"{fact} To keep it, run once with {keep}. To replace it, pass --config stale_data=remake.")
    print(f"{fact} It {'would' if dry else 'will'} be generated again where it is needed.", file=sys.stderr)
