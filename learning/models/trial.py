"""Models on a fixed trial basis, and among them those with the Petrov-Galerkin structure."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import by_axis, dense, flat
from pgvarmion.learning.core.base import Response
from pgvarmion.learning.inputs.batch import Batch, centred_scalars
from pgvarmion.learning.model import ByFace, Model, Parameters
from pgvarmion.learning.numerics.tensors import product
from pgvarmion.problem.inputs import by_input, completed
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions

_MOST_GRADIENTS = 2_000_000  # For more gradients of trial functions, it is cheaper to differentiate û itself.


class BasisModel(Model):
    """A model that predicts the coefficients β of û = offset + β·Φ, on a fixed trial basis Φ."""

    basis: Functions
    trial: Tensor
    mixing: Tensor
    last_factor: Tensor

    def __init__(self, layout: Layout, basis: Functions) -> None:
        super().__init__(layout, basis)
        self.constant("trial", flat(basis.on(layout.nodes)))
        self.separable = False
        if isinstance(basis, TensorFunctions):
            self._try_to_separate(basis)

    def _try_to_separate(self, basis: TensorFunctions) -> None:
        """Prepare to evaluate β·Φ axis by axis. That is much faster if the last axis has few functions, as sines do."""
        layout = self.layout
        *factors, last = (dense(factor(x)) for factor, x in zip(basis.factors, layout.nodes.coordinates, strict=True))
        self.separable = layout.dimension > 1 and 4 * last.shape[1] < min(len(last), len(basis))
        if self.separable:
            self.constant("mixing", flat(by_axis([*factors, np.eye(last.shape[1])], basis.coefficients)))
            self.constant("last_factor", last.T)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        """The coefficients β for (samples, load points) loads and (samples, parameters) μ: (samples, N)."""
        raise NotImplementedError

    def expand(self, coefficients: Tensor, points: np.ndarray | None) -> Tensor:
        """β·Φ: (samples, N) -> (samples, points), at the output nodes if None."""
        if points is not None:
            return coefficients @ self.as_tensor(self.basis.at(points))
        if not self.separable:
            return product(coefficients, self.trial)
        lines = product(coefficients, self.mixing).view(-1, len(self.last_factor))
        return product(lines, self.last_factor).view(-1, self.layout.nodes.size)

    def batch_coefficients(self, batch: Batch) -> Tensor:
        return self.coefficients(batch.rows(self.layout.sensors), batch.mu)

    def nodal_response(self, batch: Batch, coefficients: Tensor) -> Tensor:
        return self.expand(coefficients, None)

    def response_gradients(self, batch: Batch, coefficients: Tensor, points: np.ndarray) -> Tensor:
        if len(self.basis) * len(points) > _MOST_GRADIENTS:
            return super().response_gradients(batch, coefficients, points)
        return torch.tensordot(coefficients, self.as_tensor(self.basis.gradient_at(points)), 1)

    def finest_functions(self) -> np.ndarray:
        return self.basis[-3:].on(self.layout.nodes)

    def sketch(self, tests: np.ndarray) -> np.ndarray:
        return self.trial.numpy() @ tests.T

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Response:
        coefficients = self.batch_coefficients(batch)
        return Response(self.expand(coefficients, points), coefficients)


class PetrovGalerkin(BasisModel):
    """A model with β = (f, 𝒩) + (η, 𝒩)_Γ by the sensors' quadrature. Its weighting functions are ψ = M 𝒩.

    Dirichlet values that are an input add a similar integral, with the flux of 𝒩 in place of 𝒩.
    """

    @property
    def has_weighting_functions(self) -> bool:
        return self.layout.weighed_points > 0

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """𝒩 at (n, d) points for one (parameters,) vector: (n · components, N)."""
        raise NotImplementedError

    def weighting_functions(self, points: Any, parameters: Parameters = None, *, fields: ByFace = None) -> np.ndarray:
        """ψ = M 𝒩 at (n, d) points: (N, n)."""
        if not self.has_weighting_functions:
            raise InputError("The training data had no f and no flux, so the model has no weighting functions.")
        values = completed(by_input({"parameters": parameters, "fields": fields}), self.layout.scalars)
        columns = centred_scalars(self.layout, values, self.as_tensor)
        if any(column.numel() != 1 for column in columns):
            raise InputError("Weighting functions are given for one sample at a time. Pass one number per parameter.")
        with torch.no_grad():
            network = self.network_at(self.layout.checked_points(points), torch.hstack(columns) if columns else None)
        return self.layout.psi_components.at_points(self.layout.gram(self.basis) @ network.cpu().numpy().T)

    def batch_coefficients(self, batch: Batch) -> Tensor:
        """β, also for loads on a finer grid than the model's sensors.

        What the sensors can represent goes through them, because training has compensated the error of their rule. The
        remaining detail would be aliased there, so it is integrated by a Gauss rule as fine as the given grid.

        The weighting functions are 0 on faces where u is an input, so the detail of those inputs adds nothing.
        """
        rule = self.layout.sensors.finer_rule(batch.sensors, self.layout.box)
        if rule is None or batch.mu is not None:
            return super().batch_coefficients(batch)
        grids = self.layout.load_grids(rule)
        weights = self.as_tensor(np.concatenate([grid.volumes.ravel() for grid in grids]))
        network = self.network_at(np.concatenate([grid.points for grid in grids]), None)
        count = self.layout.psi_components.count
        network = network[count * np.arange(len(weights)) + self.layout.psi_numbers(grids) % count]
        return super().batch_coefficients(batch) + batch.detail(rule) * weights @ network
