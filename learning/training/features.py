"""The features of the direct fit, and the smoothness priors on their weights.

The weighting functions are expanded in fixed functions, 𝒩 = Σ_i w_i B_i. The coefficients of û are then linear in the
weights: β = Σ_i w_i z_i, with the moments z_i = (f, B_i) + (η, B_i)_Γ of the loads. These moments are the features.
A prior is a covariance C of the weights, and is given by the function that multiplies rows by C^½.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from math import prod
from typing import Any, cast

import numpy as np
import torch
from scipy import sparse

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import ends_among
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.kronecker import by_axis, flat, on_rows
from pgvarmion.geometry.line import gauss
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.learning.numerics.kernels import matern
from pgvarmion.learning.numerics.modes import MeshModes, modes_of
from pgvarmion.learning.numerics.ridge import Root
from pgvarmion.problem.input_kinds import Input
from pgvarmion.spaces.components import VectorFunctions
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions
from pgvarmion.spaces.univariate import Splines

_MOST_INNER_POINTS = (400, 32, 12)  # for each axis, in 1D, 2D and 3D; the fit factors a matrix over all points


@dataclass(frozen=True)
class Matern:
    """A Matérn covariance on [0, 1].

    If `graded`, distances are measured in the Chebyshev angle arccos(1 − 2t) / π. That stretches the two ends of the
    interval, so that the prior admits boundary layers.
    """

    smoothness: float
    length: float
    graded: bool = False

    def __call__(self, t: np.ndarray) -> np.ndarray:
        """The (n, n) covariance matrix of the values at the n points t."""
        t = np.arccos(1 - 2 * t.clip(0, 1)) / np.pi if self.graded else t
        r = np.sqrt(2 * self.smoothness) * np.abs(t[:, None] - t) / self.length
        return matern(torch.from_numpy(r), self.smoothness).numpy()

    def deviations(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The prior on a mesh: the standard deviation of each of the Laplacian's modes, given their eigenvalues."""
        return (1 + eigenvalues * self.length**2 / (2 * self.smoothness)) ** (-(self.smoothness - 0.5) / 2)


PRIORS = (Matern(2.5, 0.1, True), Matern(2.5, 0.25, True), Matern(2.5, 0.6, True), Matern(3.5, 0.3))


class Features:
    """All features of a data set's loads, in blocks.

    The first blocks are for f and the flux inputs, one for each component, and their weights give 𝒩. Each Dirichlet
    input has a further block, whose weights give the flux of 𝒩 on that face. A source is treated like such a face with
    a single sensor.
    """

    def __init__(self, data: Dataset) -> None:
        self.layout = layout = data.layout
        kind = _SplineFeatures if isinstance(layout.sensors, Grid) else _MeshFeatures
        self.psi = [kind(data, number) for number in range(layout.psi_components.count)]
        self.faces = [_DirichletFeatures(data, load) for load in layout.loads if not load.is_weighed]
        self.blocks: list[Any] = [*self.psi, *self.faces] if layout.weighed_points else [*self.faces]
        self.block_ends = np.cumsum([block.size for block in self.blocks])[:-1]
        is_single = not self.faces and len(self.psi) == 1
        examples = [] if is_single else [block.moments(data[:50].loads) for block in self.blocks]
        self.units = _units([np.abs(z).max() for z in examples] or [1.0])
        self.examples = [z / unit for z, unit in zip(examples, self.units, strict=False)]

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """The features z of the loads: (samples, load points) -> (samples, features)."""
        return np.hstack([block.moments(loads) / unit for block, unit in zip(self.blocks, self.units, strict=True)])

    def root(self, prior: Matern) -> Root:
        """The function that multiplies rows by C^½, where C is the covariance of all weights under the prior.

        The size of the flux of 𝒩 depends on the unknown κ. So the blocks are scaled to contribute equally to β.
        """
        roots = [block.root(prior) for block in self.blocks]
        if not self.examples:
            return roots[0]
        scales = [1 / (np.linalg.norm(root(z)) or 1) for root, z in zip(roots, self.examples, strict=True)]

        def joint_root(rows: np.ndarray) -> np.ndarray:
            entries = zip(scales, roots, np.hsplit(rows, self.block_ends), strict=True)
            return np.hstack([scale * root(part) for scale, root, part in entries])

        return joint_root

    def weighting(self, weights: np.ndarray) -> Weighting:
        """The n weighting functions, with their fluxes on the Dirichlet faces, for these (n, features) weights."""
        parts = [part / unit for part, unit in zip(np.hsplit(weights, self.block_ends), self.units, strict=True)]
        scalars = [
            each.functions(parts.pop(0) if self.layout.weighed_points else np.zeros((len(weights), each.size)))
            for each in self.psi
        ]
        fluxes = [face.flux(part) for face, part in zip(self.faces, parts, strict=True)]
        psi = VectorFunctions.stacked(scalars) if self.layout.psi_components else scalars[0]
        return Weighting(psi, np.hstack([weights[:, :0], *fluxes]))


def _units(sizes: list[float]) -> list[float]:
    """Powers of 1024 that bring blocks of these sizes near the largest. The normal equations would lose small ones."""
    return [1024.0 ** -int(np.log2(max(sizes) / size) / 10) if size else 1.0 for size in sizes]


def _of_weighed_loads(layout: Layout, number: int, by_load: list[Any]) -> list[Any]:
    """From a list with one entry for each load, keep those of f and the flux inputs that one component of ψ weighs."""
    pairs = zip(layout.loads, by_load, strict=True)
    return [each for load, each in pairs if load.is_weighed and layout.psi_number(load) == number]


class _SplineAxis:
    """The cardinal cubic splines along one axis of the box: each is 1 at one of the points and 0 at the others.

    The points are the two ends and the sensors between them, thinned if they are many. If the loads are integrated by a
    Gauss rule, Gauss points take the sensors' place, so that 𝒩 can have layers. There is no spline for an end on a
    Dirichlet face, so 𝒩 is 0 there.
    """

    def __init__(self, layout: Layout, axis: int) -> None:
        (low, high), sensors = layout.input_box[axis], layout.sensors.coordinates[axis]
        sensors = gauss((low, high), len(sensors))[0] if layout.has_smooth_loads else sensors
        margin, most = 1e-6 * (high - low), _MOST_INNER_POINTS[len(layout.input_box) - 1]
        inner = np.sort(sensors[(sensors > low + margin) & (sensors < high - margin)])
        if len(inner) > most:
            inner = np.interp(np.linspace(0, len(inner) - 1, most), np.arange(len(inner)), inner)
        points = np.r_[low, inner, high]
        self.unit_points = (points - low) / (high - low)
        self.free = np.ones(len(points), dtype=bool)
        self.free[[0, -1]] = np.logical_not(ends_among(layout.psi_zero_on, axis))
        self.splines = Splines.through(points)
        self.cardinals = np.linalg.inv(self.splines(points).toarray())[:, self.free]  # their B-spline coefficients
        self.cardinals[~self.free] = 0

    def quadrature(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The (splines, nodes) matrix γ_k B_i(x_k), for a quadrature rule with the nodes x and the weights γ."""
        return (self.splines(x) @ self.cardinals).T * weights

    def root(self, prior: Matern) -> np.ndarray:
        """The square root of the prior covariance of the values at the points, given that Dirichlet ends are 0."""
        full, free = prior(self.unit_points), self.free
        cross = full[free][:, ~free]
        values, vectors = np.linalg.eigh(full[free][:, free] - cross @ np.linalg.solve(full[~free][:, ~free], cross.T))
        return vectors * np.sqrt(values.clip(0)) @ vectors.T


class _SplineFeatures:
    """On a box, the B_i are products of the cardinal splines of the axes, so the weights are values of 𝒩."""

    def __init__(self, data: Dataset, number: int) -> None:
        self.layout = layout = data.layout
        self.number, self.axes = number, [_SplineAxis(layout, axis) for axis in range(len(layout.input_box))]
        self.shape = tuple(int(axis.free.sum()) for axis in self.axes)
        self.size = prod(self.shape)
        self.quadratures = []
        for rule, to_rule in map(layout.load_rule, _of_weighed_loads(layout, number, list(layout.loads))):
            matrices = list(map(_SplineAxis.quadrature, self.axes, rule.axes, as_grid(rule).weights))
            self.quadratures.append(list(map(np.matmul, matrices, to_rule)) or matrices)

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """z_i = Σ_k γ_k B_i(x_k) f(x_k), plus such a sum for each flux input: (samples, features)."""
        pairs = zip(
            self.quadratures, _of_weighed_loads(self.layout, self.number, self.layout.split_loads(loads)), strict=True
        )
        return reduce(np.add, (flat(by_axis(matrices, values)) for matrices, values in pairs))

    def root(self, prior: Matern) -> Root:
        """Multiplication by C^½, where C is the Kronecker product of the covariances along the axes."""
        matrices = [axis.root(prior) for axis in self.axes]
        return lambda rows: flat(by_axis(matrices, rows.reshape(-1, *self.shape)))

    def functions(self, weights: np.ndarray) -> Functions:
        """The n functions Σ_i w_i B_i for (n, features) weights."""
        coefficients = by_axis([axis.cardinals for axis in self.axes], weights.reshape(-1, *self.shape))
        return TensorFunctions(coefficients, tuple(axis.splines for axis in self.axes))


class _MeshFeatures:
    """On a mesh, the B_i are the lowest modes of the Laplacian that vanish on the Dirichlet faces."""

    def __init__(self, data: Dataset, number: int) -> None:
        self.layout = layout = data.layout
        self.number = number
        self.nodes = nodes = cast(MeshNodes, layout.sensors)
        examples = data[: MeshModes.most(nodes)]
        loads = self._load_vectors(examples.loads) if layout.weighed_points else nodes.volumes[None]
        self.modes = MeshModes(nodes, layout.length, loads, layout.psi_zero_on)
        self.size = len(self.modes.eigenvalues)

    def _load_vectors(self, loads: np.ndarray) -> np.ndarray:
        """The finite element load vectors (f, L_i) + (η, L_i)_Γ, for the shape function L_i of each node."""
        return on_rows(self._to_load_vectors, loads)

    @cached_property
    def _to_load_vectors(self) -> sparse.csr_array:
        """The (nodes, load points) matrix, which has the mass matrix of each load that this component weighs."""
        layout, identity = self.layout, sparse.eye_array(self.nodes.size, format="csc")
        blocks = [
            identity[:, points.index] @ points.mass
            if isinstance(points, MeshNodes) and load.is_weighed and layout.psi_number(load) == self.number
            else sparse.csr_array((self.nodes.size, points.size))
            for load, points in zip(layout.loads, layout.load_grids(), strict=True)
        ]
        return sparse.hstack(blocks, format="csr")

    def moments(self, loads: np.ndarray) -> np.ndarray:
        return self._load_vectors(loads) @ self.modes.values.T

    def root(self, prior: Matern) -> Root:
        return partial(np.multiply, prior.deviations(self.modes.eigenvalues))

    def functions(self, weights: np.ndarray) -> Functions:
        return NodalFunctions(weights @ self.modes.values, self.nodes)


class _DirichletFeatures:
    """The moments of one Dirichlet input with the Laplacian's modes on its face. Their weights give the flux of 𝒩.

    That flux is rough near the edges of the face, so its prior is rougher than that of 𝒩.
    """

    def __init__(self, data: Dataset, load: Input) -> None:
        self.layout, self.index = data.layout, data.layout.loads.index(load)
        self.modes = modes_of(data, load)
        self.size = len(self.modes.eigenvalues)

    def moments(self, loads: np.ndarray) -> np.ndarray:
        return self.modes.moments(self.layout.split_loads(loads)[self.index])

    def root(self, prior: Matern) -> Root:
        return partial(np.multiply, (1 + self.modes.eigenvalues * prior.length**2) ** -0.5)

    def flux(self, weights: np.ndarray) -> np.ndarray:
        """The fluxes at the sensors of the face for these weights: (n, features) -> (n, sensors)."""
        return self.modes.transposed_moments(weights) / self.layout.load_grids()[self.index].volumes.ravel()
