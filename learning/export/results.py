"""What an export gives. The same torch code makes its formula, and the numbers with which that is compared."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from pgvarmion.data.dataset import output_array
from pgvarmion.errors import InputError
from pgvarmion.learning.export.steps import Linear, Step, for_each_sample
from pgvarmion.learning.export.tracing import UntraceableError, step_of, traced, tracing
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.outputs import Answers
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.prediction import Prediction

Results = Callable[[Prediction], dict[str, Tensor]]  # gives arrays with a row for each sample, by their names


def output_results(answers: Answers) -> dict[str, Tensor]:
    """The real outputs. A flux without a weighting function is left out."""
    return {output_array(name): values for name, values in answers.values.items() if name not in answers.missing}


def formula(
    model: ModelParts, loads: Tensor | None, parameters: Mapping[str, Step], results: Results, magnitudes: Any = None
) -> dict[str, Step]:
    """The steps of the results, for a traced (1, load points) row of all loads and for the inputs of the parameters.

    `magnitudes` is the row of the loads' absolute values, if there is a cheaper formula for it.
    """
    layout = model.layout
    inputs: dict[Any, Tensor] = {each: traced(parameters[each.key], (1,)) for each in layout.scalars}
    for load, values in zip(layout.loads, layout.split_loads(loads), strict=True):
        inputs[load] = values.reshape(1, *load.shape(layout.sensors))
    try:
        if layout.fields:
            raise UntraceableError("takes a coefficient field")
        with tracing(model):
            batch = model.batch(inputs)
            if magnitudes is not None:
                batch = replace(batch, magnitudes=layout.split_loads(magnitudes))
            any_input = next(iter(parameters.values()), None) or step_of(loads)
            found = _for_any_loads(model, batch, results)
            return {name: for_each_sample(step_of(values), any_input) for name, values in found.items()}
    except UntraceableError as error:
        raise InputError(
            f"This {model.record.get('model')} model cannot be exported, because it {error}. Use it from Python. The "
            "manual's page on exports lists the models that can be exported."
        ) from None


def _for_any_loads(model: ModelParts, batch: Batch, results: Results) -> dict[str, Tensor]:
    """The model treats sources alone more accurately. A formula holds both routes, and chooses by the other loads."""
    layout, general = model.layout, results(_labelled_prediction(model, batch))
    if batch.has_only_sources or not layout.sources or model.balance is not None:
        return general
    special = results(_labelled_prediction(model, replace(batch, has_only_sources=True)))
    count = len(layout.load_weights)
    is_function = torch.arange(count) < count - layout.source_count
    has_functions = batch.absolute().times(is_function.double()[:, None])[:, 0] > 0
    return {name: torch.where(has_functions, general[name], special[name]) for name in general}


def _labelled_prediction(model: ModelParts, batch: Batch) -> Prediction:
    """The prediction, with the names `beta` and `operator` that the manual promises."""
    prediction = model.prediction(batch)
    beta = step_of(prediction.coefficients)
    if not model.layout.parameters:
        beta = as_one_product(beta, "operator")
    prediction.coefficients = traced(beta.named("beta"), prediction.coefficients.shape)
    return prediction


def as_one_product(step: Step, matrix_name: str, offset_name: str = "constant") -> Step:
    """The step as offset + source @ matrix with these names, if it is linear in one named step."""
    linear = Linear.of(step)
    is_simple = len(linear.terms) == 1 and all(source.name for source in linear.terms)
    return linear.as_step(matrix_name, offset_name) if is_simple else step
