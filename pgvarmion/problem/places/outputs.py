"""Outputs: the numbers that an engineer asks of a solution, such as its mean in a region or its flux through a face."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import pydantic
from pydantic import Field

from pgvarmion.errors import located
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.places.place import Place, named_face, named_part, point_place
from pgvarmion.problem.places.sources import Point
from pgvarmion.schema import Name, Settings

EXTREMES = {"max": 1.0, "min": -1.0}  # the sign by which each becomes a maximum


@dataclass(frozen=True)
class Output:
    """An output of a `kind`, which is its key in the problem file, at a place."""

    kind: str
    place: Place

    @property
    def is_linear(self) -> bool:
        """Whether it is linear in u, at least if the equation is. It then has a weighting function."""
        return self.kind not in EXTREMES

    def as_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "place": self.place.as_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["kind"], Place.from_dict(stored["place"]))


class OutputSettings(Settings):
    """One entry of `outputs`. Each key but `point` takes the name of a region or a face, and `flux` only of a face."""

    mean: str | None = None
    integral: str | None = None
    max: str | None = None
    min: str | None = None
    point: Point | None = None
    flux: str | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError(f"give exactly one of {', '.join(type(self).model_fields)}, as in `{{mean: domain}}`.")
        return self

    @property
    def stated(self) -> tuple[str, Any]:
        """The kind, and the name or the point that is given with it."""
        return self.model_dump(exclude_none=True).popitem()

    def output(self, nodes: PointSet, box: Box) -> Output:
        kind, where = self.stated
        if kind == "point":
            return Output(kind, point_place(where, nodes, box))
        return Output(kind, named_face(where, nodes) if kind == "flux" else named_part(where, nodes, box))


Outputs = Annotated[dict[Name, OutputSettings], Field(max_length=100)]


class OutputsKey(Settings):
    """The key `outputs` alone, for data without a problem."""

    outputs: Outputs


def resolved_outputs(settings: Mapping[str, OutputSettings], nodes: PointSet, box: Box) -> dict[str, Output]:
    """The outputs, with their names of places looked up in the domain of the `nodes`."""
    outputs = {}
    for name, each in settings.items():
        with located(f"outputs.{name}"):
            outputs[name] = each.output(nodes, box)
    return outputs


def linear_names(outputs: Mapping[str, Output]) -> list[str]:
    return [name for name, output in outputs.items() if output.is_linear]
