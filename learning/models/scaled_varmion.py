"""The paper's PG-VarMiON, extended to problems in any units and with more kinds of input."""

from typing import ClassVar

import numpy as np
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.layers.hat_network import HatNetwork
from pgvarmion.learning.models.network import FixedTrunk
from pgvarmion.learning.models.pg_varmion import PGVarMiON


class ScaledVarMiON(FixedTrunk, PGVarMiON):
    """The model `pg-varmion`. On the paper's problems, without `normalise`, it computes just what PGVarMiON does.

    It adds three things. Its network works on inputs and outputs of unit size. Dirichlet values g that are an input add
    Σ_k γ_k ℱ(x_k) g(x_k) to β, where a second network ℱ learns the flux of 𝒩, and likewise the weight of each
    source. And it can learn a `drift`.
    """

    architecture = "pg-varmion"
    STORED_NAMES: ClassVar = PGVarMiON.STORED_NAMES | {"flux": "flux"}

    def build(self) -> None:
        super().build()
        layout = self.layout
        self.volume = float(layout.sensors.volumes.sum())
        self.quadrature /= self.volume
        self.flux = None
        if layout.driven or layout.sources:
            self.flux = HatNetwork(layout, len(self.basis), self.recipe, self.count)
            self.sensors[layout.weighed_points :, -1] = 1  # The flux of 𝒩 has no cut-off.

    def normalise(self, data: Dataset) -> None:
        """f and the fluxes share one scale, because one network weighs them. The Dirichlet inputs share another."""
        super().normalise(data)
        # Positive and negative values cancel in the integral of a load. The factor 0.1 allows for that, so that the
        # network's outputs stay near 1.
        sizes, count = 0.1 * np.abs(data.loads).mean(axis=0) * self.quadrature.numpy(), self.layout.weighed_points
        self.input_scale[:count] = sizes[:count].sum() or 1.0
        self.input_scale[count:] = self.as_tensor(np.where(sizes > 0, sizes, 1.0)[count:])  # Each source has its own.
        self.input_scale[self.layout.dirichlet_points] = sizes[self.layout.dirichlet_points].sum() or 1.0

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        if self.flux is None:
            return self.drifted(PGVarMiON.coefficients(self, rows, mu), mu)
        count = self.layout.weighed_points
        beta = self.network.integrate(self.sensors[:count], self.quadrature[:count], rows[:, :count], mu)
        beta = beta + self.flux.integrate(self.sensors[count:], self.quadrature[count:], rows[:, count:], mu)
        return self.drifted(beta, mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """𝒩 in the units of the data."""
        scale = self.mode_scale * self.output_scale * self.trial_scale / (self.volume * self.input_scale[0])
        return super().network_at(points, mu) * scale
