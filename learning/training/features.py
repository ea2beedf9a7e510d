"""The fixed features of the direct fit, and the smoothness priors on their weights."""

from dataclasses import dataclass

import numpy as np
import torch

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import ends_among
from pgvarmion.geometry.kronecker import by_axis, flat
from pgvarmion.learning.base.tensors import matern
from pgvarmion.learning.training.ridge import Root
from pgvarmion.spaces.tensor import Functions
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


PRIORS = (Matern(2.5, 0.1, True), Matern(2.5, 0.25, True), Matern(2.5, 0.6, True), Matern(3.5, 0.3))


class Features:
    """𝒩 is the cubic spline through its values at some of the sensors and at the ends of each axis.

    Those values are the weights, except on Dirichlet faces, where 𝒩 is 0.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.splines, self.cardinals, self.sites, self.free = [], [], [], []
        count = MAX_INNER_SITES[layout.dimension - 1]
        for axis, (low, high) in enumerate(layout.box):
            nodes = layout.sensors.nodes[axis]
            margin = 1e-6 * (high - low)
            inner = np.sort(nodes[(nodes > low + margin) & (nodes < high - margin)])
            if len(inner) > count:
                inner = np.interp(np.linspace(0, len(inner) - 1, count), np.arange(len(inner)), inner)
            sites = np.r_[low, inner, high]
            free = np.ones(len(sites), dtype=bool)
            free[[0, -1]] = np.logical_not(ends_among(layout.dirichlet, axis))
            splines = Splines.through(sites)
            cardinal = np.linalg.inv(splines(sites).toarray())[:, free]
            cardinal[~free] = 0
            self.splines.append(splines)
            self.cardinals.append(cardinal)
            self.sites.append((sites - low) / (high - low))
            self.free.append(free)
        self.shape = tuple(int(free.sum()) for free in self.free)
        # For each input grid and axis, γ_k B_i(x_k): (features, sensors).
        self.quadratures = [
            [
                (splines(x) @ cardinal).T * w
                for splines, cardinal, x, w in zip(self.splines, self.cardinals, g.nodes, g.weights, strict=True)
            ]
            for g in layout.load_grids()
        ]

    def moments(self, loads: np.ndarray) -> np.ndarray:
        """z_i = Σ_k γ_k B_i(x_k) f(x_k), plus the same on each face: (samples, load points) -> (samples, features)."""
        pairs = zip(self.quadratures, self.layout.split_loads(loads), strict=True)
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
        return Functions(tuple(self.splines), by_axis(self.cardinals, weights.reshape(-1, *self.shape)))
