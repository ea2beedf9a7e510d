"""A model in one file, for the test of the registry: it answers with the mean training solution."""

from pgvarmion.learning.model import Model


class MeanModel(Model):
    architecture = "mean"

    def __init__(self, layout, mean):
        super().__init__(layout, None)
        self.mean = mean

    def response(self, loads, mu, points):
        return self.from_nodes(self.mean, points).repeat(len(loads), 1)

    def write_weights(self, writer):
        writer.array("mean", self.mean)

    @classmethod
    def read(cls, file, layout, basis):
        return cls(layout, file["mean"][()])


def fit(task):
    return MeanModel(task.data.layout, task.data.response.mean(axis=0))
