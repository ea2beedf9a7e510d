"""Estimators of the relative error of a prediction. None of them gives a bound.

Most measure norms by a sketch: for K random tests d_k, Σ_k (d_k·v)² ≈ ‖v‖² (the idea of Smetana, Zahm and Patera).
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.forms.expressions import Array, Expression, library_of
from pgvarmion.io import hdf5
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.numerics.kernels import KERNELS, distances, symbolic_distances
from pgvarmion.learning.numerics.symbols import (
    Combination,
    Symbol,
    constant,
    exp,
    hypot,
    joined,
    maximum,
    minimum,
    sqrt,
)
from pgvarmion.learning.numerics.tensors import as_tensor

_NEIGHBOURS = 5  # The errors of this many training samples, those with the nearest parameters, are averaged.
_GAIN_PER_AXIS = 2.0  # The errors grow by this share for each parameter that is beyond those of all anchors.
_SPREAD_OF_GAINS = 3.0  # The response to a load of a given size may be this many times below that of its neighbours.


class Estimator(torch.nn.Module):
    """The base of all estimators. A call gives ‖u − û‖ / ‖u − offset‖ for each sample.

    Its arrays are buffers. `STORED_NAMES` gives each one's name in a file, in the order of the constructor's arguments.
    Those with a `sketch` are called with the batch, its loads as `projected_loads` gives them, and the coefficients of
    the prediction, for which coefficients @ sketch = d_k·û.

    If the model's u for zero loads has an error, `floor` holds that error and the least size of u to compare it with.
    `validation_error` is the typical relative error on validation samples, if the estimate was learned from those. It
    is 0 in files of earlier formats.
    """

    kind: str
    STORED_NAMES: ClassVar[dict[str, str]]
    sketch: Tensor

    def __init__(
        self, *arrays: Any, factors: Sequence[Expression] = (), floor: Sequence[float] = (), validation_error: float = 0
    ) -> None:
        super().__init__()
        self.factors, self.floor, self.validation_error = list(factors), list(floor), validation_error
        for name, values in zip(self.STORED_NAMES, arrays, strict=True):
            self.register_buffer(name, as_tensor(values).contiguous(), persistent=False)

    def stored_arrays(self) -> Iterable[str]:
        return self.STORED_NAMES

    def write(self, writer: hdf5.Writer) -> None:
        writer.describe(estimator=self.kind, estimator_factors=[factor.as_lists() for factor in self.factors])
        writer.describe(estimator_floor=self.floor or None, estimator_validation=self.validation_error or None)
        for name in self.stored_arrays():
            writer.array(f"estimator_{self.STORED_NAMES[name]}", getattr(self, name).cpu().numpy())

    def with_floor(self, errors: Tensor, coefficients: Tensor) -> Tensor:
        """Add the error that does not shrink with the loads to the relative `errors`."""
        if not self.floor:
            return errors
        error, least_size = self.floor
        return torch.hypot(errors, error / (coefficients @ self.sketch).norm(dim=1).clamp(min=least_size))

    def formula(self, batch: SymbolicBatch, coefficients: Combination) -> Symbol:
        """What a call gives, for an export. The export compares the two."""
        return self._sketched_formula(batch, coefficients, coefficients.times(self.sketch, "sketch"))

    def _sketched_formula(self, batch: SymbolicBatch, coefficients: Combination, sketched: Symbol) -> Symbol:
        raise NotImplementedError

    def _formula_with_floor(self, errors: Symbol, sketched: Symbol) -> Symbol:
        if not self.floor:
            return errors
        error, least_size = self.floor
        return hypot(errors, error / maximum(sqrt(sketched.squared_norm()), least_size))


def _squared_norms(rows: Tensor) -> Tensor:
    return rows.square().sum(dim=1)


def _ratio(error: Array, size: Array) -> Array:
    """error / size, and 0 where there is no error: for zero inputs both are zero."""
    return library_of(error).where(error > 0, error / size, 0)


class AdjointEstimator(Estimator):
    """For a known PDE. The adjoint solutions ψ_k give d_k·u = (f, ψ_k), so ‖u − û‖² ≈ Σ_k ((f, ψ_k) − d_k·û)²."""

    kind = "adjoint"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes"}
    probes: Tensor

    def forward(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        true = loads @ self.probes
        return _ratio(_squared_norms(true - coefficients @ self.sketch), _squared_norms(true)).sqrt()

    def _sketched_formula(self, batch: SymbolicBatch, coefficients: Combination, sketched: Symbol) -> Symbol:
        true = batch.times(self.probes, "probes")
        return sqrt(_ratio((true - sketched).squared_norm(), true.squared_norm()))


class ResidualEstimator(Estimator):
    """For a known PDE with parameters μ: d_k·(u − û) ≈ (f, ψ_k) − a(û, ψ_k; μ).

    The ψ_k are the adjoint solutions at the nearest of a few parameter values, the `anchors`; see `Probes`.
    """

    kind = "residual"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes", "anchors": "anchors", "forms": "forms"}
    probes: Tensor
    anchors: Tensor
    forms: Tensor

    def forward(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        assert batch.mu is not None
        values = {name: as_tensor(value).numpy() for name, value in batch.parameters.items()}
        factors = as_tensor([np.broadcast_to(factor(values), len(loads)) for factor in self.factors]).to(loads)
        nearest, error = torch.cdist(batch.mu, self.anchors).argmin(dim=1), loads.new_empty(len(loads))
        for anchor in nearest.unique().tolist():
            rows, forms = (nearest == anchor).nonzero()[:, 0], self.forms[anchor]
            terms = (coefficients[rows] @ forms[:, :-1] + forms[:, -1:]) * factors[:, rows, None]
            error[rows] = _squared_norms(loads[rows] @ self.probes[anchor] - terms.sum(dim=0))
        return _ratio(error, _squared_norms(coefficients @ self.sketch) + error).sqrt()

    def _sketched_formula(self, batch: SymbolicBatch, coefficients: Combination, sketched: Symbol) -> Symbol:
        factors, tests, errors = batch.factors(self.factors), sketched.size, []
        repeated = factors[np.tile(np.arange(factors.size), tests)]
        for probes, forms in zip(self.probes, self.forms.permute(0, 2, 3, 1).flatten(2), strict=True):
            terms = (coefficients.times(forms[:-1], "forms") + constant(forms[-1], "forms_of_offset")) * repeated
            errors.append((batch.times(probes, "probes") - terms.sums(factors.size)).squared_norm())
        error = joined(errors)[symbolic_distances(batch.mu, self.anchors, 1.0).places_of_least(1)]
        return sqrt(_ratio(error, sketched.squared_norm() + error))


class PosteriorEstimator(Estimator):
    """For data without a PDE. It works like the adjoint estimator, but its ψ_k are learned.

    `uncertainty` holds random draws of what the learned ψ_k may miss. `level` is the share of u that no linear map
    explained on the validation samples.
    """

    kind = "posterior"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes", "uncertainty": "doubt", "level": "level"}
    probes: Tensor
    uncertainty: Tensor
    level: Tensor

    def forward(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        mean, variance = loads @ self.probes, _squared_norms(loads @ self.uncertainty)
        error = _squared_norms(mean - coefficients @ self.sketch) + variance
        return self.with_floor((_ratio(error, _squared_norms(mean) + variance) + self.level**2).sqrt(), coefficients)

    def _sketched_formula(self, batch: SymbolicBatch, coefficients: Combination, sketched: Symbol) -> Symbol:
        mean, variance = batch.times(self.probes, "probes"), batch.times(self.uncertainty, "uncertainty").squared_norm()
        squares = _ratio((mean - sketched).squared_norm() + variance, mean.squared_norm() + variance)
        return self._formula_with_floor(sqrt(squares + float(self.level) ** 2), sketched)


class NeighbourEstimator(Estimator):
    """For parameters or fields without probes: the errors of the most similar samples, plus the share of f that is new.

    `prior` holds random draws of plausible weighting functions, so that |loads @ prior| measures the size of a load.
    `uncertainty` is the part of each draw that the training loads do not determine. `gains` are the errors of the
    samples with the `Batch.descriptors` `anchors`, each divided by the size of its load, or by 1 if there are no loads.
    """

    kind = "neighbours"
    STORED_NAMES: ClassVar = {
        "sketch": "sketch",
        "prior": "prior",
        "uncertainty": "doubt",
        "anchors": "anchors",
        "gains": "gains",
    }
    prior: Tensor
    uncertainty: Tensor
    anchors: Tensor
    gains: Tensor

    def forward(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        nearest = torch.cdist(batch.descriptors, self.anchors).topk(min(_NEIGHBOURS, len(self.anchors)), largest=False)
        load_size = _squared_norms(loads @ self.prior) if batch.loads else loads.new_ones(len(loads))
        gain = self.gains[nearest.indices].log().mean(dim=1).exp()
        error, response_size = gain**2 * load_size, _squared_norms(coefficients @ self.sketch)
        interpolation = _ratio(error, response_size + error).sqrt()
        # A few neighbours may be lucky, so the estimate does not fall far below the typical error.
        interpolation = interpolation.clamp(min=self.validation_error / 3)
        beyond = (batch.descriptors < self.anchors.amin(dim=0)) | (batch.descriptors > self.anchors.amax(dim=0))
        extrapolation = 1 + _GAIN_PER_AXIS * beyond.sum(dim=1).clamp(max=2)
        between_sensors = loads - batch.rows(batch.layout.sensors)
        unseen = _squared_norms(loads @ self.uncertainty) + _squared_norms(between_sensors @ self.prior)
        if self.validation_error:
            # The prior gives all loads the same weight, so one that hardly affects u would hide what is new in another.
            least_response_per_load = gain.clamp(max=self.gains.median()) / self.validation_error / _SPREAD_OF_GAINS
            load_size = torch.minimum(load_size, response_size / least_response_per_load**2 + unseen)
        errors = torch.hypot(extrapolation * interpolation, _ratio(unseen, load_size).sqrt())
        return self.with_floor(errors, coefficients)

    def _sketched_formula(self, batch: SymbolicBatch, coefficients: Combination, sketched: Symbol) -> Symbol:
        mu, load_size, unseen = batch.mu, constant(1.0), constant(0.0)
        if batch.given is not None:
            load_size = batch.times(self.prior, "prior").squared_norm()
            unseen = batch.times(self.uncertainty, "uncertainty").squared_norm()
        nearest = symbolic_distances(mu, self.anchors, 1.0).places_of_least(_NEIGHBOURS)
        gain = exp(nearest.rows_of(self.gains.log()[:, None]).sums() / nearest.size)
        error, response_size = gain**2 * load_size, sketched.squared_norm()
        interpolation = maximum(sqrt(_ratio(error, response_size + error)), self.validation_error / 3)
        beyond = (mu < constant(self.anchors.amin(dim=0))) + (mu > constant(self.anchors.amax(dim=0)))
        extrapolation = 1 + _GAIN_PER_AXIS * minimum(beyond.sums(), 2)
        if self.validation_error:
            least_response = minimum(gain, float(self.gains.median())) / self.validation_error / _SPREAD_OF_GAINS
            load_size = minimum(load_size, response_size / least_response**2 + unseen)
        return self._formula_with_floor(hypot(extrapolation * interpolation, sqrt(_ratio(unseen, load_size))), sketched)


class SpreadEstimator(Estimator):
    """For snapshots: the kernel's standard deviation √(1 − kᵀK⁻¹k), scaled by the errors of the nearest snapshots.

    `gains` has two numbers for each snapshot: its leave-one-out error divided by that standard deviation, and its
    projection error on the trial basis.
    """

    kind = "spread"
    STORED_NAMES: ClassVar = {
        name: name for name in ("sketch", "kernel", "anchors", "lengths", "inverse_root", "gains")
    }
    kernel: Tensor
    anchors: Tensor
    lengths: Tensor
    inverse_root: Tensor
    gains: Tensor

    def forward(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        assert batch.mu is not None
        r = distances(batch.mu, self.anchors, self.lengths)
        variance = (1 - _squared_norms(KERNELS[int(self.kernel)](r) @ self.inverse_root)).abs()
        nearest = r.topk(min(_NEIGHBOURS, r.shape[1]), largest=False).indices
        gain, projection_error = self.gains[nearest].square().mean(dim=1).T
        return _ratio(gain * variance + projection_error, _squared_norms(coefficients @ self.sketch)).sqrt()

    def _sketched_formula(self, batch: SymbolicBatch, coefficients: Combination, sketched: Symbol) -> Symbol:
        r = symbolic_distances(batch.mu, self.anchors, self.lengths)
        variance = abs(1 - (KERNELS[int(self.kernel)](r) @ constant(self.inverse_root, "inverse_root")).squared_norm())
        nearest = r.places_of_least(_NEIGHBOURS)
        gain, projection = (nearest.rows_of(each[:, None] ** 2).sums() / nearest.size for each in self.gains.T)
        return sqrt(_ratio(gain * variance + projection, sketched.squared_norm()))


class CalibratedIndicator(Estimator):
    """The estimate √((factor · indicator)² + level²), for an error indicator that the model computes itself.

    `calibrate` finds the two numbers. The `kind` names the indicator, and a number that it does not use is zero.
    """

    STORED_NAMES: ClassVar = {"factor": "factor", "level": "level"}
    USED_BY_KIND: ClassVar = {"roughness": ["factor", "level"], "second-solve": ["factor"]}
    USED_BY_KIND |= {"held-back": ["level"], "remainder": ["factor"]}  # Only files of format version 2 have these.
    factor: Tensor
    level: Tensor

    def __init__(
        self, kind: str, factor: Any = 0.0, level: Any = 0.0, floor: Sequence[float] = (), validation_error: float = 0
    ) -> None:
        super().__init__(np.atleast_1d(factor), np.atleast_1d(level), floor=floor, validation_error=validation_error)
        self.kind = kind

    def stored_arrays(self) -> Iterable[str]:
        return self.USED_BY_KIND[self.kind]

    def calibrated(self, indicator: Tensor) -> Tensor:
        return torch.hypot(self.factor * indicator, self.level)

    def forward(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        """The estimate of a model that has no indicator: the level, whatever the input."""
        return self.calibrated(loads.new_zeros(len(batch)))

    def formula(self, batch: SymbolicBatch, coefficients: Combination) -> Symbol:
        return constant(self.level) + 0 * coefficients.weights[0]


_SKETCHED = (AdjointEstimator, ResidualEstimator, PosteriorEstimator, NeighbourEstimator, SpreadEstimator)


def read_estimator(file: h5py.File, facts: Mapping[str, Any]) -> Estimator | None:
    """The estimator of a model file. A kind from a later release gives None, so that the model still predicts."""
    kind, validation_error = facts["estimator"], facts.get("estimator_validation", 0)
    floor = facts.get("estimator_floor", ())
    if names := CalibratedIndicator.USED_BY_KIND.get(kind):
        numbers = {name: file[f"estimator_{name}"][()] for name in names}
        return CalibratedIndicator(kind, **numbers, floor=floor, validation_error=validation_error)
    for each in _SKETCHED:
        if each.kind == kind:
            factors = [Expression.from_lists(lists) for lists in facts["estimator_factors"]]
            arrays = (file[f"estimator_{name}"][()] for name in each.STORED_NAMES.values())
            return each(*arrays, factors=factors, floor=floor, validation_error=validation_error)
    return None
