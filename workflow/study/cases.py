"""One problem of the config with all defaults filled in: its source, its data sets and its models' settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from math import prod
from typing import Any, Self

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located, suggest
from pgvarmion.learning.recipes import Recipe
from pgvarmion.learning.registry import MODELS, Traits
from pgvarmion.problem.definition import BUILT_IN, Problem, read_problem_file
from pgvarmion.problem.words import Words
from pgvarmion.spaces.basis_names import MAX_AUTOMATIC_MODES, MAX_MODES, parse_basis
from pgvarmion.workflow.study.config import Config, ProblemEntry, merged
from pgvarmion.workflow.study.meshes import kept_problem
from pgvarmion.workflow.study.sweeps import family_of
from pgvarmion.workflow.study.variants import recipe_of


@dataclass(frozen=True)
class Case:
    name: str
    definition: dict[str, Any] | None  # what `kept_problem` takes, without the key `basis`; None for imported data
    data_files: tuple[str, ...]
    basis: str
    samples: dict[str, int]  # the number of samples in each data set; `train` comes first
    settings: dict[str, Any]  # by the name of a model
    sensors: tuple[int, ...]
    nodes: tuple[int, ...]
    dimension: int
    traits: Traits
    components: int  # the number of real ones
    data_checksums: tuple[str, ...] = ()  # of `data_files`, and of the files that they point to
    forcings: dict[str, str] = field(default_factory=dict)  # the user's code that draws f, by the name of a data set
    words: dict[str, Any] = field(default_factory=dict)  # the `Words.facts`
    stated: Problem | None = field(default=None, compare=False)  # known only to the process that has read the config

    def as_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "stated"}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        given: dict[str, Any] = {key: tuple(each) if isinstance(each, list) else each for key, each in content.items()}
        given["traits"] = Traits(*content["traits"])
        return cls(**given)

    @cached_property
    def problem(self) -> Problem | None:
        """The problem of a problem file. It is None for imported data and for a Nutils form."""
        if self.definition is None or "nutils" in self.definition:
            return None
        return self.stated or kept_problem(self.definition)

    @property
    def recipes(self) -> dict[str, Recipe]:
        """Those of the built-in models."""
        return {name: recipe_of(kind, self.settings.get(name) or {}) for name, kind in MODELS.items()}

    @property
    def redrawable_sets(self) -> list[str]:
        """The test sets whose inputs can be drawn again without the user's code."""
        return [name for name in self.test_sets if self.problem and name not in self.forcings]

    @property
    def test_sets(self) -> list[str]:
        return list(self.samples)[1:]

    @property
    def values_per_sample(self) -> int:
        return (prod(self.sensors) + prod(self.nodes)) * self.components

    @property
    def has_true_psi(self) -> bool:
        return self.traits.has_pde and not self.traits.nonlinear

    @property
    def has_one_matrix_on_a_box(self) -> bool:
        problem = self.problem
        return problem is not None and not (problem.geometry.meshes or problem.ranges or problem.is_nonlinear)

    def modes(self, basis: str) -> int:
        """The number of functions in a built-in basis, or an upper bound if a tolerance decides it."""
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
    """Make the Case for one entry under `problems` in the config. Its name may have the suffix of a sweep."""
    if entry.data:
        return _imported(name, entry)
    problem, definition = (_nutils_problem if entry.nutils else _stated_problem)(family_of(name), entry)
    forcings = _forcings(entry)
    samples = {"train": entry.train_samples or config.train_samples}
    with located("test_sets"):
        for dataset in entry.test_sets or (*config.test_sets, *(each for each in forcings if each != "train")):
            if dataset == "train":
                raise InputError("`train` is not a test set, but the training data. Remove it from the list.")
            if dataset not in forcings:
                problem.forcing_of(dataset)
            samples[dataset] = entry.test_samples or config.test_samples
    facts, basis = _facts_of(Layout.of(problem), True), entry.basis or problem.basis
    known: dict[str, Any] = {"forcings": forcings, "words": problem.words.facts, "stated": problem}
    return Case(name, definition, (), basis, samples, entry.models, *facts, **known)


def _stated_problem(name: str, entry: ProblemEntry) -> tuple[Problem, dict[str, Any]]:
    source = entry.file or BUILT_IN.get(name)
    if not source and not entry.definition:
        raise InputError(
            f"{name!r} is not a built-in problem, and has no `file`, `definition`, `nutils` or `data`. Give one of "
            f"these keys; for a built-in problem, {suggest(name, BUILT_IN)}"
        )
    content = merged(read_problem_file(source) if source else {}, entry.definition) | {"name": name}
    with located(entry.file or "definition"):
        problem = Problem.from_dict(content)
    return problem, {key: value for key, value in problem.definition.items() if key != "basis"}


def _nutils_problem(name: str, entry: ProblemEntry) -> tuple[Problem, dict[str, Any]]:
    """The `definition` holds the keyword arguments of the user's function."""
    if entry.file:
        raise InputError("`nutils` cannot be combined with `file`. Remove one of them.")
    definition = {"nutils": entry.nutils, "arguments": entry.definition}
    with located("nutils"):
        return kept_problem(definition), definition


def _forcings(entry: ProblemEntry) -> dict[str, str]:
    found = {f"test-{name}": reference for name, reference in entry.forcings.items()}
    for name in entry.forcings:
        if re.fullmatch(r"sines|grf-.*|rough|contrast", name):
            raise InputError(f"forcings: test-{name} is the name of a built-in test set. Choose another name.")
    if entry.train_forcing:
        if entry.train_forcing not in entry.forcings:
            raise InputError(
                f"train_forcing: there is no such entry in `forcings`; {suggest(entry.train_forcing, entry.forcings)}"
            )
        found["train"] = entry.forcings[entry.train_forcing]
    return found


def _facts_of(layout: Layout, has_pde: bool) -> tuple[tuple[int, ...], tuple[int, ...], int, Traits, int]:
    """The fields `sensors`, `nodes`, `dimension`, `traits` and `components` of a Case."""
    return (
        layout.sensors.shape,
        layout.nodes.plain.shape,
        layout.dimension,
        Traits.of(layout, has_pde),
        layout.components.count,
    )


def _imported(name: str, entry: ProblemEntry) -> Case:
    """The Case of imported data. Its one test set is at the end of the data, and is by default a fifth of it."""
    from pgvarmion.data.importer.opening import open_data  # slow to import, and most configs have no use for it
    from pgvarmion.io.arrays import matching_files
    from pgvarmion.workflow.study.imported import data_checksums

    assert entry.data
    for key in ("file", "definition", "test_sets", "nutils", "forcings", "train_forcing"):
        if getattr(entry, key):
            raise InputError(f"`data` cannot be combined with `{key}`, nor with a sweep. Remove that key.")
    files = tuple(file for pattern in entry.data for file in matching_files(pattern) or [pattern])
    data = open_data(files)
    tests = entry.test_samples or max(1, len(data) // 5)
    training = entry.train_samples or len(data) - tests
    if training < 2 or training + tests > len(data):
        raise InputError(f"{entry.data[0]} has only {len(data)} samples. Lower train_samples or test_samples.")
    checksums, facts = data_checksums(files), _facts_of(data.layout, False)
    samples, basis = {"train": training, "test": tests}, entry.basis or "pod"
    return Case(name, None, files, basis, samples, entry.models, *facts, checksums, words=Words.of(data.origin).facts)
