"""PG-VarMiON, as the paper's section 3 defines it. Numbers in brackets are the paper's equations."""

from typing import ClassVar

import numpy as np
from torch import Tensor

from pgvarmion.learning.layers.hat_network import HatNetwork, component_markers, locations
from pgvarmion.learning.models.network import Network
from pgvarmion.learning.models.trial import PetrovGalerkin


class PGVarMiON(Network, PetrovGalerkin):
    """The Petrov-Galerkin variationally mimetic operator network.

    It mimics the optimal Petrov-Galerkin method, M ū = (f, Ψ) + (η, Ψ)_Γ (3.5), with one network 𝒩 in place of M⁻¹Ψ:

        β = A G F + Aᵇ Gᵇ N     (3.7)   `coefficients`
        û(x) = β·Φ(x)           (3.8)   `expand`, from BasisModel
        Ψ̂(x) = M 𝒩(x)           (3.6)   `weighting_functions`, from PetrovGalerkin

    Φ is the trial basis and M its mass matrix. F holds f at the sensors x_k, G their quadrature weights γ_k, and
    A_ik = 𝒩_i(x_k). N, Gᵇ and Aᵇ are the same for the flux η on the Neumann faces. Here the boundary sensors follow the
    others in one list, so both terms of (3.7) are one sum. The loss (3.12) is in training/loss.py.

    `mu` is None in the paper's setting. With parameters, it is a further input of 𝒩. So is the number of a
    component, if f has several.
    """

    STORED_NAMES: ClassVar = Network.STORED_NAMES | HatNetwork.STORED_NAMES | {"network": "network"}
    sensors: Tensor  # the sensors x_k, each with the value of the paper's cut-off function (4.4) there
    quadrature: Tensor  # the quadrature weights γ_k

    def build(self) -> None:
        numbers = self.layout.psi_numbers(self.layout.load_grids())
        self.count = 1 + int(numbers.max())
        self.network = HatNetwork(self.layout, len(self.basis), self.recipe, self.count)  # 𝒩: one output for each φ_i
        self.constant("sensors", self.with_cutoff(self.layout.load_points, numbers))
        self.constant("quadrature", self.layout.load_weights)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        """β_i = Σ_k γ_k 𝒩_i(x_k) loads_k (3.7): (samples, sensors) -> (samples, N)."""
        return self.network.integrate(self.sensors, self.quadrature, loads, mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        """𝒩 at (n, d) points: (n · components, N)."""
        numbers = np.arange(self.layout.psi_components.count)
        where = self.as_tensor(self.with_cutoff(points.repeat(len(numbers), axis=0), np.tile(numbers, len(points))))
        return self.network(where) if mu is None else self.network(where, mu[None])[0]

    def with_cutoff(self, points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The points as 𝒩 takes them, with the cut-off (4.4) that makes 𝒩 vanish on the Dirichlet faces."""
        return locations(
            self.layout, points, self.recipe.cutoff, self.layout.psi_zero_on, component_markers(numbers, self.count)
        )
