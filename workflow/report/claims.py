"""The paper's claims, each judged by a stated test on the measured errors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pgvarmion.workflow.report.comparison import PAPER_SETS
from pgvarmion.workflow.report.tables import Table, number

BASELINES = ("fno", "l-deeponet", "bnet")
RATIO = "ratio_to_projection"


@dataclass(frozen=True)
class Errors:
    """The rows of an errors.csv."""

    rows: list[dict[str, str]]

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(row["problem"] for row in self.rows))

    def mean(
        self, column: str, problem: str, model: str, dataset: str, basis: str = "paper", samples: int = 0
    ) -> float:
        """Over the seeds, at the given or else the largest training size; NaN if there is no such run."""
        key = problem, model, dataset, basis
        rows = [row for row in self.rows if (row["problem"], row["model"], row["dataset"], row["basis"]) == key]
        samples = samples or max((int(row["train_samples"]) for row in rows), default=0)
        values = [float(row[column]) for row in rows if int(row["train_samples"]) == samples]
        return float(np.mean(values)) if values else np.nan


def claims_table(errors: Errors, median_psi_error: Mapping[str, float]) -> Table:
    cases = [(problem, dataset) for problem in errors.problems for dataset in PAPER_SETS]

    def ratios(model: str, samples: int = 0) -> np.ndarray:
        return np.array([errors.mean(RATIO, problem, model, dataset, samples=samples) for problem, dataset in cases])

    def verdict(holds: np.ndarray) -> str:
        return "holds" if holds.all() else "holds in part" if holds.any() else "does not hold"

    def worst(values: np.ndarray) -> str:
        return number(np.nanmax(values))

    ours, others = ratios("pg-varmion"), np.array([ratios(model) for model in BASELINES])
    wins = ours < np.nanmin(others, axis=0)
    rivals = [BASELINES[index] for index in np.nanargmin(others, axis=0)]
    losses = [f"{rival} on {p} {d}" for rival, (p, d), won in zip(rivals, cases, wins, strict=True) if not won]
    unseen = np.array([dataset != "test-sines" for _, dataset in cases])
    growth = ratios("pg-varmion", 100) / ours
    growth = growth[np.isfinite(growth)]
    psi = np.array(list(median_psi_error.values()))
    rows = [
        [
            "PG-VarMiON has the lowest error",
            "below FNO, L-DeepONet and BNet on each test set",
            verdict(wins),
            f"lowest on {wins.sum()} of {len(wins)}" + (f"; beaten by {', '.join(losses)}" if losses else ""),
        ],
        [
            "It is robust out of distribution",
            "at most 2.5 × the projection error on each Gaussian field",
            verdict(ours[unseen] <= 2.5),
            f"worst ratio {worst(ours[unseen])}; "
            + ", ".join(f"{model} {worst(row[unseen])}" for model, row in zip(BASELINES, others, strict=True)),
        ],
        [
            "It needs little data",
            "100 samples give at most 1.5 × the error of 4000 on each 1D test set",
            verdict(growth <= 1.5),
            f"{number(growth.min())} to {worst(growth)} ×, with as many steps",
        ],
        [
            "It learns ψ implicitly",
            "the median mode is within 25 % on each problem",
            verdict(psi <= 25),
            ", ".join(f"{problem} {number(value)} %" for problem, value in median_psi_error.items()),
        ],
        [
            "BNet fails out of distribution because it lacks the structure",
            "it stays above 1.5 × the projection error somewhere when fitted by least squares",
            verdict(np.array([np.nanmax(ratios("bnet-direct")) > 1.5])),
            f"worst ratio {worst(others[-1])} by the paper's recipe, {worst(ratios('bnet-direct'))} by least squares",
        ],
    ]
    return Table("", ["claim", "test", "verdict", "measured"], rows)
