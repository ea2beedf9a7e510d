"""Turning the attributes of a file from an earlier release into today's. `hdf5.facts_of` applies this to every file.

So no reader has to know of older names. An attribute or an array that a file lacks needs no migration, as long as its
reader takes the default that holds for such files.
"""

from dataclasses import asdict
from typing import Any

from pgvarmion.diagnostics import Cause, Diagnostic, Kind
from pgvarmion.io.text import source_without_folders

# For each attribute, the values that have another name today.
_RENAMED = {"model": {"pg-varmion-newton": "pg-varmion-reduced"}, "estimator": {"remainder": "second-solve"}}


def migrated(facts: dict[str, Any]) -> dict[str, Any]:
    for key, names in _RENAMED.items():
        if isinstance(facts.get(key), str):
            facts[key] = names.get(facts[key], facts[key])
    if isinstance(facts.get("source"), dict):  # An older import named folders, which must not be passed on.
        facts["source"] = source_without_folders(facts["source"])
    if "diagnostics" not in facts and ("warnings" in facts or "output_warnings" in facts):
        _add_diagnostics(facts)
    if "gradient_error" in facts or "local_gradient_errors" in facts:  # They stood for the flux and the stresses too.
        errors = {"typical": facts.pop("gradient_error", 0.0)} | facts.pop("local_gradient_errors", {})
        facts["quantity_errors"] = dict.fromkeys(("gradient", "flux", "stress", "von-mises", "hoop-stress"), errors)
    return facts


def _add_diagnostics(facts: dict[str, Any]) -> None:
    """Earlier releases stored warnings only as text, in three lists."""
    general, of_outputs = facts.get("warnings", []), facts.pop("output_warnings", [])
    only_for_functions = facts.pop("only_for_functions", [])
    doubts = [Diagnostic(Kind.UNKNOWN, text, "") for text in general]
    doubts += [Diagnostic(Kind.UNRESOLVED_OUTPUT, text, "", cause=Cause.RESOLUTION) for text in of_outputs]
    facts["diagnostics"] = [
        asdict(each) | {"only_for_functions": each.finding in only_for_functions} for each in doubts
    ]
    facts["warnings"] = [*general, *of_outputs]
