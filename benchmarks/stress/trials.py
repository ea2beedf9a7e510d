"""Fitting every suitable model to a random problem, and comparing its warnings with its true errors."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import pgvarmion as pg
from benchmarks.stress.cases import FAMILY_NAMES, Case, draw_case
from benchmarks.stress.inputs import KINDS, draw_inputs
from benchmarks.stress.problems import Generator, pick
from pgvarmion.diagnostics import Diagnostic, Kind, recorded_warnings
from pgvarmion.learning.registry import MODELS, Traits
from pgvarmion.problem.input_kinds import Input, by_input, by_keyword

FAILURE, GOOD = 0.1, 0.005  # An error above the first needs a warning, and one below the second should have none.
TRAINED_MODELS = tuple(name for name, kind in MODELS.items() if kind.is_trained)
_DESCENT = {"epochs": 200, "batch_size": 200, "learning_rate": 0.03, "decay": 0.5, "decay_every": 35}
_SETTINGS: dict[str, dict[str, Any]] = {
    "pg-varmion": _DESCENT | {"hidden": [24], "nodes_per_sample": 30},
    "l-deeponet": _DESCENT | {"hidden": [24], "nodes_per_sample": 30},
    "bnet": _DESCENT | {"nodes_per_sample": 30},
    "fno": _DESCENT | {"epochs": 100, "decay_every": 25, "width": 6, "modes": 4, "layers": 1},
    "pg-varmion-direct": {"polynomial_terms": 300},
}
_FORM_SAMPLES = 20  # learned-form needs few samples, and its time grows with them
# The warnings that speak of the error of any answer: by inputs unlike those in training, by a model that does not fit
# its data or does not converge, or by a mesh that is too coarse.
_OF_ANY_ERROR = {
    *(Kind.OUTSIDE_TRAINING, Kind.NOT_LINEAR, Kind.POOR_FIT, Kind.NO_CONVERGENCE),
    *(Kind.MESH_ERROR, Kind.NODES_ERROR, Kind.UNRESOLVED_FIELD),
}
# Those that speak of one kind of answer. A wrong u has wrong derivatives too.
OF_U = frozenset({Kind.LARGE_ERROR})
OF_DERIVATIVES = OF_U | {Kind.LARGE_GRADIENT_ERROR, Kind.UNRESOLVED_GRADIENT}
OF_OUTPUTS = frozenset({Kind.LARGE_OUTPUT_ERROR, Kind.UNRESOLVED_OUTPUT})


@dataclass(frozen=True)
class Outcome:
    """One prediction of one model. `number` and the seed of the test identify the problem."""

    number: int
    family: str
    model: str
    kind: str
    inputs: dict[str, Any]
    error: float
    strict_error: float
    estimate: float
    warnings: tuple[Diagnostic, ...]
    right_kinds: frozenset[Kind] = OF_U

    @property
    def is_silent_failure(self) -> bool:
        return not (self.error <= FAILURE or self.is_warned_of)

    @property
    def is_warned_of(self) -> bool:
        """Whether a warning says that this answer may be wrong. One about anything else does not excuse a failure."""
        return any(each.kind in _OF_ANY_ERROR | self.right_kinds for each in self.warnings)

    @property
    def is_good(self) -> bool:
        return self.strict_error < GOOD


def run_problem(seed: int, number: int, models: tuple[str, ...] = TRAINED_MODELS) -> list[Outcome]:
    """The outcomes of the problem `number`. There are none if the solver refuses to make its training data."""
    generator, family = np.random.default_rng([seed, number]), FAMILY_NAMES[number % len(FAMILY_NAMES)]
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=pg.AccuracyWarning):
        try:
            case = draw_case(generator, family, Path(folder))
        except pg.InputError:
            return []
        trials, basis = list(_solved_inputs(generator, case)), pick(generator, None, None, "pod-8")
        outcomes = []
        for name, model in fitted_models(case.data, models, basis):
            for kind, inputs, true in trials:
                keywords = by_keyword(inputs)
                if not is_refused(model, keywords):
                    measured = _measure(model, keywords, case, true)
                    outcomes.append(Outcome(number, family, name, kind, keywords, *measured))
    return outcomes


def _solved_inputs(generator: Generator, case: Case) -> Iterator[tuple[str, dict[Input, Any], np.ndarray]]:
    """Random inputs with their true solutions. An input is left out if even the refined mesh cannot solve for it."""
    for kind in KINDS:
        inputs = draw_inputs(generator, kind, case.data)
        try:
            with recorded_warnings(silent=True) as doubts:
                true = case.reference(inputs)
        except pg.InputError:
            continue
        if any(each.kind is Kind.MESH_ERROR for each in doubts):
            continue
        if np.any(true != case.offset):  # Without a response there is no relative error.
            yield kind, inputs, true


def fitted_models(data: pg.Dataset, names: tuple[str, ...], basis: str | None) -> Iterator[tuple[str, pg.Model]]:
    """Each of the models that accepts the data. The default basis is used if the data has too few modes for `basis`."""
    traits = Traits.of(data.layout, has_pde=data.problem is not None)
    for name in names:
        is_form = name == "learned-form"
        if MODELS[name].obstacle(traits) or (is_form and data.layout.dimension == 3):  # in 3D its fit takes minutes
            continue
        samples = data[:_FORM_SAMPLES] if is_form else data
        try:
            yield name, pg.fit(samples, basis, name, settings=_SETTINGS.get(name))
        except pg.InputError:
            yield name, pg.fit(samples, None, name, settings=_SETTINGS.get(name))


def is_refused(model: pg.Model, keywords: dict[str, Any]) -> bool:
    """Whether a field lies outside its range, where the model gives no answer. Any other refusal is an error."""
    with recorded_warnings(silent=True) as doubts:
        model.batch(by_input(keywords))
    return any(each.kind is Kind.OUTSIDE_RANGE for each in doubts)


def _measure(
    model: pg.Model, keywords: dict[str, Any], case: Case, true: np.ndarray
) -> tuple[float, float, float, tuple[Diagnostic, ...]]:
    """The error and the strict error at the case's points, the model's estimate, and the warnings of `predict`.

    Both errors are relative to u, or to u minus its offset if that is smaller, as for temperatures in kelvin. For the
    first, the response to a tiny load counts as at least the case's `least_response`.
    """
    with recorded_warnings(silent=True) as doubts:
        predicted = model.predict(points=case.points, **keywords)
    estimate = model.estimate_error(points=case.points, **keywords)
    error, size, response = map(root_mean_square, (predicted - true, true, true - case.offset))
    sizes = min(size, max(response, case.least_response)), min(size, response)
    return error / sizes[0], error / sizes[1], float(estimate), tuple(doubts)


def root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
