"""The stress test: random problems and inputs, on which each model must warn when it is wrong, and not otherwise."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.stress.cases import FAMILY_NAMES
from benchmarks.stress.trials import FAILURE, TRAINED_MODELS, Outcome, run_problem
from pgvarmion.workflow.report.tables import Table

PROBLEMS, SEED = 320, 20270103
HEADER = ["predictions", "failures", "silent failures", "good", "false alarms, %", "estimate 3 times too low, %"]
_LEAST_JUDGED_ERROR = 1e-3  # An estimate is not judged below this error, which is near that of the references.


def measure() -> list[Table]:
    return tables(*outcomes_of(run_problem, PROBLEMS, SEED))


def outcomes_of(run: Callable[[int, int], list[Any]], problems: int, seed: int) -> tuple[list[Any], int]:
    """Run a test on all cores, and return its seed too. The variable PGVARMION_STRESS_SEED draws other problems."""
    seed = int(os.environ.get("PGVARMION_STRESS_SEED", seed))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        outcomes = [each for problem in pool.map(partial(run, seed), range(problems)) for each in problem]
    for each in outcomes:
        if each.is_silent_failure:
            print("silent failure:", each)
    return outcomes, seed


def tables(outcomes: Sequence[Outcome], seed: int) -> list[Table]:
    by_model = [[name, *figures([each for each in outcomes if each.model == name])] for name in TRAINED_MODELS]
    by_family = [[name, *figures([each for each in outcomes if each.family == name])] for name in FAMILY_NAMES]
    note = f"{len({each.number for each in outcomes})} problems, drawn with the seed {seed}."
    return [
        Table("", ["model", *HEADER], [*by_model, ["all", *figures(outcomes)]], note),
        Table("", ["problems", *HEADER], by_family),
    ]


def by_question(questions: Sequence[str], outcomes: Sequence[Outcome], seed: int) -> Table:
    rows = [[name, *figures([each for each in outcomes if each.family == name])] for name in questions]
    note = f"{len({each.number for each in outcomes})} problems, drawn with the seed {seed}."
    return Table("", ["question", *HEADER], [*rows, ["all", *figures(outcomes)]], note)


def figures(outcomes: Sequence[Outcome]) -> list[str]:
    alarms = [bool(each.warnings) for each in outcomes if each.is_good]
    too_low = [3 * each.estimate < each.error for each in outcomes if each.error > _LEAST_JUDGED_ERROR]
    failures = sum(not each.error <= FAILURE for each in outcomes)
    counts = len(outcomes), failures, sum(each.is_silent_failure for each in outcomes), len(alarms)
    return [*map(str, counts), *(f"{100 * np.mean(flags):.1f}" if flags else "-" for flags in (alarms, too_low))]
