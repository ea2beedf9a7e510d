"""PG-VarMiON, as in the paper's section 3.

    β = Σ_k γ_k 𝒩(x_k) f(x_k) + Σ_k γ_k^b 𝒩(x_k^b) η(x_k^b),    û = β·Φ,    learned ψ = M 𝒩

x_k and γ_k are the sensors and their weights, b marks those on Neumann faces, Φ is the trial basis and M its
mass matrix. 𝒩(x) has one output for each of the N trial functions; it is the hat network of section 4.2.
"""

from typing import ClassVar

import numpy as np
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.base.hat import HatNetwork, locations
from pgvarmion.learning.base.network import FixedTrunk, Network
from pgvarmion.learning.base.trial import PetrovGalerkin


class HatVarMiON(FixedTrunk, PetrovGalerkin):
    """The paper's PG-VarMiON. 𝒩 does not depend on the inputs, so a batch needs one pass over the sensors."""

    architecture = "pg-varmion"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | HatNetwork.STORED_NAMES | {"network": "network"}
    sensors: Tensor
    quadrature: Tensor

    def build(self) -> None:
        super().build()
        layout = self.layout
        self.network = HatNetwork(layout, len(self.basis), self.recipe)
        self.volume = float(layout.sensors.volumes.sum())
        self.constant("sensors", locations(layout, layout.load_points, self.recipe.cutoff))
        self.constant("quadrature", layout.load_weights / self.volume)

    def normalise(self, data: Dataset) -> None:
        """One ψ weighs f and flux alike, so they share a scale."""
        super().normalise(data)
        # Values of both signs cancel in a load; the factor allows for that, and keeps 𝒩 near 1.
        self.input_scale.fill_(0.1 * (np.abs(data.loads) @ self.quadrature.numpy()).mean() or 1.0)

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        """β for (samples, load points) values of f and η: (samples, N)."""
        if mu is None and len(rows) > rows.shape[1]:
            return rows @ (self.network(self.sensors) * self.quadrature[:, None])
        return self.drifted(self.network.integrate(self.sensors, mu, rows * self.quadrature), mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """𝒩 at (n, d) points, in the units of the data: (n, N)."""
        where = self.as_tensor(locations(self.layout, points, self.recipe.cutoff))
        values = self.network(where) if mu is None else self.network(where, mu[None])[0]
        return values * (self.mode_scale * self.output_scale * self.trial_scale / (self.volume * self.input_scale[0]))
