"""The colour and the marker of each model in the figures."""

from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

from pgvarmion.learning.registry import MODELS

# Paul Tol's colours, which colour-blind readers can tell apart, and which no built-in model has.
_COLOURS, _MARKERS = (
    ("#AA4499", "#117733", "#DDAA33", "#44AA99", "#CC6677", "#661100", "#6699CC", "#BBCC33", "#555555"),
    "pX<>dHP",
)


class Look(NamedTuple):
    colour: str
    marker: str


_others: dict[str, Look] = {}
_unused = map(Look, cycle(_COLOURS), cycle(_MARKERS))


def look_of(name: str) -> Look:
    """That of a built-in model. Any other name gets the next free one, and keeps it."""
    if name in MODELS:
        return Look(MODELS[name].colour, MODELS[name].marker)
    if name not in _others:
        _others[name] = next(_unused)
    return _others[name]


def reserve_looks(names: Iterable[str]) -> None:
    """Each figure of a study calls this with the same names, so that a variant looks the same in all of them."""
    for name in names:
        look_of(name)
