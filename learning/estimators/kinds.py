"""Estimates of the relative error of a prediction. None is a bound.

Most measure by a sketch: for K random tests d_k, Σ_k (d_k·v)² ≈ ‖v‖² (Smetana, Zahm and Patera's idea).
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.io import hdf5
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.kernels import KERNELS, distances
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.problem.expressions import Expression


class Estimator(torch.nn.Module):
    """Its arrays are buffers. `STORED_NAMES` gives each one's name in a file, in the constructor's order.

    A prediction comes as its `coordinates`, and `sketch` (coordinates, K) takes those to d_k·û.
    """

    kind: ClassVar[str]
    STORED_NAMES: ClassVar[dict[str, str]]
    sketch: Tensor

    def __init__(self, *arrays: Any, factors: Sequence[Expression] = ()) -> None:
        super().__init__()
        self.factors = list(factors)
        for name, values in zip(self.STORED_NAMES, arrays, strict=True):
            self.register_buffer(name, as_tensor(values).contiguous(), persistent=False)

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        """‖u − û‖ / ‖u − offset‖: (samples,). `loads` stand for the true inputs at the model's sensors."""
        raise NotImplementedError

    def write(self, writer: hdf5.Writer) -> None:
        writer.describe(estimator=self.kind, estimator_factors=[factor.as_lists() for factor in self.factors])
        for name, values in self.named_buffers():
            writer.array(f"estimator_{self.STORED_NAMES[name]}", values.cpu().numpy())


def _squares(rows: Tensor) -> Tensor:
    return rows.square().sum(dim=1)


def _ratio(error: Tensor, size: Tensor) -> Tensor:
    """Of squares. Nothing in gives nothing out, and no error."""
    return torch.where(error > 0, error / size, 0)


class AdjointEstimator(Estimator):
    """For a known PDE: d_k·u = (f, ψ_k), so ‖u − û‖² ≈ Σ_k ((f, ψ_k) − d_k·û)²."""

    kind = "adjoint"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes"}
    probes: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        true = loads @ self.probes
        return _ratio(_squares(true - coordinates @ self.sketch), _squares(true)).sqrt()


class ResidualEstimator(Estimator):
    """For a known family: d_k·(u − û) ≈ (f, ψ_k) − a(û, ψ_k; μ), with the ψ_k of the nearest anchor. See `Probes`."""

    kind = "residual"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes", "anchors": "anchors", "forms": "forms"}
    probes: Tensor
    anchors: Tensor
    forms: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        assert batch.mu is not None
        values = {name: as_tensor(value).numpy() for name, value in batch.parameters.items()}
        factors = as_tensor([np.broadcast_to(factor(values), len(loads)) for factor in self.factors]).to(loads)
        nearest, error = torch.cdist(batch.mu, self.anchors).argmin(dim=1), loads.new_empty(len(loads))
        for anchor in nearest.unique().tolist():
            rows, forms = (nearest == anchor).nonzero()[:, 0], self.forms[anchor]
            terms = (coordinates[rows] @ forms[:, :-1] + forms[:, -1:]) * factors[:, rows, None]
            error[rows] = _squares(loads[rows] @ self.probes[anchor] - terms.sum(dim=0))
        return _ratio(error, _squares(coordinates @ self.sketch) + error).sqrt()


class PosteriorEstimator(Estimator):
    """For data alone: as with the adjoint, but the ψ_k are learned. `doubt` holds draws of what they may miss.

    `level` is the share of u that no linear map explained on held-back samples.
    """

    kind = "posterior"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes", "doubt": "doubt", "level": "level"}
    probes: Tensor
    doubt: Tensor
    level: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        likely, unknown = loads @ self.probes, _squares(loads @ self.doubt)
        error = _squares(likely - coordinates @ self.sketch) + unknown
        return (_ratio(error, _squares(likely) + unknown) + self.level**2).sqrt()


class NeighbourEstimator(Estimator):
    """For a family from data alone: the errors of the nearest held-back samples in μ, and the share of f that is new.

    `prior` holds draws of plausible weighting functions, and `doubt` what the training loads leave open of them.
    `gains` are the errors at the `anchors`, each over the size of its loads' moments with `prior`.
    """

    kind = "neighbours"
    STORED_NAMES: ClassVar = {
        "sketch": "sketch",
        "prior": "prior",
        "doubt": "doubt",
        "anchors": "anchors",
        "gains": "gains",
    }
    NEIGHBOURS = 5
    prior: Tensor
    doubt: Tensor
    anchors: Tensor
    gains: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        assert batch.mu is not None
        nearest = torch.cdist(batch.mu, self.anchors).topk(min(self.NEIGHBOURS, len(self.anchors)), largest=False)
        strength = _squares(loads @ self.prior)
        usual = self.gains[nearest.indices].log().mean(dim=1).exp() ** 2 * strength
        missed = _squares(loads @ self.doubt) + _squares((loads - batch.rows(batch.layout.sensors)) @ self.prior)
        return (_ratio(usual, _squares(coordinates @ self.sketch) + usual) + _ratio(missed, strength)).sqrt()


class SpreadEstimator(Estimator):
    """For snapshots: the kernel's own doubt √(1 − kᵀK⁻¹k), scaled by the leave-one-out errors of the nearest ones.

    `gains` has, for each snapshot, that error over that doubt, and the part of it that the trial basis misses.
    """

    kind = "spread"
    STORED_NAMES: ClassVar = {
        "sketch": "sketch",
        "kernel": "kernel",
        "anchors": "anchors",
        "lengths": "lengths",
        "inverse_root": "inverse_root",
        "gains": "gains",
    }
    kernel: Tensor
    anchors: Tensor
    lengths: Tensor
    inverse_root: Tensor
    gains: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        assert batch.mu is not None
        r = distances(batch.mu, self.anchors, self.lengths)
        doubt = (1 - _squares(KERNELS[int(self.kernel)](r) @ self.inverse_root)).abs()
        nearest = r.topk(min(NeighbourEstimator.NEIGHBOURS, r.shape[1]), largest=False).indices
        gain, floor = self.gains[nearest].square().mean(dim=1).T
        return _ratio(gain * doubt + floor, _squares(coordinates @ self.sketch)).sqrt()


class HeldBackEstimator(Estimator):
    """For a network with fields, or of a nonlinear problem: the mean error of held-back samples, whatever the input."""

    kind = "held-back"
    STORED_NAMES: ClassVar = {"level": "level"}
    level: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        return self.level.expand(len(batch))


class RoughnessEstimator(Estimator):
    """For the learned form: its roughness times a `factor`, and the `level` of held-back errors that this leaves."""

    kind = "roughness"
    STORED_NAMES: ClassVar = {"factor": "factor", "level": "level"}
    factor: Tensor
    level: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        roughness, refinement = coordinates.T
        # A factor below 1 shows that the weights have absorbed their own grid's error. A finer grid then gains nothing,
        # and a coarser one has all of the error that it adds.
        scaled = self.factor * refinement.clamp(min=1) ** (2 if self.factor < 1 else 1)
        return torch.hypot(roughness * torch.hypot(scaled, (1 - refinement**2).clamp(min=0)), self.level)


class RemainderEstimator(Estimator):
    """For a known nonlinear form: the residual through its linear part, times a `factor` from the training samples."""

    kind = "remainder"
    STORED_NAMES: ClassVar = {"factor": "factor"}
    factor: Tensor

    def forward(self, batch: Batch, loads: Tensor, coordinates: Tensor) -> Tensor:
        return self.factor * coordinates


_KINDS = {
    each.kind: each
    for each in (
        AdjointEstimator,
        ResidualEstimator,
        PosteriorEstimator,
        NeighbourEstimator,
        SpreadEstimator,
        HeldBackEstimator,
        RoughnessEstimator,
        RemainderEstimator,
    )
}


def read_estimator(file: h5py.File, facts: Mapping[str, Any]) -> Estimator | None:
    """None for a kind of a later release, so that the model still predicts."""
    if (kind := _KINDS.get(facts["estimator"])) is None:
        return None
    factors = [Expression.from_lists(each) for each in facts["estimator_factors"]]
    return kind(*(file[f"estimator_{name}"][()] for name in kind.STORED_NAMES.values()), factors=factors)
