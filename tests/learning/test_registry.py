"""Adding a model takes one file and one entry."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from expected_warnings import LARGE_ERROR, warns
from support import TINY

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis, write_basis
from pgvarmion.learning.analysis.evaluation import evaluate_files
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.recipes import GradientRecipe
from pgvarmion.learning.registry import MODELS, register
from pgvarmion.workflow.figures.error_plots import histograms
from pgvarmion.workflow.report.comparison import comparison_tables, error_rows
from pgvarmion.workflow.report.tables import number
from pgvarmion.workflow.study.config import merged
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import MODEL


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    register("mean", "mean_model:fit", "mean_model:build", basis="none")
    yield
    del MODELS["mean"]


@warns(LARGE_ERROR)
def test_a_new_model_is_fitted_saved_loaded_and_compared(registered, line_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = Plan(merged(TINY, {"studies": {"tiny": {"models": ["mean"]}}}))
    floor, run = plan.shown_runs("tiny")
    training, tests = line_data[:30], line_data[30:]
    mean = training.u.mean(axis=0)
    pg.fit(training, model="mean").save(run.path(MODEL))
    assert pg.load(run.path(MODEL)).predict("x") == pytest.approx(mean)

    tests.save("test.h5")
    write_basis("basis.h5", tests.layout, trial_basis(run.basis, training), basis=run.basis, train_seconds=0.0)
    evaluate_files(floor.path(), "rod", floor.model, floor.kind, ["test.h5"], None, "basis.h5", None)
    evaluate_files(run.path(), "rod", run.model, run.kind, ["test.h5"], run.path(MODEL), None, None)
    norm = tests.layout.norm
    expected = number(100 * np.mean(norm(tests.u - mean) / norm(tests.u)))
    (table,) = comparison_tables(error_rows([floor, run]), [floor, run], {})
    assert re.search(rf"\| mean .*\| {expected} ", table.markdown())
    legend = histograms({each.model: each.path() for each in (floor, run)}).axes[0].get_legend()
    assert f"mean ({expected} %)" in [text.get_text() for text in legend.get_texts()]


def test_a_network_with_dropout_predicts_the_same_each_time(line_data, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    register("dropout", "pgvarmion.learning.training.descent:train", "dropout_model:build", GradientRecipe)
    try:
        model = pg.fit(line_data, model="dropout", settings={"epochs": 1})
        model.save(tmp_path / "model.h5")
        first, *others = (
            each.predict(line_data.f, check=False) for each in (model, model, pg.load(tmp_path / "model.h5"))
        )
    finally:
        del MODELS["dropout"]
    assert first.any() and all(np.allclose(each, first, rtol=1e-12, atol=0) for each in others)


def test_each_estimator_has_a_kind_of_its_own():
    for kind in MODELS.values():
        for module in kind.modules:
            import_module(module)
    kinds = [each.kind for each in Estimator.__subclasses__()]
    assert len(kinds) > 5 and len(set(kinds)) == len(kinds)
