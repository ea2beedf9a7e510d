"""The facts on where a data set came from. Its file and the files of its models hold them as attributes."""

from collections.abc import Mapping
from typing import Any

IDENTIFYING_KEYS = ("problem", "problem_definition", "dataset", "seed", "source")
# The warnings and the error come from checks of the first samples, so only the first shard of a data set has them.
_CHECK_KEYS = ("warnings", "output_warnings", "only_for_functions", "discretisation_error", "edge_errors")
ORIGIN_KEYS = (*IDENTIFYING_KEYS, *_CHECK_KEYS, "gradient_error", "local_gradient_errors")


def origin_in(facts: Mapping[str, Any]) -> dict[str, Any]:
    """The origin among the attributes of a file."""
    return {key: facts[key] for key in ORIGIN_KEYS if key in facts}
