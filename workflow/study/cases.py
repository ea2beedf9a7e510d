"""A problem of the config with everything settled: its source, its data sets and its models' settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Self

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.io.atomic import checksum
from pgvarmion.io.yaml import read_yaml
from pgvarmion.learning.registry import MODELS, Recipe, model_kind
from pgvarmion.problem.definition import BUILT_IN, Problem
from pgvarmion.spaces.basis_names import MAX_AUTOMATIC_MODES, MAX_MODES, parse_basis
from pgvarmion.workflow.study.config import Config, ProblemEntry, merged
from pgvarmion.workflow.study.runs import STATE


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem | None  # None for imported data
    data_files: tuple[str, ...]
    basis: str
    samples: dict[str, int]  # by data set; `train` comes first
    recipes: dict[str, Recipe]
    sensors: tuple[int, ...]
    nodes: tuple[int, ...]
    parametric: bool
    data_checksums: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        recipes = {model: recipe.model_dump(mode="json") for model, recipe in self.recipes.items()}
        return vars(self) | {"problem": self.problem and self.problem.model_dump(mode="json"), "recipes": recipes}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in content.items()
        }
        fields["recipes"] = {model: model_kind(model).settings(given) for model, given in content["recipes"].items()}
        fields["problem"] = content["problem"] and Problem.from_dict(content["problem"])
        return cls(**fields)

    @property
    def test_sets(self) -> list[str]:
        return list(self.samples)[1:]

    @property
    def values_per_sample(self) -> int:
        return prod(self.sensors) + prod(self.nodes)

    @property
    def definition(self) -> dict[str, Any]:
        """What the reference data depends on."""
        assert self.problem is not None
        return self.problem.model_dump(mode="json", exclude={"basis"})

    def check_model(self, model: str) -> None:
        kind = model_kind(model)
        if self.parametric:
            kind.require_parameter_support()
        if kind.uses_true_psi and self.problem is None:
            raise InputError(f"{model} needs the PDE, and {self.name} is imported data; take it out")

    def modes(self, basis: str) -> int:
        """The size of a basis, or a bound for one that follows from a tolerance."""
        family, size = parse_basis(basis)
        count = (int(size) or MAX_AUTOMATIC_MODES) if family == "pod" else int(size) ** len(self.nodes)
        if count > MAX_MODES:
            raise InputError(f"the basis {basis!r} has {count} functions; the limit is {MAX_MODES}")
        return count


def settle(name: str, entry: ProblemEntry, config: Config) -> Case:
    with located("models"):
        recipes = {model: model_kind(model).settings(entry.models.get(model)) for model in (*MODELS, *entry.models)}
    if entry.data:
        return _imported(name, entry, recipes)
    source = entry.file or BUILT_IN.get(name)
    if not source and not entry.definition:
        raise InputError(f"give a problem `file` or imported `data`; for a built-in one, {suggest(name, BUILT_IN)}")
    content = merged(read_yaml(source) if source else {}, entry.definition) | {"name": name}
    with located(entry.file or "definition"):
        problem = Problem.from_dict(content)
    samples = {"train": entry.train_samples or config.train_samples}
    with located("test_sets"):
        for dataset in entry.test_sets or config.test_sets:
            if dataset == "train":
                raise InputError("`train` is not a test set; take it out")
            problem.forcing_of(dataset)
            samples[dataset] = entry.test_samples or config.test_samples
    sizes = problem.sensor_counts, problem.node_counts
    return Case(name, problem, (), entry.basis or problem.basis, samples, recipes, *sizes, bool(problem.parameters))


def _imported(name: str, entry: ProblemEntry, recipes: dict[str, Recipe]) -> Case:
    """The last fifth of the samples, unless told otherwise, is the one test set."""
    from pgvarmion.data.importing import open_data  # slow to import, and most configs have no use for it

    assert entry.data
    if entry.file or entry.definition or entry.test_sets:
        raise InputError("imported `data` goes without `file`, `definition` and `test_sets`; keep one kind")
    data = open_data(entry.data)
    tests = entry.test_samples or max(1, len(data) // 5)
    training = entry.train_samples or len(data) - tests
    if training < 2 or training + tests > len(data):
        raise InputError(f"{entry.data[0]} has only {len(data)} samples; lower train_samples or test_samples")
    checksums = tuple(checksum(file, STATE / "checksums") for file in entry.data)
    layout, samples = data.layout, {"train": training, "test": tests}
    sizes = layout.sensors.shape, layout.nodes.shape
    return Case(
        name, None, entry.data, entry.basis or "pod", samples, recipes, *sizes, bool(layout.parameters), checksums
    )
