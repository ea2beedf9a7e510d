"""The fixed features of the direct fit, and the smoothness priors on their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import ends_among
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.learning.numerics.kernels import matern
from pgvarmion.learning.numerics.modes import MeshModes, modes_of
from pgvarmion.learning.numerics.ridge import Root
from pgvarmion.problem.inputs import Input
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions
from pgvarmion.spaces.univariate import Splines

MAX_INNER_SITES = (400, 32, 12)  # an axis, by dimension; the fit factors a matrix over all sites


@dataclass(frozen=True)
class Matern:
    """A Matérn covariance on [0, 1]. If `graded`, in the Chebyshev angle, which magnifies boundary layers."""

    smoothness: float
    length: float
    graded: bool = False

    def __call__(self, t: np.ndarray) -> np.ndarray:
        """(n,) sites -> (n, n) covariances"""
        t = np.arccos(1 - 2 * t.clip(0, 1)) / np.pi if self.graded else t
        a = np.sqrt(2 * self.smoothness) * np.abs(t[:, None] - t) / self.length
        return matern(torch.from_numpy(a), self.smoothness).numpy()

    def deviations(self, rates: np.ndarray) -> np.ndarray:
        """Its counterpart on any shape: the deviation of each of the Laplacian's modes, from their (k L)²."""
        return (1 + rates * self.length**2 / (2 * self.smoothness)) ** (-(self.smoothness - 0.5) / 2)


PRIORS = (Matern(2.5, 0.1, True), Matern(2.5, 0.25, True), Matern(2.5, 0.6, True), Matern(3.5, 0.3))


class Features:
    """The moments z of the loads, in which β is linear. The weights of z give 𝒩, and its flux on driven faces."""

    def __init__(self, data: Dataset) -> None:
        self.layout = layout = data.layout
        self.psi = _SplineFeatures(layout) if isinstance(layout.sensors, Grid) else _MeshFeatures(data)
        self.fluxes = [_FluxFeatures(data, load) for load in layout.loads if load.is_boundary_value]
        self.blocks: list[Any] = [self.psi, *self.fluxes] if layout.weighed_points else [*self.fluxes]
        self.ends = np.cumsum([block.size for block in self.blocks])[:-1]
        self.head = [block.moments(data[:50].loads) for block in self.blocks] if self.fluxes else []

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """(samples, load points) -> (samples, features)"""
        return np.hstack([block.moments(loads) for block in self.blocks]) if self.fluxes else self.psi.moments(loads)

    def root(self, prior: Matern) -> Root:
        """K^½. The size of a flux depends on κ, which is not known, so each block gets the same say."""
        if not self.fluxes:
            return self.psi.root(prior)
        roots = [block.root(prior) for block in self.blocks]
        scales = [1 / (np.linalg.norm(root(z)) or 1) for root, z in zip(roots, self.head, strict=True)]

        def root(rows: np.ndarray) -> np.ndarray:
            entries = zip(scales, roots, np.hsplit(rows, self.ends), strict=True)
            return np.hstack([scale * each(part) for scale, each, part in entries])

        return root

    def weighting(self, weights: np.ndarray) -> Weighting:
        """From (n, features) weights."""
        parts = np.hsplit(weights, self.ends)
        psi = self.psi.functions(
            parts.pop(0) if self.layout.weighed_points else np.zeros((len(weights), self.psi.size))
        )
        fluxes = [block.flux(part) for block, part in zip(self.fluxes, parts, strict=True)]
        return Weighting(psi, np.hstack([weights[:, :0], *fluxes]))


def _weighed(layout: Layout, by_load: Sequence[Any]) -> list[Any]:
    """The entries of the loads that ψ itself weighs."""
    return [each for load, each in zip(layout.loads, by_load, strict=True) if not load.is_boundary_value]


class _SplineFeatures:
    """𝒩 is the cubic spline through its values at some of the sensors and at the ends of each axis.

    Those values are the weights, except on Dirichlet faces, where 𝒩 is 0.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.splines, self.cardinals, self.sites, self.free = [], [], [], []
        count = MAX_INNER_SITES[layout.dimension - 1]
        for axis, (low, high) in enumerate(layout.box):
            nodes = layout.sensors.coordinates[axis]
            margin = 1e-6 * (high - low)
            inner = np.sort(nodes[(nodes > low + margin) & (nodes < high - margin)])
            if len(inner) > count:
                inner = np.interp(np.linspace(0, len(inner) - 1, count), np.arange(len(inner)), inner)
            sites = np.r_[low, inner, high]
            free = np.ones(len(sites), dtype=bool)
            free[[0, -1]] = np.logical_not(ends_among(layout.psi_zero_on, axis))
            splines = Splines.through(sites)
            cardinal = np.linalg.inv(splines(sites).toarray())[:, free]
            cardinal[~free] = 0
            self.splines.append(splines)
            self.cardinals.append(cardinal)
            self.sites.append((sites - low) / (high - low))
            self.free.append(free)
        self.shape = tuple(int(free.sum()) for free in self.free)
        self.size = prod(self.shape)
        # For each input grid and axis, γ_k B_i(x_k): (features, sensors).
        self.quadratures = [
            [
                (splines(x) @ cardinal).T * w
                for splines, cardinal, x, w in zip(self.splines, self.cardinals, g.nodes, g.weights, strict=True)
            ]
            for g in map(as_grid, _weighed(layout, layout.load_grids()))
        ]

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """z_i = Σ_k γ_k B_i(x_k) f(x_k), plus the same on each face: (samples, load points) -> (samples, features)."""
        pairs = zip(self.quadratures, _weighed(self.layout, self.layout.split_loads(loads)), strict=True)
        sums = [flat(by_axis(matrices, values)) for matrices, values in pairs]
        return sum(sums[1:], sums[0])

    def root(self, prior: Matern) -> Root:
        """K^½, where K is the product of the axes' covariances, given that 𝒩 = 0 on Dirichlet faces."""
        matrices = []
        for sites, free in zip(self.sites, self.free, strict=True):
            full = prior(sites)
            across = full[free][:, ~free]
            values, vectors = np.linalg.eigh(
                full[free][:, free] - across @ np.linalg.solve(full[~free][:, ~free], across.T)
            )
            matrices.append(vectors * np.sqrt(values.clip(0)) @ vectors.T)
        return lambda rows: flat(by_axis(matrices, rows.reshape(-1, *self.shape)))

    def functions(self, weights: np.ndarray) -> Functions:
        """(n, features) weights as functions."""
        return TensorFunctions(by_axis(self.cardinals, weights.reshape(-1, *self.shape)), tuple(self.splines))


class _MeshFeatures:
    """𝒩 is a sum of the mesh's smoothest modes."""

    def __init__(self, data: Dataset) -> None:
        self.layout = layout = data.layout
        assert isinstance(layout.sensors, MeshNodes)
        self.nodes = layout.sensors
        seen = (
            self._nodal_loads(data[: MeshModes.most(self.nodes)].loads)
            if layout.weighed_points
            else self.nodes.volumes[None]
        )
        self.modes = MeshModes(self.nodes, np.ptp(layout.box, axis=1).max(), seen, layout.psi_zero_on)
        self.size = len(self.modes.rates)

    def _nodal_loads(self, loads: np.ndarray) -> np.ndarray:
        """(f, L_i) + (η, L_i) for the function L_i of each node."""
        layout, total = self.layout, np.zeros((len(loads), self.nodes.size))
        for points, values in _weighed(layout, list(zip(layout.load_grids(), layout.split_loads(loads), strict=True))):
            total[:, points.index if points.boundary else slice(None)] += points.weighted(values)
        return total

    def moments(self, loads: np.ndarray) -> np.ndarray:
        return self._nodal_loads(loads) @ self.modes.values.T

    def root(self, prior: Matern) -> Root:
        return partial(np.multiply, prior.deviations(self.modes.rates))

    def functions(self, weights: np.ndarray) -> Functions:
        return NodalFunctions(weights @ self.modes.values, self.nodes)


class _FluxFeatures:
    """The flux of 𝒩 on a face whose values are an input. It is rough at the ends of the face, and so is its prior."""

    def __init__(self, data: Dataset, load: Input) -> None:
        self.layout, self.place = data.layout, data.layout.loads.index(load)
        self.modes = modes_of(data, load)
        self.size = len(self.modes.rates)

    def moments(self, loads: np.ndarray) -> np.ndarray:
        return self.modes.moments(self.layout.split_loads(loads)[self.place])

    def root(self, prior: Matern) -> Root:
        return partial(np.multiply, (1 + self.modes.rates * prior.length**2) ** -0.5)

    def flux(self, weights: np.ndarray) -> np.ndarray:
        return self.modes.shares(weights) / self.layout.load_grids()[self.place].volumes.ravel()
