"""A user's words for the reader: the description of a problem, and the labels and units of its arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from pgvarmion.schema import Labelled

WORD_KEYS = ("description", "labels")


class Words(NamedTuple):
    """`labels` has a `label`, a `unit` or both for some arrays, by their names in a data set, such as `source_chip`."""

    description: str
    labels: Mapping[str, Mapping[str, str]]

    @classmethod
    def stated(cls, description: str, by_array: Mapping[str, Labelled]) -> Self:
        pairs = {name: {"label": each.label, "unit": each.unit} for name, each in by_array.items()}
        return cls(description, {name: each for name, each in pairs.items() if any(each.values())})

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> Self:
        """Those among the attributes of a file. Imported data has the units that its own files stated."""
        units = facts.get("source", {}).get("units", {})
        imported = {name: {"unit": unit} for name, unit in units.items() if isinstance(unit, str)}
        return cls(facts.get("description", ""), imported | facts.get("labels", {}))

    @property
    def facts(self) -> dict[str, Any]:
        """The attributes that a file has for them."""
        return {key: value for key, value in zip(WORD_KEYS, self, strict=True) if value}

    def label(self, array: str, default: str) -> str:
        return self.labels.get(array, {}).get("label") or default

    def unit(self, array: str) -> str:
        return self.labels.get(array, {}).get("unit", "")

    def title(self, array: str, default: str) -> str:
        """The label with its unit, as an axis or a column shows it."""
        return ", ".join(filter(None, [self.label(array, default), self.unit(array)]))

    def titled_parts(self, parts: Mapping[str, Any]) -> dict[str, Any]:
        """Arrays by their names, with the title of u in place of the names `u`, `u_x` and so on."""
        found = {}
        for name, values in parts.items():
            is_of_u = (name == "u" or name.startswith("u_")) and "u" in self.labels
            label = " ".join([self.label("u", "u"), *name.split("_", 1)[1:]])
            found[", ".join(filter(None, [label, self.unit("u")])) if is_of_u else name] = values
        return found
