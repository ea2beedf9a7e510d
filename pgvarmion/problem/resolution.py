"""The optional parts of a problem file: mesh, sensors, output nodes and forcings, with their defaults."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field

from pgvarmion.errors import InputError
from pgvarmion.schema import Count, Counts, Name, Number, Positive, Settings

# By dimension: 1, 2, 3.
DEFAULT_ELEMENTS = (1499, 49, 10)
DEFAULT_SENSORS = (40, 40, 14)
DEFAULT_NODES = (200, 64, 20)
DEFAULT_FIELD_POINTS = (201, 65, 17)  # both of the above, if there are fields
DEFAULT_SINE_TERMS = (10, 10, 3)
MAX_UNKNOWNS = (200_000, 300_000, 40_000)
MAX_SINE_TERMS = (500, 100, 20)
MIN_FIELD_LENGTH = (0.002, 0.005, 0.03)
BLOCK_SAMPLES = (500, 100, 20)  # small blocks stay in the cache
MAX_BLOCK_VALUES = 5_000_000
MAX_AXIS_POINTS = 4096
MAX_GRID_POINTS = 2_000_000
MAX_MESH_UNKNOWNS = {2: 1_000_000, 3: 200_000}
MAX_QUADRATIC_NODES = 60_000  # on a mesh with more, f and u are stored at the vertices alone
MESH_BLOCK_SAMPLES = 100
MAX_SUPERPOSED_VALUES = 80_000_000  # random waves times unknowns

Face = Literal["left", "right", "bottom", "top", "front", "back"]


class MeshSettings(Settings):
    """Of a box: `elements`, and in `grading` how many times smaller than the largest those next to a face are.

    Of another shape: its `file`, and conditions on the coordinates that name further `boundaries` and `regions`.
    """

    elements: Counts | None = None
    degree: Annotated[Count, Field(le=5)] = 3
    grading: dict[Face, Annotated[Number, Field(ge=1, le=1e9)]] = Field(default_factory=dict)
    file: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)] | None = None
    boundaries: dict[Name, str] = Field(default_factory=dict)
    regions: dict[Name, str] = Field(default_factory=dict)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _quadratic_by_default(cls, content: Any) -> Any:
        """A path alone stands for `file`."""
        content = {"file": content} if isinstance(content, str | Path) else content
        if isinstance(content, dict) and content.get("file") and content.get("degree") is None:
            return content | {"degree": 2}
        return content

    @pydantic.model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if self.file and (self.elements or self.grading):
            raise ValueError("`elements` and `grading` are for a box; refine the mesh of `file` in its mesher")
        if self.file and self.degree > 3:
            raise ValueError("the degree on a mesh from a file is 1, 2 or 3")
        if not self.file and (self.boundaries or self.regions):
            raise ValueError("`boundaries` and `regions` name parts of a mesh `file`; a box has its faces, and `if`")
        return self


class Points(Settings):
    """A tensor grid. A number or a list alone stands for `count`."""

    count: Counts | None = None
    rule: Literal["gauss", "uniform"] = "gauss"

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_count(cls, content: Any) -> Any:
        return cls.stated(content)

    @staticmethod
    def stated(content: Any) -> dict[str, Any]:
        """The keys that have a value."""
        keys = dict(content) if isinstance(content, dict | Points) else {"count": content}
        return {key: value for key, value in keys.items() if value is not None}


class Forcing(Settings):
    """Random sines with `terms` frequencies an axis, or a Gaussian field; `length` is a share of each side."""

    kind: Literal["sines", "grf"] = "sines"
    terms: Count | None = None
    length: Annotated[Positive, Field(le=10)] = 0.1
    amplitude: Positive | None = None
    positive: bool = False
    dirichlet: Positive | None = None


def per_axis(counts: tuple[int, ...] | None, defaults: tuple[int, ...], dimension: int) -> tuple[int, ...]:
    counts = counts or (defaults[dimension - 1],)
    if len(counts) not in (1, dimension):
        raise InputError(f"has {len(counts)} entries; give one number, or {dimension}")
    return counts * dimension if len(counts) == 1 else counts
