"""Models with default settings, on the hard problems of `known_solutions`, for three loads that users often try."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pgvarmion as pg
from benchmarks.known_solutions import PROBLEMS, SEED, drawn, largest_error
from benchmarks.known_solutions.problems import FAMILIES
from benchmarks.stress import outcomes_of
from benchmarks.stress.trials import root_mean_square
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.workflow.report.tables import Table, number

SAMPLES, RIGHT, _RANDOM_POINTS = 1000, 0.03, 200  # `pgvarmion fit` takes as many samples.
_LEAST_SIZE = 0.03  # of the largest |u|
LOADS = ("constant", "smooth", "heater")


class Answer(NamedTuple):
    number: int
    family: str
    kind: str
    load: str
    seconds: float  # to make the data and fit the model
    error: float | None = None  # None if the problem or the load was refused
    at_worst_point: float = np.nan
    has_warned: bool = False

    @property
    def is_silent_failure(self) -> bool:
        return not (self.error is None or self.error <= RIGHT or self.has_warned)


def _loads(generator: np.random.Generator) -> tuple[dict[str, str], np.ndarray]:
    """The formulas of the `LOADS`, and the centre of the heater, which is a square of a tenth of the side."""
    (a, b), (x, y) = generator.uniform(1, 4, 2).round(2), generator.uniform(0.1, 0.9, 2).round(3)
    heater = f"1 if abs(x - {x}) < 0.05 and abs(y - {y}) < 0.05 else 0"
    return dict(zip(LOADS, ("1", f"exp(-x) * cos({a}*x + {b}*y)", heater), strict=True)), np.array([x, y])


def _judged(model: pg.Model, problem: pg.Problem, load: str, points: np.ndarray, hard: np.ndarray) -> tuple:
    """The two errors, and whether there was a warning. The load changes u about as much as the boundary values do."""
    at_rest, loaded = (model.predict(f, points=points, check=False) for f in (0, load))
    f, both = f"{np.std(at_rest) / root_mean_square(loaded - at_rest) or 1:.3g} * ({load})", np.vstack([points, hard])
    with recorded_warnings(silent=True) as doubts:
        u = model.predict(f, points=both)
    true, count = pg.solve(problem, f, both), len(points)
    # Beside a reaction layer u may vanish at all random points, so its size has a lower limit.
    size = max(root_mean_square(true[:count]), _LEAST_SIZE * np.abs(true).max())
    size = min(size, np.abs(true - true[:, None]).max())
    error = max(root_mean_square(each) for each in np.split(u - true, [count]) if len(each)) / size
    return float(error), largest_error(u, true), bool(doubts)


def answers(seed: int, index: int) -> list[Answer]:
    generator = np.random.default_rng([seed, index, 1])
    (loads, heated), model, found = _loads(generator), None, []
    points = np.vstack([heated, generator.random((_RANDOM_POINTS, 2))])
    with tempfile.TemporaryDirectory() as folder, recorded_warnings(silent=True):
        (family, case, _), start = drawn(seed, index, Path(folder)), time.process_time()
        with suppress(pg.InputError):
            model = pg.fit(pg.generate(problem := pg.Problem.from_dict(case.keys), SAMPLES))
        seconds, hard = time.process_time() - start, np.reshape(case.hard_points, (-1, 2))
        for name, load in loads.items():
            judged: tuple = ()
            with suppress(pg.InputError):
                judged = _judged(model, problem, load, points, hard) if model else ()
            found.append(Answer(index, family, case.kind, name, seconds, *judged))
    return found


def _row(name: str, chosen: list[Answer]) -> list[str]:
    given = [each for each in chosen if each.error is not None]
    errors, at_worst, has_warned = (np.array(each) for each in zip(*(each[-3:] for each in given), strict=True))
    is_right, at_points = errors <= RIGHT, at_worst <= RIGHT
    flags = is_right, is_right & has_warned, ~is_right & ~has_warned, at_points, ~at_points & ~has_warned
    counts = len(chosen), len(chosen) - len(given), *(each.sum() for each in flags)
    return [name, *map(str, counts), number(100 * np.median(errors))]


def tables(found: list[Answer], seed: int) -> list[Table]:
    groups = {name: [each for each in found if name in (each.family, each.load)] for name in (*FAMILIES, *LOADS)}
    rows = [_row(name, chosen) for name, chosen in (groups | {"all": found}).items()]
    header = ["", "answers", "refused", "within 3 %", "of those, warned", "beyond, and silent"]
    header += ["within 3 % at each point", "beyond at one, and silent", "median error, %"]
    seconds = [each.seconds for each in found]
    note = f"Seed {seed}. Data and fit took a median of {np.median(seconds):.0f} s, and at most {max(seconds):.0f} s."
    return [Table("", header, rows, note)]


def measure() -> list[Table]:
    return tables(*outcomes_of(answers, PROBLEMS, SEED))
