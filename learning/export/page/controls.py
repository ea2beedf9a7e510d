"""The inputs of a page: a slider for each number and for the size of each load, and a choice of shapes for f."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pgvarmion.geometry.box import AXES, to_unit
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.usual_loads import UsualLoad, usual_loads
from pgvarmion.learning.export.program import Port
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.inputs.training_range import trusted_interval
from pgvarmion.learning.numerics.symbols import Combination, input_symbol, joined
from pgvarmion.problem.inputs import FORCING, Input

SHAPE = "shape of f"  # the input that numbers the named shapes, and then the places of the spot
_SPOT_RADIUS = 0.2  # as a fraction of the longest side
_SENSORS_IN_SPOT = 4  # On a coarse mesh the spot grows, until it holds this many sensors to the power of the dimension.


@dataclass(frozen=True)
class Slider:
    """A range that `is_open` is only the usual one, and the user may type any other value."""

    name: str
    label: str
    low: float
    high: float
    value: float
    is_log: bool = False
    is_open: bool = False


class Controls:
    """f is the value of its slider times one of the `shapes`. Any other load is constant on its face.

    The last shapes are spots max(0, 1 − r² / radius²)², one around each of the (n, d) `places`.
    """

    def __init__(self, model: Surrogate, places: np.ndarray) -> None:
        self.model, self.layout, self.usual = model, model.layout, usual_loads(model)
        # A field gets no slider. Its model has no formula, and is refused once it is asked for one.
        settable = [each for each in self.layout.inputs if each.is_scalar or each.is_load]
        in_order = sorted(settable, key=lambda each: (not each.is_number, each.kind is FORCING))
        self.sliders = {each: self._slider(each) for each in in_order}
        self.ports = {each.name: Port(input_symbol(each.name, 1), ()) for each in self.sliders.values()}
        self.named_shapes: dict[str, np.ndarray] = {}
        self.places, self.radius, self.shapes = places[:0], 0.0, sparse.csr_array((0, 0))
        if self.layout.forced:
            self._make_shapes(places)
            self.ports[SHAPE] = Port(input_symbol(SHAPE, 1), ())

    def _slider(self, each: Input) -> Slider:
        part = f" ({each.component})" if each.component else ""
        label = each.key + part if each.is_number else each.label
        if each.is_scalar:
            stated, ends = self.layout.parameters[each.key], np.array([-1.0, 1.0])
            if seen := self.model.training_range.limits.get("parameters", {}).get(each.key):
                ends = np.clip(trusted_interval(stated, *seen), -1, 1)
            low, high = np.clip(stated.uncentred(ends), *stated.range).tolist()
            value = float(np.clip(_rounded(stated.uncentred(ends.mean())), low, high))
            return Slider(each.name, label, low, high, value, stated.scale == "log")
        low, high = self._ends(each, self.usual[each])
        is_off = bool(self.layout.sources) and each.is_weighed and low <= 0 <= high
        value = 0.0 if is_off else _rounded(low + 0.75 * (high - low), high - low)
        return Slider(each.name, label, low, high, value, is_open=self.model.load_ranges is None)

    def _ends(self, load: Input, usual: UsualLoad) -> tuple[float, float]:
        """A model that holds only for loads of the trained sizes gets sliders that stay within those."""
        low, high = float(usual.low), float(usual.high)
        if load.kind is FORCING and low < 0 < high:  # A shape may have both signs.
            low, high = -min(-low, high), min(-low, high)
        if self.model.load_ranges is None and not load.is_number:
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

    def batch(self) -> SymbolicBatch:
        layout, weights, blocks = self.layout, [], []
        symbols = {each: self.ports[slider.name].symbol for each, slider in self.sliders.items()}
        for load, grid in zip(layout.loads, layout.load_grids(), strict=True):
            if load.kind is FORCING:
                is_chosen = abs(self.ports[SHAPE].symbol - np.arange(self.shapes.shape[0])) < 0.5
                weights.append(symbols[load] * is_chosen)
                blocks.append(self.shapes)
            else:
                weights.append(symbols[load])
                blocks.append(sparse.csr_array(np.ones((1, grid.size))))
        given = Combination(joined(weights), sparse.block_diag(blocks, format="csr")) if weights else None
        return SymbolicBatch(layout, given, {each.key: symbols[each] for each in layout.scalars}, self.model.balance)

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
