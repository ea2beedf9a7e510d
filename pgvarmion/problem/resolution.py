"""The optional parts of a problem file: mesh, sensors, output nodes and forcings, with their defaults."""

from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from pgvarmion.errors import InputError
from pgvarmion.schema import Count, Counts, Number, Positive, Settings

# By dimension: 1, 2, 3.
DEFAULT_ELEMENTS = (1499, 49, 10)
DEFAULT_SENSORS = (40, 40, 14)
DEFAULT_NODES = (200, 64, 20)
DEFAULT_SINE_TERMS = (10, 10, 3)
MAX_UNKNOWNS = (200_000, 300_000, 40_000)
MAX_SINE_TERMS = (500, 100, 20)
MIN_FIELD_LENGTH = (0.002, 0.005, 0.03)
BLOCK_SAMPLES = (500, 100, 20)  # small blocks stay in the cache
MAX_BLOCK_VALUES = 5_000_000
MAX_AXIS_POINTS = 4096
MAX_GRID_POINTS = 2_000_000

Face = Literal["left", "right", "bottom", "top", "front", "back"]


class Mesh(Settings):
    """`grading` gives, for a face, how many times smaller than the largest the elements next to it are."""

    elements: Counts | None = None
    degree: Annotated[Count, Field(le=5)] = 3
    grading: dict[Face, Annotated[Number, Field(ge=1, le=1e9)]] = Field(default_factory=dict)


class Points(Settings):
    """A tensor grid. A number or a list alone stands for `count`."""

    count: Counts | None = None
    rule: Literal["gauss", "uniform"] = "gauss"

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_count(cls, content: Any) -> Any:
        return content if isinstance(content, dict | Points) else {"count": content}


class Forcing(Settings):
    """Random sines with `terms` frequencies an axis, or a Gaussian field; `length` is a share of each side."""

    kind: Literal["sines", "grf"] = "sines"
    terms: Count | None = None
    length: Annotated[Positive, Field(le=10)] = 0.1
    amplitude: Positive | None = None


def per_axis(counts: tuple[int, ...] | None, defaults: tuple[int, ...], dimension: int) -> tuple[int, ...]:
    counts = counts or (defaults[dimension - 1],)
    if len(counts) not in (1, dimension):
        raise InputError(f"has {len(counts)} entries; give one number, or {dimension}")
    return counts * dimension if len(counts) == 1 else counts
