"""The real Snakefile on small configs."""

import csv
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray
from support import ROOT, TINY, workflow, write_config

import pgvarmion as pg
from pgvarmion.io.csv import read_table
from pgvarmion.learning.base.hat import HatNetwork
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.training.descent import train
from pgvarmion.learning.training.direct import fit_matrix
from pgvarmion.solvers.solver import Solver
from pgvarmion.workflow import catalogue
from pgvarmion.workflow.claims import Errors, claims_table
from pgvarmion.workflow.comparison import PAPER_SETS
from pgvarmion.workflow.figures.kinds import KINDS
from pgvarmion.workflow.figures.style import panels
from pgvarmion.workflow.plan import Plan
from pgvarmion.workflow.reference import fill_blocks
from pgvarmion.workflow.sources import SCRIPTS, sources
from pgvarmion.workflow.tables import Table

MINIATURE = ROOT / "tests" / "miniature.yaml"
COLUMNS = (
    "problem basis model dataset train_samples seed parameters "
    "mean_pct pooled_pct median_pct max_pct ratio_to_projection train_seconds"
)


def planned(folder, *words):
    """The outputs that a run would make."""
    printed = workflow(folder, "--dry-run", "--configfile", MINIATURE, "--config", *words)
    return {path for line in re.findall(r"^\s+output: (.*)", printed, re.MULTILINE) for path in line.split(", ")}


def test_the_miniature_study(tmp_path):
    printed = workflow(tmp_path, "--configfile", MINIATURE)
    results = tmp_path / "results" / "miniature"
    assert "pg-varmion-direct" in printed.split("| problem")[-1]
    assert str(results) in printed

    with (results / "errors.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == COLUMNS.split()
    for row in rows:
        if row["model"] not in ("fno", "l-deeponet"):  # these two do not expand in the trial basis
            assert float(row["ratio_to_projection"]) >= 1
        if row["model"] == "exact-psi":
            assert float(row["ratio_to_projection"]) < 1.01
    assert len({row["mean_pct"] for row in rows if (row["model"], row["dataset"]) == ("pg-varmion", "test-sines")}) == 2
    table = (results / "comparison.md").read_text()
    assert re.search(r"\| pg-varmion .* ± .*\| 0\.37 ", table)  # the spread over seeds, and the paper's figure
    assert "identity defect" in (results / "analysis.tex").read_text()

    pictures = list(results.glob("figures/*/*.png"))
    assert {kind for kind in KINDS if any(p.name.startswith(kind.replace("_", "-")) for p in pictures)} == set(KINDS)
    assert all(picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for picture in pictures)
    report = (results / "report.html").read_text()
    assert report.count("data:image/png") >= len(pictures)
    assert not re.search(r"<(script|link)[^>]*(src|href)=.https?:", report)
    for path in (*tmp_path.glob("data/*/*.h5"), *tmp_path.glob("results/**/*.h5")):
        with xarray.open_dataset(path, engine="h5netcdf") as stored:  # this fails on an axis without a name
            assert stored.attrs["format_version"] == 1
            assert "problem" in stored.attrs

    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("[dr]*/**/*.*")}
    assert "Nothing to be done" in workflow(tmp_path, "--configfile", MINIATURE)
    assert written == {path: path.stat().st_mtime_ns for path in written}

    changed = planned(tmp_path, "problems={advection-1d: {models: {fno: {learning_rate: 1e-4}}}}")
    assert {path for path in changed if not path.startswith("results/miniature")} == {
        f"results/{stage}/advection-1d/none/fno_n24_s0.h5" for stage in ("models", "errors")
    }
    assert not planned(tmp_path, "checkpoint_seconds=5")
    assert "data/advection-1d/train.h5" in planned(tmp_path, "seed=1")


def test_plain_snakemake_passes_its_linter_and_plans_all_studies(tmp_path):
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "2"]
    planning = subprocess.run([*snakemake, "--dry-run"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(f"results/{study}/errors.csv" in planning.stdout for study in ("quick", "paper", "beyond"))
    lints = subprocess.run([*snakemake, "--lint"], cwd=tmp_path, capture_output=True, text=True)
    # One environment serves all rules, so none names its own.
    assert set(re.findall(r"^\s+\* (.*):$", lints.stdout + lints.stderr, re.MULTILINE)) == {
        "Specify a conda environment or container for each rule."
    }


def test_a_bad_config_stops_before_any_job(tmp_path):
    write_config(tmp_path, TINY, {"problems": {"rod": {"definition": {"diffusion": -1}}}})
    printed = workflow(tmp_path, succeeds=False)
    assert (
        printed
        == "error: config: problems.rod: definition: diffusion: reaches -1; make it positive in the whole domain\n"
    )
    assert not (tmp_path / "data").exists()


def test_a_nan_loss_fails_the_job_and_leaves_no_output(tmp_path):
    changes = {"problems": {"rod": {"models": {"bnet": {"learning_rate": 1e30}}}}}
    printed = workflow(
        write_config(tmp_path, TINY, changes), "results/models/rod/sines-4/bnet_n30_s0.h5", succeeds=False
    )
    assert "lower its learning_rate" in printed
    assert not list(tmp_path.glob("results/**/*.h5"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"devcie": "cpu"}, "did you mean 'device'"),
        ({"seed": "one"}, "seed: should be a valid integer"),
        ({"problems": {"vortex-2d": {"models": {"bnet": {"epoch": 1}}}}}, "vortex-2d: models: bnet: .*'epochs'"),
        ({"problems": {"vortex-2d": {"models": {"bnte": {}}}}}, "did you mean 'bnet'"),
        ({"problems": {"vortex2d": {"basis": "pod"}}}, "did you mean 'vortex-2d'"),
        ({"problems": {"a b; c": {"file": "x"}}}, "cannot name a folder"),
        ({"test_sets": ["test-grf"]}, "unknown data set"),
        ({"studies": {"beyond": {"models": ["fno"]}}}, "fno cannot depend on parameters"),
        ({"studies": {"data": {"problems": ["vortex-2d"]}}}, "name is taken"),
        ({"default_studies": ["quik"]}, "did you mean 'quick'"),
    ],
)
def test_config_faults_name_the_key_and_the_mend(changes, message):
    with pytest.raises(pg.InputError, match=message):
        Plan(changes)


def test_studies_share_their_runs_and_only_the_papers_problems_quote_it():
    plan = Plan({"problems": {"diffusion-1d": {"definition": {"diffusion": 1}}}})
    assert {run for run in plan.runs["quick"] if run.basis == "paper"} < set(plan.runs["paper"])
    assert set(catalogue.as_in_paper(plan, "paper")) == {"advection-1d", "vortex-2d"}


def test_a_new_problem_gets_a_study_that_becomes_the_default():
    plan = Plan({"problems": TINY["problems"]})
    assert plan.config.default_studies == ("rod",)
    assert "pg-varmion-direct" in {run.model for run in plan.runs["rod"]}


def test_jobs_depend_on_the_code_they_use_and_no_other():
    def files(*objects):
        return {inspect.getfile(each) for each in objects}

    training = set(sources("train_model"))
    assert files(train, HatNetwork, pg.Dataset) <= training
    assert not training & files(fit_matrix, panels, Table, Solver, read_table)
    for script in ("solve_shard", "draw_figure"):
        assert not set(sources(script)) & files(train, HatNetwork, Model)


@pytest.mark.parametrize("script", ["solve_shard", "train_model", "draw_figure"])
def test_a_job_lists_every_module_that_python_loads_for_it(script):
    imports = (SCRIPTS / f"{script}.py").read_text().partition("with job(")[0]
    listing = "import sys; print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('pgvarmion')), sep='\\n')"
    loaded = subprocess.check_output([sys.executable, "-c", imports + listing], text=True).splitlines()
    unlisted = {Path(path).stem for path in set(loaded) - set(sources(script))}
    assert unlisted <= {"__init__", "errors", "jobs", "progress", "runs"}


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
            ("p", "paper", m, d, n, ratios[m] * (1 + (n == 100) * psi / 50))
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
