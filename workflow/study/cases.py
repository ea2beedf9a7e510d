"""One problem of the config with all defaults filled in: its source, its data sets and its models' settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Self

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located, suggest
from pgvarmion.learning.recipes import Recipe
from pgvarmion.learning.registry import MODELS, Traits, model_kind
from pgvarmion.problem.definition import BUILT_IN, Problem, read_problem_file
from pgvarmion.spaces.basis_names import MAX_AUTOMATIC_MODES, MAX_MODES, parse_basis
from pgvarmion.workflow.study.config import Config, ProblemEntry, merged
from pgvarmion.workflow.study.meshes import kept_problem


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem | None  # None for imported data
    data_files: tuple[str, ...]
    basis: str
    samples: dict[str, int]  # the number of samples in each data set; `train` comes first
    recipes: dict[str, Recipe]
    sensors: tuple[int, ...]
    nodes: tuple[int, ...]
    dimension: int
    traits: Traits
    components: int  # the number of real ones
    data_checksums: tuple[str, ...] = ()  # of `data_files`, and of the files that they point to

    def as_json(self) -> dict[str, Any]:
        recipes = {model: recipe.model_dump(mode="json") for model, recipe in self.recipes.items()}
        return vars(self) | {"problem": self.problem and self.problem.definition, "recipes": recipes}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in content.items()
        }
        fields["recipes"] = {model: model_kind(model).settings(given) for model, given in content["recipes"].items()}
        fields["problem"] = content["problem"] and kept_problem(content["problem"])
        fields["traits"] = Traits(*content["traits"])
        return cls(**fields)

    @property
    def test_sets(self) -> list[str]:
        return list(self.samples)[1:]

    @property
    def values_per_sample(self) -> int:
        return (prod(self.sensors) + prod(self.nodes)) * self.components

    @property
    def definition(self) -> dict[str, Any]:
        """The keys of the problem on which the reference data depends."""
        assert self.problem is not None
        return {key: value for key, value in self.problem.definition.items() if key != "basis"}

    @property
    def has_true_psi(self) -> bool:
        return self.traits.has_pde and not self.traits.nonlinear

    @property
    def has_one_matrix_on_a_box(self) -> bool:
        problem = self.problem
        return problem is not None and not (problem.geometry.meshes or problem.ranges or problem.is_nonlinear)

    def modes(self, basis: str) -> int:
        """The number of functions in a basis, or an upper bound if a tolerance decides it."""
        family, size = parse_basis(basis)
        if family != "pod" and len(self.nodes) < self.dimension:
            raise InputError(f"the basis {basis!r} needs a grid on a box. On other nodes, use pod or pod-N.")
        count = (
            (int(size) or MAX_AUTOMATIC_MODES) if family == "pod" else int(size) ** len(self.nodes) * self.components
        )
        if count > MAX_MODES:
            raise InputError(f"the basis {basis!r} has {count} functions. Use one with at most {MAX_MODES}.")
        return count


def case_of(name: str, entry: ProblemEntry, config: Config) -> Case:
    """Make the Case for one entry under `problems` in the config."""
    with located("models"):
        recipes = {model: model_kind(model).settings(entry.models.get(model)) for model in (*MODELS, *entry.models)}
    if entry.data:
        return _imported(name, entry, recipes)
    source = entry.file or BUILT_IN.get(name)
    if not source and not entry.definition:
        raise InputError(
            f"{name!r} is not a built-in problem, and has no `file`, `definition` or `data`. Give one of these keys; "
            f"for a built-in problem, {suggest(name, BUILT_IN)}"
        )
    content = merged(read_problem_file(source) if source else {}, entry.definition) | {"name": name}
    with located(entry.file or "definition"):
        problem = Problem.from_dict(content)
    samples = {"train": entry.train_samples or config.train_samples}
    with located("test_sets"):
        for dataset in entry.test_sets or config.test_sets:
            if dataset == "train":
                raise InputError("`train` is not a test set, but the training data. Remove it from the list.")
            problem.forcing_of(dataset)
            samples[dataset] = entry.test_samples or config.test_samples
    return Case(name, problem, (), entry.basis or problem.basis, samples, recipes, *_facts_of(Layout.of(problem), True))


def _facts_of(layout: Layout, has_pde: bool) -> tuple[tuple[int, ...], tuple[int, ...], int, Traits, int]:
    """The fields `sensors`, `nodes`, `dimension`, `traits` and `components` of a Case."""
    return (
        layout.sensors.shape,
        layout.nodes.plain.shape,
        layout.dimension,
        Traits.of(layout, has_pde),
        layout.components.count,
    )


def _imported(name: str, entry: ProblemEntry, recipes: dict[str, Recipe]) -> Case:
    """The Case of imported data. Its one test set is at the end of the data, and is by default a fifth of it."""
    from pgvarmion.data.importer.opening import open_data  # slow to import, and most configs have no use for it
    from pgvarmion.io.arrays import matching_files
    from pgvarmion.workflow.study.imported import data_checksums

    assert entry.data
    if entry.file or entry.definition or entry.test_sets:
        raise InputError("`data` cannot be combined with `file`, `definition` or `test_sets`. Remove those keys.")
    files = tuple(file for pattern in entry.data for file in matching_files(pattern) or [pattern])
    data = open_data(files)
    tests = entry.test_samples or max(1, len(data) // 5)
    training = entry.train_samples or len(data) - tests
    if training < 2 or training + tests > len(data):
        raise InputError(f"{entry.data[0]} has only {len(data)} samples. Lower train_samples or test_samples.")
    checksums = data_checksums(files)
    samples, basis = {"train": training, "test": tests}, entry.basis or "pod"
    return Case(name, None, files, basis, samples, recipes, *_facts_of(data.layout, False), checksums)
