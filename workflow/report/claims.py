"""A table that checks each claim of the paper against the measured errors, by a stated criterion."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pgvarmion.workflow.report.comparison import PAPER_SETS
from pgvarmion.workflow.report.tables import Table, number

BASELINES = ("fno", "l-deeponet", "bnet")
RATIO = "ratio_to_projection"


@dataclass(frozen=True)
class Errors:
    """The rows of one or more errors.csv files."""

    rows: list[dict[str, str]]

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(row["problem"] for row in self.rows))

    @property
    def seeds(self) -> list[str]:
        return list(dict.fromkeys(row["seed"] for row in self.rows))

    def by_seed(
        self, column: str, problem: str, model: str, dataset: str, basis: str = "paper", samples: int = 0
    ) -> np.ndarray:
        """A column's value for each seed, by default on the largest training set. It is NaN if there is no run.

        A model with only one run, such as a direct fit, has the same value for every seed.
        """
        key = problem, model, dataset, basis
        rows = [row for row in self.rows if (row["problem"], row["model"], row["dataset"], row["basis"]) == key]
        samples = samples or max((int(row["train_samples"]) for row in rows), default=0)
        values = {row["seed"]: float(row[column]) for row in rows if int(row["train_samples"]) == samples}
        if len(values) == 1:
            return np.repeat(list(values.values()), len(self.seeds))
        return np.array([values.get(seed, np.nan) for seed in self.seeds])


def _verdict(holds: np.ndarray) -> str:
    if holds.all():
        return "holds"
    return "holds in part" if holds.any() else "does not hold"


def _span(values: np.ndarray, shown: Callable[[float], str] = number) -> str:
    """The range of the values as text, such as "1.00 to 2.60", or a single number if both ends print the same."""
    return " to ".join(dict.fromkeys((shown(np.min(values)), shown(np.max(values)))))


def _worst(ratios: np.ndarray) -> str:
    """The range over the seeds of the largest ratio among the cases. `ratios` has the shape (cases, seeds)."""
    return _span(np.nanmax(ratios, axis=0))


def _losses(cases: list[tuple[str, str]], ours: np.ndarray, others: np.ndarray) -> str:
    """Name each case in which a baseline beats PG-VarMiON, with the best baseline and the number of such seeds.

    `ours` has the shape (cases, seeds), and `others` the shape (baselines, cases, seeds).
    """
    losses = []
    for index, (problem, dataset) in enumerate(cases):
        lost = np.sum(ours[index] >= np.nanmin(others[:, index], axis=0))
        if lost:
            rival = BASELINES[np.nanargmin(others[:, index].mean(axis=1))]
            losses.append(f"{rival} on {problem} {dataset} ({lost} of {ours.shape[1]})")
    return f"; beaten by {', '.join(losses)}" if losses else ""


def claims_table(errors: Errors, median_psi_errors: Mapping[str, Sequence[float]]) -> Table:
    """A row for each claim, which holds only if it does for every seed.

    `median_psi_errors` has, for each problem and seed, the median over the modes of the error in ψ, in percent.
    """
    cases = [(problem, dataset) for problem in errors.problems for dataset in PAPER_SETS]

    def ratios(model: str, samples: int = 0) -> np.ndarray:
        return np.array([errors.by_seed(RATIO, problem, model, dataset, samples=samples) for problem, dataset in cases])

    ours, others = ratios("pg-varmion"), np.array([ratios(model) for model in BASELINES])
    wins = ours < np.nanmin(others, axis=0)
    unseen = np.array([dataset != "test-sines" for _, dataset in cases])
    growth = ratios("pg-varmion", 100) / ours
    growth = growth[np.isfinite(growth)]
    psi = {problem: np.array(values) for problem, values in median_psi_errors.items()}
    rows = [
        [
            "PG-VarMiON has the lowest error",
            "below FNO, L-DeepONet and BNet on each test set",
            _verdict(wins),
            f"lowest on {_span(wins.sum(axis=0), str)} of {len(cases)}{_losses(cases, ours, others)}",
        ],
        [
            "It is robust out of distribution",
            "at most 2.5 × the projection error on each Gaussian field",
            _verdict(ours[unseen] <= 2.5),
            f"worst ratio {_worst(ours[unseen])}; "
            + ", ".join(f"{model} {_worst(row[unseen])}" for model, row in zip(BASELINES, others, strict=True)),
        ],
        [
            "It needs little data",
            "100 samples give at most 1.5 × the error of 4000 on each 1D test set",
            _verdict(growth <= 1.5),
            f"{_span(growth)} ×, with as many steps",
        ],
        [
            "It learns ψ implicitly",
            "the median mode is within 25 % on each problem",
            _verdict(np.concatenate(list(psi.values())) <= 25),
            ", ".join(f"{problem} {_span(values)} %" for problem, values in psi.items()),
        ],
        [
            "BNet fails out of distribution because it lacks the structure",
            "it stays above 1.5 × the projection error somewhere when fitted by least squares",
            _verdict(np.nanmax(ratios("bnet-direct"), axis=0) > 1.5),
            f"worst ratio {_worst(others[-1])} by the paper's recipe, {_worst(ratios('bnet-direct'))} by least squares",
        ],
    ]
    return Table("", ["claim", "test", "verdict", "measured"], rows)
