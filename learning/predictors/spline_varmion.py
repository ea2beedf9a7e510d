"""PG-VarMiON with a spline for its network. It predicts with one matrix product."""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import as_tensor, register_constants, without_round_off
from pgvarmion.spaces.functions import Weighting


class SplineVarMiON(torch.nn.Module):
    """β = (f, 𝒩) + (η, 𝒩)_Γ by the sensors' quadrature, where 𝒩 is a spline, or on a mesh a finite element function.

    Dirichlet values that are an input add a similar integral, with the flux of 𝒩 in place of 𝒩.
    """

    operator: Tensor

    def __init__(self, layout: Layout, network: Weighting) -> None:
        super().__init__()
        self.network = network
        register_constants(self, operator=without_round_off(layout.quadrature_matrix(network)))

    @property
    def parameter_count(self) -> int:
        """Coefficients on Dirichlet faces are fixed at 0, and do not count."""
        return int(np.count_nonzero(self.network.psi.coefficients)) + self.network.flux.size

    def forward(self, batch: Batch) -> Tensor:
        return batch.rows @ self.operator

    @property
    def matrix(self) -> Tensor:
        return self.operator

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        return as_tensor(self.network.psi.at(points).T).to(self.operator)
