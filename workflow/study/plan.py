"""The runs of each study in a config, and the files that they need. The config is checked before any job starts."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, Self

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.learning.registry import FLOOR, MODELS, Need, model_kind
from pgvarmion.workflow.study import runs
from pgvarmion.workflow.study.cases import Case, case_of
from pgvarmion.workflow.study.config import Config, RunBlock, Study, load_config
from pgvarmion.workflow.study.runs import Run, tag_of

MAX_SHARDS = 100_000
DEFAULT_MODELS = ("projection", "exact-psi", "pg-varmion-direct", "bnet-direct")
NONLINEAR_MODELS = ("projection", "pg-varmion-reduced", "pg-varmion-direct")
RESERVED = ("all", "everything", "data", "reference", "models", "errors", "benchmarks", "test", "bench")


class Plan:
    """A checked config, with its problems by name (`cases`) and the runs of each study (`runs`)."""

    def __init__(self, overrides: Mapping[str, Any]) -> None:
        self.config = config = load_config(overrides)
        self.cases: dict[str, Case] = {}
        for name, entry in config.problems.items():
            with located(f"config: problems.{name}"):
                self.cases[name] = case = case_of(name, entry, config)
                case.modes(case.basis)
                if max(case.samples.values()) > MAX_SHARDS * config.shard_size:
                    raise InputError(f"A data set would need more than {MAX_SHARDS} shards. Increase shard_size.")
        self._list_runs()

    def resolved(self) -> dict[str, Any]:
        """The plan as JSON data, from which `from_resolved` restores it without reading the config or problem files."""
        return {
            "config": self.config.model_dump(mode="json"),
            "cases": [case.as_json() for case in self.cases.values()],
        }

    @classmethod
    def from_resolved(cls, content: Mapping[str, Any]) -> Self:
        plan = cls.__new__(cls)
        plan.config = Config.model_validate(content["config"])
        plan.cases = {case["name"]: Case.from_json(case) for case in content["cases"]}
        plan._list_runs()
        return plan

    def _list_runs(self) -> None:
        config = self.config
        self.runs: dict[str, list[Run]] = {}
        for name, study in config.studies.items():
            with located(f"config: studies.{name}"):
                if name in RESERVED:
                    raise InputError(f"The name {name!r} is reserved by the workflow. Give the study another name.")
                found = [run for block in (study, *study.also) for run in self._expand(study, block)]
                self.runs[name] = list(dict.fromkeys(run for each in found for run in (each.floor, each)))
        for name in config.default_studies:
            if name not in config.studies:
                raise InputError(
                    f"config: default_studies: There is no study {name!r}; {suggest(name, config.studies)}"
                )

    def _expand(self, study: Study, block: RunBlock) -> Iterator[Run]:
        """The runs of every combination in one block of a study.

        No run gets more training samples than the training set has, so lowering train_samples makes every study
        smaller.
        """
        for name in block.problems or study.problems:
            if name not in self.cases:
                raise InputError(f"problems: There is no problem {name!r}; {suggest(name, self.cases)}")
            case = self.cases[name]
            models = block.models or study.models or _default_models(case)
            bases = block.bases or study.bases or [case.basis]
            most = case.samples["train"]
            sizes = [min(size, most) for size in block.train_samples or study.train_samples or [most]]
            for basis, model, size, seed in product(bases, models, sizes, block.seeds or study.seeds or [0]):
                model_kind(model).require_support(case.traits)
                case.modes(basis)
                yield Run.of(name, basis, model, size, seed)

    def mesh_file(self, problem: str) -> str | list[str]:
        """The file with the mesh that the solver finds, or an empty list if the problem states mesh and nodes."""
        stated = self.cases[problem].problem
        is_searched = stated and (stated.nodes_may_follow or not stated.mesh.is_fixed)
        return runs.FOUND_MESH.format(problem=problem) if is_searched else []

    def system_file(self, problem: str) -> str | list[str]:
        """The file with the equations that Nutils assembles, or an empty list if each job has to assemble its own."""
        return runs.SYSTEM.format(problem=problem) if self.cases[problem].has_one_matrix_on_a_box else []

    def shards(self, problem: str, dataset: str) -> list[str]:
        """The files of the parts of a data set that separate jobs generate."""
        count, size = self.cases[problem].samples[dataset], self.config.shard_size
        return [
            runs.SHARD.format(problem=problem, dataset=dataset, start=start, stop=min(start + size, count))
            for start in range(0, count, size)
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
        need = MODELS[model].need_for(case.traits)
        if need is Need.REDUCED_FORM:
            return [runs.FORM.format(problem=problem, basis_tag=basis_tag)]
        if need is Need.ERROR_PROBES:  # the probes depend on the basis only if the problem has parameters
            return [runs.PROBES.format(problem=problem, other_tag=f"-{basis_tag}" if case.traits.parametric else "")]
        return []

    def data_files(self) -> list[str]:
        """The data sets and true weighting functions of the default studies."""
        problems = dict.fromkeys(run.problem for study in self.config.default_studies for run in self.runs[study])
        files = [runs.DATASET.format(problem=p, dataset=name) for p in problems for name in self.cases[p].samples]
        return files + [path for p in problems for path in self.weighting(p, self.default_tag(p))]

    def main_runs(self, study: str) -> list[Run]:
        """For each problem, basis and model of a study, the runs with the largest number of training samples."""
        most: dict[tuple[str, str, str], int] = {}
        for run in sorted(self.runs[study], key=lambda run: run.samples):
            most[run.problem, run.basis, run.model] = run.samples
        return [run for run in self.runs[study] if run.samples == most[run.problem, run.basis, run.model]]

    def shown_runs(self, study: str) -> list[Run]:
        """The runs that tables and figures show, in the order of the tables: `main_runs` with the first seed only."""
        first = {(run.problem, run.basis, run.model): run for run in reversed(self.main_runs(study))}
        places = list(dict.fromkeys((run.problem, run.basis) for run in self.runs[study]))
        return sorted(first.values(), key=lambda r: (places.index((r.problem, r.basis)), list(MODELS).index(r.model)))

    def trained_runs(self, study: str) -> list[Run]:
        return [run for run in self.shown_runs(study) if run.kind.is_trained]

    def psi_runs(self, study: str) -> list[Run]:
        """The shown runs whose learned weighting functions can be compared with the true ones."""
        return [r for r in self.shown_runs(study) if r.kind.learns_psi and self.cases[r.problem].has_true_psi]

    def theorem_runs(self, study: str) -> list[Run]:
        """The runs for which a full report evaluates the terms of the paper's error bound."""
        if self.config.studies[study].report != "full":
            return []
        return [r for r in self.psi_runs(study) if r.kind.basis == "functions" and _fits_theorem(self.cases[r.problem])]

    def refined_problems(self, study: str) -> list[str]:
        """The problems that a full report solves again on a finer mesh, to estimate the finite element error."""
        problems = dict.fromkeys(run.problem for run in self.runs[study])
        return [p for p in problems if self.config.studies[study].report == "full" and self.cases[p].problem]


def _fits_theorem(case: Case) -> bool:
    """Whether a linear problem is scalar, without parameters, Dirichlet inputs or sources, as in the paper's bound."""
    return case.problem is not None and not (
        case.problem.parameters or case.problem.driven_faces or case.problem.sources or case.problem.components
    )


def _default_models(case: Case) -> list[str]:
    usual = NONLINEAR_MODELS if case.traits.nonlinear else (*DEFAULT_MODELS, case.traits.default_model)
    candidates = (FLOOR, case.traits.default_model, "plain-solve") if case.traits.has_fields else usual
    return [name for name in dict.fromkeys(candidates) if not MODELS[name].obstacle(case.traits)]
