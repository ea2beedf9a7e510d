"""The parameters μ of a family of problems."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Self

import numpy as np
import pydantic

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

    def centred(self, values: Any, log: Callable[[Any], Any] = np.log) -> Any:
        """Map the range onto [−1, 1]: the inverse of `from_unit`, stretched. Tensors bring their own `log`."""
        low, high = self.range
        if self.scale == "log":
            values, low, high = log(values), np.log(low), np.log(high)
        return (2 * values - low - high) / (high - low)


def at_unit(parameters: Mapping[str, Parameter], unit: Iterable[Any]) -> dict[str, Any]:
    """The values at a point of the unit cube, which has one coordinate, or array of them, for each parameter."""
    return {name: parameter.from_unit(t) for (name, parameter), t in zip(parameters.items(), unit, strict=True)}


def centre(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The middle of each range, on its own scale."""
    return {name: float(parameter.from_unit(0.5)) for name, parameter in parameters.items()}
