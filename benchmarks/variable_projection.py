"""The paper's network, trained by variable projection with no settings, and by gradient descent."""

from functools import partial

import numpy as np

import pgvarmion as pg
from benchmarks.common import PAPER_PROBLEMS, timed
from pgvarmion.learning.analysis.scores import score
from pgvarmion.workflow.report.tables import Table, number
from pgvarmion.workflow.study.plan import Plan

PROBLEMS = (*PAPER_PROBLEMS, "heat-sink-2d", "helmholtz-2d", "bracket-2d")
TEST_SETS, SEEDS, _TEST_SAMPLES = ("test-sines", "test-grf-0.1", "test-grf-0.05"), (0, 1, 2), 500


def _ratios(model: pg.Model, tests: list[pg.Dataset]) -> list[float]:
    scores = [score(model, each) for each in tests]
    return [float(each.model.mean() / np.mean(each.floor)) for each in scores if each.floor is not None]


def _rows(name: str) -> list[list[str]]:
    case, problem = Plan({}).cases[name], pg.Problem.from_file(name)
    data = pg.generate(problem, case.samples["train"])
    tests = [pg.generate(problem, _TEST_SAMPLES, dataset=each) for each in TEST_SETS]
    pg.fit(data[:10], "pod-4", "pg-varmion", settings={"epochs": 1})  # torch loads its optimizers on first use
    fit = partial(pg.fit, data, case.basis, "pg-varmion")
    descent_seconds, descent = timed(partial(fit, settings=case.recipes["pg-varmion"].model_dump()))
    seconds, models = zip(*(timed(partial(fit, seed=seed)) for seed in SEEDS), strict=True)
    ratios = np.array([_ratios(model, tests) for model in models])
    spans = [f"{low:.3f} to {high:.3f}" for low, high in zip(ratios.min(axis=0), ratios.max(axis=0), strict=True)]
    return [
        [name, "gradient descent", *map(number, _ratios(descent, tests)), number(descent_seconds), "1"],
        [name, "variable projection", *spans, number(max(seconds)), number(max(seconds) / descent_seconds)],
    ]


def measure() -> list[Table]:
    header = ["problem", "training", *TEST_SETS, "longest fit, s", "time ÷ gradient descent"]
    return [Table("", header, [row for name in PROBLEMS for row in _rows(name)])]
