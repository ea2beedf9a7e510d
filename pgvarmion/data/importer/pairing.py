"""Matching the samples of two arrays by their names."""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile

import numpy as np

from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError, warn


def sample_names(reading: Reading) -> list[str] | None:
    for each in reading.array.coordinates:
        if each.axes == (reading.sample_axis,):
            numeric = each.values.dtype.kind in "iuf"
            return [
                f"{value:.7g}" if numeric and value % 1 else str(int(value) if numeric else value)
                for value in each.values
            ]
    return None


def paired(reading: Reading, leader: Reading) -> Reading:
    """`reading` with its samples in the order of the leader's, if both name them."""
    theirs, ours = sample_names(leader), sample_names(reading)
    if theirs is None or ours is None:
        return reading
    labels = f"{leader.array.label} and {reading.array.label}"
    for wanted, stored in ((theirs, ours), (_cases(theirs), _cases(ours))):
        if wanted == stored:
            return reading
        if sorted(wanted) == sorted(stored):
            if len(set(stored)) < len(stored):
                repeated = Counter(ours).most_common(1)[0][0]
                raise InputError(
                    f"{labels}: order their samples differently, and {repeated!r} names several; rename them"
                )
            places = {name: place for place, name in enumerate(stored)}
            return replace(reading, samples=np.array([places[name] for name in wanted]))
    if set(wanted) & set(stored) and not (
        _count_up(wanted) and _count_up(stored) and {wanted[0], stored[0]} == {"0", "1"}
    ):
        lonely = [name for name, case in zip(theirs, wanted, strict=True) if wanted.count(case) > stored.count(case)]
        raise InputError(
            f"{labels}: the second lacks the sample {lonely[0]!r} of the first; give both the same samples"
        )
    warn(
        f"{labels}: name their samples differently ({theirs[0]!r} and {ours[0]!r} come first), so they are paired "
        "by position"
    )
    return reading


def _cases(names: list[str]) -> list[str]:
    """What tells the samples apart: k=1 for `T @ k=1`, and 7 for f_07 among f_01 to f_30."""
    names = [name.rpartition("@")[2].strip().lower() for name in names]
    start = re.sub(r"[-+]?[\d.]+$", "", _common_start(names))
    end = re.sub(r"^[\d.]+", "", _common_start([name[::-1] for name in names])[::-1])
    cases = [name.removeprefix(start).removesuffix(end) for name in names]
    return [str(int(case)) if case.isdigit() else case for case in cases]


def _count_up(names: list[str]) -> bool:
    return all(name.isdigit() for name in names) and bool((np.diff([int(name) for name in names]) == 1).all())


def _common_start(names: list[str]) -> str:
    return "".join(column[0] for column in takewhile(lambda column: len(set(column)) == 1, zip(*names, strict=False)))
