"""Outputs: the numbers that an engineer asks of a solution, such as its mean in a region or its flux through a face."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.forms.quantities import Equation, own_axes, require_quantity
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.place import Place, named_face, named_part, point_place
from pgvarmion.problem.sources import Point
from pgvarmion.schema import Labelled, Name, Settings
from pgvarmion.spaces.components import PARTS, Components

_KINDS = ("mean", "integral", "max", "min", "point", "flux")
EXTREMES = {"max": 1.0, "min": -1.0}  # the sign by which each becomes a maximum


@dataclass(frozen=True)
class Output:
    """An output of a `kind`, which is its key in the problem file, at a place.

    It takes the entry `component` of a `quantity`, counted in its real, flat form. With None it takes the length.
    """

    kind: str
    place: Place
    quantity: str = "u"
    component: int | None = 0
    whole: str = ""  # if this is the real or the imaginary part of a complex output, the name of that

    @property
    def is_sampled(self) -> bool:
        """Whether it is not of one component of u, so that its quantity has to be evaluated all over its place."""
        return self.quantity != "u" or self.component is None

    @property
    def is_linear(self) -> bool:
        """Whether it is linear in u, at least if the equation is. It then has a weighting function."""
        return self.kind not in EXTREMES and not self.is_sampled

    @property
    def is_extreme(self) -> bool:
        """Whether it is the maximum or the minimum of one component of u."""
        return self.kind in EXTREMES and not self.is_sampled

    @property
    def number(self) -> int:
        return self.component or 0

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"place": self.place.as_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return replace(cls(**stored), place=Place.from_dict(stored["place"]))


class OutputSettings(Labelled):
    """One entry of `outputs`. Each key but `point` takes the name of a region or a face, and `flux` only of a face."""

    mean: str | None = None
    integral: str | None = None
    max: str | None = None
    min: str | None = None
    point: Point | None = None
    flux: str | None = None
    quantity: str | None = None
    component: str | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_dump(include=set(_KINDS), exclude_none=True)) != 1:
            raise ValueError(f"give exactly one of {', '.join(_KINDS)}, as in `{{mean: domain}}`.")
        return self

    @property
    def stated(self) -> tuple[str, Any]:
        """The kind, and the name or the point that is given with it."""
        return self.model_dump(include=set(_KINDS), exclude_none=True).popitem()

    def place(self, nodes: PointSet, box: Box) -> Place:
        kind, where = self.stated
        if kind == "point":
            return point_place(where, nodes, box)
        return named_face(where, nodes) if kind == "flux" else named_part(where, nodes, box)

    def entries(self, components: Components, dimension: int) -> dict[str, int | None]:
        """The `Output.component` of the real outputs that this one stands for, by the endings of their names."""
        (kind, _), quantity = self.stated, self.quantity or "u"
        if kind == "flux" and quantity != "u":
            raise InputError("a flux through a face takes no `quantity`. Remove it.")
        names = ["".join(each) for each in product(*own_axes(quantity, components, dimension))]
        has_length = kind in EXTREMES and quantity != "stress" and not components.scales
        if self.component is None and has_length and (names != [""] or components.is_complex):
            return {"": None}
        number = self._number_among(names)
        if not components.is_complex:
            return {"": number}
        if kind in EXTREMES:
            raise InputError(
                "a complex component has no maximum or minimum. Leave out `component`, to get those of |u|."
            )
        return {f"_{part}": 2 * number + index for index, part in enumerate(PARTS)}

    def _number_among(self, names: list[str]) -> int:
        if self.component is None and len(names) == 1:
            return 0
        if not any(names):
            raise InputError(f"the {self.quantity or 'solution'} has no components here. Remove `component`.")
        if self.component not in names:
            choices = suggest(self.component or "", filter(None, names))
            raise InputError(f"give a `component` of the {self.quantity or 'u'}; {choices}")
        return names.index(self.component)


Outputs = Annotated[dict[Name, OutputSettings], Field(max_length=100)]


class OutputsKey(Settings):
    """The key `outputs` alone, for data without a problem."""

    outputs: Outputs


def resolved_outputs(
    settings: Mapping[str, OutputSettings], nodes: PointSet, box: Box, components: Components, equation: Equation | None
) -> dict[str, Output]:
    """The real outputs, with their names of places looked up in the domain of the `nodes`."""
    outputs = {}
    for name, each in settings.items():
        with located(f"outputs.{name}"):
            require_quantity(quantity := each.quantity or "u", equation)
            for ending, component in each.entries(components, len(box)).items():
                if ending and name + ending in settings:
                    raise InputError(f"its real form needs the name {name + ending}. Rename the output of that name.")
                outputs[name + ending] = Output(
                    each.stated[0], each.place(nodes, box), quantity, component, ending and name
                )
    return outputs


def joined(outputs: Mapping[str, Output], values: Mapping[str, Any], are_errors: bool = False) -> dict[str, Any]:
    """The values of the real outputs, with the parts of each complex one joined. Errors are joined to their length."""
    found = {}
    for name, output in outputs.items():
        if not output.whole:
            found[name] = values[name]
        elif output.whole not in found:
            real, imaginary = (values[f"{output.whole}_{part}"] for part in PARTS)
            found[output.whole] = abs(real + 1j * imaginary) if are_errors else real + 1j * imaginary
    return found


def split(outputs: Mapping[str, Output], values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `joined`."""
    return {
        name: (np.imag if each.number % 2 else np.real)(values[each.whole]) if each.whole else values[name]
        for name, each in outputs.items()
    }


def linear_names(outputs: Mapping[str, Output]) -> list[str]:
    return [name for name, output in outputs.items() if output.is_linear]
