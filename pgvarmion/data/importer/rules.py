"""The choice among the ways to read a user's arrays, by named rules in a fixed order.

A `Choice` has one reading for each of the arrays that are read together. A rule maps a reading to a value, and lower
values are better. Each rule keeps only the best of the choices that the rules before it have left, so a later rule
never overturns an earlier one. docs/importing.md lists the same rules for users.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.importer.nodes import Source
from pgvarmion.data.importer.readings import SIDES, Reading
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import unflatten

Choice = tuple[Reading, ...]
Rule = Callable[[Reading, Choice], Any]


def _unusual_order(reading: Reading, _: Choice) -> tuple[bool, bool]:
    """Rank the expected order of the axes first, then x, y, z and its reverse, and then any other order."""
    if reading.expected in ((), reading.storage):
        return False, False
    return True, reading.stored_axes not in ("xy", "yx", "xyz", "zyx")


# Each rule takes a reading and the choice that contains it, and returns its lowest value if the reading obeys it.
RULES: dict[str, Rule] = {
    "several samples": lambda each, _: each.count == 1 and each.is_training_data,
    "most reliable source": lambda each, _: each.nodes.source,
    "no axis skipped": lambda each, _: each.nodes.naming.skips_axis,
    "samples first or last": lambda each, _: each.side not in SIDES,
    "names with an axis letter": lambda each, _: each.nodes.naming.lacks_letter,
    "nodes in the same group": lambda each, _: each.nodes.naming.other_group,
    "most coordinates used": lambda each, _: each.nodes.naming.unused_letters,
    "clearest names": lambda each, _: each.nodes.naming.vagueness,
    "meshgrids before vectors": lambda each, _: each.nodes.naming.are_vectors,
    "same order of axes": lambda _, choice: len({each.storage for each in choice} - {()}) > 1,
    "usual order of axes": _unusual_order,
    "samples on the same side": lambda each, choice: each.side != choice[0].side,
}


def narrowed(choices: Sequence[Choice], last_rule: str | None = None) -> list[Choice]:
    """The choices that the rules up to `last_rule`, or all rules, leave. A choice's worst reading counts first."""
    remaining = list(choices)
    for name, rule in RULES.items():
        values = [sorted((rule(each, choice) for each in choice), reverse=True) for choice in remaining]
        best = min(values, default=None)
        remaining = [choice for choice, value in zip(remaining, values, strict=True) if value == best]
        if name == last_rule:
            break
    return remaining


def choose(options: Sequence[Sequence[Reading]]) -> Choice:
    """Pick one of the possible readings of each array. A tie is refused, and a weak decision gets a warning."""
    choices = _consistent_choices(options)
    best, *tied = narrowed(choices)
    for rival in tied:
        _refuse_tie(best, rival)
    _warn_of_other_order(best, narrowed(choices, "samples first or last"))
    _warn_of_other_samples(best, narrowed(choices, "several samples"))
    return best


def _consistent_choices(options: Sequence[Sequence[Reading]]) -> list[Choice]:
    """The combinations of readings that agree in their numbers of samples and of axes."""
    paired = [choice for choice in product(*options) if len({each.count for each in choice}) == 1]
    if not paired:
        likeliest = [narrowed([(each,) for each in found])[0][0] for found in options]
        counts = ", ".join(f"{each.array.label} has {each.count}" for each in likeliest)
        raise InputError(f"The numbers of samples differ: {counts}. Give both arrays the same samples.")
    fitting = [choice for choice in paired if len({len(each.nodes.axes) for each in choice}) == 1]
    if not fitting:
        counts = " and ".join(f"{each.array.label} has {len(each.nodes.axes)}" for each in paired[0])
        raise InputError(f"The numbers of space dimensions differ: {counts}. Give both arrays the same axes.")
    return fitting


def _refuse_tie(best: Choice, rival: Choice) -> None:
    """Raise an error if two equally good choices differ in their nodes, or in the sample axis of a file.

    By convention, the samples are the first axis of an array in Python. Files have no such convention, so for a file
    the user must say whether the samples are rows or columns.
    """
    for first, second in zip(best, rival, strict=True):
        label = first.array.label
        if not first.nodes.same_grid(second.nodes):
            choices = f"{first.nodes.label} or {second.nodes.label}"
            raise InputError(f"The nodes of {label} could be {choices}. Choose with --f-grid and --u-grid.")
        if first.sample_axis != second.sample_axis and any(each.array.from_file for each in best):
            raise InputError(
                f"{label} has shape {first.array.shape}, so its samples could be rows or columns. "
                'Choose with --samples (samples="rows" or "columns" in Python).'
            )


def _order_matters(first: Reading, second: Reading) -> bool:
    """Whether `first` guesses the order of a file's axes, and the order of `second` would give another problem."""
    is_guess = first.guessed and first.array.from_file
    if not is_guess or first.storage == second.storage or not first.nodes.same_grid(second.nodes):
        return False
    axes = zip(first.storage, second.storage, strict=False)
    return first.side != second.side or not all(first.nodes.axes[i].has_nodes_of(second.nodes.axes[j]) for i, j in axes)


def _warn_of_other_order(best: Choice, rivals: Sequence[Choice]) -> None:
    """Warn if only the shape gave the order of a file's axes, and one of the rivals has an order that matters."""
    for place, first in enumerate(best):
        others = narrowed([rival for rival in rivals if _order_matters(first, rival[place])])
        if others:
            second = others[0][place]
            taken, other = ",".join(first.stored_axes), ",".join(second.stored_axes)
            if second.side != first.side and second.side in SIDES:
                other += f" --samples {second.side}"
            warn(
                Kind.GUESSED_READING,
                f"{first.array.label} does not state the order of its axes, and is read as {taken}.",
                f"Confirm this with --axes {taken}, or choose --axes {other} (axes= in Python).",
            )
            return


def _warn_of_other_samples(best: Choice, rivals: Sequence[Choice]) -> None:
    """Warn if other nodes, from a source that is about as reliable, would make another axis that of the samples."""
    chosen, limit = best[0].nodes, max(Source.PARTLY_OWNED, *(each.nodes.source for each in best))
    for rival in sorted((choice[0] for choice in rivals), key=lambda each: each.nodes.naming):
        nodes = rival.nodes
        is_reliable = nodes.source <= limit and nodes.naming.skips_axis <= chosen.naming.skips_axis
        is_other = rival.count != best[0].count and not nodes.same_grid(chosen)
        if is_reliable and is_other and len(nodes.axes) == len(chosen.axes):
            warn(
                Kind.GUESSED_READING,
                f"{rival.array.label} is read as {best[0].count} samples on {chosen.label}, but would fit "
                f"{rival.count} on {nodes.label} too.",
                "Choose with --samples or --f-grid.",
            )
            return


def unflattened(chosen: Choice, order: str | None) -> tuple[list[Reading], str | None]:
    """Fix the order of flattened samples. Returns the readings and that order: "C", "F", or None if none is flat."""
    flattened = [each for each in chosen if each.nodes.index is None]
    if not flattened:
        return list(chosen), None
    order = order or _smoothest_order(flattened)

    def ordered(each: Reading) -> Reading:
        index = unflatten(np.arange(prod(each.nodes.shape)), each.nodes.shape, order)
        return replace(each, nodes=replace(each.nodes, index=index))

    return [ordered(each) if each in flattened else each for each in chosen], order


def _smoothest_order(flattened: Sequence[Reading]) -> str:
    """The order, "C" or "F", that gives clearly smoother samples. The wrong one makes jumps, except on square grids."""
    for each in flattened[::-1]:  # u comes last, and is smoother than f
        head, roughness = each.stored_rows(range(min(each.count, 50))), {}
        for order in "CF":
            fields = unflatten(head, each.nodes.shape, order)
            roughness[order] = sum(float(np.nansum(np.diff(fields, axis=axis) ** 2)) for axis in range(1, fields.ndim))
        if max(roughness.values()) > 2 * min(roughness.values()):
            return min(roughness, key=lambda order: roughness[order])
    warn(
        Kind.GUESSED_READING,
        "The flattened samples are read with the last axis varying fastest.",
        'Confirm this with --order C, or choose --order F if x varies fastest (order="C" or "F" in Python), '
        "or give the list of nodes as the grid.",
    )
    return "C"
