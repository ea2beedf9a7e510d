"""The reduced Petrov-Galerkin model of a linear PDE whose form is a sum Σ_q θ_q(μ) a_q(u, w).

Its test functions are the weighting functions 𝒩 of the trial basis at the centre of the ranges. They are optimal
there, and nearly so elsewhere. With the stored N × N parts a_q(φ_j, 𝒩_i), a prediction is one dense solve.
"""

from typing import Any, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import AffineForm
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.inputs.batch import Batch, factor_values, named_parameters
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.models.trial import PetrovGalerkin
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.symbols import (
    Combination,
    constant,
    solve,
)
from pgvarmion.learning.numerics.tensors import is_differentiated
from pgvarmion.spaces.functions import Functions

_VALUES_AT_ONCE = 300_000  # So many entries of matrices stay in the cache between their assembly and their solve.


class AffineVarMiON(PetrovGalerkin):
    """û = offset + β·Φ, where [β, 1] Σ_q θ_q(μ) parts_q = loads @ operator."""

    architecture = "affine-varmion"
    parts: Tensor

    def __init__(self, layout: Layout, basis: Functions, form: AffineForm) -> None:
        super().__init__(layout, basis)
        self.network, self.factors = form.network, form.factors
        self.operator = torch.nn.Parameter(self.as_tensor(form.loads).contiguous(), requires_grad=False)
        self.constant("parts", form.parts)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        assert mu is not None
        return self._solve(loads @ self.operator, self._factors(mu))

    def batch_coefficients(self, batch: Batch) -> Tensor:
        return self._solve(batch.times(self.operator), batch.factors(self.factors))

    def _factors(self, mu: Tensor) -> Tensor:
        return factor_values(self.factors, named_parameters(self.layout, mu), mu)

    def _solve(self, weighed: Tensor, factors: Tensor) -> Tensor:
        """β for the (samples, N) integrals of the loads with the test functions, and the (samples, Q) values θ_q."""
        right = weighed - factors @ self.parts[:, -1]
        if not len(factors):
            return right
        if not is_differentiated(factors) and (factors == factors[0]).all():  # All samples share one matrix.
            return solve_rows(self._matrices(factors[:1]), right[None])[0]
        size = max(1, _VALUES_AT_ONCE // self.parts[0].numel())
        blocks = zip(factors.split(size), right[:, None].split(size), strict=True)
        return torch.cat([solve_rows(self._matrices(theta), rows)[:, 0] for theta, rows in blocks])

    def _matrices(self, factors: Tensor) -> Tensor:
        modes = self.parts.shape[2]
        return (factors @ self.parts.flatten(1)[:, : modes**2]).view(-1, modes, modes)

    def formula(self, batch: SymbolicBatch) -> Combination:
        theta = batch.factors(self.factors)
        matrix = (theta @ constant(self.parts[:, :-1].flatten(1), "matrices")).named("matrix")
        right = batch.times(self.operator, "operator") - theta @ constant(self.parts[:, -1], "vectors")
        return Combination(solve(matrix, right.named("right")).named("beta"))

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """The combinations of the test functions that give β at μ."""
        assert mu is not None
        matrices = self._matrices(self._factors(mu[None]))
        return solve_rows(matrices, self.as_tensor(self.network.at(points).T)[None])[0]

    def make_estimator(self, data: Dataset, validation: Any, probes: Any) -> Estimator:
        """The `validation` is the probes of the form."""
        return super().make_estimator(data, None, validation)

    def write_weights(self, writer: Writer) -> None:
        AffineForm(self.network, self.operator.detach().cpu().numpy(), self.factors, self.parts.cpu().numpy()).write(
            writer
        )

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        return cls(layout, basis, AffineForm.read(file))
