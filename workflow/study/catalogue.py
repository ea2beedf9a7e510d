"""What a study produces: its figures with their captions and inputs, and its tables."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from pgvarmion.learning.registry import HatRecipe, Need, NodeRecipe
from pgvarmion.problem.definition import BUILT_IN, Problem
from pgvarmion.workflow.study import runs
from pgvarmion.workflow.study.cases import Case
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import Run

_SECTIONS = {
    "Set-up": ("cutoff", "velocity", "basis"),
    "Errors": ("histograms", "estimates", "training_size", "parameter_map"),
    "Samples": ("samples", "pointwise_errors", "slices"),
    "Weighting functions": ("psi",),
    "Training": ("loss",),
}


@dataclass(frozen=True)
class Figure:
    """`arguments` go to the drawing function `kind`; the paths among them are the job's inputs."""

    kind: str
    suffix: str
    caption: str
    arguments: dict[str, Any]

    @property
    def name(self) -> str:
        return "-".join(filter(None, (self.kind.replace("_", "-"), self.suffix)))

    @property
    def section(self) -> str:
        return next(section for section, kinds in _SECTIONS.items() if self.kind in kinds)

    @property
    def inputs(self) -> list[str]:
        return list(_paths(self.arguments))


def _paths(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)
    elif isinstance(value, str) and value.startswith(("data/", "results/")):
        yield value


def study_files(plan: Plan, study: str) -> list[str]:
    names = ("errors.csv", "comparison.md", "comparison.tex", "summary.md", "report.html")
    drawn = [str(Path(path).with_suffix(suffix)) for *_, path in pictures(plan, study) for suffix in (".png", ".pdf")]
    return [*table_pages(plan, study), *(f"results/{study}/{name}" for name in names), *drawn]


def table_pages(plan: Plan, study: str) -> list[str]:
    names = ["comparison", "analysis"] if plan.trained_runs(study) or plan.refined_problems(study) else ["comparison"]
    return [f"results/{study}/{name}.html" for name in names]


def pictures(plan: Plan, study: str) -> list[list[str]]:
    """The problem, the name, the caption and the path of each figure."""
    return [
        [problem, name, figure.caption, runs.FIGURE.format(study=study, problem=problem, figure=name) + ".png"]
        for (problem, name), figure in figures(plan, study).items()
    ]


@cache
def figures(plan: Plan, study: str) -> dict[tuple[str, str], Figure]:
    """By problem and name."""
    found: dict[tuple[str, str], Figure] = {}
    for (problem, _), group in groupby(plan.shown_runs(study), lambda run: (run.problem, run.basis)):
        shown = list(group)
        chosen = list(_brief_figures(plan, study, shown))
        if plan.config.studies[study].report == "full":
            chosen += [*_set_up_figures(plan.cases[problem], shown), *_sample_figures(plan, shown)]
        found |= {(problem, figure.name): figure for figure in chosen}
    return found


def _brief_figures(plan: Plan, study: str, shown: list[Run]) -> Iterator[Figure]:
    problem, basis = shown[0].problem, shown[0].basis
    errors = {run.model: run.path() for run in shown}
    caption = "Relative error of each test sample, with a rug under each histogram and the means in the legend."
    yield Figure("histograms", basis, caption, {"errors": errors})
    if learned := [run for run in plan.psi_runs(study) if run in shown]:
        most = max(learned, key=lambda run: run.samples)
        alike = {run.model: run.path() for run in learned if run.basis_tag == most.basis_tag}
        caption = "The lowest weighting functions from the adjoint problem, and as learned without seeing them."
        yield Figure("psi", basis, caption, {"weighting": plan.weighting(problem, most.basis_tag)[0], "errors": alike})
    swept = [
        run
        for run in plan.runs[study]
        if (run.problem, run.basis) == (problem, basis) and (run.kind.trainer or not run.kind.needs_pde)
    ]
    if len({run.samples for run in swept if run.kind.trainer}) > 1:
        caption = "Mean relative error against the number of training samples. A band spans the seeds."
        yield Figure("training_size", basis, caption, {"runs": [[r.model, r.samples, r.path()] for r in swept]})
    trained = {run.model: run.path() for run in shown if run.kind.trainer}
    if trained:
        caption = "Each sample's estimated error against its true one. The band spans a factor of 2 either way."
        yield Figure("estimates", basis, caption, {"errors": trained})
    if plan.cases[problem].parametric and trained:
        caption = "Relative error of each sample of the first test set, over the first two parameters."
        yield Figure("parameter_map", basis, caption, {"data": plan.test_files(problem)[0], "errors": trained})


def _set_up_figures(case: Case, shown: list[Run]) -> Iterator[Figure]:
    basis = shown[0].basis
    path = runs.BASIS.format(problem=case.name, basis_tag=shown[0].basis_tag)
    yield Figure("basis", basis, "The first functions of the trial basis.", {"basis": path})
    recipes = [case.recipes[run.model] for run in shown]
    steepness = sorted({recipe.cutoff for recipe in recipes if isinstance(recipe, HatRecipe)} | {100.0, 400.0})
    if (
        case.problem
        and case.on_grids
        and case.problem.dirichlet_faces
        and any(isinstance(r, HatRecipe) for r in recipes)
    ):
        caption = "The cut-off that makes the hat networks vanish on Dirichlet faces, for several values of p."
        yield Figure("cutoff", "", caption, {"steepness": steepness})
    if case.problem and case.problem.dimension > 1 and case.problem.velocity:
        caption = "The velocity field, with any parameters at the centre of their ranges."
        yield Figure("velocity", "", caption, {"data": runs.DATASET.format(problem=case.name, dataset="train")})
    if losses := {run.model: run.path() for run in shown if run.kind.by_gradient}:
        yield Figure("loss", basis, "Training loss of the models that gradient descent trains.", {"errors": losses})


def _sample_figures(plan: Plan, shown: list[Run]) -> Iterator[Figure]:
    case, basis = plan.cases[shown[0].problem], shown[0].basis
    errors = {run.model: run.path() for run in shown if run.kind.needs is not Need.TRUE_PSI}
    for index, (dataset, path) in enumerate(zip(case.test_sets, plan.test_files(case.name), strict=True)):
        arguments, suffix = {"data": path, "errors": errors}, f"{basis}-{dataset}"
        yield Figure("samples", suffix, "The first test forcings, and the solutions of each model.", arguments)
        if case.dimension > 1 and index == 0:
            yield Figure("pointwise_errors", suffix, "Prediction minus reference for the first samples.", arguments)
            yield Figure("slices", suffix, "Solutions along both diagonals and both centre lines.", arguments)


def as_lists(chosen: list[Run]) -> list[list[Any]]:
    """Runs in a form that Snakemake can record as parameters."""
    return [list(astuple(run)) for run in chosen]


def paper_problems(plan: Plan, study: str) -> dict[str, str]:
    """The study's problems that are built in and unchanged, each with a remark on how batches were read."""
    remarks = {}
    for problem, group in groupby(sorted(plan.shown_runs(study), key=lambda r: r.problem), lambda r: r.problem):
        case = plan.cases[problem]
        if (
            problem in BUILT_IN
            and case.problem
            and case.on_grids
            and case.problem.to_json() == Problem.from_file(BUILT_IN[problem]).to_json()
        ):
            recipes = {run.model: case.recipes[run.model] for run in group}
            batches = [f"{m} {r.batch_size} {r.batch_unit}" for m, r in recipes.items() if isinstance(r, NodeRecipe)]
            remarks[problem] = f"Batches: {', '.join(batches)}." if batches else ""
    return remarks
