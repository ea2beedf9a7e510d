"""The outputs that follow from u at the output nodes."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.data.sampled_outputs import SampledOutputs
from pgvarmion.errors import InputError, located
from pgvarmion.forms.quantities import derived
from pgvarmion.geometry.elements.patches import Patches
from pgvarmion.geometry.kronecker import along, flat
from pgvarmion.geometry.points import Interpolation, PointSet
from pgvarmion.problem.stated_outputs import EXTREMES, OutputsKey, resolved_outputs
from pgvarmion.schema import validated

Derive = Callable[[str, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class NodalOutputs:
    """The outputs that need only u at the output nodes, which are all but the fluxes.

    `weights` has the (nodes,) weights of each linear one, and `patches` says where each extreme is looked for.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.weights, self.patches = layout, {}, dict[str, tuple[PointSet, Patches]]()
        nodes = layout.nodes.plain
        self._interpolations: dict[int, tuple[Interpolation, list[Interpolation]]] = {}
        self.sampled = SampledOutputs(layout.outputs, nodes, layout.box)
        for name, output in layout.outputs.items():
            if output.is_sampled:
                continue
            if output.place.point:
                interpolation = nodes.interpolation_at(np.array([output.place.point]))
                self.weights[name] = self._transposed(interpolation, np.ones([1] * len(interpolation.matrices)))
            elif not output.is_linear:
                self.patches[name] = nodes.patches(output.place.part(layout.box), layout.box)
            elif output.kind != "flux":
                points, patches = nodes.patches(output.place.part(layout.box), layout.box)
                weights = np.bincount(patches.used, patches.weights, points.size).reshape(points.shape)
                weights = weights / weights.sum() if output.kind == "mean" else weights
                self.weights[name] = self._transposed(nodes.interpolation_to(points), weights)
        units = np.eye(layout.components.count)
        self.weights = {name: np.kron(each, units[layout.outputs[name].number]) for name, each in self.weights.items()}

    def interpolations(self, points: np.ndarray) -> tuple[Interpolation, list[Interpolation]]:
        """The maps from the nodes to u and to its derivatives, at the points of a sampled output. They are kept."""
        if id(points) not in self._interpolations:
            nodes = self.layout.nodes
            self._interpolations[id(points)] = nodes.interpolation_at(points), nodes.gradients_at(points)
        return self._interpolations[id(points)]

    def _transposed(self, interpolation: Interpolation, weights: np.ndarray) -> np.ndarray:
        """The weights of the values at the nodes, from those of the values that they are interpolated to."""
        for axis, matrix in enumerate(interpolation.matrices):
            weights = weights if matrix is None else along(matrix.T, weights, axis)
        return weights.ravel()

    def __call__(self, u: np.ndarray, derive: Derive | None = None) -> dict[str, np.ndarray]:
        """The (samples,) values of these outputs, for (samples, *nodes) solutions.

        A flux or a stress needs `derive(quantity, u, gradient, points)`, which knows the equation.
        """
        found = {name: flat(u) @ weights for name, weights in self.weights.items()}
        for name, (points, patches) in self.patches.items():
            output = self.layout.outputs[name]
            sign, values = EXTREMES[output.kind], flat(self.layout.interpolant(u).component(output.number).on(points))
            found[name] = sign * patches.largest(sign * values[:, patches.used])
        return found | self.sampled(partial(self._quantity_at, u, derive))

    def _quantity_at(self, u: np.ndarray, derive: Derive | None, quantity: str, points: np.ndarray) -> np.ndarray:
        functions, components = self.layout.interpolant(u), self.layout.components.separate
        if quantity == "u":
            return components.at_points(functions.at(points))
        values = functions.at(points), functions.gradient_at(points)
        return derive(quantity, *values, points) if derive else derived(quantity, *values, components, None, {})


@lru_cache(maxsize=8)
def nodal_outputs(layout: Layout) -> NodalOutputs:
    return NodalOutputs(layout)


def layout_with_outputs(layout: Layout, stated: Any) -> Layout:
    """The layout of imported data, with the outputs that are `stated` as in a problem file."""
    settings = validated(OutputsKey, {"outputs": stated}).outputs
    for name, each in settings.items():
        with located(f"outputs.{name}"):
            if each.flux:
                raise InputError("a flux needs the coefficients of a PDE, which imported data lacks. Remove it.")
            if layout.moving:
                raise InputError("the nodes differ between samples, so no place is fixed. Remove the outputs.")
    return replace(layout, outputs=resolved_outputs(settings, layout.nodes.plain, layout.box, layout.components, None))
