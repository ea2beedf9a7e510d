"""The terms that a learned form may have. Each adds weights times features of the nearby inputs to a coefficient."""

from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.geometry.box import AXES, FACES
from pgvarmion.learning.form.scheme import GridInputs, Slot, outer

ON_FACES = ("openness", "stretch", "margin", "value", "flux")
# The lowest and highest total degree of each family of polynomials, by the number of axes along which they vary.
_DEGREES = {
    "linear": ((1, 1), (1, 1), (1, 1)),
    "smooth": ((2, 5), (2, 3), (2, 2)),
    "wavy": ((6, 14), (4, 7), (3, 4)),
}
_PLAINER = {
    "u powers": "u",
    "u": "constant",
    "wavy": "smooth",
    "smooth": "linear",
    "linear": "constant",
    "powers": "inputs",
    "wide": "near",
    "wide pairs": "near pairs",
}
_OF_U = {"u": range(1, 4), "u powers": range(4, 9)}  # their degrees
_OF_INPUTS = ("inputs", "powers")
_OF_NEIGHBOURS = ("near", "wide", "near pairs", "wide pairs")


class Term(NamedTuple):
    """Diffusion, whose coefficient is log κ, has features on the edges between nodes."""

    coefficient: str
    family: str
    axis: int = 0
    side: int = 0

    @property
    def group(self) -> str:
        """The terms of a group are kept or dropped together."""
        face = next(name for name, place in FACES.items() if place == (self.axis, self.side))
        where = f" on {face}" if self.coefficient in ON_FACES else f" {AXES[self.axis]}"
        return f"{self.coefficient}{where if self.coefficient in (*ON_FACES, 'velocity') else ''}: {self.family}"

    @property
    def lineage(self) -> set[str]:
        """Its group, and the plainer ones that it comes only with."""
        plainer = _PLAINER.get(self.family, "constant" if self.coefficient == "reaction" else None)
        if plainer is None or self.family == "constant":
            return {self.group}
        return {self.group} | self._replace(family=plainer).lineage

    @property
    def is_nonlinear(self) -> bool:
        return self.family in _OF_U

    @property
    def slots(self) -> list[Slot]:
        sides = (0, 1) if self.coefficient == "diffusion" else (self.side,)
        return [Slot(self.coefficient, self.axis, side) for side in sides]

    def at_nodes(self, values: Tensor, slot: Slot, dim: int) -> Tensor:
        """What one of its slots takes of values on the edges, whose grid begins at the axis `dim`."""
        if self.coefficient != "diffusion" or values.shape[dim + self.axis] == 1:
            return values
        return values.narrow(dim + self.axis, slot.side, values.shape[dim + self.axis] - 1)


def candidates(site: GridInputs) -> list[Term]:
    axes, of_inputs = range(len(site.axes)), _OF_INPUTS if site.scaled.shape[1] else ()
    pointwise, along_face = ("constant", *_DEGREES, *of_inputs), tuple(_DEGREES) if len(axes) > 1 else ()
    terms = [Term(name, family) for name in ("reaction", "source") for family in pointwise]
    terms += [Term("gain", "constant")] if site.f is not None or site.fluxes else []
    for axis in axes:
        terms += [Term("diffusion", family, axis) for family in (*pointwise, *(_OF_NEIGHBOURS if site.fields else ()))]
        terms += [Term("velocity", family, axis) for family in pointwise]
        terms += [Term("curvature", "constant", axis)] if site.f is not None else []
        for side in (0, 1):
            terms += [Term(name, "constant", axis, side) for name in ("openness", "margin", "value", "flux")]
            terms += [Term(name, family, axis, side) for name in ("value", "stretch") for family in along_face]
            terms += [Term("stretch", family, axis, side) for family in of_inputs[:1]]
    return [term for term in terms if features(term, site).shape[1]]


def nonlinear_candidates(site: GridInputs, u: Tensor) -> list[Term]:
    """A reaction that depends on u is a source that does. Radiation is a `stretch`, on a face where u varies."""
    terms = [Term("source", family) for family in _OF_U]
    for name, family, axis in product(("diffusion", "velocity"), _OF_U, range(len(site.axes))):
        terms.append(Term(name, family, axis))
    spread = u.std(dim=0, correction=0)
    for axis, side in product(range(len(site.axes)), (0, 1)):
        if outer(spread, axis, side).mean() > 0.05 * spread.mean() and (axis, side) not in site.values:
            terms.append(Term("stretch", "u", axis, side))
    return terms


def _powers_of_u(term: Term, site: GridInputs) -> Tensor:
    """Some way beyond the trained range, they go on as straight lines."""
    assert site.u is not None
    low, high = site.u_range
    t = (2 * site.u - low - high) / (high - low)
    reach = 2.0 if term.family == "u" else 1.1
    within = t.clamp(-reach, reach)
    return torch.stack([within ** (k - 1) * (within + k * (t - within)) for k in _OF_U[term.family]], dim=1)


def features(term: Term, site: GridInputs) -> Tensor:
    """(samples, features, *grid), up to broadcasting."""
    if term.family == "constant":
        return site.scaled.new_ones(1, 1, *[1] * len(site.axes))
    if term.family in _DEGREES:
        return _polynomials(term, site)
    if term.family in _OF_NEIGHBOURS:
        return _differences(term, site.scaled[:, : site.fields])
    # κ is often a product of inputs, and the other coefficients a sum.
    first, other = (site.scaled, site.plain)[:: 1 if term.coefficient in ("diffusion", "stretch") else -1]
    if term.is_nonlinear:
        values = _powers_of_u(term, site)
    else:
        values = first if term.family == "inputs" else torch.cat([other, _pairs(first), first**3, first**4], dim=1)
    if term.coefficient == "diffusion":
        return (_shifted(values, term.axis, {term.axis: -1}) + _shifted(values, term.axis, {})) / 2
    return outer(values, 2 + term.axis, term.side) if term.coefficient in ON_FACES else values


def _polynomials(term: Term, site: GridInputs) -> Tensor:
    """Products of Chebyshev polynomials on the box."""
    axes = [axis for axis in range(len(site.axes)) if term.coefficient not in ON_FACES or axis != term.axis]
    lowest, highest = _DEGREES[term.family][len(axes) - 1]
    degrees = np.array([each for each in np.ndindex(*[highest + 1] * len(axes)) if lowest <= sum(each) <= highest])
    values = site.scaled.new_ones(())
    for axis, column in zip(axes, degrees.T, strict=True):
        x = site.axes[axis]
        if term.coefficient == "diffusion" and axis == term.axis:
            x = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
        table = np.polynomial.chebyshev.chebvander(2 * x / site.sides[axis] - 1, highest).T[column]
        values = values * torch.cat([site.along(axis, row) for row in table])
    return values[None]


def _shifted(values: Tensor, edge_axis: int, offsets: Mapping[int, int]) -> Tensor:
    """For each edge, the values so many nodes from its upper one. Beyond the grid the outer values repeat."""
    for axis, count in enumerate(values.shape[2:]):
        if axis == edge_axis or offsets.get(axis):
            places = torch.arange(count + (axis == edge_axis), device=values.device) + offsets.get(axis, 0)
            values = values.index_select(2 + axis, places.clamp(0, count - 1))
    return values


def _offsets(axis: int, dimension: int, along: range, across: int) -> Iterator[tuple[int, ...]]:
    """In 3D, without the diagonals across the edge."""
    for offset in product(*(along if each == axis else range(-across, across + 1) for each in range(dimension))):
        if any(offset) and np.count_nonzero(np.delete(offset, axis)) < 2:
            yield offset


def _differences(term: Term, fields: Tensor) -> Tensor:
    """Of the fields around an edge from their mean on it. They vanish as a grid is refined, but at a jump."""
    axis, dimension = term.axis, fields.ndim - 2
    near = list(_offsets(axis, dimension, range(-1, 1), 1))
    wide = [
        each for each in _offsets(axis, dimension, range(-2, 2), 1 if "pairs" in term.family else 2) if each not in near
    ]
    mean = (_shifted(fields, axis, {axis: -1}) + _shifted(fields, axis, {})) / 2

    def differences(offsets: list[tuple[int, ...]]) -> Tensor:
        return torch.cat([_shifted(fields, axis, dict(enumerate(each))) - mean for each in offsets], dim=1)

    if term.family in ("near", "wide"):
        return differences(near if term.family == "near" else wide)
    if term.family == "near pairs":
        return _pairs(differences(near))
    if dimension == 3 or (dimension == 2 and fields.shape[1] > 1):  # they would be too many
        return mean[:, :0]
    inner, others = differences(near), differences(wide)
    return torch.cat([(inner[:, :, None] * others[:, None]).flatten(1, 2), _pairs(others)], dim=1)


def _pairs(values: Tensor) -> Tensor:
    first, second = zip(*combinations_with_replacement(range(values.shape[1]), 2), strict=True)
    return values[:, list(first)] * values[:, list(second)]


def coefficients(weights: Mapping[Term, Tensor], site: GridInputs) -> dict[Slot, Tensor]:
    """Each as (samples, *grid), or so on its face."""
    found: dict[Slot, Tensor] = {}
    for term, each in weights.items():
        values = torch.tensordot(features(term, site), each, dims=([1], [0]))
        shape = [1 if term.coefficient in ON_FACES and a == term.axis else n for a, n in enumerate(site.shape)]
        for slot in term.slots:
            found[slot] = found.get(slot, 0) + term.at_nodes(values, slot, 1).expand(len(site), *shape)
    return found
