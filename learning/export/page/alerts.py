"""The warnings of a page. It gives one wherever `predict` or `outputs` would."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.data.doubts import MOST_IMBALANCE, warn_of_singular_outputs
from pgvarmion.data.outputs import nodal_outputs
from pgvarmion.errors import recorded_warnings
from pgvarmion.learning.export.formula import Formula
from pgvarmion.learning.export.page.controls import SHAPE, Controls
from pgvarmion.learning.inputs.checks import warning_level
from pgvarmion.learning.inputs.training_range import NONLINEAR
from pgvarmion.learning.numerics.symbols import Symbol, constant, maximum
from pgvarmion.problem.inputs import FORCING


class Alert(NamedTuple):
    """A text that is shown while the condition is not 0."""

    condition: Symbol
    text: str


def is_above(value: Symbol, limit: Any) -> Symbol:
    """1 if the value is above the limit or is NaN, and else 0."""
    return 1 - value.library.less_equal(value, limit)


def alerts(formula: Formula, controls: Controls) -> Iterator[Alert]:
    model, batch = formula.model, formula.batch
    assert model.estimator is not None
    level = warning_level(model.estimator.validation_error)
    yield Alert(
        is_above(formula.estimated_error, level),
        f"The estimated error of u is above {100 * level:g} %. The model was not trained on inputs like these, or its "
        "basis is too small for them.",
    )
    for message in (*model.record.get("warnings", ()), *model.record.get("output_warnings", ())):
        holds = 1 - batch.has_only_sources if message in model.record.get("only_for_functions", ()) else constant(1.0)
        yield Alert(holds, f"This model was made with a warning: {message}")
    if model.balance is not None and batch.given is not None:
        excess = abs(batch.given.times(model.balance[:, None], "balance"))
        yield Alert(
            excess > MOST_IMBALANCE * batch.absolute_times(np.abs(model.balance)[:, None]),
            "The loads do not add up to 0, so there is no steady solution. The excess has been taken off f.",
        )
    yield from _beyond_training(formula, controls)
    yield from _at_point_sources(formula, controls)


def _beyond_training(formula: Formula, controls: Controls) -> Iterator[Alert]:
    """The sliders stay within the sizes of the training loads, but f may not, and neither may u."""
    trained = formula.model.training_range
    load_margin, result_margin = trained.limits.get("margins", NONLINEAR[:2])
    if trained.u is not None:
        (low, high), u = trained.u, formula.solution.at()
        yield Alert(
            maximum(u.largest() - high, (low - u).largest()) > result_margin * (high - low),
            f"u leaves the range of the training data, [{low:.3g}, {high:.3g}], where the equation may be nonlinear.",
        )
    if trained.loads is not None and controls.layout.forced:
        shapes, chosen = controls.shapes.toarray(), controls.ports[SHAPE].symbol
        extremes = chosen.rows_of(np.c_[shapes.min(axis=1), shapes.max(axis=1)])
        for load, (low, high) in zip(controls.layout.loads, trained.loads, strict=True):
            if load.kind is FORCING:
                f = controls.ports[load.name].symbol * extremes
                yield Alert(
                    maximum(f.largest() - high, (low - f).largest()) > load_margin * (high - low),
                    f"{load.label} leaves the range of the training data, [{low:.3g}, {high:.3g}].",
                )


def _at_point_sources(formula: Formula, controls: Controls) -> Iterator[Alert]:
    layout = formula.model.layout
    nodal = nodal_outputs(layout)
    for source, sign in ((each, sign) for each in layout.loads if each.is_number for sign in (1, -1)):
        totals = dict.fromkeys(layout.sources, 0) | {source.key: sign}
        with recorded_warnings(silent=True) as messages:
            warn_of_singular_outputs(layout, nodal.patches, nodal.sampled, totals)
        yield from (Alert(sign * controls.ports[source.name].symbol > 0, message) for message in messages)
