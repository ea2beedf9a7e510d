"""Tables, the verdicts on the paper's claims, and their copies in the docs."""

from pathlib import Path

import pytest

from pgvarmion.workflow.report.claims import Errors, claims_table
from pgvarmion.workflow.report.comparison import PAPER_SETS, RUN, summary_table
from pgvarmion.workflow.report.published import PSI_ERRORS
from pgvarmion.workflow.report.reference import fill_blocks
from pgvarmion.workflow.report.tables import Table
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import Run


def test_text_stays_text_in_every_table_format():
    table = Table("a_b", ["<b>|", "50% & $x"], [["\\input{f}", "~^#"]])
    assert "<b>" not in table.html()
    assert r"\<b>\|" in table.markdown()
    assert r"50\% \& \$x" in table.latex()
    assert r"\textbackslash{}input\{f\}" in table.latex()


def claims(ratios, psi, growth=1.1):
    """`ratios` has each model's ratio to the floor, for each of its seeds."""
    keys = ("problem", "basis", "model", "dataset", "train_samples", "seed", "ratio_to_projection")
    values = [
        ("p", "paper", model, dataset, samples, seed, ratio * factor)
        for model, by_seed in ratios.items()
        for seed, ratio in enumerate(by_seed)
        for dataset in PAPER_SETS
        for samples, factor in ((100, growth), (4000, 1))
    ]
    return claims_table(Errors([dict(zip(keys, row, strict=True)) for row in values]), {"p": psi}).rows


def test_claims_follow_the_measurements():
    others = {"fno": [2], "l-deeponet": [3], "bnet": [9]}
    good = claims(others | {"pg-varmion": [1.1], "bnet-direct": [9]}, psi=[5])
    bad = claims(others | {"pg-varmion": [4], "bnet-direct": [1]}, psi=[50], growth=2)
    assert [row[2] for row in good] == ["holds"] * 5
    assert [row[2] for row in bad] == ["does not hold"] * 5


def test_a_claim_that_fails_with_one_seed_holds_only_in_part_though_the_mean_passes():
    ratios = {"pg-varmion": [1, 1, 2.6], "fno": [2, 2, 2], "l-deeponet": [3, 4, 5], "bnet": [9] * 3, "bnet-direct": [9]}
    lowest, robust, _, psi, _ = claims(ratios, psi=[5, 10, 30])
    assert lowest[2] == robust[2] == psi[2] == "holds in part"
    assert lowest[3].startswith("lowest on 0 to 3 of 3; beaten by fno on p test-sines (1 of 3)")
    assert robust[3] == "worst ratio 1.00 to 2.60; fno 2.00, l-deeponet 3.00 to 5.00, bnet 9.00"
    assert psi[3] == "p 5.00 to 30.0 %"


def test_the_published_rows_have_three_seeds_and_the_paper_study_keeps_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = Plan({})
    assert {run.seed for run in plan.runs["paper"]} == {0}
    seeded = plan.runs["paper-seeds"]
    assert {run for run in seeded if run.seed == 0} == set(plan.main_runs("paper"))
    assert {run.path() for run in seeded if run.model == "pg-varmion"} == set(PSI_ERRORS)
    assert len(PSI_ERRORS) == 3 * 3


def test_only_marked_blocks_are_rewritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "a\n<!-- generated: one -->\n{}<!-- end -->\nb\n<!-- generated: two -->\nkept\n<!-- end -->\n"
    Path("README.md").write_text(page.format("old\n"))
    fill_blocks({"one": "new \\1\n"})
    assert Path("README.md").read_text() == page.format("new \\1\n")


@pytest.mark.parametrize(("ratio", "cell"), [(2.0, "3.00 (2.00×)"), (8.1e8, "3.00")])
def test_a_ratio_to_a_floor_at_round_off_is_not_shown(ratio, cell):
    run = Run("p", "paper", "bnet", 9, 0)
    row = {RUN: run, "model": "bnet", "dataset": "test", "train_seconds": 1}
    table = summary_table([row | {"mean_pct": 3.0, "ratio_to_projection": ratio}], [run])
    assert table.rows[0][3] == cell
