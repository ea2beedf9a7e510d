"""A model in one file, for the test of the registry: it answers with the mean training solution."""

from pgvarmion.learning.core.base import Response
from pgvarmion.learning.model import Model
from pgvarmion.learning.training.task import Trained


class MeanModel(Model):
    architecture = "mean"

    def __init__(self, layout, mean):
        super().__init__(layout, None)
        self.mean = mean

    def batch_response(self, batch, points):
        at_nodes = self.from_nodes(self.mean, None).repeat(len(batch), 1)
        return Response(self.from_nodes(self.mean, points).repeat(len(batch), 1), at_nodes)

    def write_weights(self, writer):
        writer.array("mean", self.mean)

    @classmethod
    def read(cls, file, layout, basis):
        return cls(layout, file["mean"][()])


def fit(task):
    return Trained(MeanModel(task.data.layout, task.data.response.mean(axis=0)))
