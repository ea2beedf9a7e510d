"""The list of a study's outputs: its tables, and its figures with their captions and input files."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from pgvarmion.learning.recipes import HatRecipe, NodeRecipe
from pgvarmion.learning.registry import Need
from pgvarmion.problem.definition import BUILT_IN, Problem
from pgvarmion.workflow.study import runs
from pgvarmion.workflow.study.axes import SAMPLES, Axis, axes_of
from pgvarmion.workflow.study.cases import Case
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import Run
from pgvarmion.workflow.study.sweeps import family_of

_SECTIONS = {
    "Set-up": ("cutoff", "velocity", "basis"),
    "Errors": ("histograms", "estimates", "against", "parameter_map"),
    "Samples": ("prediction", "samples", "pointwise_errors", "slices"),
    "Weighting functions": ("psi",),
    "Training": ("loss",),
}


@dataclass(frozen=True)
class Figure:
    """A figure to draw: the name of its drawing function in `figure_kinds.py`, and that function's arguments.

    The file paths among the arguments are the inputs of the job. `suffix` tells apart figures of the same kind.
    """

    kind: str
    suffix: str
    caption: str
    arguments: dict[str, Any]
    stem: str = ""  # the start of its name, if that is not its kind

    @property
    def name(self) -> str:
        return "-".join(filter(None, (self.stem or self.kind.replace("_", "-"), self.suffix)))

    @property
    def section(self) -> str:
        return next(section for section, kinds in _SECTIONS.items() if self.kind in kinds)

    @property
    def inputs(self) -> list[str]:
        return list(_paths(self.arguments))


def _paths(value: Any) -> Iterator[str]:
    """The paths of the workflow's files anywhere in nested lists and dictionaries."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)
    elif isinstance(value, str) and value.startswith(("data/", "results/")) and value.endswith((".h5", ".png")):
        yield value


def in_folder(content: Any, folder: str) -> Any:
    """Nested lists and dictionaries, with the prefix of a Snakemake module before each of the workflow's paths."""
    if isinstance(content, dict):
        return {key: in_folder(value, folder) for key, value in content.items()}
    if isinstance(content, list):
        return [in_folder(each, folder) for each in content]
    return folder + content if any(_paths(content)) else content


def study_files(plan: Plan, study: str) -> list[str]:
    """All files in the results folder of a study."""
    return [
        *table_pages(plan, study),
        *embedded_files(plan, study),
        *(f"results/{study}/{name}" for name in ("summary.md", "report.html")),
    ]


def embedded_files(plan: Plan, study: str) -> list[str]:
    """The figures and the tables that the report holds."""
    drawn = [str(Path(path).with_suffix(suffix)) for *_, path in pictures(plan, study) for suffix in (".png", ".pdf")]
    tables = [str(Path(page).with_suffix(suffix)) for page in table_pages(plan, study) for suffix in (".md", ".tex")]
    return [f"results/{study}/errors.csv", *tables, *drawn]


def problems(plan: Plan, study: str) -> dict[str, dict[str, Any]]:
    """What the report needs to describe each problem."""
    cases = {run.problem: plan.cases[run.problem] for run in plan.shown_runs(study)}
    return {
        name: {"data": plan.test_files(name)[0], "words": case.words, "forcing": case.forcings.get("train")}
        for name, case in cases.items()
    }


def left_over_files(plan: Plan, study: str) -> list[str]:
    """The figures and the analysis in a study's folder that it had under an earlier config, but has no longer."""
    folder, current = Path("results", study), {str(Path(path).with_suffix("")) for path in study_files(plan, study)}
    found = [*folder.glob("analysis.*"), *folder.glob("figures/*/*.png"), *folder.glob("figures/*/*.pdf")]
    return sorted(str(path) for path in found if str(path.with_suffix("")) not in current)


def table_pages(plan: Plan, study: str) -> list[str]:
    """The HTML files with a study's tables."""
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
    """All figures of a study, by problem and name. Of a swept problem, only the first case gets the usual ones."""
    found: dict[tuple[str, str], Figure] = {}
    first_cases = {family_of(run.problem): run.problem for run in reversed(plan.runs[study])}
    for (problem, _), group in groupby(plan.shown_runs(study), lambda run: (run.problem, run.basis)):
        if problem in first_cases.values():
            shown = list(group)
            chosen = list(_brief_figures(plan, study, shown))
            if plan.config.studies[study].report == "full":
                chosen += [*_set_up_figures(plan, shown), *_sample_figures(plan, shown)]
            found |= {(family_of(problem), figure.name): figure for figure in chosen}
    return found | {(axis.problem, _axis_figure(axis).name): _axis_figure(axis) for axis in _axes(plan, study)}


@cache
def _axes(plan: Plan, study: str) -> list[Axis]:
    return list(axes_of(plan, study))


def _axis_figure(axis: Axis) -> Figure:
    points = [[each.line, each.value, each.run.path()] for each in axis.points]
    has_seeds = len({(each.line, each.value) for each in axis.points}) < len(points)
    caption = axis.description + (" A band around a line shows the range over the seeds." if has_seeds else "")
    arguments = {"quantity": axis.quantity, "points": points}
    if axis.quantity == SAMPLES:
        return Figure("against", axis.points[0].run.basis, caption, arguments, stem="training-size")
    return Figure("against", re.sub(r"[^\w.-]+", "-", axis.quantity), caption, arguments, stem="error-against")


def axis_tables(plan: Plan, study: str) -> list[dict[str, Any]]:
    """What `axis_table` needs for each quantity that the study varies."""
    found = []
    for axis in _axes(plan, study):
        basis = f", basis {axis.points[0].run.basis}" if axis.quantity == SAMPLES else ""
        words = {"title": f"{axis.problem}{basis}, against {axis.quantity}", "description": axis.description}
        found.append(_axis_figure(axis).arguments | words)
    return found


def _brief_figures(plan: Plan, study: str, shown: list[Run]) -> Iterator[Figure]:
    """The figures that every report has, for the `shown` runs of one problem and basis."""
    problem, basis = shown[0].problem, shown[0].basis
    on_basis = f"With the basis “{basis}”:"
    caption = (
        f"{on_basis} histograms of the errors. Each tick below is one test sample, and the legend gives the means."
    )
    yield Figure("histograms", basis, caption, {"errors": _error_files(shown)})
    chosen = next((run for run in shown if run.kind.is_trained), shown[-1])
    on_first_set = {"data": plan.test_files(problem)[0], "words": plan.cases[problem].words}
    arguments = on_first_set | {"errors": _error_files([chosen])}
    caption = f"{on_basis} a true solution of the first test set, the prediction of {chosen.model}, and its error."
    yield Figure("prediction", basis, caption, arguments)
    yield from _psi_figure(plan, [run for run in plan.psi_runs(study) if run in shown])
    trained = _error_files(run for run in shown if run.kind.is_trained)
    if trained:
        caption = (
            f"{on_basis} each sample's estimated error against the true one. In the band they differ by under 2×. "
            "Only the estimate counts the error of the finite element solutions."
        )
        yield Figure("estimates", basis, caption, {"errors": trained})
    if trained and plan.cases[problem].traits.parametric:
        caption = "Relative error of each sample of the first test set, against the first two parameters."
        yield Figure("parameter_map", basis, caption, on_first_set | {"errors": trained})


def _error_files(chosen: Iterable[Run]) -> dict[str, str]:
    return {run.model: run.path() for run in chosen}


def _psi_figure(plan: Plan, learned: list[Run]) -> Iterator[Figure]:
    """The true and the learned ψ, if there are any. A POD basis depends on the samples, so the largest set is used."""
    if learned:
        largest = max(learned, key=lambda run: run.samples)
        (weighting,) = plan.weighting(largest.problem, largest.basis_tag)
        errors = _error_files(run for run in learned if run.basis_tag == largest.basis_tag)
        caption = (
            f"With the basis “{largest.basis}”: the first true weighting functions, and those learned from samples, "
            "each with its error. Later modes are usually learned less well; the error analysis has the median of all."
        )
        yield Figure("psi", largest.basis, caption, {"weighting": weighting, "errors": errors})


def _set_up_figures(plan: Plan, shown: list[Run]) -> Iterator[Figure]:
    """The trial basis, the cut-off function, the velocity and the training loss, where they apply."""
    case = plan.cases[shown[0].problem]
    problem, basis = case.problem, shown[0].basis
    path = runs.BASIS.format(problem=case.name, basis_tag=shown[0].basis_tag)
    yield Figure("basis", basis, f"The first functions of the trial basis {basis}.", {"basis": path})
    recipes = [plan.recipe(run.problem, run.model) for run in shown]
    steepness = {recipe.cutoff for recipe in recipes if isinstance(recipe, HatRecipe)}
    if steepness and problem and case.traits.on_grids and problem.dirichlet_faces:
        caption = "The cut-off that makes the hat networks vanish on Dirichlet faces, for several values of p."
        yield Figure("cutoff", "", caption, {"steepness": sorted(steepness | {100.0, 400.0})})
    if problem and problem.dimension > 1 and problem.velocity:
        caption = "The velocity field, with any parameters at the centre of their ranges."
        yield Figure("velocity", "", caption, {"data": runs.DATASET.format(problem=case.name, dataset="train")})
    losses = _error_files(run for run in shown if run.kind.by_gradient)
    if losses:
        yield Figure("loss", basis, "Training loss of the models that gradient descent trains.", {"errors": losses})


def _sample_figures(plan: Plan, shown: list[Run]) -> Iterator[Figure]:
    """The solutions of the first samples of each test set, and in 2D and 3D also their errors and line plots."""
    case, basis = plan.cases[shown[0].problem], shown[0].basis
    errors = _error_files(run for run in shown if run.kind.needs is not Need.TRUE_PSI)
    for index, (dataset, path) in enumerate(zip(case.test_sets, plan.test_files(case.name), strict=True)):
        arguments, suffix = {"data": path, "errors": errors}, f"{basis}-{dataset}"
        labelled = arguments | {"words": case.words}
        yield Figure("samples", suffix, f"The first inputs of {dataset}, and the solutions of each model.", labelled)
        if case.dimension > 1 and index == 0:
            yield Figure("pointwise_errors", suffix, "Prediction minus true solution for the first samples.", arguments)
            yield Figure("slices", suffix, "Solutions along both diagonals and both centre lines.", labelled)


def as_lists(chosen: list[Run], folder: str) -> list[list[Any]]:
    """Runs in a form that Snakemake can record as parameters."""
    return [list(astuple(replace(run, folder=folder))) for run in chosen]


def paper_problems(plan: Plan, study: str) -> dict[str, str]:
    """The study's problems that are built in and unchanged, so that their tables may quote the paper's errors.

    Each comes with a note for its table, which gives the batch size of each network in points or in functions.
    """
    notes = {}
    for name, case in plan.cases.items():
        recipes = {run.model: plan.recipe(name, run.model) for run in plan.shown_runs(study) if run.problem == name}
        if recipes and _is_built_in(case):
            batched = {
                m: r for m, r in recipes.items() if isinstance(r, NodeRecipe) and r.optimizer in ("adam", "adamw")
            }
            batches = [f"{model} {recipe.batch_size} {recipe.batch_unit}" for model, recipe in batched.items()]
            notes[name] = f"Batches: {', '.join(batches)}." if batches else ""
    return notes


def _is_built_in(case: Case) -> bool:
    if case.name not in BUILT_IN or case.problem is None or "train" in case.forcings:
        return False
    return case.problem.definition == Problem.from_file(BUILT_IN[case.name]).definition
