"""Fitting a model to a tolerance: adding samples and trial functions until fresh samples meet it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.trial_bases import LearnedBases
from pgvarmion.diagnostics import Diagnostic, Kind, one_warning_per_cause, recorded_warnings, report, warn
from pgvarmion.errors import InputError
from pgvarmion.learning.analysis.scores import score
from pgvarmion.learning.model import Model
from pgvarmion.progress import announce
from pgvarmion.spaces.functions import Functions

DEFAULT_TOLERANCE = 1e-3
_FIRST_SAMPLES, _MOST_SAMPLES, _MOST_VALUES = 40, 8000, 250_000_000
_FRESH_SAMPLES, _CONFIRMING_SAMPLES = 30, 70  # The latter are solved only if the former meet the tolerance.
_SAMPLES_FOR_GREEDY = 8
_MOST_MODES, _MOST_NONLINEAR_MODES = 1000, 400
_MARGIN = 0.5  # The search goes on until the largest error of fresh samples is below this fraction of the tolerance.
_LEAST_GAIN = 0.7  # Two rounds that do not cut the mean error to this fraction end the search.
_REMEDIES = {
    "the mesh": "Refine the mesh",
    "the sensors": "Use more `sensors`, or on a mesh file a finer mesh",
    "the output nodes": "Use more `nodes`, or on a mesh file a finer mesh",
}


def checked_tolerance(tolerance: float | None) -> float:
    if tolerance is not None and (
        isinstance(tolerance, bool) or not (isinstance(tolerance, Real) and 0 < tolerance < 1)
    ):
        raise InputError(f"tolerance: {tolerance!r} is no relative error. Give one such as 1e-3, for 0.1 %.")
    return tolerance or DEFAULT_TOLERANCE


class Obstacle(NamedTuple):
    cause: str = ""
    remedy: str = ""
    detail: str = ""  # what a warning adds to the cause


class Round(NamedTuple):
    """A model with the warnings of its fit, and the relative errors of fresh samples and of their projections."""

    model: Model
    doubts: list[Diagnostic]
    errors: np.ndarray
    floor: np.ndarray

    @property
    def modes(self) -> int:
        return len(self.model.basis) if self.floor.any() and self.model.basis else 0


@dataclass
class ToleranceSearch:
    """`samples(indices)` solves random inputs, and `fit(data, basis)` trains a model, on its own basis for None.

    `limits()` measures the relative error that the mesh, the sensors and the output nodes each cause alone.
    If the problem suits a `greedy` search, that gives the `GreedyBasis` for a tolerance, and samples only check it.
    """

    tolerance: float
    samples: Callable[[range], Dataset]
    fit: Callable[[Dataset, Functions | None], Model]
    limits: Callable[[], Mapping[str, float]]
    chooses_basis: bool = True
    greedy: Callable[[float], Any] | None = None

    def run(self) -> Model:
        """The first model that meets the tolerance, or else the best one, with a warning that says what stops it."""
        if self.greedy is not None:
            return self._finished(*self._greedy_round(self.greedy))
        data, rounds, basis_tolerance = self.samples(range(_FIRST_SAMPLES)), list[Round](), self.tolerance / 10
        while True:
            last, fresh = self._round(data, basis_tolerance)
            rounds.append(last)
            if (obstacle := self._obstacle(rounds, data)) is not None:
                return self._finished(min(rounds, key=lambda each: each.errors.max()), obstacle)
            has_spare_samples = 0 < last.modes < min(len(data) / 2, _most_modes(data))
            if last.modes < 0.9 * len(data) and last.floor.max() > self.tolerance / 4:
                basis_tolerance *= float(np.clip(self.tolerance / 4 / last.floor.max(), 0.2, 0.7))
            wanted = len(data) if has_spare_samples and last.errors.mean() < 2 * last.floor.mean() else 2 * len(data)
            data = _joined(data, fresh)
            if (end := min(wanted, _most_samples(data))) > len(data):
                data = _joined(data, self.samples(range(len(data), end)))

    def _round(self, data: Dataset, basis_tolerance: float) -> tuple[Round, Dataset]:
        """Fit a model, and test it on the samples that follow the data. Those are returned too."""
        with recorded_warnings(silent=True) as doubts:
            basis = LearnedBases(data, _most_modes(data))(basis_tolerance) if self.chooses_basis else None
            model, end = self.fit(data, basis), len(data) + _FRESH_SAMPLES
            scores = score(model, fresh := self.samples(range(len(data), end)))
            if scores.model.max() <= 100 * self.tolerance:
                scores = score(model, fresh := _joined(fresh, self.samples(range(end, end + _CONFIRMING_SAMPLES))))
        found = Round(model, doubts, scores.model / 100, np.zeros(1) if scores.floor is None else scores.floor / 100)
        announce(f"with {len(data)} samples and {found.modes} modes, the largest error is {found.errors.max():.1e}")
        return found, fresh

    def _greedy_round(self, greedy: Callable[[float], Any]) -> tuple[Round, Obstacle]:
        """Search until random samples confirm the basis too. They take no part in it, and only scale the estimates."""
        data, aim, modes = self.samples(range(_SAMPLES_FOR_GREEDY)), _MARGIN * self.tolerance, 0
        while len((basis := greedy(aim)).functions) > modes:
            with recorded_warnings(silent=True) as doubts:
                scores = score(model := self.fit(data, basis.functions), data)
            modes, aim = len(basis.functions), aim / 4
            model.record |= {"basis": f"greedy-{modes}", "train_samples": basis.solves}
            found = Round(model, doubts, np.r_[scores.model / 100, basis.errors], np.zeros(1))
            if found.errors.max() <= self.tolerance:
                return found, Obstacle()
        if basis.is_at_limit:
            return found, Obstacle(f"the size limit of {modes} trial functions", "Narrow the ranges")
        return found, Obstacle("the output nodes", _REMEDIES["the output nodes"])

    def _obstacle(self, rounds: list[Round], data: Dataset) -> Obstacle | None:
        """Why the search ends short of the tolerance. It is empty if that is met, and None if the search goes on."""
        last, narrow = rounds[-1], "Narrow the ranges, or smooth the `forcing`"
        if last.errors.max() <= _MARGIN * self.tolerance:
            return Obstacle()
        is_stuck = len(rounds) > 2 and last.errors.mean() > _LEAST_GAIN * rounds[-3].errors.mean()
        if not is_stuck and len(data) < _most_samples(data):
            return None
        if last.floor.mean() > last.errors.mean() / 2 and not self.chooses_basis:
            return Obstacle("the trial basis that was asked for", "Leave it out")
        if last.floor.mean() > last.errors.mean() / 2 and last.modes >= _most_modes(data):
            return Obstacle(f"the size limit of {last.modes} trial functions", narrow)
        if not is_stuck:
            return Obstacle(f"the size limit of {_most_samples(data)} samples", narrow)
        cause, error = max(self.limits().items(), key=lambda item: item[1])
        if error > last.errors.mean() / 4:
            return Obstacle(cause, _REMEDIES[cause], f", with an error of {error:.1e}")
        name = last.model.record["model"]
        return Obstacle(f"the model {name}", "Try another", ", which more samples and modes no longer improve")

    @one_warning_per_cause
    def _finished(self, best: Round, obstacle: Obstacle) -> Model:
        model, largest = best.model, float(best.errors.max())
        model.record |= {"tolerance": self.tolerance, "fresh_errors": [float(best.errors.mean()), largest]}
        report(best.doubts)
        if largest > self.tolerance:
            warn(
                Kind.TOLERANCE_NOT_MET,
                f"The tolerance {self.tolerance:g} is not met: fresh samples are off by {best.errors.mean():.1e} on "
                f"average, and by up to {largest:.1e}. What stops it is {obstacle.cause}{obstacle.detail}.",
                f"{obstacle.remedy}, or raise the tolerance.",
                size=largest,
                cause=obstacle.cause,
            )
        for cause in ("the mesh", "the output nodes"):
            is_named = largest > self.tolerance and cause == obstacle.cause
            if not is_named and (error := self.limits().get(cause, 0)) > self.tolerance:
                warn(
                    Kind.TOLERANCE_NOT_MET,
                    f"The tolerance {self.tolerance:g} is measured against the finite element solution at the nodes. "
                    f"The true solution differs by about {error:.1e}, because of {cause}.",
                    f"{_REMEDIES[cause]}.",
                    size=float(error),
                    cause=cause,
                )
        return model


def _most_modes(data: Dataset) -> int:
    return _MOST_NONLINEAR_MODES if data.layout.nonlinear else _MOST_MODES


def _most_samples(data: Dataset) -> int:
    return min(_MOST_SAMPLES, _MOST_VALUES // (data.layout.sensors.size + data.layout.nodes.size))


def _joined(first: Dataset, second: Dataset) -> Dataset:
    return replace(
        first, arrays={name: np.concatenate([rows, second.arrays[name]]) for name, rows in first.arrays.items()}
    )
