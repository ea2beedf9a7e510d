"""Sweeps over settings, and the names that their combinations have in tables and in file paths."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from pgvarmion.workflow.study.config import merged

SEPARATOR = "+"  # It cannot occur in a user's name, so it begins what a sweep adds to that.
Swept = tuple[tuple[str, str], ...]  # each key, with its value as text
_LONGEST_VALUE = 24


class Combination(NamedTuple):
    """One value for each key of a sweep. A key such as `mesh.elements` reaches into a mapping."""

    values: dict[str, Any]

    @property
    def swept(self) -> Swept:
        return tuple((key, as_text(value)) for key, value in self.values.items())

    @property
    def suffix(self) -> str:
        return "".join(f"{SEPARATOR}{_in_a_path(key)}-{_in_a_path(text)}" for key, text in self.swept)

    @property
    def changes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in self.values.items():
            for part in reversed(key.split(".")):
                value = {part: value}
            found = merged(found, value)
        return found


def combinations(sweep: Mapping[str, Sequence[Any]]) -> Iterator[Combination]:
    """All of them. An empty sweep has one, which changes nothing."""
    return (Combination(dict(zip(sweep, values, strict=True))) for values in product(*sweep.values()))


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _in_a_path(text: str) -> str:
    """A plain text as it is, and a list of whole numbers as 10x20. Any other gets a hash, so that no two collide."""
    if re.fullmatch(r"\[\d+(, \d+)+\]", text):
        text = text[1:-1].replace(", ", "x")
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", text)[:_LONGEST_VALUE]
    return text if plain == text else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def family_of(name: str) -> str:
    """The name in the config of a problem or a model, without what a sweep has added."""
    return name.partition(SEPARATOR)[0]
