"""Whether data sets are made again when the code that made them has changed."""

import json
import sys
from pathlib import Path

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.runtime.sources import digest, source_hashes, sources
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import DATASET, STATE

SCRIPT = "solve_shard"
_RECORD = STATE / "data-code.json"
_LARGE_BYTES = 5e9


def data_code(plan: Plan, dry: bool) -> str:
    """The fingerprint that the data rules carry. It changes with the code, unless the user keeps the data."""
    hashes = source_hashes(sources(SCRIPT))
    record = json.loads(_RECORD.read_text("utf-8")) if _RECORD.exists() else {}
    label = record.get("label")
    if record.get("hashes") != hashes:
        changed = sorted({name for name, _ in hashes.items() ^ record.get("hashes", {}).items()}) if record else None
        label = label if _keeps(plan, changed, dry) else digest([hashes, label])
        if not dry:
            write_text(_RECORD, json.dumps({"label": label, "hashes": hashes}))
    return str(label)


def _keeps(plan: Plan, changed: list[str] | None, dry: bool) -> bool:
    """`changed` is None in a folder without a record: a new one, or one of a release that kept none."""
    generated = [case for case in plan.cases.values() if case.problem]
    files = [Path(DATASET.format(problem=case.name, dataset=name)) for case in generated for name in case.samples]
    files = [file for file in files if file.exists()]
    if not files or (changed is None and not any(Path(".snakemake", "metadata").glob("*"))):
        return False
    choice, size = plan.config.stale_data, sum(file.stat().st_size for file in files)
    if choice == "keep" and changed:
        return True
    folders = ", ".join(sorted({str(file.parent) for file in files}))
    why = f"the code that made it has changed ({', '.join(changed)})" if changed else "an earlier release made it"
    keep = "--config stale_data=keep" if changed else "`data --touch`, if the config is the same as then"
    what = f"the data in {folders} ({size / 1e9:.2g} GB)"
    if not dry and (choice in ("ask", "keep") or (choice == "auto" and size > _LARGE_BYTES)):
        raise InputError(
            f"{what} would be made again, as {why}; keep it by one run with {keep}, or pass --config stale_data=remake"
        )
    print(f"{what} {'would be' if dry else 'is'} made again where it is needed, as {why}", file=sys.stderr)
    return False
