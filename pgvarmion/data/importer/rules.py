"""The choice among the ways to read a user's arrays. Labels decide, and what they leave open is refused.

A `Choice` has one reading for each of the arrays that are read together. A rule maps a reading to a value, and lower
values are better. Each rule keeps only the best of the choices that the rules before it have left, so a later rule
never overturns an earlier one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import unflatten

Choice = tuple[Reading, ...]


# Each rule takes a reading and the choice that contains it.
RULES: dict[str, Callable[[Reading, Choice], Any]] = {
    "several samples": lambda each, _: each.count == 1 and each.is_training_data,
    "most reliable source": lambda each, _: each.nodes.source,
    "no axis skipped": lambda each, _: each.nodes.naming.skips_axis,
    "names with an axis letter": lambda each, _: each.nodes.naming.lacks_letter,
    "nodes in the same group": lambda each, _: each.nodes.naming.other_group,
    "most coordinates used": lambda each, _: each.nodes.naming.unused_letters,
    "meshgrids before vectors": lambda each, _: each.nodes.naming.are_vectors,
    "the order that is known": lambda each, _: bool(each.expected) and each.storage != each.expected,
    "samples first in Python": lambda each, _: not each.array.from_file and each.side != "rows",
    "f and u stored alike": lambda _, choice: _differences(choice),
}


def _differences(choice: Choice) -> tuple[bool, bool]:
    """Whether the arrays have their samples on different sides, and their axes in different orders."""
    return len({each.side for each in choice}) > 1, len({each.storage for each in choice} - {()}) > 1


def narrowed(choices: Sequence[Choice]) -> list[Choice]:
    """The choices that the rules leave. A choice's worst reading counts first."""
    remaining = list(choices)
    for rule in RULES.values():
        values = [sorted((rule(each, choice) for each in choice), reverse=True) for choice in remaining]
        best = min(values, default=None)
        remaining = [choice for choice, value in zip(remaining, values, strict=True) if value == best]
    return remaining


def choose(options: Sequence[Sequence[Reading]]) -> Choice:
    """The one reading of each array that the rules leave."""
    best, *tied = narrowed(_consistent_choices(options))
    for rival in tied:
        for first, second in zip(best, rival, strict=True):
            _require_same(first, second)
    return best


def _consistent_choices(options: Sequence[Sequence[Reading]]) -> list[Choice]:
    """The combinations of readings that agree in their numbers of samples and of axes, or else give f fewer axes."""
    paired = [choice for choice in product(*options) if len({each.count for each in choice}) == 1]
    if not paired:
        likeliest = [narrowed([(each,) for each in found])[0][0] for found in options]
        counts = ", ".join(f"{each.array.label} has {each.count}" for each in likeliest)
        raise InputError(f"The numbers of samples differ: {counts}. Give both arrays the same samples.")
    fitting = [choice for choice in paired if _missing_axes(choice) == 0] or [c for c in paired if _missing_axes(c) > 0]
    if not fitting:
        counts = " and ".join(f"{each.array.label} has {len(each.nodes.axes)}" for each in paired[0])
        raise InputError(f"The numbers of space dimensions differ: {counts}. Give both arrays the same axes.")
    return fitting


def _missing_axes(choice: Choice) -> int:
    """How many fewer axes f has than u."""
    return len(choice[-1].nodes.axes) - len(choice[0].nodes.axes)


def _require_same(first: Reading, second: Reading) -> None:
    """Refuse two equally good readings of an array if they give different problems."""
    label = first.array.label
    if not first.nodes.same_grid(second.nodes):
        choices = f"{first.nodes.label} or {second.nodes.label}"
        raise InputError(f"The nodes of {label} could be {choices}. Choose with --f-grid and --u-grid.")
    if first.sample_axis != second.sample_axis:
        raise InputError(
            f"{label} has shape {first.array.shape}, so its samples could be rows or columns. "
            'Choose with --samples (samples="rows" or "columns" in Python).'
        )
    if first.storage != second.storage:
        one, other = (",".join(each.stored_axes) for each in (first, second))
        raise InputError(
            f"{label} does not state the order of its axes, and both {one} and {other} fit. Choose with --axes {one} "
            f"or --axes {other} (axes= in Python). NumPy's meshgrid gives y,x, and so does Julia in plain HDF5."
        )


def unflattened(chosen: Choice, order: str | None) -> tuple[list[Reading], str | None]:
    """Fix the order of flattened samples. Returns the readings and that order: "C", "F", or None if none is flat."""
    flattened = [each for each in chosen if each.nodes.index is None]
    if not flattened:
        return list(chosen), None
    order = order or _order_in_python(flattened[-1])  # u comes last, and is smoother than f

    def ordered(each: Reading) -> Reading:
        index = unflatten(np.arange(prod(each.nodes.shape)), each.nodes.shape, order)
        return replace(each, nodes=replace(each.nodes, index=index))

    return [ordered(each) if each in flattened else each for each in chosen], order


def _order_in_python(reading: Reading) -> str:
    """A flattened array in Python is in C order. A file has no such convention, and a wrong order makes jumps."""
    head, roughness = reading.stored_rows(range(min(reading.count, 50))), {}
    for order in "CF":
        fields = unflatten(head, reading.nodes.shape, order)
        roughness[order] = sum(float(np.nansum(np.diff(fields, axis=axis) ** 2)) for axis in range(1, fields.ndim))
    if reading.array.from_file or roughness["C"] > 2 * roughness["F"]:
        raise InputError(
            f"{reading.array.label} has flattened samples, and does not state their order. Give --order C if the last "
            'axis varies fastest, or --order F if x does (order="C" or "F" in Python).'
        )
    return "C"
