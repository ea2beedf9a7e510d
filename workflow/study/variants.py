"""The models that a study can list: the built-in ones, and the named variants under the config's key `models`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from string import Formatter
from typing import Any

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.learning.recipes import Recipe
from pgvarmion.learning.registry import MODELS, ModelKind, model_kind
from pgvarmion.schema import Settings, validated
from pgvarmion.workflow import own_code
from pgvarmion.workflow.study.config import Sweep, merged
from pgvarmion.workflow.study.runs import KINDS, MODULE, MODULE_ON_BASIS, OUTSIDE
from pgvarmion.workflow.study.sweeps import Swept, combinations, family_of

_PLACEHOLDERS = ("problem", "dataset", "samples", "seed", "noise", "data_seed")


@dataclass(frozen=True)
class Variant:
    """A model of the kind `KINDS[base]`. Its `swept_settings` rank above all others."""

    name: str
    base: str
    settings: dict[str, Any] = field(default_factory=dict)
    swept_settings: dict[str, Any] = field(default_factory=dict)
    swept: Swept = ()
    predictions: str = ""  # the pattern of the files that another program has written

    @property
    def kind(self) -> ModelKind:
        return KINDS[self.base]

    @property
    def depends_on(self) -> set[str]:
        """Which of samples, seed, noise and data_seed change its errors, on a fixed trial basis."""
        if self.predictions:
            return _placeholders(self.predictions)
        return ({"samples", "noise", "data_seed"} if self.kind.is_trained else set()) | (
            {"seed"} if self.kind.by_gradient else set()
        )

    def settings_for(self, of_problem: Mapping[str, Any]) -> dict[str, Any]:
        """It starts from the problem's settings for its base model. Those under its own name rank above its own."""
        found: dict[str, Any] = {}
        for layer in (
            of_problem.get(self.base),
            self.settings,
            of_problem.get(family_of(self.name)),
            self.swept_settings,
        ):
            found = merged(found, layer or {})
        return found


def recipe_of(kind: ModelKind, settings: Mapping[str, Any]) -> Recipe:
    """Check the settings without importing the code that they name."""
    return kind.settings(own_code.replaced(settings, lambda reference: {"python": reference}))


class _Entry(Settings):
    """The keys of a variant that are no settings of its model."""

    model: str | None = None
    predictions: str | None = None
    sweep: Sweep = {}  # noqa: RUF012 (pydantic copies it)


def variants_of(entries: Mapping[str, Mapping[str, Any]]) -> dict[str, Variant]:
    """All models by their names, in the order of the tables."""
    found = [Variant(name, name) for name in MODELS]
    for name, entry in entries.items():
        with located(f"config: models.{name}"):
            if name in KINDS:
                raise InputError("This is the name of a built-in model. Give the variant another one.")
            found += _expanded(name, entry)
    return {each.name: each for each in found}


def _expanded(name: str, given: Mapping[str, Any]) -> Iterator[Variant]:
    entry = validated(_Entry, {key: value for key, value in given.items() if key in _Entry.model_fields})
    settings = {key: value for key, value in given.items() if key not in _Entry.model_fields}
    if entry.predictions and len(given) == 1:
        _placeholders(entry.predictions)
        yield Variant(name, OUTSIDE, predictions=entry.predictions)
        return
    if entry.predictions or not entry.model:
        raise InputError("Give either `model` with its settings, or `predictions` alone.")
    if ".py" in entry.model:
        settings["model"] = own_code.checked_reference(entry.model)
        base = MODULE_ON_BASIS if "attr='basis'" in own_code.used_code(entry.model) else MODULE
    else:
        base = model_kind(entry.model).name
    for each in combinations(entry.sweep):
        variant = Variant(name + each.suffix, base, settings, each.changes, each.swept)
        recipe_of(variant.kind, variant.settings_for({}))
        yield variant


def _placeholders(pattern: str) -> set[str]:
    try:
        names = {name for _, name, _, _ in Formatter().parse(pattern) if name is not None}
    except ValueError as error:
        raise InputError(f"predictions: {error}. Write a brace of the path itself twice.") from None
    for name in names - set(_PLACEHOLDERS):
        raise InputError(f"predictions: there is no placeholder {{{name}}}; {suggest(name, _PLACEHOLDERS)}")
    return names
