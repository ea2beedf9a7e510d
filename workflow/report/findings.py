"""Which model of a study is best, in sentences."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from statistics import fmean, geometric_mean, stdev
from typing import NamedTuple

from pgvarmion.learning.registry import FLOOR, Need
from pgvarmion.workflow.report.comparison import ROUND_OFF_PCT, RUN, Row, rows_of
from pgvarmion.workflow.report.tables import number
from pgvarmion.workflow.study.runs import Run

_TIE = 1.05  # Errors within this factor of each other count as equal.
_AT_FLOOR = 1.1  # An error within this factor of the floor counts as being on it.


class Ranking(NamedTuple):
    """The runs of one problem with the lowest error, each of another model, and the best of the other models."""

    problem: str
    best: list[Run]
    next_best: Run | None
    lead: float  # the factor by which the error of that is larger


def rule(rows: Sequence[Row]) -> str:
    has_seeds = any(len(rows_of(rows, row[RUN], row["dataset"])) > 1 for row in rows)
    return (
        "Models are ranked by the geometric mean of their mean errors on the test sets. Two tie if those differ by "
        f"under 5 %{', or by less than their spread over the seeds' if has_seeds else ''}. The projection and the "
        "baselines that solve the true equation do not compete."
    )


def _competes(run: Run) -> bool:
    return run.model != FLOOR and run.kind.needs not in (Need.TRUE_PSI, Need.SOLUTIONS)


def _score(rows: Sequence[Row], run: Run) -> tuple[float, float]:
    """The mean of the run's score over its seeds, and the standard deviation."""
    by_seed = groupby(rows_of(rows, run), lambda row: row[RUN])
    scores = [geometric_mean([max(row["mean_pct"], ROUND_OFF_PCT) for row in group]) for _, group in by_seed]
    return fmean(scores), stdev(scores) if len(scores) > 1 else 0.0


def rankings(rows: Sequence[Row], shown: Sequence[Run]) -> list[Ranking]:
    scores: dict[str, dict[Run, tuple[float, float]]] = {}
    for run in filter(_competes, shown):
        scores.setdefault(run.problem, {})[run] = _score(rows, run)
    return [_ranking(problem, of_problem) for problem, of_problem in scores.items()]


def _ranking(problem: str, scores: Mapping[Run, tuple[float, float]]) -> Ranking:
    leaders: dict[str, Run] = {}  # the best run of each model, in the order of their errors
    for run in sorted(scores, key=scores.__getitem__):
        leaders.setdefault(run.model, run)
    least, spread = min(scores.values())
    tied = [run for run in leaders.values() if scores[run][0] <= max(_TIE * least, least + spread + scores[run][1])]
    next_best = next((run for run in leaders.values() if run not in tied), None)
    lead = scores[next_best][0] / least if next_best else 1.0
    return Ranking(problem, [run for run in scores if run in tied], next_best, lead)


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def headline(ranked: Sequence[Ranking]) -> str:
    """One sentence on the whole study."""
    contests = [each for each in ranked if each.next_best or len(each.best) > 1]
    if not contests:
        return "No two models compete on the same problem, so this study names no best one."
    wins = Counter(run.model for each in contests for run in each.best)
    most = max(wins.values())
    names = [model for model, count in wins.items() if count == most]
    where = _where(most, contests, len(ranked))
    if len(names) > 1:
        return f"{listed(names)} {'tie for' if most == len(contests) else 'each have'} the lowest error {where}."
    tied = {run.model for each in contests if len(each.best) > 1 for run in each.best}
    return f"{names[0]} has the lowest error {where}{', alone or in a tie' if names[0] in tied else ''}."


def _where(wins: int, contests: Sequence[Ranking], problems: int) -> str:
    if len(contests) == 1:
        return f"on {contests[0].problem}"
    share = "all" if wins == len(contests) else f"{wins} of the"
    which = " that several models were tried on" if len(contests) < problems else ""
    return f"on {share} {len(contests)} problems{which}"


def finding(rows: Sequence[Row], ranking: Ranking) -> str:
    """A few sentences on one problem."""
    first, names = ranking.best[0], listed([run.model for run in ranking.best])
    verb = "tie" if len(ranking.best) > 1 else "is best" if ranking.next_best else "is the only model"
    datasets = dict.fromkeys(row["dataset"] for row in rows_of(rows, first))
    errors = [
        f"{number(fmean(row['mean_pct'] for row in rows_of(rows, first, name)))} % on {name}" for name in datasets
    ]
    basis = f" with the basis “{first.basis}”" if first.kind.basis == "functions" else ""
    text = f"{names} {verb}. The mean error of {first.model}{basis} is {listed(errors)}."
    if basis and all(1 / _AT_FLOOR < row["ratio_to_projection"] < _AT_FLOOR for row in rows_of(rows, first)):
        text += " That is the floor of this basis, so only a better basis could lower it."
    if ranking.next_best:
        text += f" Next is {ranking.next_best.model}, with {number(ranking.lead)} times the error."
    return text
