"""BNet: a matrix in place of the Petrov-Galerkin structure."""

from typing import Any, ClassVar, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.models.network import FixedTrunk, Network
from pgvarmion.learning.models.trial import BasisModel
from pgvarmion.learning.numerics.symbols import (
    Combination,
)
from pgvarmion.spaces.functions import Functions


class BNet(FixedTrunk):
    """û = (B F)·Φ, for the loads F at the sensors and an (N, loads) matrix B (the paper's section 4.2)."""

    architecture = "bnet"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | {"branch": "branch"}

    def build(self) -> None:
        super().build()
        self.branch = torch.nn.Linear(len(self.input_scale), len(self.basis), bias=False)

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        return self.branch(rows)


class MatrixModel(BasisModel):
    """BNet fitted by least squares: β = loads @ matrix."""

    architecture = "matrix"

    def __init__(self, layout: Layout, basis: Functions, matrix: np.ndarray) -> None:
        super().__init__(layout, basis)
        self.matrix = torch.nn.Parameter(self.as_tensor(matrix), requires_grad=False)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        return loads @ self.matrix

    def formula(self, batch: SymbolicBatch) -> Combination:
        return Combination(batch.times(self.matrix, "operator").named("beta"))

    def write_weights(self, writer: Writer) -> None:
        writer.array("matrix", self.matrix.cpu().numpy(), ["input", "mode"])

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        return cls(layout, basis, file["matrix"][()])
