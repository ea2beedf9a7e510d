"""The inputs of a page: a slider for each number and for the size of each load, and a choice of shapes for f."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree
from torch import Tensor

from pgvarmion.data.explanation import component_text, input_meaning
from pgvarmion.geometry.box import AXES, to_unit
from pgvarmion.learning.diagnostics.training_range import trusted_interval
from pgvarmion.learning.export.page.marks import point_of
from pgvarmion.learning.export.program import Port
from pgvarmion.learning.export.steps import input_step, product
from pgvarmion.learning.export.tracing import step_of, traced
from pgvarmion.learning.numerics.tensors import labelled
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.usual_loads import UsualLoad, usual_loads
from pgvarmion.problem.input_kinds import FLUX, FORCING, Input
from pgvarmion.problem.well_posedness import well_posed_interval
from pgvarmion.problem.words import Words

SHAPE = "shape of f"  # the input that numbers the named shapes, and then the places of the spot
_SPOT_RADIUS = 0.2  # as a fraction of the longest side
_SENSORS_IN_SPOT = 4  # On a coarse mesh the spot grows, until it holds this many sensors to the power of the dimension.


@dataclass(frozen=True)
class Slider:
    """It runs from `low` to `high`, but the user may type any value, as in Python.

    A parameter has its `trained` range, and the values `allowed` with which the problem is well posed.
    """

    name: str
    label: str
    unit: str
    meaning: str
    low: float
    high: float
    value: float
    is_log: bool = False
    trained: tuple[float, float] | None = None
    allowed: tuple[float, float] | None = None
    point: list[float] | None = None  # where a source is marked


class Controls:
    """f is the value of its slider times one of the `shapes`. Any other load is constant on its face.

    The last shapes are spots max(0, 1 − r² / radius²)², one around each of the (n, d) `places`.
    """

    def __init__(self, model: ModelParts, places: np.ndarray) -> None:
        self.model, self.layout, self.usual = model, model.layout, usual_loads(model)
        # A field gets no slider. Its model is refused once its formula is asked for.
        settable = [each for each in self.layout.inputs if each.is_scalar or each.is_load]
        in_order = sorted(settable, key=lambda each: (not each.is_number, each.kind is FORCING))
        self.sliders = {each: self._slider(each) for each in in_order}
        self.ports = {each.name: Port(input_step(each.name, 1), ()) for each in self.sliders.values()}
        self.named_shapes: dict[str, np.ndarray] = {}
        self.places, self.radius, self.shapes = places[:0], 0.0, sparse.csr_array((0, 0))
        if self.layout.forced:
            self._make_shapes(places)
            self.ports[SHAPE] = Port(input_step(SHAPE, 1), ())

    def _slider(self, each: Input) -> Slider:
        model, layout, problem = self.model, self.layout, self.model.record.problem
        words, part = Words.of(model.record), component_text(each.component or "")
        label = words.label(each.whole.name, each.key if each.is_number else each.whole.label) + part
        if each.kind is FLUX and problem and problem.elasticity:
            label = label.replace("flux", "traction", 1)
        texts = each.name, label, words.unit(each.whole.name), input_meaning(each, layout, problem)
        if each.is_scalar:
            stated, ends = layout.parameters[each.key], np.array([-1.0, 1.0])
            if seen := model.training_range.limits.get("parameters", {}).get(each.key):
                ends = np.clip(trusted_interval(stated, *seen), -1, 1)
            low, high = np.clip(stated.uncentred(ends), *stated.range).tolist()
            value = float(np.clip(_rounded(stated.uncentred(ends.mean())), low, high))
            allowed = well_posed_interval(problem, each.key) if problem else None
            return Slider(*texts, low, high, value, stated.scale == "log", stated.range, allowed)
        low, high = self._ends(each, self.usual[each])
        is_off = bool(layout.sources) and each.is_weighed and low <= 0 <= high
        value = 0.0 if is_off else _rounded(low + 0.75 * (high - low), high - low)
        return Slider(
            *texts, low, high, value, point=point_of(layout.sources[each.key], layout) if each.is_number else None
        )

    def _ends(self, load: Input, usual: UsualLoad) -> tuple[float, float]:
        """A model that holds only for loads of the trained sizes gets sliders that stay within those."""
        low, high = float(usual.low), float(usual.high)
        if load.kind is FORCING and low < 0 < high:  # A shape may have both signs.
            low, high = -min(-low, high), min(-low, high)
        if self.model.training_range.loads is None and not load.is_number:
            low, high = _rounded(low, high - low), _rounded(high, high - low)
        return (low, high) if low < high else (low, low + (abs(low) or 1.0))

    def _make_shapes(self, places: np.ndarray) -> None:
        layout, sensors = self.layout, self.layout.sensors.points
        unit = to_unit(sensors, layout.box)
        for example in self.usual[layout.loads[0]].examples[:1]:
            self.named_shapes["like the training data"] = example / (np.abs(example).max() or 1)
        self.named_shapes["uniform"] = np.ones(len(sensors))
        self.named_shapes |= {f"rising along {axis}": t for axis, t in zip(AXES, unit.T, strict=False)}
        self.named_shapes["one wave along x"] = np.sin(2 * np.pi * unit[:, 0])
        tree, count = KDTree(sensors), min(len(sensors), _SENSORS_IN_SPOT**layout.dimension)
        self.places = places
        self.radius = _rounded(max(_SPOT_RADIUS * layout.length, np.median(tree.query(places, [count])[0])))
        spots = KDTree(places).sparse_distance_matrix(tree, self.radius, output_type="ndarray")
        values = (1 - (spots["v"] / self.radius) ** 2) ** 2
        rows = sparse.csr_array((values, (spots["i"], spots["j"])), (len(places), len(sensors)))
        self.shapes = sparse.vstack([sparse.csr_array(list(self.named_shapes.values())), rows], format="csr")

    def traced_loads(self) -> tuple[Tensor | None, Tensor | None]:
        """The row of all loads and that of their absolute values, if there are any. Both are linear in few numbers."""
        weights, blocks = [], []
        for load, grid in zip(self.layout.loads, self.layout.load_grids(), strict=True):
            value = self.traced(load.name)
            if load.kind is FORCING:
                weights.append(value * ((self.traced(SHAPE) - torch.arange(self.shapes.shape[0])).abs() < 0.5))
                blocks.append(self.shapes)
            else:
                weights.append(value)
                blocks.append(sparse.csr_array(np.ones((1, grid.size))))
        if not weights:
            return None, None
        all_weights, matrix = labelled(torch.cat(weights), "controls"), sparse.block_diag(blocks, format="csr")
        loads = product(step_of(all_weights), matrix, "shapes")
        magnitudes = product(step_of(all_weights.abs()), abs(matrix), "shapes")  # Only one shape is ever chosen.
        return traced(loads, (1, -1)), traced(magnitudes, (1, -1))

    def traced(self, name: str) -> Tensor:
        """The value of a control, as a (1,) tensor."""
        return traced(self.ports[name].step, (1,), torch.int64 if name == SHAPE else torch.float64)

    def as_inputs(self, settings: dict[str, np.ndarray]) -> dict[Input, Any]:
        """The inputs of the model for (samples,) values of each of the `ports`."""
        inputs: dict[Input, Any] = {}
        for each, slider in self.sliders.items():
            values, shape = settings[slider.name], each.shape(self.layout.sensors)
            if each.is_number:
                inputs[each] = values
            elif not values.any():
                inputs[each] = 0.0
            else:
                shapes = self.shapes[settings[SHAPE]].toarray() if each.kind is FORCING else np.ones(shape).ravel()
                inputs[each] = (values[:, None] * shapes).reshape(-1, *shape)
        return inputs


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the (n, d) points, each as far as possible from those before. The first is near the middle."""
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    distances = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return points[chosen]


def _rounded(value: float, size: float = 0.0) -> float:
    """The value with about two digits of `size`, or else of itself."""
    return round(float(value), 1 - int(np.floor(np.log10(abs(size or value) or 1))))
