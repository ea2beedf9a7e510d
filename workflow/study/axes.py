"""What a study varies, and the runs that show the error against each such quantity while the others stay fixed."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pgvarmion.learning.registry import FLOOR
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import Run, is_from_samples
from pgvarmion.workflow.study.sweeps import family_of

MODES, SAMPLES, NOISE = "modes", "training samples", "noise"
_UNSWEPT = "as stated"  # the value of a swept key in a run whose block does not sweep it


class Point(NamedTuple):
    line: str  # the model, with what else tells its lines apart
    value: Any  # None if the run does not depend on the quantity. For `MODES` it is the name of the basis.
    run: Run


class Axis(NamedTuple):
    problem: str
    quantity: str
    fixed: dict[str, Any]  # the values of the other quantities that the study varies
    points: list[Point]

    @property
    def description(self) -> str:
        others = ", ".join(f"{'basis' if key == MODES else key} {value or 0}" for key, value in self.fixed.items())
        return f"Mean relative error against {self.quantity}" + (f", for {others}." if others else ".")


def axes_of(plan: Plan, study: str) -> Iterator[Axis]:
    """For each problem, an axis for each quantity with several values. The samples get one for each basis."""
    for problem in dict.fromkeys(family_of(run.problem) for run in plan.runs[study]):
        runs = [run for run in plan.runs[study] if family_of(run.problem) == problem]
        swept = list(dict.fromkeys(key for run in runs for key, _ in run.problem_sweep))
        places = {run: _place_of(plan, run, swept) for run in runs}
        for basis in dict.fromkeys(run.basis for run in runs):
            yield from _axis(problem, SAMPLES, {run: places[run] for run in runs if run.basis == basis})
        for quantity in dict.fromkeys([MODES, NOISE, *swept, *(key for run in runs for key, _ in run.model_sweep)]):
            yield from _axis(problem, quantity, places)


def _place_of(plan: Plan, run: Run, swept: Sequence[str]) -> dict[str, Any]:
    """The value of each quantity on which a run depends, apart from its seeds and its model's own settings."""
    has_basis = run.kind.basis in ("functions", "size")
    relevant = plan.variants[run.model].depends_on
    if has_basis and is_from_samples(run.basis):
        relevant = relevant | {"samples", "noise"}
    own = {
        MODES: (has_basis, run.basis),
        SAMPLES: ("samples" in relevant, run.samples),
        NOISE: ("noise" in relevant, run.noise),
    }
    found = {quantity: value for quantity, (matters, value) in own.items() if matters}
    return found | dict.fromkeys(swept, _UNSWEPT) | dict(run.problem_sweep)


def _axis(problem: str, quantity: str, places: dict[Run, dict[str, Any]]) -> Iterator[Axis]:
    """Hold the other quantities at the values at which this one varies most. Among equals, take the most samples."""
    others = [{key: value for key, value in place.items() if key != quantity} for place in places.values()]
    choices, has_only_floors = [], all(run.model == FLOOR for run in places)
    for fixed in {tuple(each.items()): each for each in others}.values():
        agreeing = [run for run, own in zip(places, others, strict=True) if own.items() <= fixed.items()]
        points = _on_lines([_point(run, places[run], quantity) for run in agreeing])
        choices.append(((*_counts(points, has_only_floors), fixed.get(SAMPLES, 0)), fixed, points))
    (count, *_), fixed, points = max(choices, key=lambda choice: choice[0])
    if count > 1:
        yield Axis(problem, quantity, _worth_naming(fixed, others), points)


def _counts(points: list[Point], counts_floor: bool) -> tuple[int, int]:
    """The numbers of values and of lines."""
    values = {each.value for each in points if each.run.model != FLOOR or counts_floor} - {None}
    return len(values), len({each.line for each in points})


def _worth_naming(fixed: dict[str, Any], places: list[dict[str, Any]]) -> dict[str, Any]:
    """Of the fixed values, the basis and those that differ elsewhere in the study."""
    varied = {key for key in fixed if len({each[key] for each in places if key in each}) > 1}
    return {key: value for key, value in fixed.items() if key in varied | {MODES}}


def _on_lines(points: list[Point]) -> list[Point]:
    """Leave out the runs that a sweep does not cover, and the models that were run for only one value."""
    points = [each for each in points if each.value != _UNSWEPT]
    values: dict[str, set[Any]] = {}
    for each in points:
        values.setdefault(each.line, set()).add(each.value)
    return [each for each in points if each.value is None or len(values[each.line]) > 1]


def _point(run: Run, place: dict[str, Any], quantity: str) -> Point:
    settings = dict(run.model_sweep)
    if quantity not in settings or quantity in place:
        return Point(run.model, place.get(quantity), run)
    value = settings.pop(quantity)
    return Point(", ".join([family_of(run.model), *(f"{key} {each}" for key, each in settings.items())]), value, run)
