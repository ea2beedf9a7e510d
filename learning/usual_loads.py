"""The sizes that a model's loads had in training, and a few such loads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.parts import ModelParts
from pgvarmion.problem.input_kinds import Input
from pgvarmion.problem.random_inputs import draw

_DRAWS = 12


@dataclass(frozen=True)
class UsualLoad:
    """The least and the greatest value of a load, and flat `examples` of it, if any are known."""

    low: float
    high: float
    examples: Any = ()


def usual_loads(model: ModelParts) -> dict[Input, UsualLoad]:
    found = _drawn(model) if model.record.problem else _from_span(model)
    if model.training_range.loads is None:
        return found
    pairs = zip(found, model.training_range.loads, strict=True)
    return {each: UsualLoad(low, high, found[each].examples) for each, (low, high) in pairs}


def _drawn(model: ModelParts) -> dict[Input, UsualLoad]:
    problem, layout, found = model.record.problem, model.layout, {}
    assert problem is not None
    drawn = draw(problem, "train", 0, range(0, 2 * _DRAWS, 2))  # With sources, the other samples may have no f.
    for load, grid in zip(layout.loads, layout.load_grids(), strict=True):
        if load.is_number:
            most = np.abs(drawn[load]).max()
            found[load] = UsualLoad(*problem.sources[load.key].range or (-most * (drawn[load].min() < 0), most))
        else:
            values = flat(drawn[load].on(grid))
            found[load] = UsualLoad(values.min(), values.max(), values)
    return found


def _from_span(model: ModelParts) -> dict[Input, UsualLoad]:
    """Imported data leaves only its `TrainingSpan` in a model. The scales of that tell the size of each load."""
    layout, span, found = model.layout, model.training_range.span, {}
    numbers = np.arange(len(layout.load_weights))[None]
    for load, places in zip(layout.loads, map(np.ravel, layout.split_loads(numbers)), strict=True):
        size = span and span.root_mean_square(places, layout.load_weights, model.record.get("train_samples", 1))
        most, examples = 2 * size if size else 1.0, ()
        if span and (is_kept := np.isin(span.columns, places)).sum() == len(places):
            examples = (span.directions[:_DRAWS] / span.scales)[:, is_kept]
        found[load] = UsualLoad(-most, most, examples)
    return found
