"""The runs of each study in a config, and the files that they need. The config is checked before any job starts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Self

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.learning.recipes import Recipe
from pgvarmion.learning.registry import FLOOR, MODELS, Need
from pgvarmion.workflow import own_code
from pgvarmion.workflow.study import runs
from pgvarmion.workflow.study.cases import Case, case_of
from pgvarmion.workflow.study.config import Config, ProblemEntry, RunBlock, Study, load_config, merged
from pgvarmion.workflow.study.runs import Run, is_from_samples, tag_of
from pgvarmion.workflow.study.sweeps import Combination, combinations, family_of
from pgvarmion.workflow.study.variants import Variant, recipe_of, variants_of

MAX_SHARDS, _USUAL_MODES = 100_000, 100
DEFAULT_MODELS = ("projection", "exact-psi", "pg-varmion-direct", "bnet-direct")
NONLINEAR_MODELS = ("projection", "pg-varmion-reduced", "pg-varmion-direct")
RESERVED = ("all", "everything", "data", "reference", "models", "errors", "benchmarks", "test", "bench")


class Plan:
    """A checked config, with its problems (`cases`) and models (`variants`) by name, and the `runs` of each study.

    `checksums` has one for each piece of the user's code that the config names.
    """

    def __init__(self, overrides: Mapping[str, Any], reads_folder: bool = True) -> None:
        self.config = config = load_config(overrides, reads_folder)
        with located("config"):
            references = own_code.references_in(config.model_dump())
            self.checksums = {each: own_code.checksum_of(each) for each in dict.fromkeys(references)}
        self.variants, self.cases = variants_of(config.models), dict[str, Case]()
        for name in config.bases:
            if re.fullmatch(rf"(pod|sines|splines)(-.*)?|paper|{runs.NO_BASIS}", name):
                raise InputError(f"config: bases: {name!r} is reserved for the built-in bases. Choose another name.")
        for name, entry in config.problems.items():
            with located(f"config: problems.{name}"):
                self._add_case(name, entry)
                with located("models"):
                    for variant in (each for model in entry.models for each in self._named(model)):
                        self.recipe(name, variant.name)
        self._list_runs()

    def _add_case(self, name: str, entry: ProblemEntry) -> None:
        self.cases[name] = case = case_of(name, entry, self.config)
        self.modes(name, case.basis)
        if max(case.samples.values()) > MAX_SHARDS * self.config.shard_size:
            raise InputError(f"A data set would need more than {MAX_SHARDS} shards. Increase shard_size.")

    def resolved(self) -> dict[str, Any]:
        """The plan as JSON data, from which `from_resolved` restores it without reading any file of the user."""
        return {
            "config": self.config.model_dump(mode="json"),
            "checksums": self.checksums,
            "cases": [case.as_json() for case in self.cases.values()],
            "variants": [vars(each) for each in self.variants.values()],
        }

    @classmethod
    def from_resolved(cls, content: Mapping[str, Any]) -> Self:
        plan = cls.__new__(cls)
        plan.config, plan.checksums = Config.model_validate(content["config"]), content["checksums"]
        plan.cases = {case["name"]: Case.from_json(case) for case in content["cases"]}
        variants = (each | {"swept": tuple(map(tuple, each["swept"]))} for each in content["variants"])
        plan.variants = {each["name"]: Variant(**each) for each in variants}
        plan._list_runs()
        return plan

    def _list_runs(self) -> None:
        config = self.config
        self.runs: dict[str, list[Run]] = {}
        for name, study in config.studies.items():
            with located(f"config: studies.{name}"):
                if name in RESERVED:
                    raise InputError(f"The name {name!r} is reserved by the workflow. Give the study another name.")
                blocks = [study, *(_inheriting(block, study) for block in study.also)]
                found = [run for block in blocks for run in self._expand(block)]
                self.runs[name] = list(dict.fromkeys(run for each in found for run in (each.floor, each)))
        for name in config.default_studies:
            if name not in config.studies:
                raise InputError(
                    f"config: default_studies: There is no study {name!r}; {suggest(name, config.studies)}"
                )

    def _expand(self, block: RunBlock) -> Iterator[Run]:
        """The runs of every combination in one block of a study."""
        for name, combination in product(block.problems or (), combinations(block.sweep or {})):
            case = self._swept_case(name, combination)
            variants = [each for model in block.models or _default_models(case) for each in self._named(model)]
            for basis, variant in product(block.bases or [case.basis], variants):
                self._require_support(case, variant)
                self.modes(case.name, basis)
                base = "" if variant.base == variant.name else variant.base
                run = Run(case.name, basis, variant.name, 0, 0, 0.0, None, base, combination.swept, variant.swept)
                yield from (replace(run, **each) for each in self._trainings(block, case, variant, basis))

    def _trainings(self, block: RunBlock, case: Case, variant: Variant, basis: str) -> Iterator[dict[str, Any]]:
        """The samples, the seeds and the noise of each run, as far as they matter to it.

        No run gets more training samples than the training set has, so lowering train_samples makes every study
        smaller.
        """
        most = case.samples["train"]
        data_seeds = [None if each == self.config.seed else each for each in block.data_seeds or [self.config.seed]]
        if case.data_files and data_seeds != [None]:
            raise InputError(f"data_seeds: {case.name} is imported, so it has only one training set. Remove this key.")
        lists: dict[str, Any] = {"samples": [min(size, most) for size in block.train_samples or [most]]}
        lists |= {"noise": block.noise or [0.0], "data_seed": data_seeds, "seed": block.seeds or [0]}
        relevant = variant.depends_on | ({"samples", "noise", "data_seed"} if is_from_samples(basis) else set())
        return (each.values for each in combinations({key: lists[key] for key in lists if key in relevant}))

    def _swept_case(self, name: str, combination: Combination) -> Case:
        if name not in self.config.problems:
            raise InputError(f"problems: There is no problem {name!r}; {suggest(name, self.config.problems)}")
        if (swept_name := name + combination.suffix) not in self.cases:
            entry = self.config.problems[name]
            with located(f"sweep of {name}"):
                if combination.values.keys() & {"basis", "name"}:
                    raise InputError("`basis` and `name` cannot be swept. List the bases under `bases`.")
                changed = entry.model_copy(update={"definition": merged(entry.definition, combination.changes)})
                self._add_case(swept_name, changed)
        return self.cases[swept_name]

    def _named(self, model: str) -> list[Variant]:
        """The variants that a name in the config stands for. With a sweep there are several."""
        if found := [each for each in self.variants.values() if family_of(each.name) == model]:
            return found
        raise InputError(f"There is no model {model!r}; {suggest(model, dict.fromkeys(map(family_of, self.variants)))}")

    def _require_support(self, case: Case, variant: Variant) -> None:
        variant.kind.require_support(case.traits)
        if variant.kind.needs is Need.SOLUTIONS and "nutils" in (case.definition or {}):
            raise InputError(f"{variant.name} cannot solve a Nutils form. Remove it from the models of {case.name}.")
        if variant.predictions and len(case.test_sets) > 1 and "dataset" not in variant.depends_on:
            raise InputError(f"{case.name} has several test sets, so put {{dataset}} into the path of {variant.name}.")
        with located(f"{variant.name} on {case.name}"):
            self.recipe(case.name, variant.name).completed(1, case.traits.parametric)

    def settings(self, problem: str, model: str) -> dict[str, Any]:
        """All settings of a model on a problem, with `file.py:name` for the user's code."""
        stored = self.recipe(problem, model).model_dump(mode="json")
        return {
            key: each["python"] if isinstance(each, dict) and "python" in each else each for key, each in stored.items()
        }

    def recipe(self, problem: str, model: str) -> Recipe:
        variant = self.variants[model]
        return recipe_of(variant.kind, variant.settings_for(self.cases[problem].settings))

    def modes(self, problem: str, basis: str) -> int:
        """The number of functions in a basis. It is only a guess for a user's, or if a tolerance decides it."""
        return _USUAL_MODES if basis in (runs.NO_BASIS, *self.config.bases) else self.cases[problem].modes(basis)

    def checksums_in(self, content: Any) -> dict[str, str]:
        """The `checksums` of the code that some settings name."""
        return {each: self.checksums[each] for each in own_code.references_in(content)}

    def prediction_files(self, problem: str, model: str, **run: Any) -> dict[str, str]:
        """The file of another program for each test set. `run` has the other placeholders."""
        pattern = self.variants[model].predictions
        return {name: pattern.format(problem=problem, dataset=name, **run) for name in self.cases[problem].test_sets}

    def mesh_file(self, problem: str) -> str | list[str]:
        """The file with the mesh that the solver finds, or an empty list if the problem states mesh and nodes."""
        stated = self.cases[problem].problem
        is_searched = stated and (stated.nodes_may_follow or not stated.mesh.is_fixed)
        return runs.FOUND_MESH.format(problem=problem) if is_searched else []

    def system_file(self, problem: str) -> str | list[str]:
        """The file with the equations that Nutils assembles, or an empty list if each job has to assemble its own."""
        return runs.SYSTEM.format(problem=problem) if self.cases[problem].has_one_matrix_on_a_box else []

    def shards(self, problem: str, dataset: str) -> list[str]:
        """The files of the parts of a data set that separate jobs generate. A small one has none."""
        count, size = self.cases[problem].samples[family_of(dataset)], self.config.shard_size
        return [
            runs.SHARD.format(problem=problem, dataset=dataset, start=start, stop=min(start + size, count))
            for start in range(0, count if count > size else 0, size)
        ]

    def test_files(self, problem: str) -> list[str]:
        return [runs.DATASET.format(problem=problem, dataset=name) for name in self.cases[problem].test_sets]

    def default_tag(self, problem: str) -> str:
        """The file tag of a problem's default basis, when it is computed from all training samples."""
        case = self.cases[problem]
        return tag_of(case.basis, case.samples["train"])

    def weighting(self, problem: str, basis_tag: str) -> list[str]:
        """A list with the file of the true weighting functions ψ. It is empty unless the problem is a linear PDE."""
        other_tag = "" if basis_tag == self.default_tag(problem) else f"-{basis_tag}"
        return [runs.WEIGHTING.format(problem=problem, other_tag=other_tag)] if self.cases[problem].has_true_psi else []

    def solver_file(self, problem: str, basis_tag: str, model: str) -> list[str]:
        """The file with what the training of a model needs from the solver, if it needs anything."""
        case = self.cases[problem]
        need = self.variants[model].kind.need_for(case.traits)
        if need is Need.REDUCED_FORM:
            return [runs.FORM.format(problem=problem, basis_tag=basis_tag)]
        if need is Need.ERROR_PROBES:  # the probes depend on the basis only if the problem has parameters
            return [runs.PROBES.format(problem=problem, other_tag=f"-{basis_tag}" if case.traits.parametric else "")]
        return []

    def data_files(self) -> list[str]:
        """The data sets and true weighting functions of the default studies."""
        chosen = [run for study in self.config.default_studies for run in self.runs[study]]
        problems = dict.fromkeys(run.problem for run in chosen)
        files = [runs.DATASET.format(problem=p, dataset=name) for p in problems for name in self.cases[p].samples]
        files += [runs.DATASET.format(problem=run.problem, dataset=f"train{run.training}") for run in chosen]
        return list(dict.fromkeys(files)) + [path for p in problems for path in self.weighting(p, self.default_tag(p))]

    def main_runs(self, study: str) -> list[Run]:
        """For each problem, basis and model of a study, the runs with the first noise and then the most samples."""
        by_model: dict[tuple[str, str, str], list[Run]] = {}
        for run in self.runs[study]:
            by_model.setdefault((run.problem, run.basis, run.model), []).append(run)
        chosen = set()
        for group in by_model.values():
            at_first_noise = [run for run in group if run.noise == group[0].noise]
            most = max(run.samples for run in at_first_noise)
            chosen |= {run for run in at_first_noise if run.samples == most}
        return [run for run in self.runs[study] if run in chosen]

    def shown_runs(self, study: str) -> list[Run]:
        """The runs that tables and figures show, in the order of the tables: `main_runs` with the first seeds only."""
        first = {(run.problem, run.basis, run.model): run for run in reversed(self.main_runs(study))}
        places, models = list(dict.fromkeys((run.problem, run.basis) for run in self.runs[study])), list(self.variants)
        return sorted(first.values(), key=lambda run: (places.index((run.problem, run.basis)), models.index(run.model)))

    def trained_runs(self, study: str) -> list[Run]:
        return [run for run in self.shown_runs(study) if run.kind.is_trained]

    def psi_runs(self, study: str) -> list[Run]:
        """The shown runs whose learned weighting functions can be compared with the true ones.

        Without an f or a flux that varies, the data says nothing about them.
        """
        shows_psi = {name for name, case in self.cases.items() if case.has_true_psi and case.traits.has_f_or_flux}
        return [run for run in self.shown_runs(study) if run.kind.learns_psi and run.problem in shows_psi]

    def theorem_runs(self, study: str) -> list[Run]:
        """The runs for which a full report evaluates the terms of the paper's error bound."""
        if self.config.studies[study].report != "full":
            return []
        return [r for r in self.psi_runs(study) if r.kind.basis == "functions" and _fits_theorem(self.cases[r.problem])]

    def refined_problems(self, study: str) -> list[str]:
        """The problems that a full report solves again on a finer mesh, to estimate the finite element error."""
        problems = dict.fromkeys(run.problem for run in self.runs[study])
        return [p for p in problems if self.config.studies[study].report == "full" and self.cases[p].redrawable_sets]


def _inheriting(block: RunBlock, study: Study) -> RunBlock:
    """A block under `also`, with the study's lists in place of those that it leaves out."""
    return block.model_copy(update={key: getattr(study, key) for key, value in block if value is None})


def _fits_theorem(case: Case) -> bool:
    """Whether a linear problem is scalar, without parameters, Dirichlet inputs or sources, as in the paper's bound."""
    return (
        case.problem is not None
        and bool(case.redrawable_sets)
        and not (
            case.problem.parameters or case.problem.driven_faces or case.problem.sources or case.problem.components
        )
    )


def _default_models(case: Case) -> list[str]:
    usual = NONLINEAR_MODELS if case.traits.nonlinear else (*DEFAULT_MODELS, case.traits.default_model)
    candidates = (FLOOR, case.traits.default_model, "plain-solve") if case.traits.has_fields else usual
    return [name for name in dict.fromkeys(candidates) if not MODELS[name].obstacle(case.traits)]
