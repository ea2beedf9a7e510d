"""PG-VarMiON for a family of problems with parameters μ, whose weights come from a least-squares fit."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.kernels import distances, matern
from pgvarmion.learning.numerics.tensors import (
    as_tensor,
    is_differentiated,
    labelled,
    register_constants,
    without_round_off,
)
from pgvarmion.spaces.functions import Weighting

_MOST_TERMS = 1_000_000  # At most this many values of terms are computed at once, so that they stay in the cache.


class Kernel(torch.nn.Module):
    """One term per training sample j: (z·z_j) k(μ, μ_j), with a Matérn-5/2 kernel k.

    The z_j are the `anchors` and the μ_j the `centres`. It follows a sharp dependence on μ wherever the samples are
    dense enough, but its cost grows with their number.
    """

    anchors: Tensor
    centres: Tensor
    lengths: Tensor

    def __init__(self, anchors: Tensor, centres: Tensor, lengths: Tensor) -> None:
        super().__init__()
        register_constants(self, anchors=anchors, centres=centres, lengths=lengths)

    def forward(self, z: Tensor, mu: Tensor) -> Tensor:
        """The terms for (samples, r) loads z and (samples, parameters) μ: (samples, training samples)."""
        is_shared = len(mu) > 1 and not is_differentiated(mu) and (mu == mu[0]).all()
        return z @ self.anchors.T * matern(distances(mu[:1] if is_shared else mu, self.centres, self.lengths), 2.5)


class Polynomial(torch.nn.Module):
    """The terms z_i · s_p · Π_a T_(k_pa)(μ_a), where the T_k are Chebyshev polynomials.

    Each product p of polynomials has a row k_p of `degrees`, a factor s_p in `scales`, and is paired with the first
    `counts[p]` entries of z. It needs a smooth dependence on μ, takes any number of samples, and predicts fastest.
    """

    degrees: Tensor
    counts: Tensor
    scales: Tensor

    def __init__(self, degrees: Tensor, counts: Tensor, scales: Tensor) -> None:
        super().__init__()
        for name, values in {"degrees": degrees, "counts": counts, "scales": scales}.items():
            self.register_buffer(name, values, persistent=False)
        self.highest = int(degrees.max())
        self.z_numbers = np.concatenate([np.arange(count) for count in counts.tolist()])  # of each term
        self.product_numbers = np.arange(len(counts)).repeat(counts.tolist())

    @classmethod
    def strongest(cls, z_variances: np.ndarray, decays: np.ndarray, terms: int) -> "Polynomial":
        """Choose the `terms` terms with the largest prior variance, z_variances[i] · Π_a decays[a]^(k_a).

        `z_variances` must be in falling order.
        """
        degrees, variances = np.zeros((1, 0), dtype=int), np.ones(1)
        for decay in decays:
            grown = np.multiply.outer(variances, decay ** np.arange(64.0))
            old, new = np.unravel_index(np.argsort(-grown, axis=None, kind="stable")[:terms], grown.shape)
            degrees, variances = np.c_[degrees[old], new], grown[old, new]
        joint = np.multiply.outer(variances, z_variances)
        counts = np.bincount(np.argsort(-joint, axis=None, kind="stable")[:terms] // len(z_variances))
        return cls(*(torch.from_numpy(a[: len(counts)]) for a in (degrees, counts, np.sqrt(variances))))

    def forward(self, z: Tensor, mu: Tensor) -> Tensor:
        """The terms for (samples, r) loads z and (samples, parameters) μ: (samples, terms)."""
        polynomials = [torch.ones_like(mu), mu]
        for _ in range(self.highest - 1):
            polynomials.append(2 * mu * polynomials[-1] - polynomials[-2])
        table = labelled(torch.stack(polynomials, dim=2), "chebyshev")
        products = table[:, torch.arange(mu.shape[1]), self.degrees].prod(dim=2) * self.scales
        # Whole rows are faster to gather than columns, so the samples are on the last axis here.
        of_z, of_products = z.T.contiguous()[self.z_numbers], products.T.contiguous()[self.product_numbers]
        return (of_z * of_products).T


# A way for 𝒩 to depend on μ. It maps the (samples, r) encoded loads z and μ to terms T(z, μ), which are linear in z.
Dependence = Kernel | Polynomial


class ParametricVarMiON(torch.nn.Module):
    """β = T(z, μ) W, for the terms T of the `dependence` and the `weights` W.

    z holds the integrals of the loads against the fixed functions `shapes`, plus `constant_load`. T is linear in z, so
    𝒩(x; μ) = T(shapes(x), μ) W. `constant_load` is zero unless u for zero loads varies with μ, as it does with fixed
    Dirichlet values.
    """

    operator: Tensor
    constant_load: Tensor

    def __init__(
        self, layout: Layout, shapes: Weighting, constant_load: np.ndarray, dependence: Dependence, weights: Tensor
    ) -> None:
        super().__init__()
        self.shapes, self.dependence = shapes, dependence
        self.weights = torch.nn.Parameter(weights.contiguous(), requires_grad=False)
        operator = without_round_off(layout.quadrature_matrix(shapes))
        register_constants(self, operator=operator, constant_load=constant_load)

    def forward(self, batch: Batch) -> Tensor:
        z = torch.addmm(self.constant_load, batch.rows, self.operator)
        return self._from_loads(labelled(z, "z"), batch.mu)

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        assert batch.mu is not None
        unit, shapes = torch.eye(len(self.shapes)).to(self.weights), as_tensor(self.shapes.psi.at(points).T)
        return shapes.to(unit) @ self._from_loads(unit, batch.mu.expand(len(unit), -1))

    def _from_loads(self, z: Tensor, mu: Any) -> Tensor:
        """β = T(z, μ) W, computed for a few samples at a time: (samples, N)."""
        size = max(1, _MOST_TERMS // len(self.weights))
        pieces = zip(z.split(size), mu.split(size), strict=True)
        return torch.cat([labelled(self.dependence(*piece), "terms") @ self.weights for piece in pieces])
