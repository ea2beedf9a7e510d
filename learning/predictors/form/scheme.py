"""Finite volumes for −∇·(κ∇u) + c·∇u + r u = gain · f + source, on any tensor grid.

The unit of length is the longest side of the box. The scheme reads these coefficients, whose names are stored in
model files:

    diffusion   log κ, on the edge from each node to its lower (side 0) or upper (side 1) neighbour along an axis
    velocity    the component of c along an axis
    reaction    r; negative values count as 0
    source      the part of the right-hand side that does not depend on f
    gain        the factor on f and on the flux inputs
    curvature   the factor on the second difference of f along an axis, which cancels some of the scheme's error
    slope       the factor on h² ∂f, which cancels what a velocity or a varying κ adds to that error

Every face has a Robin condition, written as u = value at the distance d = ROBIN_LENGTH · e^stretch · (1 − t) / t beyond
the outermost nodes. The coefficients of a face are:

    openness    t, from 0 for an insulated face to 1 for a Dirichlet face
    stretch     the logarithm of a factor on d, by which the heat transfer can vary along the face or with u
    value       the boundary or ambient value of u
    flux        a fixed flux into the domain
    margin      extra width of the outermost cells, in grid steps

The equation of a node uses only the coefficients at that node. So one backward pass gives the derivative of every
equation with respect to its own coefficients.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.predictors.form.stencil import Stencil

ROBIN_LENGTH = 0.25
_LARGEST_EXPONENT = 30.0


class Slot(NamedTuple):
    """Names one of the scheme's coefficient arrays. The array of a face has length 1 along the face's normal."""

    name: str
    axis: int = 0
    side: int = 0


Coefficients = Mapping[Slot, Tensor]


@dataclass(frozen=True)
class GridInputs:
    """A grid, and a batch of dimensionless inputs on it. Arrays are (samples, *grid), or a face's slice of that.

    `log_scaled` holds the fields and then the parameters, with the shape (samples, inputs, *grid). Each is mapped to
    [−1, 1]: on a logarithmic scale if it is positive, and otherwise linearly.
    """

    axes: list[np.ndarray]  # the rising coordinates of the nodes, measured from the lower corner of the box
    sides: list[float]  # the side lengths of the box
    f: Tensor | None
    fluxes: dict[tuple[int, int], Tensor]  # The key is a face: (its normal axis, 0 at the low end or 1 at the high).
    dirichlet: dict[tuple[int, int], Tensor]  # The keys are faces, as in `fluxes`.
    log_scaled: Tensor
    linear_scaled: Tensor  # This is like `log_scaled`, but every input is mapped linearly.
    reciprocals: Tensor  # For each positive field or parameter, the lowest value in training divided by its value.
    field_count: int
    u_range: tuple[float, float] = (-1.0, 1.0)  # the lowest and highest u in training
    u: Tensor | None = None  # the current iterate, for the terms that depend on u

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def gaps(self) -> np.ndarray:
        """The distances from the outermost nodes to the lower and upper faces of the box: (axes, 2)."""
        return np.array([[x[0], side - x[-1]] for x, side in zip(self.axes, self.sides, strict=True)])

    def along(self, axis: int, values: np.ndarray) -> Tensor:
        """Turn values along one axis into a tensor that broadcasts against (samples, *grid)."""
        shape = [-1 if each == axis else 1 for each in range(len(self.axes))]
        return torch.from_numpy(values.copy()).to(self.log_scaled).view(1, *shape)

    def __len__(self) -> int:
        return len(self.log_scaled)


def on_face(values: Tensor, dim: int, side: int) -> Tensor:
    """A view of the first (side 0) or last (side 1) slice of a tensor along the dimension `dim`."""
    return values.narrow(dim, -side, 1)


def _with_face(inner: Tensor, face: Tensor, dim: int, side: int) -> Tensor:
    """Join the slice `face` to the start (side 0) or end (side 1) of `inner`, which is broadcast to match it."""
    inner = inner.expand(*face.shape[:dim], -1, *face.shape[dim + 1 :])
    return torch.cat([inner, face] if side else [face, inner], dim)


def second_difference(values: Tensor, dim: int, x: np.ndarray) -> Tensor:
    """h₋ h₊ u″ along `dim`, where h₋ and h₊ are the steps of x beside each node. It is 0 at the two end nodes."""
    steps = torch.from_numpy(np.diff(x)).to(values)
    derivatives = values.movedim(dim, -1).diff() / steps
    differences = derivatives.diff() * (2 * steps[1:] * steps[:-1] / (steps[1:] + steps[:-1]))
    return torch.nn.functional.pad(differences, (1, 1)).movedim(-1, dim)


def _first_difference(values: Tensor, dim: int, x: np.ndarray) -> Tensor:
    """h₋ h₊ u′, like `second_difference`."""
    steps, values = torch.from_numpy(np.diff(x)).to(values), values.movedim(dim, -1)
    differences = (values[..., 2:] - values[..., :-2]) * (steps[1:] * steps[:-1] / (steps[1:] + steps[:-1]))
    return torch.nn.functional.pad(differences, (1, 1)).movedim(-1, dim)


def _bernoulli(z: Tensor) -> Tensor:
    """The Bernoulli function z / (e^z − 1). It is positive, so Scharfetter-Gummel fluxes are stable at any speed."""
    is_small = z.abs() < 1e-4
    safe = torch.where(is_small, 1, z).clamp(max=2 * _LARGEST_EXPONENT)
    return torch.where(is_small, 1 - z / 2 + z * z / 12, safe / safe.expm1())


def _half_widths(inputs: GridInputs, given: Coefficients, axis: int) -> list[Tensor]:
    """How far each node's cell reaches down the axis, and how far up. A face's `margin` widens the outermost cells."""
    steps, halves = inputs.along(axis, np.diff(inputs.axes[axis])), []
    for side in (0, 1):
        t, step = given[Slot("openness", axis, side)], on_face(steps, axis + 1, side)
        margin = (1 - t / 2) * inputs.gaps[axis, side] + given.get(Slot("margin", axis, side), 0) * step
        halves.append(_with_face(steps / 2, margin.maximum(-step / 4), axis + 1, side))
    return halves


def cell_volumes(inputs: GridInputs, given: Coefficients) -> Tensor:
    """The volume of each node's cell: (samples, *grid)."""
    return reduce(torch.mul, (torch.add(*_half_widths(inputs, given, axis)) for axis in range(len(inputs.axes))))


def _distances(inputs: GridInputs, given: Coefficients, axis: int, side: int, trained_gap: float) -> Tensor:
    """The distance from each node to its neighbour on one side. For the outermost nodes it is the face's distance d.

    If the grid's gap to the face differs from that in training, d changes so that it ends at the same point.
    """
    t, stretch = given[Slot("openness", axis, side)], given.get(Slot("stretch", axis, side))
    distance = ROBIN_LENGTH * (1 - t) / t * (1 if stretch is None else stretch.clamp(-9, 9).exp())
    distance = (distance + (inputs.gaps[axis, side] - trained_gap)).clamp(min=1e-9)
    return _with_face(inputs.along(axis, np.diff(inputs.axes[axis])), distance, axis + 1, side)


def discretised(inputs: GridInputs, given: Coefficients, trained_gaps: np.ndarray) -> tuple[Stencil, Tensor]:
    """Assemble A and b of A u = b. Each equation is the balance over one node's cell, divided by the cell's volume.

    A is an M-matrix for any coefficients, so it is never singular.
    """
    zero, zeros = inputs.log_scaled.new_zeros(()), inputs.log_scaled.new_zeros(len(inputs), *inputs.shape)
    gain = given.get(Slot("gain"), zero)
    centre = zeros + given.get(Slot("reaction"), zero).clamp(min=0)
    load = zeros + given.get(Slot("source"), zero)
    if inputs.f is not None:
        load = load + gain * inputs.f
    neighbours: tuple[list[Tensor], list[Tensor]] = [], []
    for axis, x in enumerate(inputs.axes):
        if Slot("curvature", axis) in given and inputs.f is not None:
            load = load + given[Slot("curvature", axis)] * second_difference(inputs.f, axis + 1, x)
        if Slot("slope", axis) in given and inputs.f is not None:
            load = load + given[Slot("slope", axis)] * _first_difference(inputs.f, axis + 1, x)
        halves = _half_widths(inputs, given, axis)
        width = halves[0] + halves[1]
        for side in (0, 1):
            kappa = given[Slot("diffusion", axis, side)].clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT).exp()
            weight = kappa / (_distances(inputs, given, axis, side, trained_gaps[axis, side]) * width)
            if Slot("velocity", axis) in given:
                weight = weight * _bernoulli((4 * side - 2) * given[Slot("velocity", axis)] * halves[side] / kappa)
            value = given.get(Slot("value", axis, side), zero) + inputs.dirichlet.get((axis, side), zero)
            flux = given.get(Slot("flux", axis, side), zero) + gain * inputs.fluxes.get((axis, side), zero)
            is_outermost = inputs.along(axis, np.eye(1, len(x), side * (len(x) - 1))[0])
            load = load + is_outermost * (weight * value + flux / width)
            centre = centre + weight
            neighbours[side].append(weight * (1 - is_outermost))
    return Stencil(centre, *neighbours), load
