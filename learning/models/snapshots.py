"""The model for snapshots: solutions that depend on parameters μ, and on no other input."""

from typing import Any, NamedTuple, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import Estimator, SpreadEstimator
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.models.trial import BasisModel
from pgvarmion.learning.numerics.kernels import KERNELS, distances, symbolic_distances
from pgvarmion.learning.numerics.symbols import (
    Combination,
    Symbol,
    constant,
    maximum,
    minimum,
    where,
)
from pgvarmion.spaces.functions import Functions

_KERNELS_OF_VERSION_2 = 2
_SAME_PLACE = 1e-6


class SnapshotValidation(NamedTuple):
    """What the leave-one-out errors of a fit give a `SpreadEstimator`."""

    inverse_root: np.ndarray
    gains: np.ndarray
    typical_error: float


class SnapshotModel(BasisModel):
    """û = β(μ)·Φ, with the kernel regression β(μ) = mean + Σ_j k(μ, μ_j) w_j over the training snapshots j.

    The μ_j are the `centres`, `lengths` has the length scale of each parameter, and k is `KERNELS[kernel]`.

    The `zeros` are the μ of zero snapshots from which the others jump away. They are no part of the regression, and β
    falls to 0 toward each of them.
    """

    architecture = "snapshots"
    centres: Tensor
    lengths: Tensor
    mean: Tensor
    zeros: Tensor

    def __init__(
        self,
        layout: Layout,
        basis: Functions,
        kernel: int,
        centres: Any,
        lengths: Any,
        mean: Any,
        weights: Any,
        zeros: Any = (),
    ) -> None:
        super().__init__(layout, basis)
        self.kernel, self.weights = kernel, torch.nn.Parameter(self.as_tensor(weights), requires_grad=False)
        for name, values in (("centres", centres), ("lengths", lengths), ("mean", mean)):
            self.constant(name, values)
        self.register_buffer("zeros", self.as_tensor(zeros) if len(zeros) else None, persistent=False)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        assert mu is not None
        beta = self.mean + KERNELS[self.kernel](distances(mu, self.centres, self.lengths)) @ self.weights
        return beta if self.zeros is None else beta * self._distance_from_zeros(mu).clamp(max=1)[:, None] ** 2

    def _distance_from_zeros(self, mu: Tensor) -> Tensor:
        """The distance to the nearest of the `zeros`, divided by that to the nearest of the `centres`: (samples,)."""
        to_zero, to_centre = (distances(mu, each, mu.new_ones(1)).amin(dim=1) for each in (self.zeros, self.centres))
        return to_zero / to_centre.clamp(min=_SAME_PLACE**2)

    def relative_errors(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        """The data does not show where between a zero snapshot and the next one the jump lies."""
        errors = super().relative_errors(batch, loads, coefficients)
        if self.zeros is None or batch.mu is None:
            return errors
        distance = self._distance_from_zeros(batch.mu)
        return torch.where(distance < _SAME_PLACE, 0, errors.maximum(1 - distance / 2))

    def formula(self, batch: SymbolicBatch) -> Combination:
        terms = KERNELS[self.kernel](symbolic_distances(batch.mu, self.centres, self.lengths)).named("terms")
        beta = constant(self.mean, "mean") + terms @ constant(self.weights, "weights")
        if self.zeros is not None:
            beta = beta * minimum(self._symbolic_distance_from_zeros(batch.mu), 1) ** 2
        return Combination(beta.named("beta"))

    def error_formula(self, batch: SymbolicBatch, coefficients: Combination) -> Symbol:
        errors = super().error_formula(batch, coefficients)
        if self.zeros is None:
            return errors
        distance = self._symbolic_distance_from_zeros(batch.mu)
        return where(distance < _SAME_PLACE, 0, maximum(errors, 1 - distance / 2))

    def _symbolic_distance_from_zeros(self, mu: Symbol) -> Symbol:
        to_zero, to_centre = (-(-symbolic_distances(mu, each, 1.0)).largest() for each in (self.zeros, self.centres))
        return to_zero / maximum(to_centre, _SAME_PLACE**2)

    def weighting_functions(self, points: Any, parameters: Any = None, *, fields: Any = None) -> np.ndarray:
        raise InputError("This model has no weighting functions. They need training data in which f or a flux varies.")

    def make_estimator(self, data: Dataset, validation: SnapshotValidation, probes: Any) -> Estimator:
        sketch = self.sketch(data.layout.norm.random_tests())
        arrays = sketch, [self.kernel], self.centres, self.lengths, validation.inverse_root, validation.gains
        return SpreadEstimator(*arrays, validation_error=validation.typical_error)

    def write_weights(self, writer: Writer) -> None:
        writer.describe(kernel=self.kernel)
        writer.require_version(2 if self.kernel < _KERNELS_OF_VERSION_2 and self.zeros is None else 3)
        if self.zeros is not None:
            writer.array("zeros", self.zeros.cpu().numpy(), ["zero_snapshot", "parameter"])
        writer.array("centres", self.centres.cpu().numpy(), ["snapshot", "parameter"])
        writer.array("lengths", self.lengths.cpu().numpy(), ["parameter"])
        writer.array("mean", self.mean.cpu().numpy(), ["mode"])
        writer.array("term_weights", self.weights.cpu().numpy(), ["snapshot", "mode"])

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        centres, lengths, mean, weights = (file[name][()] for name in ("centres", "lengths", "mean", "term_weights"))
        zeros = file["zeros"][()] if "zeros" in file else ()
        return cls(layout, basis, int(file.attrs["kernel"]), centres, lengths, mean, weights, zeros)
