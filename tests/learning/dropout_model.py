"""A network that behaves differently while it trains, for the test of the registry."""

import torch

from pgvarmion.learning.predictors.bnet import Branch
from pgvarmion.learning.predictors.wrappers import Scaled
from pgvarmion.learning.space import BasisSpace


class WithDropout(Branch):
    def forward(self, rows, mu):
        return torch.nn.functional.dropout(self.branch(rows), 0.2, self.training)


def build(setup):
    return Scaled(WithDropout(setup), setup, is_on_basis=True), BasisSpace(setup.layout, setup.basis)
