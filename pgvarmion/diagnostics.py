"""Doubts about a result, as values. Code tells them apart by their fields, and their text is made last."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Kind(StrEnum):
    """What was found. Files store these names."""

    # in a file or in arrays
    GUESSED_READING = auto()
    IGNORED_CONTENT = auto()
    SUSPECT_DATA = auto()
    # in a problem and its inputs
    DOUBTFUL_STATEMENT = auto()
    RESONANCE = auto()
    UNBALANCED_LOADS = auto()
    NEAR_POINT_SOURCE = auto()
    # in the discretisation
    MESH_ERROR = auto()  # as a second mesh has measured it
    NODES_ERROR = auto()
    UNRESOLVED_LOAD = auto()
    UNRESOLVED_FIELD = auto()
    UNRESOLVED_OUTPUT = auto()
    UNRESOLVED_GRADIENT = auto()
    # in a fit
    NOT_LINEAR = auto()
    POOR_FIT = auto()
    TOLERANCE_NOT_MET = auto()
    TESTED_ON_TRAINING_DATA = auto()
    # in a prediction
    LARGE_ERROR = auto()
    LARGE_OUTPUT_ERROR = auto()
    LARGE_GRADIENT_ERROR = auto()
    OUTSIDE_RANGE = auto()  # the stated one of a parameter or a field
    OUTSIDE_TRAINING = auto()
    NO_CONVERGENCE = auto()
    EVEN_SPACING = auto()
    MISSING_OUTPUT = auto()
    UNKNOWN = auto()  # from a file that stored only the text


class Cause(StrEnum):
    """The causes that several kinds of finding share."""

    RESOLUTION = "the mesh or the output nodes are too coarse"
    SENSORS = "the sensors are too few"
    TRAINING = "the model's training does not cover the input"


@dataclass(frozen=True)
class Diagnostic:
    """One doubt. The `finding` and the `remedy` are full sentences. Doubts with the same `cause` share a warning."""

    kind: Kind
    finding: str
    remedy: str
    size: float | None = None  # the number in the finding; most are relative errors
    cause: str = ""  # a `Cause`, or other words. If it is empty, no other doubt has this cause.
    subject: str = ""  # the name of the input, the output or the quantity that it is about
    only_for_functions: bool = False  # whether it does not hold if all loads but the sources are 0
    is_inherited: bool = False  # whether a model repeats it from its training

    def __str__(self) -> str:
        return _message([self])


class AccuracyWarning(UserWarning):
    """The warning for a result that was computed, but may be inaccurate."""

    def __init__(self, message: str, diagnostics: Sequence[Diagnostic] = ()) -> None:
        super().__init__(message)
        self.diagnostics = diagnostics


def as_warnings(diagnostics: Iterable[Diagnostic]) -> list[AccuracyWarning]:
    """One warning for each cause."""
    by_cause: dict[Any, list[Diagnostic]] = {}
    for each in diagnostics:
        by_cause.setdefault(each.cause or each, []).append(each)
    return [AccuracyWarning(_message(group), group) for group in by_cause.values()]


def _message(group: Sequence[Diagnostic]) -> str:
    """The findings, and then each different remedy."""
    own, inherited = ([each.finding for each in group if each.is_inherited == is_so] for is_so in (False, True))
    if inherited:
        inherited[0] = f"This model was made with a warning: {inherited[0]}"
    return " ".join(filter(None, dict.fromkeys([*own, *inherited, *(each.remedy for each in group)])))


# For each active `recorded_warnings`, from the outermost inward: its list, and whether it is silent.
_recorders: ContextVar[tuple[tuple[list[Diagnostic], bool], ...]] = ContextVar("recorders", default=())


def warn(kind: Kind, finding: str, remedy: str, **fields: Any) -> None:
    """Report one `Diagnostic` with these fields."""
    report([Diagnostic(kind, finding, remedy, **fields)])


def report(diagnostics: Sequence[Diagnostic]) -> None:
    for recorded, is_silent in reversed(_recorders.get()):
        recorded += [each for each in dict.fromkeys(diagnostics) if each not in recorded]
        if is_silent:
            return
    for warning in as_warnings(diagnostics):
        warnings.warn(warning, stacklevel=3)


@contextmanager
def recorded_warnings(silent: bool = False) -> Iterator[list[Diagnostic]]:
    """Collect what is reported, whatever the user's filters are. If `silent`, it is not shown."""
    recorded: list[Diagnostic] = []
    token = _recorders.set((*_recorders.get(), (recorded, silent)))
    try:
        yield recorded
    finally:
        _recorders.reset(token)


def one_warning_per_cause(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Hold back what the function reports until it returns, so that doubts with the same cause share a warning."""

    @wraps(function)
    def gathering(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with recorded_warnings(silent=True) as recorded:
            result = function(*arguments, **keywords)
        report(recorded)
        return result

    return gathering
