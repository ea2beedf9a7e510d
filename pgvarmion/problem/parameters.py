"""The parameters μ of a family of problems."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pydantic

from pgvarmion.errors import InputError, suggest
from pgvarmion.schema import Number, Settings


class Parameter(Settings):
    range: tuple[Number, Number]
    scale: Literal["linear", "log"] = "linear"

    @pydantic.model_validator(mode="after")
    def _usable_range(self) -> Self:
        if not self.range[0] < self.range[1]:
            raise ValueError(f"range {list(self.range)} is empty; write [low, high] with low < high")
        if self.scale == "log" and self.range[0] <= 0:
            raise ValueError("a log scale needs a positive range; use `scale: linear`")
        return self

    def from_unit(self, t: Any) -> Any:
        """Map [0, 1] onto the range, evenly on the parameter's scale."""
        low, high = self.range
        return np.clip(low * (high / low) ** t if self.scale == "log" else low + (high - low) * t, low, high)


def centre(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The middle of each range, on its own scale."""
    return {name: float(parameter.from_unit(0.5)) for name, parameter in parameters.items()}


def require_names(given: Mapping[str, Any] | None, expected: Mapping[str, Any]) -> Mapping[str, Any]:
    """`given`, if it has a value for each expected parameter and for nothing else."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must be a dict from names to values; the names are {list(expected)}")
    for name in given:
        if name not in expected:
            raise InputError(f"unknown parameter {name!r}; {suggest(name, expected)}")
    if missing := [name for name in expected if name not in given]:
        raise InputError(f"parameters: give a value for {', '.join(missing)}")
    return given
