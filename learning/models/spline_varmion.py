"""PG-VarMiON with a spline for its network. It predicts with two matrix products."""

from typing import Any, Self

import h5py
import numpy as np
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.models.trial import PetrovGalerkin
from pgvarmion.learning.numerics.symbols import (
    Combination,
)
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.storage import read_weighting, write_weighting


class SplineVarMiON(PetrovGalerkin):
    """𝒩 is a spline, or on a mesh a finite element function. The direct fit or an adjoint solve gives it."""

    architecture = "spline-varmion"
    operator: Tensor

    def __init__(self, layout: Layout, basis: Functions, network: Weighting) -> None:
        super().__init__(layout, basis)
        self.network = network
        self.constant("operator", layout.quadrature_matrix(network))

    @classmethod
    def from_weighting_functions(cls, layout: Layout, basis: Functions, psi: Weighting) -> Self:
        """The optimal Petrov-Galerkin method of the paper's section 2.2: 𝒩 = M⁻¹ψ."""
        return cls(layout, basis, psi.mixed(np.linalg.inv(layout.gram(basis))))

    @property
    def parameter_count(self) -> int:
        """Coefficients on Dirichlet faces are fixed at 0, and do not count."""
        return int(np.count_nonzero(self.network.psi.coefficients)) + self.network.flux.size

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        return loads @ self.operator

    def formula(self, batch: SymbolicBatch) -> Combination:
        return Combination(batch.times(self.operator, "operator").named("beta"))

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        return self.as_tensor(self.network.psi.at(points).T)

    def write_weights(self, writer: Writer) -> None:
        write_weighting(writer, "network", self.network)

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        return cls(layout, basis, read_weighting(file, "network"))
