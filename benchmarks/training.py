"""Error against training time: the direct fit, the paper's recipe, and two other libraries."""

from collections.abc import Iterator
from functools import partial

import pgvarmion as pg
from benchmarks import peers
from benchmarks.common import PAPER_PROBLEMS, error_pct, timed
from pgvarmion.learning.registry import MODELS
from pgvarmion.pictures import style
from pgvarmion.workflow.report.tables import Table, number
from pgvarmion.workflow.study.plan import Plan

PICTURE = "docs/pictures/training-time.png"
PEERS = {"neuraloperator FNO": peers.neuraloperator_fno, "DeepXDE DeepONet": peers.deepxde_deeponet}
KIN = {"direct fit": "pg-varmion-direct", "paper's recipe": "pg-varmion"} | dict(
    zip(PEERS, ("fno", "l-deeponet"), strict=True)
)
RATES, SHORT, LONG = (1e-3, 3e-3, 1e-2), 3, 30
Point = tuple[str, float, float]  # method, seconds, error in percent


def points(name: str) -> Iterator[Point]:
    problem, recipe = pg.Problem.from_file(name), Plan({}).cases[name].recipes["pg-varmion"].model_dump()
    everything, tests = pg.generate(problem, 4100), pg.generate(problem, 500, dataset="test-sines")
    data, validation = everything[:4000], everything[4000:]
    for method, basis in (("direct fit", "paper"), ("direct fit, pod", "pod-20" if "1d" in name else "pod-200")):
        seconds, model = timed(pg.fit, data, basis, repeats=5)
        yield method, seconds, error_pct(model.predict(tests.f), tests)
    pg.fit(data[:10], "paper", "pg-varmion", settings={"epochs": 1})  # torch loads its optimizers on first use
    seconds, model = timed(partial(pg.fit, data, "paper", "pg-varmion", settings=recipe))
    yield "paper's recipe", seconds, error_pct(model.predict(tests.f), tests)
    for method, train in PEERS.items():
        tried = {rate: train(data, SHORT, rate) for rate in RATES}
        rate = min(tried, key=lambda rate: error_pct(tried[rate](validation), validation))
        yield method, SHORT, error_pct(tried[rate](tests), tests)
        yield method, LONG, error_pct(train(data, LONG, rate)(tests), tests)


@style.styled()
def draw(results: dict[str, list[Point]]) -> None:
    figure, (row,) = style.panels(1, len(results), 3.4, 3)
    for axes, (name, found) in zip(row, results.items(), strict=True):
        for method in dict.fromkeys(point[0] for point in found):
            kin = KIN[method.removesuffix(", pod")]
            look = {
                "color": MODELS[kin].colour,
                "marker": MODELS[kin].marker,
                "fillstyle": "none" if "pod" in method else "full",
            }
            axes.loglog(*zip(*(point[1:] for point in found if point[0] == method), strict=True), label=method, **look)
        axes.set(title=name, xlabel="training time, s", ylabel="mean relative error, %")
    style.shared_legend(figure, row[0])
    style.save(figure, PICTURE)


def measure() -> list[Table]:
    results = {name: list(points(name)) for name in PAPER_PROBLEMS}
    draw(results)
    rows = [
        [name, method, number(seconds), number(seconds / found[0][1]), number(error)]
        for name, found in results.items()
        for method, seconds, error in found
    ]
    return [Table("", ["problem", "method", "training, s", "time ÷ direct fit", "error on test-sines, %"], rows)]
