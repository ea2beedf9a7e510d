"""How well each kind of error estimate matches the true errors."""

from collections.abc import Iterator

import numpy as np

import pgvarmion as pg
from benchmarks.few_samples import noisy
from pgvarmion.learning.analysis.scores import sample_errors
from pgvarmion.learning.model import Model
from pgvarmion.learning.training.estimation import usual_estimation
from pgvarmion.workflow.report.comparison import PAPER_SETS
from pgvarmion.workflow.report.tables import Table

TRIALS = (  # problem, basis, samples, noise
    ("diffusion-1d", "paper", 200, 0),
    ("advection-1d", "pod", 200, 0),
    ("advection-1d", "paper", 15, 0),
    ("advection-1d", "paper", 200, 0.01),
    ("vortex-2d", "pod", 100, 0),
    ("vortex-2d", "pod-200", 1000, 0),
    ("parametric-1d", "pod-30", 2000, 0),
    ("parametric-2d", "pod-100", 1000, 0),
)


def cell(model: Model, tests: pg.Dataset) -> str:
    errors, sizes = sample_errors(model.predict_samples, tests)
    ratios = model.estimate_error(tests.f, parameters=tests.parameters) * sizes / errors
    return f"{100 * np.mean(np.abs(np.log(ratios)) <= np.log(3)):.0f}"


def _estimating_models(data: pg.Dataset, basis: str) -> Iterator[tuple[str, Model]]:
    """The default model, and then the regression with the estimate that uses the PDE and the one that does not."""
    model = pg.fit(data, basis)
    if data.layout.parameters:
        yield "reduced", model
        model = pg.fit(data, basis, settings={"dependence": "polynomial"})
    yield "direct", model
    model.estimator = usual_estimation(model, data, None).estimator
    yield "direct", model


def measure() -> list[Table]:
    rows = []
    for name, basis, samples, noise in TRIALS:
        problem = pg.Problem.from_file(name)
        data = noisy(pg.generate(problem, samples), noise, 0)
        tests = [pg.generate(problem, 200, dataset=dataset) for dataset in PAPER_SETS]
        for fit, model in _estimating_models(data, basis):
            assert model.estimator is not None
            trial = [name, basis, str(samples), f"{noise:g}", fit, model.estimator.kind]
            rows.append([*trial, *(cell(model, each) for each in tests)])
    note = "The % of 200 test samples whose estimate is within a factor of 3 of the error."
    return [Table("", ["problem", "basis", "samples", "noise", "fit", "estimate", *PAPER_SETS], rows, note)]
