"""The facts on where a data set came from. Its file and the files of its models hold them as attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pgvarmion.diagnostics import Diagnostic, Kind, as_warnings
from pgvarmion.problem.words import WORD_KEYS

_MESH_KEYS = ("solver_mesh", "solver_mesh_recipe", "node_thinnings")
IDENTIFYING_KEYS = (
    "problem",
    "problem_definition",
    "nutils_form",
    *_MESH_KEYS,
    "dataset",
    "forcing",
    "noise",
    "seed",
    "source",
)
# The warnings and the error come from checks of the first samples, so only the first shard of a data set has them.
_CHECK_KEYS = ("warnings", "diagnostics", "discretisation_error", "edge_errors")
ORIGIN_KEYS = (*IDENTIFYING_KEYS, *WORD_KEYS, *_CHECK_KEYS, "quantity_errors", "output_errors")
_KINDS = {kind.value: kind for kind in Kind}  # A file from a later release may name others.


def origin_in(facts: Mapping[str, Any]) -> dict[str, Any]:
    """The origin among the attributes of a file."""
    return {key: facts[key] for key in ORIGIN_KEYS if key in facts}


def is_generated(origin: Mapping[str, Any]) -> bool:
    """Whether the solver made the data. A `problem_definition` can be solved again, but a `nutils_form` cannot."""
    return "problem_definition" in origin or "nutils_form" in origin


def diagnostics_in(origin: Mapping[str, Any]) -> list[Diagnostic]:
    """The doubts with which a data set or a model was made."""
    return [
        Diagnostic(**each | {"kind": _KINDS.get(each["kind"], Kind.UNKNOWN)}) for each in origin.get("diagnostics", ())
    ]


def with_diagnostics(origin: Mapping[str, Any], further: Sequence[Diagnostic]) -> dict[str, Any]:
    """The origin with further doubts. `warnings` repeats them all as text, for those who read the file."""
    if not further:
        return dict(origin)
    doubts = [*diagnostics_in(origin), *further]
    return {**origin, "diagnostics": list(map(asdict, doubts)), "warnings": list(map(str, as_warnings(doubts)))}
