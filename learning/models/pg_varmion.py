"""PG-VarMiON."""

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
        if mu is None and len(rows) > rows.shape[1]:
            return rows @ (self.network(self.sensors) * self.quadrature[:, None])
        return self.drifted(self.network.integrate(self.sensors, mu, rows * self.quadrature), mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        where = self.as_tensor(locations(self.layout, points, self.recipe.cutoff))
        values = self.network(where) if mu is None else self.network(where, mu[None])[0]
        return values * (self.mode_scale * self.output_scale * self.trial_scale / (self.volume * self.input_scale[0]))
