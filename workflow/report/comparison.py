"""A study's errors.csv, and the tables that compare its models."""

from collections.abc import Mapping, Sequence
from itertools import groupby, product
from typing import Any

import numpy as np

from pgvarmion.io.hdf5 import read_facts, read_results
from pgvarmion.learning.numerics.statistics import output_summary, pooled_pct, relative_pct, summary_pct
from pgvarmion.learning.registry import FLOOR
from pgvarmion.workflow.report.tables import Table, csv_text, mean_and_spread, number
from pgvarmion.workflow.study.runs import Run
from pgvarmion.workflow.study.sweeps import family_of

Row = dict[str, Any]
RUN = "the run"  # the key of a row that is no column of errors.csv
MARKED = " The best models are marked."

ROUND_OFF_PCT = 1e-6  # a smaller projection error is round-off, so a ratio to it has no meaning
PAPER_SETS = ("test-sines", "test-grf-0.1", "test-grf-0.05")
# Mean relative L2 errors in percent, as Charles et al. print them.
PAPER_ERRORS = {
    "diffusion-1d": {
        "projection": (0.42, 0.21, 0.60),
        "pg-varmion": (0.47, 0.25, 0.68),
        "fno": (1.01, 0.82, 1.04),
        "l-deeponet": (2.11, 1.24, 9.06),
        "bnet": (0.44, 0.35, 19.88),
    },
    "advection-1d": {
        "projection": (0.26, 0.08, 1.80),
        "pg-varmion": (0.37, 0.19, 2.47),
        "fno": (0.30, 0.35, 2.27),
        "l-deeponet": (3.00, 2.55, 12.63),
        "bnet": (0.32, 0.42, 34.27),
    },
}


def error_rows(runs: Sequence[Run]) -> list[Row]:
    """The rows of errors.csv, one for each run and test set. `runs` must include the projection on each basis."""
    results = {run: read_results(run.path()) for run in runs}
    rows = []
    for run, result in results.items():
        for index, dataset in enumerate(result["datasets"]):
            errors, norms = result["error"][index], result["norm"][index]
            percent, floor = (relative_pct(each["error"][index], norms) for each in (result, results[run.floor]))
            row: Row = {"problem": family_of(run.problem), "basis": run.basis, "model": family_of(run.model)}
            row |= {"dataset": dataset, "train_samples": run.samples, "seed": run.seed}
            row |= {"parameters": result["parameters"]} | summary_pct(percent, pooled_pct(errors, norms))
            row["ratio_to_projection"] = percent.mean() / max(floor.mean(), 1e-300)
            row |= {"train_seconds": result["train_seconds"], "noise": run.noise}
            row["data_seed"] = result.get("data_seed", "") if run.data_seed is None else run.data_seed
            row["modes"] = results[run.floor]["modes"]
            swept = {f"problem.{key}" if key in row else key: value for key, value in run.problem_sweep}
            swept |= {f"model.{key}" if key in row | swept else key: value for key, value in run.model_sweep}
            rows.append(row | swept | {RUN: run})
    return rows


def to_csv(rows: Sequence[Row]) -> str:
    """A swept key has a column of its own, which is empty where that key is not swept."""
    columns = [key for key in dict.fromkeys(key for row in rows for key in row) if key != RUN]
    cells = ([row.get(key, "") for key in columns] for row in rows)
    return csv_text(
        [columns, *([f"{each:.6g}" if isinstance(each, float) else each for each in line] for line in cells)]
    )


def rows_of(rows: Sequence[Row], run: Run, dataset: str | None = None) -> list[Row]:
    """The rows of a run for all seeds, and for one test set or all."""
    same = run.without_seeds
    return [
        row
        for row in rows
        if row[RUN].model == run.model and row[RUN].without_seeds == same and dataset in (None, row["dataset"])
    ]


def _over_seeds(rows: Sequence[Row], column: str) -> str:
    return mean_and_spread([row[column] for row in rows]) if rows else "-"


def _noise_note(runs: Sequence[Run]) -> str:
    levels = ", ".join(dict.fromkeys(f"{run.noise:g}" for run in runs if run.noise))
    return f" The training data has the noise {levels}, and the test sets have none." if levels else ""


def _seconds(rows: Sequence[Row]) -> str:
    seconds = np.mean([row["train_seconds"] for row in rows])
    return number(seconds) if seconds else "-"


def _error_cell(rows: Sequence[Row]) -> str:
    """The mean error as text, followed by its ratio to the projection error where that has a meaning."""
    if not rows or rows[0]["model"] == FLOOR:
        return _over_seeds(rows, "mean_pct")
    ratio = np.mean([row["ratio_to_projection"] for row in rows])
    if np.mean([row["mean_pct"] for row in rows]) < ratio * ROUND_OFF_PCT:
        return _over_seeds(rows, "mean_pct")
    return f"{_over_seeds(rows, 'mean_pct')} ({number(ratio)}×)"


def summary_table(rows: Sequence[Row], shown: Sequence[Run]) -> Table:
    """The main table of a study, with the mean error of each shown run on each test set."""
    datasets = list(dict.fromkeys(row["dataset"] for row in rows))
    body = []
    for run in shown:
        errors = [_error_cell(rows_of(rows, run, dataset)) for dataset in datasets]
        body.append([run.problem, run.basis, run.model, *errors, _seconds(rows_of(rows, run))])
    note = "Mean relative error in %, and in brackets its ratio to the projection error, unless that is round-off."
    return Table("", ["problem", "basis", "model", *datasets, "training, s"], body, note + _noise_note(shown))


def problem_table(rows: Sequence[Row], shown: Sequence[Run]) -> Table:
    """The report's table of the shown runs of one problem."""
    datasets = list(dict.fromkeys(row["dataset"] for row in rows_of(rows, shown[0])))
    body = []
    for run in shown:
        errors = [_error_cell(rows_of(rows, run, dataset)) for dataset in datasets]
        body.append([run.model, run.basis, *errors, str(run.samples or "-"), _seconds(rows_of(rows, run))])
    note = (
        "The mean relative error in % on each test set. In brackets it is divided by the floor of its basis, which is "
        f"the error of the projection.{MARKED}"
    )
    if any(run.basis.startswith("pod") for run in shown):
        note += " The samples and the time include those for learning a pod basis."
    if any("±" in cell for row in body for cell in row):
        note += " ± is the standard deviation over the seeds."
    header = ["model", "basis", *datasets, "training samples", "training time, s"]
    return Table("", header, body, note + _noise_note(shown))


def comparison_tables(rows: Sequence[Row], shown: Sequence[Run], paper_problems: Mapping[str, str]) -> list[Table]:
    """A table of the models' errors for each problem and basis. `paper_problems` has a note for each of the paper's."""
    groups = groupby(shown, lambda run: (run.problem, run.basis))
    return [_comparison_table(rows, list(group), paper_problems) for _, group in groups]


def output_tables(shown: Sequence[Run]) -> list[Table]:
    """For each problem with outputs, a table of their errors under each trained model."""
    tables = []
    for problem, runs in groupby((run for run in shown if run.kind.is_trained), lambda run: run.problem):
        body = []
        for run in (run for run in runs if "outputs" in read_facts(run.path())):
            result = read_results(run.path())
            for (row, name), (column, dataset) in product(enumerate(result["outputs"]), enumerate(result["datasets"])):
                summary = output_summary(result["output_error"][column, row], result["output"][column, row])
                body.append(
                    [name, run.basis, run.model, dataset, *("-" if x is None else number(x) for x in summary.values())]
                )
        header = ["output", "basis", "model", "test set", "mean error", "largest error", "standard deviation"]
        note = "Absolute errors, in the unit of each output. The standard deviation is that of the true values."
        tables += [Table(f"{problem}, outputs", header, body, note, labels=4)] if body else []
    return tables


def component_tables(shown: Sequence[Run]) -> list[Table]:
    """For each problem whose u has named components, a table of their errors under each model."""
    tables = []
    for problem, group in groupby(shown, lambda run: run.problem):
        results = [(run, read_results(run.path())) for run in group if "components" in read_facts(run.path())]
        body = [
            [run.basis, run.model, dataset, *map(number, errors)]
            for run, result in results
            for dataset, errors in zip(result["datasets"], result["component_error_pct"], strict=True)
        ]
        for _, result in results[:1]:
            header = ["basis", "model", "test set", *result["components"]]
            note = "Pooled errors in percent, each relative to its own component."
            tables.append(Table(f"{problem}, components", header, body, note, labels=3))
    return tables


def _comparison_table(rows: Sequence[Row], runs: Sequence[Run], paper_problems: Mapping[str, str]) -> Table:
    problem, basis = runs[0].problem, runs[0].basis
    quoted = PAPER_ERRORS.get(problem, {}) if problem in paper_problems and basis == "paper" else {}
    datasets = list(dict.fromkeys(row["dataset"] for row in rows_of(rows, runs[0])))
    header = ["model", "parameters", "samples"]
    for dataset in datasets:
        header += [dataset, "pooled", "paper"] if quoted else [dataset, "pooled"]
    body = [_comparison_row(rows_of(rows, run), run, datasets, quoted) for run in runs]
    notes = ["Mean relative error in %, with its ratio to the projection error; pooled is mean error ÷ mean norm."]
    notes[0] += " Parameters are the numbers that a model has learned."
    notes[0] += _noise_note(runs)
    if any(len(rows_of(rows, run)) > len(datasets) for run in runs):
        notes.append("± is the standard deviation over seeds.")
    if quoted:
        notes.append(
            "The columns headed paper quote the paper, and compare best with pooled. All others were measured."
        )
    notes.append(paper_problems.get(problem, ""))
    return Table(f"{problem}, basis {basis}", [*header, "training, s"], body, " ".join(notes).strip())


def _comparison_row(rows: Sequence[Row], run: Run, datasets: Sequence[str], quoted: Mapping[str, Any]) -> list[str]:
    """The cells of one model, from its rows of errors.csv. `quoted` has the paper's errors by model, or is empty."""
    cells = [run.model, str(rows[0]["parameters"] or "-"), str(run.samples or "-")]
    printed = dict(zip(PAPER_SETS, quoted.get(run.model, ()), strict=False))
    for dataset in datasets:
        seeds = rows_of(rows, run, dataset)
        cells += [_error_cell(seeds), _over_seeds(seeds, "pooled_pct")]
        if quoted:
            cells.append(f"{printed[dataset]:.2f}" if dataset in printed else "-")
    return [*cells, _seconds(rows)]
