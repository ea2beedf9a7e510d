"""Fixed trial bases on a box, and the projection on any basis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES, Box, ends_among
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.line import gauss
from pgvarmion.geometry.points import Norm
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions, products
from pgvarmion.spaces.univariate import BoundaryLayers, Sinusoids, Splines


def sine_basis(
    box: Box, neumann: Sequence[str], count: int, gradient_weight: float, periodic: Sequence[str] = ()
) -> TensorFunctions:
    """Orthonormal products of `count` sinusoids per axis. Each has a zero derivative on the `neumann` faces, and a zero
    value on the others.

    They are ordered by their highest index max(i, j, k), so the first 16 in 2D are those with i, j ≤ 4. Imported data
    states no boundary conditions, so its basis vanishes on every face without a flux. A `periodic` axis gets the first
    terms of its Fourier series.
    """
    factors = []
    for axis, ends in enumerate(box):
        if AXES[axis] in periodic:
            terms = np.arange(count)
            factors.append(Sinusoids(2.0 * ((terms + 1) // 2), np.where(terms % 2, 0, np.pi / 2), *ends))
            continue
        free_low, free_high = ends_among(neumann, axis)
        half_periods = np.arange(1, count + 1) - (free_low + free_high) / 2
        factors.append(Sinusoids(half_periods, np.full(count, np.pi / 2 if free_low else 0.0), *ends))
    sinusoids = products(factors)
    shells = np.indices([count] * len(box)).max(axis=0).ravel()
    scaling = np.diag(np.diag(sinusoids.gram(gradient_weight)) ** -0.5)
    return sinusoids.mixed(scaling[np.argsort(shells, kind="stable")])


def spline_basis(box: Box, dirichlet: Sequence[str], count: int) -> TensorFunctions:
    """Products of `count` uniform cubic B-splines per axis that vanish on Dirichlet faces. They are not orthonormal."""
    factors, kept = [], []
    for axis, ends in enumerate(box):
        low, high = ends_among(dirichlet, axis)
        factors.append(Splines.on_edges(np.linspace(*ends, count + low + high - 2)))
        kept.append(slice(int(low), low + count))
    everything = products(factors).coefficients
    shape = everything.shape[1:]
    return TensorFunctions(everything.reshape(*shape, *shape)[tuple(kept)].reshape(-1, *shape), tuple(factors))


def boundary_layer_basis(box: Box, peclet: float, gradient_weight: float) -> TensorFunctions:
    """The paper's five sines and ten boundary-layer functions, orthonormalised by QR. Gram-Schmidt loses 11 digits."""
    raw = BoundaryLayers(5, 10, peclet, *box[0])
    x, w = gauss(raw.edges, 5)
    samples = np.vstack([raw(x), np.sqrt(gradient_weight) * raw(x, derivative=True)])
    triangle = np.linalg.qr(np.sqrt(np.tile(w, 2))[:, None] * samples, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return TensorFunctions(linalg.solve_triangular(triangle, np.eye(len(raw))).T, (raw,))


class Projection:
    """The best approximation ū = b·Φ of u in a discrete norm, where M b = (u, Φ) (the paper's equation 2.8)."""

    def __init__(self, basis: Functions, norm: Norm) -> None:
        self.values = basis.on(norm.nodes)
        dual = norm.dual(self.values)
        self.gram = dual @ flat(self.values).T
        sizes = np.sqrt(self.gram.diagonal())
        if not sizes.all() or np.linalg.cond(self.gram / np.outer(sizes, sizes)) > 1e10:
            raise InputError(
                f"The {len(basis)} trial functions are linearly dependent on the {norm.nodes.size} output nodes. "
                "Use a smaller basis, or more nodes."
            )
        self.functionals = np.linalg.inv(self.gram) @ dual
        self.root = np.linalg.cholesky(self.gram)

    def coefficients(self, u: np.ndarray) -> np.ndarray:
        """The coefficients b of the projection: (samples, *nodes) -> (samples, N)."""
        return flat(u) @ self.functionals.T

    def orthonormal(self, u: np.ndarray) -> np.ndarray:
        """The coefficients bᵀL, for the Gram matrix LLᵀ. Their Euclidean length is ‖ū‖."""
        return self.coefficients(u) @ self.root

    def __call__(self, u: np.ndarray) -> Any:
        return np.tensordot(self.coefficients(u), self.values, 1)
