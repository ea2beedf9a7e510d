"""Matching the samples of two arrays by their names."""

import re
from collections import Counter
from dataclasses import replace
from os.path import commonprefix

import numpy as np

from pgvarmion.data.importer.readings import Reading
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError


def sample_names(reading: Reading) -> list[str]:
    """The names of the samples, from a coordinate along their axis; empty if there is none."""
    for each in reading.array.coordinates:
        if each.axes == (reading.sample_axis,):
            if each.values.dtype.kind not in "iuf":
                return each.values.tolist()
            return [f"{value:.7g}" if value % 1 else str(int(value)) for value in each.values]
    return []


def paired(reading: Reading, leader: Reading) -> Reading:
    """The reading with its samples in the order of those of `leader`, if both name their samples."""
    theirs, ours = sample_names(leader), sample_names(reading)
    if not theirs or not ours:
        return reading
    labels = f"{leader.array.label} and {reading.array.label}"
    for wanted, stored in ((theirs, ours), (_distinctive_parts(theirs), _distinctive_parts(ours))):
        if wanted == stored:
            return reading
        if sorted(wanted) == sorted(stored):
            places = {name: place for place, name in enumerate(stored)}
            if len(places) < len(stored):
                name = Counter(ours).most_common(1)[0][0]
                raise InputError(f"{labels} order their samples differently, and {name!r} is repeated. Rename it.")
            return replace(reading, samples=np.array([places[name] for name in wanted]))
    if set(wanted) & set(stored) and not _count_from_0_and_1(wanted, stored):
        name = theirs[wanted.index(next(iter(Counter(wanted) - Counter(stored))))]
        raise InputError(f"{reading.array.label} lacks the sample {name!r}. Give {labels} the same samples.")
    warn(
        Kind.GUESSED_READING,
        f"{labels} name their samples differently ({theirs[0]!r}, {ours[0]!r}), so the samples are paired in "
        "the order in which they are stored.",
        "If that is wrong, give matching samples the same name.",
    )
    return reading


def _distinctive_parts(names: list[str]) -> list[str]:
    """The part of each name that tells it from the others: 1 for `T @ k=1`, and 7 for f_07 among f_01 to f_30."""
    names = [name.rpartition("@")[2].strip().lower() for name in names]
    start = re.sub(r"[-+]?[\d.]+$", "", commonprefix(names))  # noqa: RUF071
    end = re.sub(r"^[\d.]+", "", commonprefix([name[::-1] for name in names])[::-1])  # noqa: RUF071
    parts = [name.removeprefix(start).removesuffix(end) for name in names]
    return [str(int(part)) if part.isdigit() else part for part in parts]


def _count_from_0_and_1(first: list[str], second: list[str]) -> bool:
    """Whether one list of names is 0, 1, 2, … and the other is 1, 2, 3, …"""
    numbers = [str(number) for number in range(len(first) + 1)]
    return sorted([first, second]) == [numbers[:-1], numbers[1:]]
