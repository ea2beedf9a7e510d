"""The reduced Petrov-Galerkin model of a linear PDE whose form is a sum Σ_q θ_q(μ) a_q(u, w).

Its test functions are the weighting functions 𝒩 of the trial basis at the centre of the ranges. They are optimal
there, and nearly so elsewhere. With the stored N × N parts a_q(φ_j, 𝒩_i), a prediction is one dense solve.
"""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.reduced import AffineForm
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.tensors import as_tensor, is_differentiated, register_constants, without_round_off

_VALUES_AT_ONCE = 300_000  # So many entries of matrices stay in the cache between their assembly and their solve.


class AffineVarMiON(torch.nn.Module):
    """β solves β Σ_q θ_q(μ) A_q = loads @ operator − Σ_q θ_q(μ) b_q, for the `matrices` A_q and the `vectors` b_q."""

    matrices: Tensor  # (Q, N, N)
    vectors: Tensor  # (Q, N)

    def __init__(self, form: AffineForm) -> None:
        super().__init__()
        self.network, self.factors, parts = form.network, form.factors, without_round_off(form.parts)
        self.operator = torch.nn.Parameter(as_tensor(form.loads).contiguous(), requires_grad=False)
        register_constants(self, matrices=parts[:, :-1], vectors=parts[:, -1])

    def forward(self, batch: Batch) -> Tensor:
        theta = batch.factors(self.factors)
        right = batch.times(self.operator) - theta @ self.vectors
        if not len(theta):
            return right
        if not is_differentiated(theta) and (theta == theta[0]).all():  # All samples share one matrix.
            return solve_rows(self._assembled(theta[:1]), right[None])[0]
        size = max(1, _VALUES_AT_ONCE // self.matrices[0].numel())
        blocks = zip(theta.split(size), right[:, None].split(size), strict=True)
        return torch.cat([solve_rows(self._assembled(factors), rows)[:, 0] for factors, rows in blocks])

    def _assembled(self, theta: Tensor) -> Tensor:
        return torch.tensordot(theta, self.matrices, 1)

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        """The combinations of the test functions that give β at μ."""
        tests = as_tensor(self.network.at(points).T).to(self.operator)
        return solve_rows(self._assembled(batch.factors(self.factors)), tests[None])[0]
