"""The two ways in which a model gets its outputs: from their weighting functions, or from u at the output nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Self

import h5py
import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.data.sampled_outputs import SampledOutputs
from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.quantities import derived
from pgvarmion.geometry.elements.patches import Patches
from pgvarmion.geometry.kronecker import along, flat
from pgvarmion.geometry.points import Interpolation, PointSet
from pgvarmion.io import hdf5
from pgvarmion.problem.places.outputs import EXTREMES, OutputsKey, resolved_outputs
from pgvarmion.schema import validated
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.storage import read_functions, write_functions

Derive = Callable[[str, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
ROUGH_SHARE = 0.8  # The error of an output is estimated by a second solve with this share of the unknowns.
_AXES = {
    "loads": ["input", "output_row"],
    "parts": ["output_term", "output_function", "output_row"],
    "boundary": ["output_term", "dirichlet_sensor", "output_row"],
    "solutions": ["output_solution", "output_node"],
    "magnitudes": ["input", "linear_output"],
    "at_rest": ["linear_output"],
    "round_off": ["linear_output"],
}


@dataclass(frozen=True)
class OutputWeights:
    """What gives the k linear outputs of a linear problem without a trial basis.

    For the row of all `loads`, among which g are the Dirichlet inputs, and for M unknowns γ, form the M + k numbers

        loads @ self.loads + Σ_q θ_q(μ) ([γ, 1] @ parts_q + g @ boundary_q).

    Choose γ so that the first M vanish. The last k are then the outputs. Without parameters, M is 0.

    If all loads but the sources are 0, then [γ, θ] @ solutions is also u at the output nodes, more accurately than a
    trial basis gives it. This is kept only where there are sources, parameters and a maximum or minimum to find.
    """

    psi: Functions  # the weighting function of each output, at the centre of the ranges
    loads: np.ndarray  # (load points, M + k)
    factors: Sequence[Expression]  # the θ_q
    parts: np.ndarray  # (Q, M + 1, M + k)
    boundary: np.ndarray  # (Q, Dirichlet sensors, M + k), or without sensors if `loads` has their weights
    solutions: np.ndarray  # (M + Q, nodes), or empty
    magnitudes: np.ndarray  # (load points, k): the absolute weights at the centre, by which an error is judged
    at_rest: np.ndarray  # (k,): the outputs for zero loads at the centre
    round_off: np.ndarray  # (k,): a change of an output that is too small to mean anything

    def write(self, writer: hdf5.Writer) -> None:
        write_functions(writer, "outputs_psi", self.psi, "linear_output")
        for name, axes in _AXES.items():
            if (values := getattr(self, name)).size:
                writer.array(f"outputs_{name}", values, axes)
        writer.describe(outputs_factors=[factor.as_lists() for factor in self.factors])
        writer.describe(outputs_empty={name: each.shape for name in _AXES if not (each := getattr(self, name)).size})

    @classmethod
    def read(cls, file: h5py.File) -> Self | None:
        if "outputs_factors" not in file.attrs:
            return None
        facts = hdf5.facts_of(file)
        arrays = {name: np.zeros(shape) for name, shape in facts["outputs_empty"].items()}
        arrays |= {name: file[f"outputs_{name}"][()] for name in _AXES if name not in arrays}
        factors = list(map(Expression.from_lists, facts["outputs_factors"]))
        return cls(read_functions(file, "outputs_psi"), factors=factors, **arrays)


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
