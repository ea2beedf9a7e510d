"""The summary and the picture of a model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pgvarmion.forms.quantities import own_axes
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.usual_loads import usual_loads
from pgvarmion.problem.input_kinds import Input
from pgvarmion.problem.summary import as_lines, box_text, inputs_text, numbers_text
from pgvarmion.problem.words import Words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def model_summary(model: ModelParts) -> str:
    layout, record, basis = model.layout, model.record, model.space.basis
    facts = {
        "training": _counted(record["train_samples"], "sample") if "train_samples" in record else "",
        "basis": f"{record.get('basis')}, with {_counted(len(basis), 'function')}" if basis else "",
        "domain": box_text(layout.box),
        "inputs": inputs_text(layout.inputs, layout.ranges),
        "u": ", ".join([f"at {layout.nodes.plain.size} nodes", *filter(None, layout.components.real_names)]),
        "outputs": ", ".join(dict.fromkeys(output.whole or name for name, output in layout.outputs.items())),
        "warnings": " ".join(record.get("warnings", ())),
    }
    return as_lines(
        f"Model {record.get('model', type(model.predictor).__name__)} of {record.get('problem', 'imported data')!r}",
        facts,
    )


def example_inputs(model: ModelParts) -> dict[Input, Any]:
    """Inputs like those in training: the sources alone if there are any, and the middle of each range."""
    layout, inputs = model.layout, dict[Input, Any]()
    for load, usual in usual_loads(model).items():
        if load.is_weighed and layout.sources:
            inputs[load] = 0.0
        elif len(usual.examples) and model.record.problem:
            inputs[load] = usual.examples[0].reshape(load.shape(layout.sensors))
        else:
            inputs[load] = float(usual.low + 0.75 * (usual.high - usual.low))
    return inputs | {each: float(layout.ranges[each.key].from_unit(0.5)) for each in layout.inputs if not each.is_load}


def prediction_figure(
    model: ModelParts, inputs: Mapping[Input, Any], f_grid: Any, quantity: str, values: np.ndarray
) -> "Figure":
    """The predicted `values` of a quantity, beside those of the inputs that vary over the domain."""
    from pgvarmion.pictures.drawing import draw_samples, real_parts  # matplotlib is slow to import

    layout, batch, stacks = model.layout, model.batch(inputs, f_grid), {}
    for each, given in zip((*layout.loads, *layout.field_inputs), (*batch.loads, *batch.fields), strict=True):
        if each.kind.support == "domain" and given.max() > given.min():
            stacks[each.label] = batch.sensors, given.detach().cpu().numpy()
    values = values[None] if batch.unbatched else values
    parts = real_parts(quantity, values, own_axes(quantity, layout.components, layout.dimension))
    parts = Words.of(model.record).titled_parts(parts)
    figure = draw_samples(stacks | {name: (layout.nodes.plain, each) for name, each in parts.items()})
    numbers = {each.key: value for each, value in inputs.items() if each.is_number and isinstance(value, int | float)}
    figure.suptitle(numbers_text(numbers), size=9, parse_math=False, wrap=True)
    return figure
