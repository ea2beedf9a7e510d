"""The program of an ONNX or a .npz file, which takes the arrays that `predict` takes."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import output_array
from pgvarmion.data.layout import Layout
from pgvarmion.learning.export.program import Port, Program
from pgvarmion.learning.export.results import as_one_product, formula, output_results
from pgvarmion.learning.export.steps import input_step, joined
from pgvarmion.learning.export.tracing import Traced
from pgvarmion.learning.export.verification import own_results, require_same
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.prediction import Prediction
from pgvarmion.learning.usual_loads import usual_loads
from pgvarmion.problem.input_kinds import Input
from pgvarmion.problem.words import Words
from pgvarmion.version import __version__

_TEST_SAMPLES = 5


def input_names(layout: Layout) -> dict[str, list[Input]]:
    """The real parts of each input, by its name in an export.

    A source or a parameter has its own name, unless that is taken. Any other input is named as in a data set.
    """
    groups = {whole: list(parts) for whole, parts in groupby(layout.inputs, lambda each: each.whole)}
    others = ["u", "estimated_error", *map(output_array, layout.outputs), *(whole.name for whole in groups)]
    uses = Counter([*others, *(whole.key for whole in groups if whole.is_number)])
    return {
        whole.key if whole.is_number and uses[whole.key] == 1 else whole.name: parts for whole, parts in groups.items()
    }


def array_program(model: ModelParts, with_estimate: bool) -> Program:
    layout, inputs, parameters, loads, order = model.layout, {}, {}, [], []
    numbers = dict(zip(layout.loads, layout.split_loads(np.arange(len(layout.load_weights))[None]), strict=True))
    for name, parts in input_names(layout).items():
        shape = parts[0].shape(layout.sensors) + ((len(parts),) if parts[0].component else ())
        inputs[name] = Port(input_step(name, int(np.prod(shape))), shape)
        if parts[0].is_load:  # The model has one component after the other, and the export has them side by side.
            loads.append(inputs[name].step)
            order += np.stack([numbers[part] for part in parts], axis=-1).ravel().tolist()
        else:
            parameters[parts[0].key] = inputs[name].step
    row = Traced(joined(loads).named("loads"), torch.from_numpy(np.argsort(order))[None]) if loads else None
    results = formula(model, row, parameters, partial(_results, model, with_estimate))
    ports = {"u": Port(as_one_product(results.pop("u"), "basis", "offset").named("u"), layout.nodes.shape)}
    return Program(inputs, ports | {name: Port(step.named(name), ()) for name, step in results.items()})


def _results(model: ModelParts, with_estimate: bool, prediction: Prediction) -> dict[str, Tensor]:
    results = {"u": prediction.u} | (output_results(model.output_map(prediction)) if model.layout.outputs else {})
    if with_estimate and model.estimator is not None:
        errors, mu = model.estimator(prediction), prediction.batch.mu
        if mu is not None:  # Outside the ranges `predict` warns, whatever the estimate is.
            errors = torch.where(mu.abs().amax(dim=1) > 1 + 2e-6, torch.inf, errors)
        results["estimated_error"] = errors
    return results


def verify(model: ModelParts, program: Program, run: Callable[[Any], Mapping[str, np.ndarray]]) -> None:
    """Compare what `run` gives with the model, for random inputs of the sizes in training."""
    for inputs in _test_inputs(model):
        arrays = {}
        for name, parts in input_names(model.layout).items():
            shape = (_TEST_SAMPLES, *parts[0].shape(model.layout.sensors))
            stacked = np.stack([np.broadcast_to(inputs[part], shape) for part in parts], axis=-1)
            arrays[name] = stacked.reshape(_TEST_SAMPLES, *program.inputs[name].shape)
        require_same(run(arrays), own_results(model, inputs))


def _test_inputs(model: ModelParts) -> Iterator[dict[Input, Any]]:
    """Rough loads, which show a wrong order of the sensors. Then sources alone, which take another route."""
    layout, random, inputs = model.layout, np.random.default_rng(0), dict[Input, Any]()
    for each in layout.scalars:
        inputs[each] = layout.parameters[each.key].from_unit(random.uniform(size=_TEST_SAMPLES))
    for load, usual in usual_loads(model).items():
        shape = load.shape(layout.sensors)
        levels = random.uniform(usual.low, usual.high, (_TEST_SAMPLES, *[1] * len(shape)))
        inputs[load] = (levels + random.uniform(usual.low, usual.high, (_TEST_SAMPLES, *shape))) / 2
    yield inputs
    if layout.sources:
        yield {each: values if each.is_number else 0.0 for each, values in inputs.items()}


def description(model: ModelParts, program: Program) -> str:
    """What the user of a file needs to know, as JSON."""
    layout, record = model.layout, model.record
    inputs: dict[str, Any] = {}
    for name, parts in input_names(layout).items():
        inputs[name] = {
            "shape": program.inputs[name].shape,
            "components": [each.component for each in parts if each.component],
        }
        inputs[name] |= {"range": layout.parameters[parts[0].key].range} if parts[0].is_scalar else {}
    facts = {"format_version": 1, "pgvarmion": __version__} | {key: record.get(key) for key in ("problem", "model")}
    facts |= {"inputs": inputs, "results": {name: port.shape for name, port in program.results.items()}}
    facts |= {"components": layout.components.real_names if layout.components else []}
    facts |= {"warnings": record.get("warnings", [])} | Words.of(record).facts
    return json.dumps(facts)


def coordinates(layout: Layout) -> dict[str, np.ndarray]:
    """The (n, d) points of u and of each input that is a function, in the order of their flattened values."""
    grids = dict(zip(layout.loads, layout.load_grids(), strict=True))
    functions = {name: parts[0] for name, parts in input_names(layout).items() if not parts[0].is_number}
    return {"u_points": layout.nodes.points} | {
        f"{name}_points": grids[load].points for name, load in functions.items()
    }
