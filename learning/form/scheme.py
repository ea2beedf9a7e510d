"""Finite volumes for −∇·(κ∇u) + c·∇u + r u = gain · f + source, on any tensor grid. Lengths are in longest sides.

The equation of a node uses only coefficients at that node, so one backward pass gives all their sensitivities.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.form.stencil import Stencil

REACH = 0.25  # the distance at which a face of openness ½ holds its value
_LARGEST_LOG = 30.0


class Slot(NamedTuple):
    """One array of coefficients. Those of a face have one node along its normal."""

    name: str
    axis: int = 0
    side: int = 0


Coefficients = Mapping[Slot, Tensor]


@dataclass(frozen=True)
class GridInputs:
    """A grid, and the inputs on it. All arrays are (samples, *grid), or as those of a face."""

    axes: list[np.ndarray]  # rising, from the low corner of the box
    sides: list[float]
    f: Tensor | None
    fluxes: dict[tuple[int, int], Tensor]  # by axis and side
    values: dict[tuple[int, int], Tensor]  # Dirichlet inputs
    scaled: Tensor  # (samples, inputs, *grid): the fields, then the parameters, each on its scale and within ±1
    plain: Tensor  # the same on a linear scale
    fields: int
    u_range: tuple[float, float] = (-1.0, 1.0)  # in training
    u: Tensor | None = None  # for terms that depend on it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def gaps(self) -> np.ndarray:
        """From the outer nodes to the faces of the box: (axes, 2)."""
        return np.array([[x[0], side - x[-1]] for x, side in zip(self.axes, self.sides, strict=True)])

    def along(self, axis: int, values: np.ndarray) -> Tensor:
        shape = [-1 if each == axis else 1 for each in range(len(self.axes))]
        return torch.from_numpy(values.copy()).to(self.scaled).view(1, *shape)

    def __len__(self) -> int:
        return len(self.scaled)


def outer(values: Tensor, dim: int, side: int) -> Tensor:
    return values.narrow(dim, -side, 1)


def _with_outer(inner: Tensor, end: Tensor, dim: int, side: int) -> Tensor:
    inner = inner.expand(*end.shape[:dim], -1, *end.shape[dim + 1 :])
    return torch.cat([inner, end] if side else [end, inner], dim)


def second_difference(values: Tensor, dim: int, x: np.ndarray) -> Tensor:
    """h₋ h₊ u″ at the inner nodes, and 0 at the outer ones."""
    steps = torch.from_numpy(np.diff(x)).to(values)
    slopes = values.movedim(dim, -1).diff() / steps
    bends = slopes.diff() * (2 * steps[1:] * steps[:-1] / (steps[1:] + steps[:-1]))
    return torch.nn.functional.pad(bends, (1, 1)).movedim(-1, dim)


def _bernoulli(z: Tensor) -> Tensor:
    """z / (e^z − 1), which is positive. With it the scheme of Scharfetter and Gummel is stable at any speed."""
    is_small = z.abs() < 1e-4
    safe = torch.where(is_small, 1, z).clamp(max=2 * _LARGEST_LOG)
    return torch.where(is_small, 1 - z / 2 + z * z / 12, safe / safe.expm1())


def _halves(site: GridInputs, given: Coefficients, axis: int) -> list[Tensor]:
    """How far each node's cell reaches down and up the axis. A face's `margin` widens the outer ones."""
    steps, halves = site.along(axis, np.diff(site.axes[axis])), []
    for side in (0, 1):
        t, step = given[Slot("openness", axis, side)], outer(steps, axis + 1, side)
        margin = (1 - t / 2) * site.gaps[axis, side] + given.get(Slot("margin", axis, side), 0) * step
        halves.append(_with_outer(steps / 2, margin.maximum(-step / 4), axis + 1, side))
    return halves


def cell_volumes(site: GridInputs, given: Coefficients) -> Tensor:
    return reduce(torch.mul, (torch.add(*_halves(site, given, axis)) for axis in range(len(site.axes))))


def _distances(site: GridInputs, given: Coefficients, axis: int, side: int, trained_gap: float) -> Tensor:
    """To the next node, or from the outer nodes to where their face holds u. That place stays if the grid changes."""
    t, stretch = given[Slot("openness", axis, side)], given.get(Slot("stretch", axis, side))
    distance = REACH * (1 - t) / t * (1 if stretch is None else stretch.clamp(-9, 9).exp())
    distance = (distance + (site.gaps[axis, side] - trained_gap)).clamp(min=1e-9)
    return _with_outer(site.along(axis, np.diff(site.axes[axis])), distance, axis + 1, side)


def discretised(site: GridInputs, given: Coefficients, trained_gaps: np.ndarray) -> tuple[Stencil, Tensor]:
    """A and b of A u = b, for each node's cell over its volume. A is an M-matrix, so it is never singular.

    A face holds u to a `value` at the distance REACH (1 − t) / t beyond the outer nodes, for its `openness` t: that is
    a Dirichlet face for t = 1, a Robin face below, and one without flux for t = 0.
    """
    zero, full = site.scaled.new_zeros(()), site.scaled.new_zeros(len(site), *site.shape)
    gain = given.get(Slot("gain"), zero)
    centre, load = full + given.get(Slot("reaction"), zero).clamp(min=0), full + given.get(Slot("source"), zero)
    if site.f is not None:
        load = load + gain * site.f
    neighbours: tuple[list[Tensor], list[Tensor]] = [], []
    for axis, x in enumerate(site.axes):
        if Slot("curvature", axis) in given and site.f is not None:
            load = load + given[Slot("curvature", axis)] * second_difference(site.f, axis + 1, x)
        halves = _halves(site, given, axis)
        width = halves[0] + halves[1]
        for side in (0, 1):
            kappa = given[Slot("diffusion", axis, side)].clamp(-_LARGEST_LOG, _LARGEST_LOG).exp()
            weight = kappa / (_distances(site, given, axis, side, trained_gaps[axis, side]) * width)
            if Slot("velocity", axis) in given:
                weight = weight * _bernoulli((4 * side - 2) * given[Slot("velocity", axis)] * halves[side] / kappa)
            value = given.get(Slot("value", axis, side), zero) + site.values.get((axis, side), zero)
            flux = given.get(Slot("flux", axis, side), zero)
            is_outer = site.along(axis, np.eye(1, len(x), side * (len(x) - 1))[0])
            load = load + is_outer * (weight * value + (flux + gain * site.fluxes.get((axis, side), zero)) / width)
            centre = centre + weight
            neighbours[side].append(weight * (1 - is_outer))
    return Stencil(centre, *neighbours), load
