"""BNet: a matrix in place of the Petrov-Galerkin structure (the paper's section 4.2)."""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.predictors.wrappers import Scaled
from pgvarmion.learning.space import BasisSpace


def build(setup: Setup) -> tuple[Scaled, BasisSpace]:
    return Scaled(Branch(setup), setup, is_on_basis=True), BasisSpace(setup.layout, setup.basis)


class Branch(torch.nn.Module):
    """β = B F, for the loads F at the sensors and an (N, loads) matrix B."""

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.branch = torch.nn.Linear(len(setup.layout.load_weights), len(setup.basis), bias=False)

    def forward(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        return self.branch(rows)


class Matrix(torch.nn.Module):
    """BNet fitted by least squares: β = loads @ matrix."""

    def __init__(self, matrix: np.ndarray) -> None:
        super().__init__()
        self.matrix = torch.nn.Parameter(as_tensor(matrix), requires_grad=False)

    def forward(self, batch: Batch) -> Tensor:
        return batch.rows @ self.matrix
