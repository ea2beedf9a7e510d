"""The warnings of a page. It gives one wherever `predict` or `outputs` would."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import output_array
from pgvarmion.data.improper_inputs import MOST_IMBALANCE, warn_of_singular_outputs
from pgvarmion.data.nodal_outputs import nodal_outputs
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.learning.diagnostics.training_range import NONLINEAR, usual_range
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.export.page.controls import SHAPE, Controls
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.outputs import Answers
from pgvarmion.learning.prediction import Prediction
from pgvarmion.problem.input_kinds import FORCING
from pgvarmion.problem.words import Words

_PRECISION = 1e-6  # A smaller share of an output may be the round-off of a page in single precision.


class Alert(NamedTuple):
    """A text that is shown while the condition holds."""

    condition: Tensor
    text: str


def is_above(value: Tensor, limit: Any) -> Tensor:
    """Whether the value is above the limit or is NaN."""
    return ~(value <= limit)


def alerts(prediction: Prediction, controls: Controls) -> Iterator[Alert]:
    """All warnings but those of a large estimate."""
    holding = prediction.record.doubts(prediction.batch.has_only_sources)
    for doubt in prediction.record.doubts():
        yield Alert(torch.tensor([doubt in holding]), str(doubt))
    if prediction.batch.unbalanced is not None:
        given, balance = prediction.batch.unbalanced
        column = as_tensor(balance[:, None])
        yield Alert(
            given.times(column).abs() > MOST_IMBALANCE * prediction.batch.absolute().times(column.abs()),
            "The loads do not add up to 0, so there is no steady solution. The excess has been taken off f.",
        )
    yield from _beyond_training(prediction, controls)
    yield from _at_point_sources(controls)


def output_alerts(answers: Answers, estimator: Estimator, words: Words) -> Iterator[Alert]:
    """As in Python, these leave out the error of the mesh, which has a warning of its own."""
    errors = answers.errors_of_exact()
    if answers.others:
        of_u = estimator(answers.prediction) if answers.exact_u is None else answers.errors_of_exact_u
        errors |= answers.errors_of_others(of_u)
    for name in (name for name in errors if name not in answers.missing):
        limit, label = (
            answers.warning_level(name, estimator) * answers.size(name),
            words.label(output_array(name), name),
        )
        limit = limit.maximum(_PRECISION * answers.values[name].abs())
        yield Alert(is_above(errors[name], limit), f"The estimated error of the output {label} is large.")


def _beyond_training(prediction: Prediction, controls: Controls) -> Iterator[Alert]:
    trained, layout = controls.model.training_range, controls.layout
    load_margin, result_margin = trained.limits.get("margins", NONLINEAR[:2])
    if trained.u is not None:
        low, high = trained.u
        yield Alert(
            _leaves(prediction.u, low, high, result_margin),
            f"u leaves the range of the training data, [{low:.3g}, {high:.3g}], where the equation may be nonlinear.",
        )
    for load, (least, most) in zip(layout.loads, () if trained.loads is None else trained.loads, strict=False):
        values = controls.traced(load.name)[:, None]
        low, high = usual_range(load, least, most, prediction.is_nonlinear)
        if load.kind is FORCING:
            shapes = controls.shapes.toarray()
            values = values * as_tensor(np.c_[shapes.min(axis=1), shapes.max(axis=1)])[controls.traced(SHAPE)]
        text = f"{controls.sliders[load].label} leaves the range of the training data, [{low:.3g}, {high:.3g}]."
        yield Alert(_leaves(values, low, high, load_margin), text)
    for each in (each for each in layout.scalars if each.key in trained.limits.get("parameters", {})):
        slider, value = controls.sliders[each], controls.traced(each.name)
        text = f"{slider.label} is beyond the values of all training samples, so the model extrapolates."
        yield Alert(_leaves(value[:, None], slider.low, slider.high, 1e-6), text)


def _leaves(values: Tensor, low: float, high: float, margin: float) -> Tensor:
    return torch.maximum(values.amax(dim=1) - high, low - values.amin(dim=1)) > margin * (high - low)


def _at_point_sources(controls: Controls) -> Iterator[Alert]:
    layout = controls.layout
    nodal = nodal_outputs(layout)
    for source, sign in ((each, sign) for each in layout.loads if each.is_number for sign in (1, -1)):
        totals = dict.fromkeys(layout.sources, 0) | {source.key: sign}
        with recorded_warnings(silent=True) as doubts:
            warn_of_singular_outputs(layout, nodal.patches, nodal.sampled, totals)
        yield from (Alert(sign * controls.traced(source.name) > 0, str(each)) for each in doubts)
