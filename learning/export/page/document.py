"""Assembling the page: one HTML file with the model's formula, its drawing, and the plotting library."""

import base64
import gzip
import json
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache, partial
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs
from torch import Tensor

from pgvarmion.data.dataset import output_array
from pgvarmion.data.explanation import component_text, output_meaning, what_is_solved
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.surface import Surface, is_dull_outside, outer_facets, visible_surface
from pgvarmion.learning.descriptions import description_of
from pgvarmion.learning.diagnostics.stated_ranges import is_confirmed, reason_to_refuse
from pgvarmion.learning.export.page.alerts import Alert, alerts, is_above, output_alerts
from pgvarmion.learning.export.page.controls import SHAPE, Controls, spread_out
from pgvarmion.learning.export.page.derivatives import derivatives
from pgvarmion.learning.export.page.marks import places_of_extremes, point_of
from pgvarmion.learning.export.program import Port, Program
from pgvarmion.learning.export.results import formula, output_results
from pgvarmion.learning.export.verification import Expected, own_results, require_same
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.prediction import Prediction
from pgvarmion.problem.input_kinds import FORCING, Input
from pgvarmion.problem.words import Words
from pgvarmion.version import __version__

_MOST_DRAWN_VALUES = 1_000_000  # of trial functions; beyond this, quadratic elements are drawn by their vertices
_SPOT_VALUES, _LEAST_PLACES, _MOST_PLACES = 120_000, 150, 900  # Each place of the spot adds a row to the matrices.
_LARGE_PAGE_BYTES, _LARGE_ARRAY = 3e6, 2000
_TEST_SAMPLES, _TOLERANCE_OF_DERIVATIVES = 4, 1e-4
_ROUND_OFF, _SINGLE_ROUND_OFF = 1e-9, 1e-6


def page(model: ModelParts) -> str:
    layout, modes, words = model.layout, len(model.space.basis or ()), Words.of(model.record)
    surface = _surface(model, modes)
    points = layout.nodes.points[surface.nodes]
    count = int(np.clip(_SPOT_VALUES / max(modes, 1), _LEAST_PLACES, _MOST_PLACES))
    controls = Controls(model, spread_out(points, count))
    components = np.arange(layout.components.count)
    places = (surface.nodes[:, None] * len(components) + components).ravel()
    shown: dict[str, Any] = {}
    loads, magnitudes = controls.traced_loads()
    parameters = {each.key: controls.ports[each.name].step for each in layout.scalars}
    results = formula(model, loads, parameters, partial(_results, controls, places, points, shown), magnitudes)
    program = Program(controls.ports, {name: Port(each, (each.size,)) for name, each in results.items()})
    program, tests = _smallest_verified(program, controls, places, points)
    arrays, of_f = _Arrays(), [load.name for load in layout.loads if load.kind is FORCING]
    content = {
        "steps": _steps(program, arrays),
        "sliders": [asdict(slider) for slider in controls.sliders.values()],
        "shapes": {"input": SHAPE, "names": list(controls.named_shapes), "radius": controls.radius, "sliders": of_f},
        "places": controls.places.tolist(),
        "dimension": layout.dimension,
        "components": [component_text(name) for name in layout.components.real_names],
        "has_length": bool(layout.components) and not layout.components.scales,
        "points": arrays.add(points),
        "simplices": arrays.add(surface.simplices.astype(np.int32)),
        "outline": arrays.add(outer_facets(surface.simplices).astype(np.int32)),
        "shows_cells": not layout.nodes.axes,
        "test": tests,
        "solution": {"label": words.label("u", "u"), "unit": words.unit("u")},
        "checks_beyond_ranges": bool(model.estimator and model.estimator.has_equation),
        "refusal": reason_to_refuse(model.estimator),
        # Values that differ by less than this share of their size are drawn as equal.
        "round_off": _ROUND_OFF if np.isinf(program.most_doubles) else _SINGLE_ROUND_OFF,
    }
    return _filled(model, content | shown, arrays)


def _surface(model: ModelParts, modes: int) -> Surface:
    nodes = model.layout.nodes.plain
    points, simplices = nodes.points, nodes.linear_elements
    first = model.space.basis[:3].on(model.layout.nodes) if model.space.basis else np.zeros((1, nodes.size))
    is_cut = is_dull_outside(points, simplices, first.reshape(len(first), nodes.size, -1)[..., 0])
    surface = visible_surface(points, simplices, is_cut)
    if modes * len(surface.nodes) * model.layout.components.count > _MOST_DRAWN_VALUES:
        return visible_surface(points, nodes.coarse_elements, is_cut)
    return surface


def _results(
    controls: Controls, places: np.ndarray, points: np.ndarray, shown: dict[str, Any], prediction: Prediction
) -> dict[str, Tensor]:
    """The results by their names, with u only at the `places` of the drawn `points`. `shown` gets their texts."""
    model, estimator = controls.model, controls.model.estimator
    assert estimator is not None
    results, level = {"u": prediction.u[:, places], "estimated_error": estimator(prediction)}, estimator.warning_level
    if estimator.has_equation and model.layout.parameters:
        results["is_confirmed"] = is_confirmed(prediction, model.prediction, estimator)
    text = (
        f"The estimated error of u is above {100 * level:g} %. The model was not trained on inputs like these, or its "
        "basis is too small for them."
    )
    found = [Alert(is_above(results["estimated_error"], level), text), *alerts(prediction, controls)]
    shown["outputs"] = []
    if model.layout.outputs:
        answers = model.output_map(prediction)
        errors = {name: each for name, each in answers.errors(estimator).items() if name not in answers.missing}
        results |= output_results(answers) | {f"error_{name}": each for name, each in errors.items()}
        results |= {f"place_{name}": each for name, each in places_of_extremes(answers).items()}
        shown["outputs"] = [_output_texts(model, name) for name in errors]
        found += output_alerts(answers, estimator, Words.of(model.record))
    drawn = derivatives(model, prediction, points)
    shown["pictures"] = [{"label": title, "unit": _unit_of_derivatives(model)} for title in drawn]
    results |= {f"picture_{number}": values for number, values in enumerate(drawn.values())}
    shown["warnings"] = [alert.text for alert in found]
    return results | {f"warning_{number}": alert.condition for number, alert in enumerate(found)}


def _output_texts(model: ModelParts, name: str) -> dict[str, Any]:
    layout, words, output = model.layout, Words.of(model.record), model.layout.outputs[name]
    array = output_array(output.whole or name)
    return {
        "name": name,
        "label": words.label(array, output.whole or name) + component_text(name.removeprefix(output.whole or name)[1:]),
        "unit": words.unit(array),
        "meaning": output_meaning(name, layout, model.record.problem, words),
        "point": point_of(output.place, layout),
    }


def _unit_of_derivatives(model: ModelParts) -> str:
    """The unit of a flux or a stress is known only if an output states it. All stresses share theirs."""
    words = Words.of(model.record)
    for name, output in model.layout.outputs.items():
        is_alike = output.quantity not in ("u", "gradient") and output.kind != "integral"
        if is_alike and (unit := words.unit(output_array(output.whole or name))):
            return unit
    return ""


def _smallest_verified(program: Program, *arguments: Any) -> tuple[Program, dict[str, Any]]:
    """A large page gets its large arrays in single precision, if its results still pass the comparison."""
    if sum(values.nbytes for values in program.arrays.values()) > _LARGE_PAGE_BYTES:
        smaller = replace(program, most_doubles=_LARGE_ARRAY)
        with suppress(InputError):
            return smaller, _verified(smaller, *arguments)
    return program, _verified(program, *arguments)


def _verified(program: Program, controls: Controls, places: np.ndarray, points: np.ndarray) -> dict[str, Any]:
    """Compare the formula with the model. Return one such comparison, which the page repeats when it opens.

    The program gives u only at these `places`.
    """
    random, model, layout = np.random.default_rng(0), controls.model, controls.layout
    settings: dict[str, Any] = {
        each.name: random.uniform(each.low, each.high, _TEST_SAMPLES) for each in controls.sliders.values()
    }
    settings |= {SHAPE: random.integers(controls.shapes.shape[0], size=_TEST_SAMPLES)} if layout.forced else {}
    without_functions = settings | {each.name: np.zeros(_TEST_SAMPLES) for each in layout.loads if not each.is_number}
    for each in [without_functions, settings] if layout.sources else [settings]:
        own = own_results(model, controls.as_inputs(each))
        found, u = program(each), own["u"].values.copy()
        u[:, places] = found["u"]
        require_same(found | {"u": u}, own | _own_pictures(model, controls.as_inputs(each), points))
    expected = {
        name: [float(own[name].values[0, 0]), float(np.max(own[name].tolerance))]
        for name in own
        if name in found and name != "u"
    }
    return {"inputs": {name: float(values[0]) for name, values in settings.items()}, "expected": expected}


def _own_pictures(model: ModelParts, inputs: dict[Input, Any], points: np.ndarray) -> dict[str, Expected]:
    with recorded_warnings(silent=True):
        drawn = [each.numpy() for each in derivatives(model, model.prediction(model.batch(inputs)), points).values()]
    tolerance = _TOLERANCE_OF_DERIVATIVES * max((np.abs(each).max() for each in drawn), default=0)
    return {f"picture_{number}": Expected(values, tolerance) for number, values in enumerate(drawn)}


class _Arrays:
    """Arrays one after the other in a buffer. `add` returns the type, the start and the length of each."""

    def __init__(self) -> None:
        self.buffer, self.places = bytearray(), dict[bytes, int]()

    def add(self, values: np.ndarray) -> list[Any]:
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
        if content not in self.places:
            self.places[content] = len(self.buffer)
            self.buffer += content + bytes(-len(content) % 8)
        return [values.dtype.name, self.places[content], values.size]


def _steps(program: Program, arrays: _Arrays) -> dict[str, Any]:
    """The program as formula.js reads it."""
    numbers, found = {step: number for number, step in enumerate(program.steps)}, []
    for step in program.steps:
        entry = {"operation": step.operation, "size": step.size, "block": step.block, "name": step.name}
        entry["operands"] = [numbers[each] for each in step.operands]
        found.append(entry | ({"array": arrays.add(program.stored(step))} if step.is_constant else {}))
    return {"list": found, "results": {name: numbers[port.step] for name, port in program.results.items()}}


def _filled(model: ModelParts, content: dict[str, Any], arrays: _Arrays) -> str:
    folder, record = files("pgvarmion.learning.export.page"), model.record
    scripts = [(folder / name).read_text("utf-8") for name in ("formula.js", "views.js", "boxes.js", "page.js")]
    words, name = Words.of(record), str(record.get("model"))
    facts = what_is_solved(model.layout, record, record.problem, words)
    facts["model"] = f"{name}, made from {record.get('train_samples', 0)} solutions. {description_of(name)}"
    return Template((folder / "page.html").read_text("utf-8")).substitute(
        title=escape(str(record.get("problem") or "A learned solution operator")),
        description=escape(words.description),
        facts="".join(f"<dt>{escape(heading)}</dt><dd>{escape(text)}</dd>" for heading, text in facts.items()),
        version=__version__,
        content=json.dumps(content, allow_nan=False).replace("<", "\\u003c"),  # so that no name can end the script
        arrays=_packed(bytes(arrays.buffer)),
        plotly=_plotly(),
        scripts="\n".join(scripts),
    )


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


@cache
def _plotly() -> str:
    return _packed(get_plotlyjs().encode())
