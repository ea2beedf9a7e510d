"""The optional parts of a problem file: mesh, sensors, output nodes and forcings, with their defaults."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field

from pgvarmion.errors import InputError
from pgvarmion.schema import Count, Counts, Name, Number, Positive, Settings

# These have an entry for 1D, 2D and 3D. Elements and points are counted along one axis.
DEFAULT_ELEMENTS = (1499, 49, 10)
DEFAULT_SENSORS = (40, 40, 14)
DEFAULT_NODES = (200, 64, 20)
DEFAULT_FIELD_POINTS = (201, 65, 17)  # the default for both sensors and nodes in a problem with fields
DEFAULT_SINE_TERMS = (10, 10, 3)
MAX_SINE_TERMS = (500, 100, 20)
MIN_FIELD_LENGTH = (0.002, 0.005, 0.03)

DEFAULT_FILE_DEGREE = 2
MAX_AXIS_POINTS, MAX_GRID_POINTS = 4096, 2_000_000

Face = Literal["left", "right", "bottom", "top", "front", "back"]
_Source = Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)]


class MeshSettings(Settings):
    """The key `mesh` of a problem file, which describes the finite elements.

    A box takes the number of `elements` along each axis. Its `grading` says, for a face, how many times smaller than
    the largest element those next to that face are. Any other shape takes a mesh `file`. `boundaries`, and with a
    file `regions`, name further parts by conditions on the coordinates. `tags` and `facets` say which array or file
    marks its cells and its facets by numbers, and `check` whether cracks are refused. The `thickness` of a flat
    body takes the place of the one that its file states.
    """

    elements: Counts | None = None
    degree: Annotated[Count, Field(le=5)] = 3
    grading: dict[Face, Annotated[Number, Field(ge=1, le=1e9)]] = Field(default_factory=dict)
    file: _Source | None = None
    tags: _Source | None = None
    facets: _Source | None = None
    check: bool = True
    thickness: Annotated[Number, Field(gt=0)] | None = None
    boundaries: dict[Name, str] = Field(default_factory=dict)
    regions: dict[Name, str] = Field(default_factory=dict)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_path(cls, content: Any) -> Any:
        return {"file": content} if isinstance(content, str | Path) else content

    @pydantic.model_validator(mode="after")
    def _quadratic_by_default(self) -> Self:
        if self.file and "degree" not in self.model_fields_set:
            object.__setattr__(self, "degree", DEFAULT_FILE_DEGREE)  # This does not count as stating it.
        return self

    @property
    def is_fixed(self) -> bool:
        """Whether the user has stated the mesh, so that the solver may not look for a better one."""
        return "degree" in self.model_fields_set if self.file else bool(self.elements or self.grading)


class Points(Settings):
    """The key `sensors` or `nodes`: a grid of Gauss or uniform points. A number or a list alone means `count`."""

    count: Counts | None = None
    rule: Literal["gauss", "uniform"] = "gauss"

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_count(cls, content: Any) -> Any:
        return cls.stated(content)

    @staticmethod
    def stated(content: Any) -> dict[str, Any]:
        """The keys that the user has given a value, with a bare number or list under `count`."""
        keys = dict(content) if isinstance(content, dict | Points) else {"count": content}
        return {key: value for key, value in keys.items() if value is not None}


class Forcing(Settings):
    """The distribution of the random loads.

    They are sums of sines with `terms` frequencies along each axis, or Gaussian random fields whose correlation
    `length` is a fraction of each side. `amplitude` is max |f|, and `dirichlet` is the amplitude of Dirichlet inputs.
    With the kind "none", f is 0 and no input. Fluxes and Dirichlet inputs are then sums of sines.
    """

    kind: Literal["sines", "grf", "none"] = "sines"
    terms: Count | None = None
    length: Annotated[Positive, Field(le=10)] = 0.1
    amplitude: Positive | None = None
    positive: bool = False
    dirichlet: Positive | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_kind(cls, content: Any) -> Any:
        return {"kind": content.strip().lower()} if isinstance(content, str) else content


def per_axis(counts: tuple[int, ...] | None, defaults: tuple[int, ...], dimension: int) -> tuple[int, ...]:
    """One count for each axis. A single count holds for all axes, and None means the default for this dimension."""
    counts = counts or (defaults[dimension - 1],)
    if len(counts) not in (1, dimension):
        raise InputError(f"the list has {len(counts)} entries, but the domain is {dimension}D. Give one for each axis.")
    return counts * dimension if len(counts) == 1 else counts
