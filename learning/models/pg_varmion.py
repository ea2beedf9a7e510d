"""PG-VarMiON, as in the paper's section 3.

    β = Σ_k γ_k 𝒩(x_k) f(x_k) + Σ_k γ_k^b 𝒩(x_k^b) η(x_k^b),    û = β·Φ,    learned ψ = M 𝒩

x_k and γ_k are the sensors and their weights, b marks those on Neumann faces, Φ is the trial basis and M its
mass matrix. 𝒩(x) has one output for each of the N trial functions; it is the hat network of section 4.2.
Past the paper, Dirichlet values g may be an input. They add Σ_k γ_k ℱ(x_k) g(x_k), where ℱ learns the flux of 𝒩.
"""

from typing import ClassVar

import numpy as np
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.models.hat import HatNetwork, locations
from pgvarmion.learning.models.network import FixedTrunk, Network
from pgvarmion.learning.models.trial import PetrovGalerkin


class HatVarMiON(FixedTrunk, PetrovGalerkin):
    """The paper's PG-VarMiON. 𝒩 does not depend on the inputs, so a batch needs one pass over the sensors."""

    architecture = "pg-varmion"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | HatNetwork.STORED_NAMES | {"network": "network", "flux": "flux"}
    sensors: Tensor
    quadrature: Tensor

    def build(self) -> None:
        super().build()
        layout = self.layout
        self.network = HatNetwork(layout, len(self.basis), self.recipe)
        self.volume = float(layout.sensors.volumes.sum())
        weighed, driven = np.split(layout.load_points, [layout.weighed_points])
        self.flux = HatNetwork(layout, len(self.basis), self.recipe) if len(driven) else None
        self.constant("sensors", np.vstack([self._locations(weighed), locations(layout, driven, 0, ())]))
        self.constant("quadrature", layout.load_weights / self.volume)

    def _locations(self, points: np.ndarray) -> np.ndarray:
        return locations(self.layout, points, self.recipe.cutoff, self.layout.psi_zero_on)

    def normalise(self, data: Dataset) -> None:
        """One ψ weighs f and flux alike, so they share a scale."""
        super().normalise(data)
        # Values of both signs cancel in a load; the factor allows for that, and keeps 𝒩 near 1.
        sizes, count = 0.1 * np.abs(data.loads).mean(axis=0) * self.quadrature.numpy(), self.layout.weighed_points
        self.input_scale[:count], self.input_scale[count:] = sizes[:count].sum() or 1.0, sizes[count:].sum() or 1.0

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        """β for (samples, load points) values of f and η: (samples, N)."""
        count = self.layout.weighed_points
        beta = self._sum(self.network, slice(count), rows, mu)
        if self.flux is not None:
            beta = beta + self._sum(self.flux, slice(count, None), rows, mu)
        return self.drifted(beta, mu)

    def _sum(self, network: HatNetwork, part: slice, rows: Tensor, mu: Tensor | None) -> Tensor:
        """Σ_k γ_k network(x_k) rows[:, k] over a part of the sensors."""
        rows, sensors, quadrature = rows[:, part], self.sensors[part], self.quadrature[part]
        if mu is None and len(rows) > rows.shape[1]:
            return rows @ (network(sensors) * quadrature[:, None])
        return network.integrate(sensors, mu, rows * quadrature)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """𝒩 at (n, d) points, in the units of the data: (n, N)."""
        where = self.as_tensor(self._locations(points))
        values = self.network(where) if mu is None else self.network(where, mu[None])[0]
        return values * (self.mode_scale * self.output_scale * self.trial_scale / (self.volume * self.input_scale[0]))
