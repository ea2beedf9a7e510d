"""The inputs that vary from sample to sample: f, fluxes, Dirichlet values, sources, fields and parameters."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product
from typing import Any, Literal, Self

import numpy as np
import pydantic
from scipy.linalg import hadamard

from pgvarmion.errors import InputError, suggest
from pgvarmion.geometry.box import FACES, Box
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.given_functions import Constant
from pgvarmion.schema import Labelled
from pgvarmion.spaces.components import Components


class Role(Enum):
    """How an input enters the problem."""

    LOAD = auto()  # a term ∫ value · test function on the right of the weak form, so u is linear in the value
    BOUNDARY_VALUE = auto()  # the value of u on a face. u is linear in this too, so models count it among the loads
    TOTAL = auto()  # a number that multiplies a fixed load, so that models count it among the loads too
    COEFFICIENT = auto()  # a function in the coefficients
    SCALAR = auto()  # a number in the coefficients


@dataclass(frozen=True)
class InputKind:
    """How one kind of input is named and used. In each text, {} stands for the input's face or name.

    That face or name is the input's key. In Python, f is given directly, and every other kind as a dict with these
    keys, as in flux={"top": 1.0} or parameters={"k": 2.0}.
    """

    keyword: str  # the name of the argument in Python
    option: str  # the option on the command line
    stored_name: str
    label: str  # the name in messages
    role: Role
    support: Literal["domain", "face", "none"]
    unknown: str = ""  # the message for a key that the problem does not have
    default: float | None = None

    @property
    def keyed(self) -> bool:
        """Whether a problem can have several inputs of this kind, which their keys tell apart."""
        return "{}" in self.stored_name

    def __reduce__(self) -> tuple[Any, ...]:
        """Kinds are told apart by `is`, so a copy or a pickle must lead back to the same object."""
        return _kind_with, (self.keyword,)


def _kind_with(keyword: str) -> InputKind:
    return next(kind for kind in INPUT_KINDS if kind.keyword == keyword)


FORCING = InputKind("f", "--f", "f", "f", Role.LOAD, "domain", "is no input, as the data had none or `forcing` is none")
FLUX = InputKind("flux", "--flux", "flux_{}", "flux on {}", Role.LOAD, "face", "{!r} is not a Neumann face", 0.0)
PARAMETER = InputKind(
    "parameters", "--parameter", "parameter_{}", "parameter {}", Role.SCALAR, "none", "unknown parameter {!r}"
)
DIRICHLET = InputKind(
    "dirichlet", "--dirichlet", "dirichlet_{}", "u on {}", Role.BOUNDARY_VALUE, "face", "u on {!r} is not an input"
)
FIELD = InputKind("fields", "--field", "field_{}", "field {}", Role.COEFFICIENT, "domain", "unknown field {!r}")
SOURCE = InputKind("sources", "--source", "source_{}", "source {}", Role.TOTAL, "none", "unknown source {!r}", 0.0)
INPUT_KINDS = (FORCING, FLUX, DIRICHLET, SOURCE, FIELD, PARAMETER)


@dataclass(frozen=True)
class Input:
    """One input of a problem. Its `key` is its face or its name, and is empty for f.

    Each real `component` of a vector or a complex input counts as an input of its own, and has its `number` among them.
    """

    kind: InputKind
    key: str = ""
    component: str = ""
    number: int = 0

    @property
    def whole(self) -> "Input":
        return Input(self.kind, self.key)

    def parts(self, components: Components) -> list["Input"]:
        return [Input(self.kind, self.key, name, number) for number, name in enumerate(components.real_names)]

    @property
    def name(self) -> str:
        """The name of this input's array in a data set."""
        return self.kind.stored_name.format(self.key) + (f"_{self.component}" if self.component else "")

    @property
    def label(self) -> str:
        return self.kind.label.format(self.key) + (f" ({self.component})" if self.component else "")

    @property
    def is_load(self) -> bool:
        return self.kind.role in (Role.LOAD, Role.BOUNDARY_VALUE, Role.TOTAL)

    @property
    def is_weighed(self) -> bool:
        """Whether this is f or a flux, whose effect is its integral with a weighting function ψ."""
        return self.kind.role is Role.LOAD

    @property
    def is_number(self) -> bool:
        """Whether one sample of this input is a single number, as for a parameter or a source."""
        return self.kind.support == "none"

    @property
    def is_scalar(self) -> bool:
        return self.kind.role is Role.SCALAR

    @property
    def is_boundary_value(self) -> bool:
        return self.kind.role is Role.BOUNDARY_VALUE

    @property
    def face(self) -> str | None:
        return self.key if self.kind.support == "face" else None

    def axes(self, dimension: int) -> list[int]:
        """The axes of the box along which this input varies."""
        if self.is_number:
            return []
        return [axis for axis in range(dimension) if not self.face or axis != FACES[self.face][0]]

    def shape(self, sensors: PointSet) -> tuple[int, ...]:
        """The shape of this input's values in one sample."""
        return () if self.is_number else tuple(sensors.array_axes(face=self.face).values())

    def grid(self, sensors: PointSet, box: Box) -> PointSet:
        """The points at which this input is sampled: all sensors, or those on its face.

        A source has one point of weight 1. It is a sensor that its name picks, by which a network tells it from others.
        """
        if self.is_number:
            return Grid.single(sensors.points[zlib.crc32((self.key + self.component).encode()) % sensors.size])
        return sensors.face(self.face, box) if self.face else sensors


def list_inputs(
    neumann: Iterable[str],
    driven: Iterable[str],
    sources: Iterable[str],
    fields: Iterable[str],
    parameters: Iterable[str],
    forced: bool = True,
) -> tuple[Input, ...]:
    """All inputs, in the order of a model's input vector. `driven` lists the faces on which u is an input."""
    keys = {FORCING: [""] if forced else [], FLUX: neumann, DIRICHLET: driven, SOURCE: sources}
    keys |= {FIELD: fields, PARAMETER: parameters}
    return tuple(Input(kind, key) for kind in INPUT_KINDS for key in keys[kind])


def with_parts(inputs: Iterable[Input], components: Mapping[str, Components]) -> tuple[Input, ...]:
    """The inputs, with each that has `components`, by its name, replaced by those."""
    if not components:
        return tuple(inputs)
    return tuple(part for each in inputs for part in each.parts(components.get(each.name, Components())))


def by_input(arguments: Mapping[str, Any]) -> dict[Input, Any]:
    """Turn the keyword arguments of a call, such as f=… and flux={"top": …}, into one value for each Input."""
    values: dict[Input, Any] = {}
    for kind in INPUT_KINDS:
        given = arguments.get(kind.keyword)
        if given is None:
            continue
        if kind.keyed and not isinstance(given, Mapping):
            example = {"top" if kind.support == "face" else "k": 1.0}
            raise InputError(f"{kind.keyword} must be a dict from names to values, as in {kind.keyword}={example}.")
        values |= {Input(kind, str(key)): value for key, value in (given if kind.keyed else {"": given}).items()}
    return values


def all_inputs(f: Any, flux: Any, parameters: Any, dirichlet: Any, fields: Any, sources: Any) -> dict[Input, Any]:
    """`by_input` for the arguments that the public functions share."""
    functions = {"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields}
    return by_input(functions | {"sources": sources, "parameters": parameters})


def by_keyword(values: Mapping[Input, Any]) -> dict[str, Any]:
    """Turn one value for each Input into the keyword arguments of a call, such as f=… and flux={"top": …}."""
    arguments = {}
    for kind in INPUT_KINDS:
        by_key: dict[str, Any] = {}
        for each, value in ((each, value) for each, value in values.items() if each.kind is kind):
            by_key[each.key] = {**by_key.get(each.key, {}), each.component: value} if each.component else value
        arguments[kind.keyword] = by_key if kind.keyed else by_key.get("")
    return arguments


def by_entry(inputs: Mapping[Input, Any], scalars: Sequence[Input], convert: Callable[[Any], Any]) -> dict[Input, Any]:
    """Split a vector parameter mu into the scalar inputs mu0, mu1 and so on, if the model has those.

    The importer gives these names to the columns of a parameter. `convert` makes an array of the user's value.
    """
    found = dict(inputs)
    for each in [each for each in inputs if each.kind is PARAMETER and each not in scalars]:
        entries = {other: other.key.removeprefix(each.key) for other in scalars}
        places = {other: int(entry) for other, entry in entries.items() if entry.isdigit()}
        if places and (values := convert(inputs[each])).shape[-1:] == (max(places.values()) + 1,):
            del found[each]
            found |= {other: values[..., place] for other, place in places.items()}
    return found


def completed(values: Mapping[Input, Any], expected: Sequence[Input]) -> dict[Input, Any]:
    """A value for each expected input, in their order, with defaults filled in. Any other input is refused.

    If there are sources, f has the default 0.
    """
    if any(each.kind is SOURCE for each in expected):
        values = {**{each: 0.0 for each in expected if each.kind is FORCING}, **values}
    for each in values:
        if each not in expected:
            raise _unknown_input(each, expected)
    for each in expected:
        if each not in values and each.kind.default is None:
            raise InputError(
                f"{each.kind.keyword}: give a value for {each.key or each.whole.label}, which has no default."
            )
    return {each: values.get(each, each.kind.default) for each in expected}


def _unknown_input(given: Input, expected: Sequence[Input]) -> InputError:
    keys = [each.key for each in expected if each.kind is given.kind]
    remedy = suggest(given.key, keys) if given.kind.keyed else "leave it out"
    for other in (each for each in expected if each.is_number and given.is_number and each.key == given.key):
        remedy = f"it belongs under {other.kind.keyword} ({other.kind.option})"
    return InputError(f"{given.kind.keyword}: {given.kind.unknown.format(given.key)}; {remedy}")


class Parameter(Labelled):
    """The range of a scalar input μ of a family of problems, or of the values of a field."""

    range: tuple[Constant, Constant]
    scale: Literal["linear", "log"] = "linear"

    @pydantic.model_validator(mode="after")
    def _usable_range(self) -> Self:
        if not self.range[0] < self.range[1]:
            raise ValueError(f"the range {list(self.range)} is empty. Write [low, high] with low < high.")
        if self.scale == "log" and self.range[0] <= 0:
            raise ValueError("a log scale needs a positive range. Use `scale: linear`.")
        return self

    def from_unit(self, t: Any) -> Any:
        """Map [0, 1] onto the range, evenly on the parameter's scale."""
        low, high = self.range
        return np.clip(low * (high / low) ** t if self.scale == "log" else low + (high - low) * t, low, high)

    def centred(self, values: Any, log: Callable[[Any], Any] = np.log) -> Any:
        """Map the range onto [−1, 1], evenly on the parameter's scale. For tensors, pass torch's `log`."""
        low, high = self.range
        if self.scale == "log":
            values, low, high = log(values), np.log(low), np.log(high)
        return (2 * values - low - high) / (high - low)

    def uncentred(self, values: Any) -> Any:
        """Map [−1, 1] onto the range, evenly on the parameter's scale. This takes arrays and tensors."""
        (low, high), t = self.range, (values + 1) / 2
        return low * (high / low) ** t if self.scale == "log" else low + (high - low) * t


def corners(count: int) -> np.ndarray:
    """Corners of the unit cube with so many axes: all for up to four axes, and else 16 or 32 of them.

    Those are the rows of a Hadamard matrix, in which every two axes take all four pairs of their ends.
    """
    if count <= 4:
        return np.array(list(product((0.0, 1.0), repeat=count)))
    return (1 - hadamard(16 if count < 16 else 32)[:, 1 : count + 1]) / 2


def at_unit(parameters: Mapping[str, Parameter], unit: Iterable[Any]) -> dict[str, Any]:
    """The values at a point of the unit cube, which has one coordinate, or array of them, for each parameter."""
    return {name: parameter.from_unit(t) for (name, parameter), t in zip(parameters.items(), unit, strict=True)}


def centre(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The middle of each parameter's range, which on a log scale is the geometric mean."""
    return {name: float(parameter.from_unit(0.5)) for name, parameter in parameters.items()}


def is_labelled(value: Any) -> bool:
    """Whether a value has labels or a mask, as xarray and pandas objects, masked arrays and lists of them do."""
    if isinstance(value, list | tuple) and value:
        return is_labelled(value[0])
    is_masked = isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)
    return is_masked or hasattr(value, "coords") or hasattr(value, "iloc")
