"""Sources: inputs that are one number each, the total that enters in a region, on a face or at a point."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator

from pgvarmion.geometry.domain import Domain
from pgvarmion.problem.expressions import Constant
from pgvarmion.problem.places.place import Place, named_face, named_region, point_place
from pgvarmion.schema import Settings, as_list

Point = Annotated[tuple[Constant, ...], BeforeValidator(as_list)]


class SourceSettings(Settings):
    """One entry of `sources`. The total is spread evenly over its place. Training draws it from the `range`."""

    region: str | None = None
    face: str | None = None
    point: Point | None = None
    range: tuple[Constant, Constant] | None = None

    @pydantic.model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(each is not None for each in (self.region, self.face, self.point)) != 1:
            raise ValueError("give exactly one of `region`, `face` and `point`, as in `{face: base}`.")
        if self.range and not self.range[0] < self.range[1]:
            raise ValueError(f"the range {list(self.range)} is empty. Write [low, high] with low < high.")
        return self

    def place(self, domain: Domain) -> Place:
        nodes = domain.nodes()
        if self.face is not None:
            return named_face(self.face, nodes)
        if self.point is None:
            return named_region(str(self.region), nodes, domain.box)
        place = point_place(self.point, nodes, domain.box)
        is_singular = len(domain.box) > 1 or (nodes.radial_power and self.point[0] <= 0)
        return replace(place, reach=domain.unresolved_distance(np.array(self.point))) if is_singular else place
