"""Outputs of a stress, a gradient or a length, which have to be evaluated all over their place. In NumPy or torch."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from operator import add
from typing import Any

import numpy as np

from pgvarmion.forms.expressions import Array
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.place import Place
from pgvarmion.problem.stated_outputs import EXTREMES, Output


class SampledOutputs:
    """`rules` has the (n, d) points and the (n,) weights of each such output, on the cells of some `nodes`.

    A derivative jumps between elements, so each cell has its own points, which lie just inside it. For an extreme of u
    itself, neighbours share their points.
    """

    def __init__(self, outputs: Mapping[str, Output], nodes: PointSet, box: Box) -> None:
        self.outputs, self.rules = outputs, dict[str, tuple[np.ndarray, np.ndarray]]()

        @cache
        def rule(place: Place, is_for_extreme: bool, is_continuous: bool) -> tuple[np.ndarray, np.ndarray]:
            if place.point:
                return nodes.off_edges(np.array([place.point])), np.ones(1)
            lattice, patches = nodes.patches(place.part(box), box)
            if is_for_extreme and is_continuous:
                is_inside = patches.penalties == 0
                return lattice.points[patches.used[is_inside]], patches.weights[is_inside]
            points, weights = patches.inner_rule(lattice.points, is_for_extreme)
            return nodes.off_edges(points), weights

        for name, output in outputs.items():
            if output.is_sampled:
                is_extreme = output.kind in EXTREMES
                points, weights = rule(output.place, is_extreme, is_extreme and output.quantity == "u")
                self.rules[name] = points, weights / weights.sum() if output.kind == "mean" else weights

    @property
    def most_points(self) -> int:
        return max((len(points) for points, _ in self.rules.values()), default=1)

    def for_unit_values(self, name: str) -> float:
        """The output of a quantity that is 1 everywhere."""
        return float(self.rules[name][1].sum()) if self.outputs[name].kind == "integral" else 1.0

    def __call__(
        self, quantity_at: Callable[[str, np.ndarray], Array], convert: Callable[[np.ndarray], Any] = np.asarray
    ) -> dict[str, Array]:
        """The (samples,) outputs. `quantity_at(name, points)` gives (samples, n, …) values.

        Those have the `separate` real components of u.
        """
        found, evaluated = {}, dict[tuple[str, int], Array]()
        for name, (points, weights) in self.rules.items():
            output = self.outputs[name]
            if (key := (output.quantity, id(points))) not in evaluated:
                evaluated[key] = quantity_at(output.quantity, points)
            found[name] = _reduced(output, evaluated[key], convert(weights), convert(np.arange(len(evaluated[key]))))
        return found


def _reduced(output: Output, values: Array, weights: Array, samples: Array) -> Array:
    chosen = entries_of(output, values)
    if output.kind not in EXTREMES:
        return chosen @ weights
    extreme = chosen[samples, (EXTREMES[output.kind] * chosen).argmax(-1)]
    return extreme**0.5 if output.component is None else extreme


def entries_of(output: Output, values: Array) -> Array:
    """The (samples, n) numbers that an output takes of a quantity's values. For a length they are its square."""
    entries = values.reshape(*values.shape[:2], int(np.prod(values.shape[2:])))
    if output.component is None:  # The root is taken last, because it has no derivative where the length is 0.
        return reduce(add, (entries[..., number] ** 2 for number in range(entries.shape[2])))
    if not output.whole:
        return entries[..., output.component]
    entry, part = divmod(output.component, 2)
    axes = entries.shape[2] // values.shape[2]
    component, axis = divmod(entry, axes)
    return entries[..., (2 * component + part) * axes + axis]
