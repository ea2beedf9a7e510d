"""The direct fit with few samples, and with noise on u."""

from dataclasses import replace

import numpy as np

import pgvarmion as pg
from benchmarks.common import error_pct
from pgvarmion.data.layout import Layout
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.spaces.bases import Projection
from pgvarmion.workflow.report.comparison import PAPER_SETS
from pgvarmion.workflow.report.tables import Table

CASES = {"diffusion-1d": ((50, 0), (100, 0.01)), "advection-1d": ((50, 0), (100, 0.01)), "vortex-2d": ((300, 0),)}
DRAWS = 5


def noisy(data: pg.Dataset, level: float, seed: int) -> pg.Dataset:
    """Independent Gaussian noise at each node, `level` times the root mean square of that solution."""
    sizes = np.sqrt(np.mean(data.u**2, axis=tuple(range(1, data.u.ndim)), keepdims=True))
    noise = level * sizes * np.random.default_rng(seed).standard_normal(data.u.shape)
    return replace(data, arrays=data.arrays | {"u": data.u + noise})


def measure() -> list[Table]:
    rows = []
    for name, cases in CASES.items():
        problem = pg.Problem.from_file(name)
        tests = [pg.generate(problem, 2000, dataset=dataset) for dataset in PAPER_SETS]
        projection = Projection(trial_basis("paper", tests[0]), Layout.of(problem).norm)
        floors = np.array([error_pct(projection(each.u), each) for each in tests])
        for samples, level in cases:
            models = [pg.fit(noisy(pg.generate(problem, samples, seed), level, seed), "paper") for seed in range(DRAWS)]
            ratios = np.array([[error_pct(model.predict(each.f), each) for each in tests] for model in models]) / floors
            cells = [f"{column.mean():.3f} ({column.max():.3f})" for column in ratios.T]
            rows.append([name, str(samples), f"{100 * level:g} %", *cells])
    note = f"Error ÷ projection error: the mean of {DRAWS} training sets, and in brackets the worst."
    return [Table("", ["problem", "samples", "noise", *PAPER_SETS], rows, note)]
