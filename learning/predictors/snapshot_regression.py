"""The predictor for snapshots: solutions that depend on parameters μ, and on no other input."""

from typing import Any

import torch
from torch import Tensor

from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.kernels import KERNELS, distance_from_zeros, distances
from pgvarmion.learning.numerics.tensors import as_tensor, labelled, register_constants


class SnapshotRegression(torch.nn.Module):
    """The kernel regression β(μ) = mean + Σ_j k(μ, μ_j) w_j over the training snapshots j.

    The μ_j are the `centres`, `lengths` has the length scale of each parameter, and k is `KERNELS[kernel]`.

    The `zeros` are the μ of zero snapshots from which the others jump away. They are no part of the regression, and β
    falls to 0 toward each of them.
    """

    centres: Tensor
    lengths: Tensor
    mean: Tensor
    zeros: Tensor | None

    def __init__(self, kernel: int, centres: Any, lengths: Any, mean: Any, weights: Any, zeros: Any = ()) -> None:
        super().__init__()
        self.kernel, self.weights = kernel, torch.nn.Parameter(as_tensor(weights), requires_grad=False)
        register_constants(self, centres=centres, lengths=lengths, mean=mean, zeros=zeros if len(zeros) else None)

    def forward(self, batch: Batch) -> Tensor:
        assert batch.mu is not None
        terms = KERNELS[self.kernel](distances(batch.mu, self.centres, self.lengths))
        beta = self.mean + labelled(terms, "terms") @ self.weights
        if self.zeros is None:
            return beta
        return beta * distance_from_zeros(batch.mu, self.zeros, self.centres).clamp(max=1)[:, None] ** 2
