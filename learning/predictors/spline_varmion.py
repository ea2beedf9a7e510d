"""PG-VarMiON with a spline for its network. It predicts with one matrix product."""

from collections.abc import Callable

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
        return with_finer_detail(batch.rows(batch.layout.sensors) @ self.operator, batch, self.network_at)

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        return as_tensor(self.network.psi.at(points).T).to(self.operator)


def with_finer_detail(beta: Tensor, batch: Batch, network_at: Callable[[np.ndarray, Batch], Tensor]) -> Tensor:
    """Add to β what the sensors miss of loads on a finer grid.

    What the sensors can represent goes through them, because training has compensated the error of their rule. The
    remaining detail would be aliased there, so it is integrated by a Gauss rule as fine as the given grid.

    The weighting functions are 0 on faces where u is an input, so the detail of those inputs adds nothing.
    """
    layout = batch.layout
    rule = layout.sensors.finer_rule(batch.sensors, layout.box)
    if rule is None or batch.mu is not None:
        return beta
    grids, count = layout.load_grids(rule), layout.psi_components.count
    weights = as_tensor(np.concatenate([grid.volumes.ravel() for grid in grids])).to(beta)
    network = network_at(np.concatenate([grid.points for grid in grids]), batch)
    network = network[count * np.arange(len(weights)) + layout.psi_numbers(grids) % count]
    return beta + batch.detail(rule) * weights @ network
