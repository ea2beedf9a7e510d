"""The facts on where a data set came from. Its file and the files of its models hold them as attributes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pgvarmion.io.text import without_folders

IDENTIFYING_KEYS = ("problem", "problem_definition", "dataset", "seed", "source")
# The warnings and the error come from checks of the first samples, so only the first shard of a data set has them.
_CHECK_KEYS = ("warnings", "output_warnings", "only_for_functions", "discretisation_error", "edge_errors")
ORIGIN_KEYS = (*IDENTIFYING_KEYS, *_CHECK_KEYS, "gradient_error", "local_gradient_errors")


def origin_in(facts: Mapping[str, Any]) -> dict[str, Any]:
    """The origin among the attributes of a file. An older file may name folders, which must not be passed on."""
    origin = {key: facts[key] for key in ORIGIN_KEYS if key in facts}
    if "source" in origin:
        origin["source"] = source_without_folders(origin["source"])
    return origin


def source_without_folders(source: Mapping[str, Any]) -> dict[str, Any]:
    """The record of an import, with each file called by its name alone. A folder often shows the user's name."""
    arrays = {key: without_folders(source[key]) for key in ("f", "u") if source.get(key)}
    axes = {"axis_names": list(map(_axis_without_folders, source["axis_names"]))} if "axis_names" in source else {}
    return {**source, **arrays, **axes}


def _axis_without_folders(name: str) -> str:
    """An axis is named after a file, or after a variable such as grid/x, which keeps its group."""
    return without_folders(name) if "." in name or Path(name).is_absolute() else name
