"""The model for snapshots: solutions that depend on parameters μ, and on no other input."""

from typing import Any, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import Estimator, SpreadEstimator
from pgvarmion.learning.models.trial import BasisModel
from pgvarmion.learning.numerics.kernels import KERNELS, distances
from pgvarmion.spaces.functions import Functions


class SnapshotModel(BasisModel):
    """û = β(μ)·Φ, with the kernel regression β(μ) = mean + Σ_j k(μ, μ_j) w_j over the training snapshots j.

    The μ_j are the `centres`, `lengths` has the length scale of each parameter, and k is `KERNELS[kernel]`.
    """

    architecture = "snapshots"
    centres: Tensor
    lengths: Tensor
    mean: Tensor

    def __init__(
        self, layout: Layout, basis: Functions, kernel: int, centres: Any, lengths: Any, mean: Any, weights: Any
    ) -> None:
        super().__init__(layout, basis)
        self.kernel, self.weights = kernel, torch.nn.Parameter(self.as_tensor(weights), requires_grad=False)
        for name, values in (("centres", centres), ("lengths", lengths), ("mean", mean)):
            self.constant(name, values)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        assert mu is not None
        return self.mean + KERNELS[self.kernel](distances(mu, self.centres, self.lengths)) @ self.weights

    def weighting_functions(self, points: Any, parameters: Any = None, *, fields: Any = None) -> np.ndarray:
        raise InputError("This model has no weighting functions. They need training data in which f or a flux varies.")

    def make_estimator(self, data: Dataset, validation: tuple[np.ndarray, np.ndarray], probes: Any) -> Estimator:
        """Build the estimator from `validation`, the trainer's `inverse_root` and `gains` for a `SpreadEstimator`."""
        sketch = self.sketch(data.layout.norm.random_tests())
        return SpreadEstimator(sketch, [self.kernel], self.centres, self.lengths, *validation)

    def write_weights(self, writer: Writer) -> None:
        writer.describe(kernel=self.kernel)
        writer.array("centres", self.centres.cpu().numpy(), ["snapshot", "parameter"])
        writer.array("lengths", self.lengths.cpu().numpy(), ["parameter"])
        writer.array("mean", self.mean.cpu().numpy(), ["mode"])
        writer.array("term_weights", self.weights.cpu().numpy(), ["snapshot", "mode"])

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        arrays = (file[name][()] for name in ("centres", "lengths", "mean", "term_weights"))
        return cls(layout, basis, int(file.attrs["kernel"]), *arrays)
