"""Copying the current results into results/reference/ and the docs, so that no number there is typed by hand."""

import csv
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pgvarmion.io.atomic import replacing, write_text
from pgvarmion.io.hdf5 import read_results
from pgvarmion.learning.registry import FLOOR
from pgvarmion.workflow.report import published
from pgvarmion.workflow.report.claims import Errors, claims_table
from pgvarmion.workflow.report.comparison import PAPER_ERRORS, PAPER_SETS
from pgvarmion.workflow.report.tables import Table, mean_and_spread, number

_BLOCK = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def publish() -> None:
    for copy, source in published.COPIES.items():
        with replacing(copy) as partial:
            shutil.copyfile(source, partial)
    paper, quick = _read_errors("paper", "paper-seeds"), _read_errors("quick")
    psi: dict[str, list[float]] = {}
    for result in map(read_results, published.PSI_ERRORS):
        psi.setdefault(result["problem"], []).append(100 * float(np.median(result["psi_error"])))
    tables = {
        "headline": _headline(paper, quick),
        "paper-comparison": _beside_the_paper(paper),
        "claims": claims_table(paper, psi),
        "beyond-summary": _beyond(_read_errors("beyond")),
    }
    fill_blocks({name: table.markdown() for name, table in tables.items()})


def fill_blocks(blocks: Mapping[str, str]) -> None:
    """Replace the text between `<!-- generated: NAME -->` and `<!-- end -->` in the README and docs/."""
    for page in (Path("README.md"), *Path("docs").glob("*.md")):
        old = page.read_text("utf-8") if page.exists() else ""
        new = _BLOCK.sub(lambda m: m[1] + blocks[m[2]] + m[3] if m[2] in blocks else m[0], old)
        if new != old:
            write_text(page, new)


def _read_errors(*studies: str) -> Errors:
    rows: list[dict[str, str]] = []
    for study in studies:
        with Path("results", study, "errors.csv").open(encoding="utf-8") as file:
            rows += csv.DictReader(file)
    return Errors(rows)


def _headline(paper: Errors, quick: Errors) -> Table:
    """The README's table of errors and training times on the paper's problems."""

    def cell(errors: Errors, problem: str, basis: str, model: str) -> str:
        error = errors.by_seed("mean_pct", problem, model, "test-sines", basis).mean()
        seconds = errors.by_seed("train_seconds", problem, model, "test-sines", basis).mean()
        if model == FLOOR:
            return f"{number(error)} %"
        return f"{number(error)} % in " + (f"{seconds:.2g} s" if seconds < 99 else f"{seconds:.0f} s")

    models = "projection", "pg-varmion", "pg-varmion-direct"
    rows = [[name, "paper", *(cell(paper, name, "paper", model) for model in models)] for name in paper.problems]
    learned = [cell(quick, "vortex-2d", "pod-200", model) for model in ("projection", "pg-varmion-direct")]
    rows.append(["vortex-2d", "pod-200", learned[0], "-", learned[1]])
    return Table("", ["problem", "basis", "projection (the floor)", "the paper's recipe", "direct fit"], rows)


def _beside_the_paper(paper: Errors) -> Table:
    """The pooled errors, each followed by the one that the paper prints."""
    rows = []
    for problem, model in dict.fromkeys((row["problem"], row["model"]) for row in paper.rows):
        printed = [f" ({value:.2f})" for value in PAPER_ERRORS.get(problem, {}).get(model, ())] or [""] * 3
        found = [np.unique(paper.by_seed("pooled_pct", problem, model, dataset)) for dataset in PAPER_SETS]
        cells = [mean_and_spread(values) + theirs for values, theirs in zip(found, printed, strict=True)]
        rows.append([problem, model, *cells])
    return Table("", ["problem", "model", *PAPER_SETS], _grouped(rows))


def _beyond(beyond: Errors) -> Table:
    """The mean errors on the first two test sets."""
    rows = []
    for problem, basis, model in dict.fromkeys((row["problem"], row["basis"], row["model"]) for row in beyond.rows):
        means = [beyond.by_seed("mean_pct", problem, model, dataset, basis).mean() for dataset in PAPER_SETS[:2]]
        rows.append([f"{problem}, {basis}", model, *("-" if np.isnan(each) else number(each) for each in means)])
    return Table("", ["problem and basis", "model", *PAPER_SETS[:2]], _grouped(rows))


def _grouped(rows: list[list[str]]) -> list[list[str]]:
    """The rows in groups by their first cell, which only the first row of each group shows."""
    groups: dict[str, list[list[str]]] = {}
    for name, *cells in rows:
        group = groups.setdefault(name, [])
        group.append(["" if group else name, *cells])
    return [row for group in groups.values() for row in group]
