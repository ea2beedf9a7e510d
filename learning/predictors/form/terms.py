"""The terms that a learned form may have.

A term adds Σ_k θ_k g_k to one of the coefficients that `scheme.py` lists. The weights θ are learned, and the features
g come from one of these families, whose names are stored in model files:

    constant                 1
    linear, smooth, wavy     polynomials in the coordinates, of degree 1, of low degree and of high degree
    inputs                   the fields and parameters at the node
    powers                   their products and powers, up to the fourth
    reciprocals              the reciprocals of those that are positive
    near, wide               differences between the values of a field near an edge, and a little further from it
    near pairs, wide pairs   products of two such differences
    u, u powers              the powers 1 to 3, and 4 to 8, of the solution
    u smooth, u wavy         its powers 1 to 3, times the polynomials in the coordinates up to the family of that name
"""

from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.geometry.box import AXES, FACES
from pgvarmion.learning.predictors.form.scheme import GridInputs, Slot, on_face

# The lowest and highest total degree of each family of polynomials, if they vary along one, two or three axes.
_POLYNOMIAL_DEGREES = {
    "linear": ((1, 1), (1, 1), (1, 1)),
    "smooth": ((2, 5), (2, 3), (2, 2)),
    "wavy": ((6, 14), (4, 7), (3, 4)),
}
_U_DEGREES = {"u": range(1, 4), "u powers": range(4, 9)}
_VARYING_WITH_U = {"u smooth": ("linear", "smooth"), "u wavy": ("wavy",)}
_NEIGHBOUR_FAMILIES = ("near", "wide", "near pairs", "wide pairs")
# A form may have each of these families only together with the simpler one.
_SIMPLER_FAMILY = {
    "u powers": "u",
    "u wavy": "u smooth",
    "u smooth": "u",
    "u": "constant",
    "wavy": "smooth",
    "smooth": "linear",
    "linear": "constant",
    "powers": "inputs",
    "wide": "near",
    "wide pairs": "near pairs",
}


class LearnedTerm(NamedTuple):
    """One family of features in one coefficient. `axis` is the coefficient's direction, or with `side` its face.

    The repr of a term enters a model's checksum, so the names of this class and its fields must not change.
    """

    coefficient: str
    family: str
    axis: int = 0
    side: int = 0

    @property
    def is_on_face(self) -> bool:
        return self.coefficient in ("openness", "stretch", "margin", "value", "flux")

    @property
    def is_nonlinear(self) -> bool:
        return self.family in _U_DEGREES or self.family in _VARYING_WITH_U

    @property
    def format_version(self) -> int:
        """The first format of model files that has this term."""
        return 3 if self.coefficient == "slope" or self.family in ("reciprocals", *_VARYING_WITH_U) else 2

    @property
    def group(self) -> str:
        """A label such as "velocity x: linear". Terms with the same label are kept or dropped together."""
        if self.is_on_face:
            face = next(name for name, place in FACES.items() if place == (self.axis, self.side))
            return f"{self.coefficient} on {face}: {self.family}"
        direction = f" {AXES[self.axis]}" if self.coefficient == "velocity" else ""
        return f"{self.coefficient}{direction}: {self.family}"

    @property
    def required_groups(self) -> set[str]:
        """The term's own group, and all simpler groups that a form must have before it may have this one."""
        simpler = _SIMPLER_FAMILY.get(self.family, "constant" if self.coefficient == "reaction" else None)
        if simpler is None or self.family == "constant":
            return {self.group}
        return {self.group} | self._replace(family=simpler).required_groups

    @property
    def slots(self) -> list[Slot]:
        """The coefficient arrays that the term adds to. Diffusion has two, for the edges below and above each node."""
        sides = (0, 1) if self.coefficient == "diffusion" else (self.side,)
        return [Slot(self.coefficient, self.axis, side) for side in sides]

    def at_nodes(self, values: Tensor, slot: Slot, dim: int) -> Tensor:
        """The part of the term's values that belongs in `slot`. The grid's axes begin at the dimension `dim`.

        Diffusion has values on the n + 1 edges around n nodes, and each of its slots takes n of them.
        """
        if self.coefficient != "diffusion" or values.shape[dim + self.axis] == 1:
            return values
        return values.narrow(dim + self.axis, slot.side, values.shape[dim + self.axis] - 1)


RECIPROCAL_SOURCE = LearnedTerm("source", "reciprocals")  # for k ∇²u = 1, which is often solved in place of ∇·(k∇u) = 1


def linear_candidates(inputs: GridInputs) -> list[LearnedTerm]:
    """All terms that do not depend on u and that make sense for these inputs."""
    pointwise = ["constant", *_POLYNOMIAL_DEGREES] + (["inputs", "powers"] if inputs.log_scaled.shape[1] else [])
    on_edges = [*pointwise, *_NEIGHBOUR_FAMILIES] if inputs.field_count else pointwise
    terms = [LearnedTerm(name, family) for name, family in product(("reaction", "source"), pointwise)]
    terms.append(RECIPROCAL_SOURCE)
    if inputs.f is not None or inputs.fluxes:
        terms.append(LearnedTerm("gain", "constant"))
    for axis in range(len(inputs.axes)):
        terms += [LearnedTerm("diffusion", family, axis) for family in on_edges]
        terms += [LearnedTerm("velocity", family, axis) for family in pointwise]
        if inputs.f is not None:
            terms.append(LearnedTerm("curvature", "constant", axis))
        terms += _face_candidates(inputs, axis, 0) + _face_candidates(inputs, axis, 1)
    return [term for term in terms if term_features(term, inputs).shape[1]]


def _face_candidates(inputs: GridInputs, axis: int, side: int) -> list[LearnedTerm]:
    """The terms of one face's boundary condition that do not depend on u."""
    pairs = list(product(("openness", "margin", "value", "flux"), ["constant"]))
    if len(inputs.axes) > 1:
        pairs += product(("value", "stretch"), _POLYNOMIAL_DEGREES)
    if inputs.log_scaled.shape[1]:
        pairs.append(("stretch", "inputs"))
    if inputs.log_scaled.shape[1] > inputs.field_count:  # A boundary value may be a parameter.
        pairs.append(("value", "inputs"))
    return [LearnedTerm(name, family, axis, side) for name, family in pairs]


def nonlinear_candidates(inputs: GridInputs, u: Tensor) -> list[LearnedTerm]:
    """The terms that depend on u, given the (samples, *grid) training solutions.

    A nonlinear reaction is written as a source that depends on u. Radiation is a `stretch` that depends on u, and is
    offered on the faces where u differs between the samples without being an input.
    """
    axes = range(len(inputs.axes))
    terms = [LearnedTerm("source", family) for family in _U_DEGREES]
    terms += [LearnedTerm(*each) for each in product(("diffusion", "velocity"), _U_DEGREES, axes)]
    deviation = u.std(dim=0, correction=0)
    for axis, side in product(axes, (0, 1)):
        if on_face(deviation, axis, side).mean() > 0.05 * deviation.mean() and (axis, side) not in inputs.dirichlet:
            terms.append(LearnedTerm("stretch", "u", axis, side))
    return terms


def refining_candidates(inputs: GridInputs, is_nonlinear: bool) -> list[LearnedTerm]:
    """The terms that raise the order of an accurate form in 1D. In a poor one, they would only stand in for others."""
    if len(inputs.axes) > 1:
        return []
    terms = [] if inputs.f is None else [LearnedTerm("slope", family) for family in ("constant", "linear", "smooth")]
    return terms + ([LearnedTerm("source", family) for family in _VARYING_WITH_U] if is_nonlinear else [])


def term_features(term: LearnedTerm, inputs: GridInputs) -> Tensor:
    """The features g_k of a term: (samples, features, *grid), with length 1 along axes on which they are constant.

    Those of diffusion lie on the edges along the term's axis, and those of a face on that face.
    """
    if term.family == "constant":
        return inputs.log_scaled.new_ones(1, 1, *[1] * len(inputs.axes))
    if term.family in _POLYNOMIAL_DEGREES:
        return _polynomials(term, inputs)
    if term.family == "reciprocals":
        return inputs.reciprocals
    if term.family in _VARYING_WITH_U:
        in_x = torch.cat([_polynomials(term._replace(family=each), inputs) for each in _VARYING_WITH_U[term.family]], 1)
        return (_powers_of_u(term._replace(family="u"), inputs)[:, :, None] * in_x[:, None]).flatten(1, 2)
    if term.family in _NEIGHBOUR_FAMILIES:
        return _neighbour_differences(term, inputs.log_scaled[:, : inputs.field_count])
    values = _powers_of_u(term, inputs) if term.is_nonlinear else _powers_of_inputs(term, inputs)
    if term.coefficient == "diffusion":
        return _edge_means(values, term.axis)
    return on_face(values, 2 + term.axis, term.side) if term.is_on_face else values


def _powers_of_u(term: LearnedTerm, inputs: GridInputs) -> Tensor:
    """Powers of u, with its range in training mapped to [−1, 1]. Further out they continue along their tangents."""
    assert inputs.u is not None
    low, high = inputs.u_range
    t = (2 * inputs.u - low - high) / (high - low)
    limit = 2.0 if term.family == "u" else 1.1
    within = t.clamp(-limit, limit)
    return torch.stack([within ** (k - 1) * (within + k * (t - within)) for k in _U_DEGREES[term.family]], dim=1)


def _powers_of_inputs(term: LearnedTerm, inputs: GridInputs) -> Tensor:
    """The features of the families `inputs` and `powers` at the nodes.

    Diffusion and stretch are logarithms, so they use the logarithms of the inputs, and the other coefficients use the
    inputs themselves. `powers` also has the inputs on the other of these two scales.
    """
    is_logarithm = term.coefficient in ("diffusion", "stretch")
    own = inputs.log_scaled if is_logarithm else inputs.linear_scaled
    other = inputs.linear_scaled if is_logarithm else inputs.log_scaled
    return own if term.family == "inputs" else torch.cat([other, _pair_products(own), own**3, own**4], dim=1)


def _polynomials(term: LearnedTerm, inputs: GridInputs) -> Tensor:
    """The products of Chebyshev polynomials on the box, or on the term's face, with the degrees of its family."""
    axes = [axis for axis in range(len(inputs.axes)) if not term.is_on_face or axis != term.axis]
    lowest, highest = _POLYNOMIAL_DEGREES[term.family][len(axes) - 1]
    degrees = np.array([each for each in np.ndindex(*[highest + 1] * len(axes)) if lowest <= sum(each) <= highest])
    values = inputs.log_scaled.new_ones(())
    for axis, column in zip(axes, degrees.T, strict=True):
        x = inputs.axes[axis]
        if term.coefficient == "diffusion" and axis == term.axis:
            x = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
        table = np.polynomial.chebyshev.chebvander(2 * x / inputs.sides[axis] - 1, highest).T[column]
        values = values * torch.cat([inputs.along(axis, row) for row in table])
    return values[None]


def _shifted(values: Tensor, edge_axis: int, offsets: Mapping[int, int]) -> Tensor:
    """For each edge along `edge_axis`, the value at its upper node moved by `offsets` (nodes, by axis).

    `values` is (samples, n, *grid). Beyond the grid, the outermost values repeat.
    """
    for axis, count in enumerate(values.shape[2:]):
        if axis == edge_axis or offsets.get(axis):
            indices = torch.arange(count + (axis == edge_axis), device=values.device) + offsets.get(axis, 0)
            values = values.index_select(2 + axis, indices.clamp(0, count - 1))
    return values


def _edge_means(values: Tensor, axis: int) -> Tensor:
    """For each edge along the axis, the mean of the (samples, n, *grid) values at its two nodes."""
    return (_shifted(values, axis, {axis: -1}) + _shifted(values, axis, {})) / 2


def _offsets(axis: int, dimension: int, along: int, across: int) -> Iterator[tuple[int, ...]]:
    """The offsets from an edge's upper node to the other nodes of a block around the edge.

    The block reaches `along` nodes each way along the edge, and `across` nodes to each side. In 3D, it leaves out the
    nodes that are moved along both of the other axes.
    """
    ranges = [range(-along, along) if each == axis else range(-across, across + 1) for each in range(dimension)]
    return (each for each in product(*ranges) if any(each) and np.count_nonzero(np.delete(each, axis)) < 2)


def _neighbour_differences(term: LearnedTerm, fields: Tensor) -> Tensor:
    """The fields at the nodes around each edge minus their mean on that edge, or products of two such differences.

    They stand for what lies between the nodes. They vanish as the grid is refined, except at a jump of a field.
    """
    axis, dimension = term.axis, fields.ndim - 2
    near = list(_offsets(axis, dimension, 1, 1))
    wide = [each for each in _offsets(axis, dimension, 2, 2 if term.family == "wide" else 1) if each not in near]
    mean = _edge_means(fields, axis)

    def differences(offsets: list[tuple[int, ...]]) -> Tensor:
        return torch.cat([_shifted(fields, axis, dict(enumerate(each))) - mean for each in offsets], dim=1)

    if term.family in ("near", "wide"):
        return differences(near if term.family == "near" else wide)
    if term.family == "near pairs":
        return _pair_products(differences(near))
    if dimension == 3 or (dimension == 2 and fields.shape[1] > 1):  # The pair products would be too many.
        return mean[:, :0]
    inner, outer = differences(near), differences(wide)
    return torch.cat([(inner[:, :, None] * outer[:, None]).flatten(1, 2), _pair_products(outer)], dim=1)


def _pair_products(values: Tensor) -> Tensor:
    """All products v_i v_j with i ≤ j, where i and j run over the second axis of `values`."""
    first, second = zip(*combinations_with_replacement(range(values.shape[1]), 2), strict=True)
    return values[:, list(first)] * values[:, list(second)]


def coefficients(weights: Mapping[LearnedTerm, Tensor], inputs: GridInputs) -> dict[Slot, Tensor]:
    """Sum the weighted features of all terms into the scheme's coefficient arrays."""
    sums: dict[Slot, Tensor] = {}
    for term, each in weights.items():
        values = torch.tensordot(term_features(term, inputs), each, dims=([1], [0]))
        shape = [1 if term.is_on_face and axis == term.axis else n for axis, n in enumerate(inputs.shape)]
        for slot in term.slots:
            sums[slot] = sums.get(slot, 0) + term.at_nodes(values, slot, 1).expand(len(inputs), *shape)
    return sums
