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
from pgvarmion.workflow.report.tables import Table, number

_BLOCK = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def publish() -> None:
    for copy, source in published.COPIES.items():
        with replacing(copy) as partial:
            shutil.copyfile(source, partial)
    paper, quick = _read_errors("paper", "paper-seeds"), _read_errors("quick")
    psi: dict[str, list[float]] = {}
    for result in map(read_results, published.PSI_ERRORS):
        psi.setdefault(result["problem"], []).append(100 * float(np.median(result["psi_error"])))
    blocks = {name: Path(source).read_text("utf-8") for name, source in published.BLOCKS.items()}
    blocks |= {"claims": claims_table(paper, psi).markdown(), "headline": _headline(paper, quick).markdown()}
    fill_blocks(blocks)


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
