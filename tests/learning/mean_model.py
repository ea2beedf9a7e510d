"""A model in one file, for the test of the registry: it answers with the mean training solution."""

import torch

from pgvarmion.learning.space import TrialSpace
from pgvarmion.learning.training.task import Trained


class Mean(torch.nn.Module):
    def __init__(self, nodes):
        super().__init__()
        self.register_buffer("mean", torch.zeros(nodes))

    def forward(self, batch):
        return self.mean.repeat(len(batch), 1)


def build(setup):
    return Mean(setup.layout.nodes.size), TrialSpace(setup.layout)


def fit(task):
    model = task.untrained_model()
    model.predictor.mean.copy_(torch.from_numpy(task.data.response.mean(axis=0).ravel()))
    return Trained(model)
