"""Tables, the verdicts on the paper's claims, and their copies in the docs."""

from pathlib import Path

import pytest

from pgvarmion.workflow.report.claims import Errors, claims_table
from pgvarmion.workflow.report.comparison import PAPER_SETS, summary_table
from pgvarmion.workflow.report.reference import fill_blocks
from pgvarmion.workflow.report.tables import Table
from pgvarmion.workflow.study.runs import Run


def test_text_stays_text_in_every_table_format():
    table = Table("a_b", ["<b>|", "50% & $x"], [["\\input{f}", "~^#"]])
    assert "<b>" not in table.html()
    assert r"\<b>\|" in table.markdown()
    assert r"50\% \& \$x" in table.latex()
    assert r"\textbackslash{}input\{f\}" in table.latex()


def test_claims_follow_the_measurements():
    def verdicts(ratios, psi):
        keys = ("problem", "basis", "model", "dataset", "train_samples", "ratio_to_projection")
        values = [
            ("p", "paper", m, d, n, ratios[m] * (1 + psi / 50 if n == 100 else 1))
            for m in ratios
            for d in PAPER_SETS
            for n in (100, 4000)
        ]
        errors = Errors([dict(zip(keys, row, strict=True)) for row in values])
        return [row[2] for row in claims_table(errors, {"p": psi}).rows]

    others = {"fno": 2, "l-deeponet": 3, "bnet": 9}
    assert verdicts(others | {"pg-varmion": 1.1, "bnet-direct": 9}, psi=5) == ["holds"] * 5
    assert verdicts(others | {"pg-varmion": 4, "bnet-direct": 1}, psi=50) == ["does not hold"] * 5


def test_only_marked_blocks_are_rewritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "a\n<!-- generated: one -->\n{}<!-- end -->\nb\n<!-- generated: two -->\nkept\n<!-- end -->\n"
    Path("README.md").write_text(page.format("old\n"))
    fill_blocks({"one": "new \\1\n"})
    assert Path("README.md").read_text() == page.format("new \\1\n")


@pytest.mark.parametrize(("ratio", "cell"), [(2.0, "3.00 (2.00×)"), (8.1e8, "3.00")])
def test_a_ratio_to_a_floor_at_round_off_is_not_shown(ratio, cell):
    row = {"problem": "p", "basis": "paper", "model": "bnet", "train_samples": 9, "dataset": "test", "train_seconds": 1}
    table = summary_table([row | {"mean_pct": 3.0, "ratio_to_projection": ratio}], [Run("p", "paper", "bnet", 9, 0)])
    assert table.rows[0][3] == cell
