"""Sources: inputs that are one number each, the total that enters in a region, on a face or at a point."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator

from pgvarmion.errors import InputError
from pgvarmion.geometry.domain import Domain
from pgvarmion.problem.given_functions import Constant
from pgvarmion.problem.place import Place, named_face, named_region, point_place
from pgvarmion.schema import Labelled, as_list

Point = Annotated[tuple[Constant, ...], BeforeValidator(as_list)]


class SourceSettings(Labelled):
    """One entry of `sources`. The total is spread evenly over its place. Training draws it from the `range`.

    In elasticity it is a force along a `direction`, or else a `pressure` on a face.
    """

    region: str | None = None
    face: str | None = None
    point: Point | None = None
    pressure: str | None = None
    direction: Point | None = None
    range: tuple[Constant, Constant] | None = None

    @pydantic.model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(each is not None for each in (self.region, self.face, self.point, self.pressure)) != 1:
            raise ValueError("give exactly one of `region`, `face`, `point` and `pressure`, as in `{face: base}`.")
        if self.direction is not None and (self.pressure or not any(self.direction)):
            raise ValueError("the `direction` is that of a force, and not of a pressure. It must not be 0.")
        if self.range and not self.range[0] < self.range[1]:
            raise ValueError(f"the range {list(self.range)} is empty. Write [low, high] with low < high.")
        return self

    def place(self, domain: Domain) -> Place:
        if self.pressure is not None:
            place = named_face(self.pressure, domain.nodes())
            if not domain.is_outer(str(place.face)):
                raise InputError(
                    "this face is periodic or lies inside the body, so no pressure acts on it. Use another."
                )
            return replace(place, is_pressure=True)
        if self.direction is None:
            return self._where(domain)
        if len(self.direction) != len(domain.box):
            raise InputError(f"the direction has {len(self.direction)} component(s). Give {len(domain.box)}.")
        return replace(
            self._where(domain), direction=tuple(np.divide(self.direction, np.hypot.reduce(self.direction)).tolist())
        )

    def _where(self, domain: Domain) -> Place:
        nodes = domain.nodes()
        if self.face is not None:
            return named_face(self.face, nodes)
        if self.point is None:
            return named_region(str(self.region), nodes, domain.box)
        place = point_place(self.point, nodes, domain.box)
        is_singular = len(domain.box) > 1 or (nodes.radial_power and self.point[0] <= 0)
        return replace(place, reach=domain.unresolved_distance(np.array(self.point))) if is_singular else place
