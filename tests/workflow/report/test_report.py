"""The report, for a reader who has nothing else."""

import base64

import h5py
import pytest
from bs4 import BeautifulSoup
from support import TINY, offline_tab, planned_outputs, workflow, write_config

import pgvarmion as pg
from pgvarmion.learning.descriptions import DESCRIPTIONS
from pgvarmion.learning.registry import MODELS
from pgvarmion.workflow.report.comparison import RUN
from pgvarmion.workflow.report.findings import finding, headline, rankings
from pgvarmion.workflow.study.runs import MODULE, MODULE_ON_BASIS, OUTSIDE, Run

# Each of these would be markup in HTML, LaTeX or matplotlib.
DESCRIPTION, LABEL, UNIT = "A rod <b>with</b> 50 % & more", r"$\\bad{ <i>heat</i>$", "°C_1"
MODELS_TRIED = ["projection", "exact-psi", "pg-varmion-direct", "bnet-direct"]


def config(label=LABEL):
    words = {"description": DESCRIPTION, "solution": {"label": label, "unit": UNIT}, "diffusion": "1 + x"}
    return {"problems": {"rod": {"definition": words}}, "studies": {"tiny": {"models": MODELS_TRIED}}, "seed": 41}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_config(tmp_path_factory.mktemp("study"), TINY, config())
    workflow(folder)
    return folder


@pytest.fixture(scope="module")
def report(folder):
    return BeautifulSoup((folder / "results/tiny/report.html").read_text("utf-8"), "html.parser")


def test_it_says_what_was_solved_and_how(report):
    facts = {term.text: term.find_next_sibling("dd").text for term in report.find_all("dt")}
    assert "1 + x" in facts["coefficients"]
    assert "left" in facts["boundary conditions"]
    assert facts["samples"] == "30 for training, and 5 in each test set, drawn with the seed 41"
    assert "40 sensors" in facts["inputs"]
    assert facts["solution u"] == f"{LABEL}, {UNIT}"
    assert DESCRIPTION in report.text
    assert f"pgvarmion {pg.__version__}" in report.text
    assert {*MODELS_TRIED, "sines-4", "test-sines"} <= set(facts)
    assert not report.find("i")


def test_it_names_and_marks_the_best_models(report):
    assert "pg-varmion-direct and bnet-direct tie for the lowest error on rod." in report.find(id="result").text
    assert "That is the floor of this basis" in report.find(id="result").text
    assert [mark.text for mark in report.find_all("mark")] == ["pg-varmion-direct", "bnet-direct"]


def test_it_holds_the_files_to_paste(report, folder):
    held = {link["download"]: base64.b64decode(link["href"].partition(",")[2]) for link in report("a", download=True)}
    assert b"bnet-direct & sines-4 &" in held["rod.tex"]
    for name in ("errors.csv", "comparison.tex"):
        assert held[name] == (folder / "results/tiny" / name).read_bytes()
    assert sum(content.startswith(b"%PDF") for content in held.values()) == len(report.select("h1 ~ figure")) > 3


def test_it_fits_a_phone_and_a_figure_can_be_enlarged(folder, browser):
    phone = {"viewport": {"width": 375, "height": 700}, "is_mobile": True}
    with offline_tab(browser, folder / "results/tiny/report.html", **phone) as tab:
        assert tab.evaluate("document.documentElement.scrollWidth") == 375
        image = tab.locator("img").first
        image.click()
        assert image.bounding_box()["width"] > 375


def test_the_words_reach_the_files_and_a_new_label_keeps_the_data(folder):
    with h5py.File(folder / "data/rod/train.h5") as file:
        assert (file.attrs["description"], file["u"].attrs["long_name"]) == (DESCRIPTION, LABEL)
        assert file["u"].attrs["units"] == UNIT
    planned = planned_outputs(write_config(folder, TINY, config("another")))
    assert "results/tiny/report.html" in planned
    assert not [path for path in planned if path.endswith(".h5")]


def test_every_model_is_explained():
    assert {*MODELS, OUTSIDE} - {MODULE, MODULE_ON_BASIS} <= set(DESCRIPTIONS)


def ranked(errors):
    """`errors` has for each problem and model the error with each seed."""
    runs = {
        Run(problem, "pod-4", model, 9, seed): error
        for (problem, model), by_seed in errors.items()
        for seed, error in enumerate(by_seed)
    }
    rows = [{RUN: run, "dataset": "test", "mean_pct": error, "ratio_to_projection": 3} for run, error in runs.items()]
    return rows, rankings(rows, [run for run in runs if run.seed == 0])


@pytest.mark.parametrize(
    ("bnet", "fno", "sentence"),
    [
        ([2], [6], "bnet has the lowest error on p."),
        ([2], [2.05], "bnet and fno tie for the lowest error on p."),
        ([2, 2.1], [3, 3.1], "bnet has the lowest error on p."),
        ([1, 3], [2, 4], "bnet and fno tie for the lowest error on p."),
        ([2], [], "No two models compete on the same problem, so this study names no best one."),
    ],
)
def test_the_best_model_or_a_tie_is_found_among_those_that_learn(bnet, fno, sentence):
    told = {("p", "projection"): [0.1], ("p", "exact-psi"): [0.1]}
    assert headline(ranked(told | {("p", "bnet"): bnet, ("p", "fno"): fno})[1]) == sentence


def test_several_problems_are_counted_and_each_gets_its_figures():
    errors = {("p", "bnet"): [2], ("p", "fno"): [6], ("q", "bnet"): [2], ("q", "fno"): [1]}
    rows, found = ranked(errors | {("r", "bnet"): [1], ("r", "fno"): [2]})
    assert headline(found) == "bnet has the lowest error on 2 of the 3 problems."
    assert finding(rows, found[1]) == (
        "fno is best. The mean error of fno is 1.00 % on test. Next is bnet, with 2.00 times the error."
    )
