"""Estimators of the relative error of a prediction. None of them gives a bound.

Most measure norms by a sketch: for K random tests d_k, Σ_k (d_k·v)² ≈ ‖v‖² (the idea of Smetana, Zahm and Patera).
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from pgvarmion.data.origin import is_generated
from pgvarmion.forms.expressions import Expression
from pgvarmion.learning.numerics.kernels import KERNELS, SAME_PLACE, distance_from_zeros, distances
from pgvarmion.learning.numerics.tensors import as_tensor, is_transformed, norms, register_constants
from pgvarmion.learning.prediction import Prediction

LARGE_ERROR = 0.03  # an error of 1 % needs no warning, and one of 10 % must have one
NO_ESTIMATE = (
    "This model comes from a file without an error estimate, or with one of a kind that this release does not know. "
    "Fit it again, or upgrade pgvarmion."
)
_POOR_FIT = 0.005  # Above this validation error, an estimate that was learned from data can be far too low.
_HARMLESS_CANCELLATION = 1.5
_NEIGHBOURS = 5  # The errors of this many training samples, those with the nearest parameters, are averaged.
_GAIN_PER_AXIS = 2.0  # The errors grow by this share for each parameter that is beyond those of all anchors.
_SPREAD_OF_GAINS = 3.0  # The response to a load of a given size may be this many times below that of its neighbours.


class Estimator(torch.nn.Module):
    """The base of all estimators. Called with a `Prediction`, it gives ‖u − û‖ / ‖u − offset‖ for each sample.

    A subclass writes `of_model`, and names its arrays and its `kind`, which no other subclass may have. The arrays
    become buffers. `STORED_NAMES` gives each one's name in a file, in the order of the constructor's arguments.
    A `sketch` is one for `Prediction.sketched`.

    If the model's u for zero loads has an error, `floor` holds that error and the least size of u to compare it with.
    `validation_error` is the typical relative error on validation samples, if the estimate was learned from those.
    """

    kind: ClassVar[str]
    STORED_NAMES: ClassVar[dict[str, str]]
    sketch: Tensor
    verified_error = 0.0  # Below this estimate, û is known to solve the equation, even outside the training range.
    has_equation = False  # whether it checks û against the PDE at any parameters, also outside their ranges
    remedy: str | None = None  # what a warning advises for a large error, if the usual advice does not suit the model

    def __init__(
        self, *arrays: Any, factors: Sequence[Expression] = (), floor: Sequence[float] = (), validation_error: float = 0
    ) -> None:
        super().__init__()
        self.factors, self.floor, self.validation_error = list(factors), list(floor), validation_error
        register_constants(self, **dict(zip(self.STORED_NAMES, arrays, strict=True)))

    @property
    def warning_level(self) -> float:
        """The estimate above which `predict` warns."""
        return 0.4 * LARGE_ERROR if self.validation_error > _POOR_FIT else LARGE_ERROR

    def of_model(self, prediction: Prediction) -> Tensor:
        """The (samples,) relative errors against the solutions that the model was trained on."""
        raise NotImplementedError

    def forward(self, prediction: Prediction) -> Tensor:
        errors = self.of_model(prediction)
        if prediction.space.offset is not None and not is_generated(prediction.record):
            # Such an offset is only an estimate, so u itself may be far smaller than u − offset.
            cancellation = prediction.response.norm(dim=1) / prediction.u.norm(dim=1)
            errors = errors * (cancellation / _HARMLESS_CANCELLATION).clamp(min=1)
        of_mesh = mesh_errors(prediction)
        return errors if of_mesh is None else torch.hypot(errors, of_mesh.to(errors))

    def with_floor(self, errors: Tensor, sketched: Tensor) -> Tensor:
        """Add the error that does not shrink with the loads to the relative `errors`."""
        if not self.floor:
            return errors
        error, least_size = self.floor
        return torch.hypot(errors, error / sketched.norm(dim=1).clamp(min=least_size))


def mesh_errors(prediction: Prediction) -> Tensor | None:
    """The relative error that the solver found in the mesh of the training data, or None if it found none.

    It includes that at the edges where a Dirichlet input jumps to the fixed value of another face.
    """
    batch, record, layout = prediction.batch, prediction.record, prediction.layout
    is_resolved = batch.has_only_sources and any(each.only_for_functions for each in record.doubts())
    everywhere = 0.0 if is_resolved else record.get("discretisation_error", 0.0)
    if not record.get("edge_errors"):
        return as_tensor(everywhere) if everywhere else None
    squares: Any = 0
    for load, values in zip(layout.loads, layout.split_loads(batch.rows), strict=True):
        if load.is_boundary_value and (edge := record["edge_errors"].get(load.name)):
            jumps = values.flatten(1)[:, edge["sensors"]] - prediction.space.as_tensor(edge["values"])
            squares = squares + edge["error"] ** 2 * jumps.square().mean(dim=1)
    return (everywhere**2 + ratio(squares, norms(prediction.response, layout.norm) ** 2)).sqrt()


def without_mesh_errors(errors: Tensor, prediction: Prediction) -> Tensor:
    """The model's own part of the estimated errors of û. What the mesh does to other quantities is measured apart."""
    of_mesh = mesh_errors(prediction)
    return errors if of_mesh is None else (errors**2 - of_mesh.to(errors) ** 2).clamp(min=0).sqrt()


def _squared_norms(rows: Tensor) -> Tensor:
    return rows.square().sum(dim=1)


def ratio(error: Tensor, size: Tensor) -> Tensor:
    """error / size, and 0 where there is no error: for zero inputs both are zero."""
    return torch.where(error > 0, error / size, 0)


def _plain_distances(points: Tensor, others: Tensor) -> Tensor:
    return distances(points, others, others.new_ones(1))


class AdjointEstimator(Estimator):
    """For a known PDE. The adjoint solutions ψ_k give d_k·u = (f, ψ_k), so ‖u − û‖² ≈ Σ_k ((f, ψ_k) − d_k·û)²."""

    kind = "adjoint"
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes"}
    probes: Tensor

    def of_model(self, prediction: Prediction) -> Tensor:
        true = prediction.true_loads @ self.probes
        return ratio(_squared_norms(true - prediction.sketched(self.sketch)), _squared_norms(true)).sqrt()


class ResidualEstimator(Estimator):
    """For a known PDE with parameters μ: d_k·(u − û) ≈ (f, ψ_k) − a(û, ψ_k; μ).

    The ψ_k are the adjoint solutions at the nearest of a few parameter values, the `anchors`; see `Probes`.
    """

    kind, has_equation = "residual", True
    STORED_NAMES: ClassVar = {"sketch": "sketch", "probes": "probes", "anchors": "anchors", "forms": "forms"}
    probes: Tensor
    anchors: Tensor
    forms: Tensor

    def of_model(self, prediction: Prediction) -> Tensor:
        batch, arguments = prediction.batch, (prediction.true_loads, prediction.coefficients)
        assert batch.mu is not None
        nearest, theta = _plain_distances(batch.mu, self.anchors).argmin(dim=1), batch.factors(self.factors)
        if is_transformed(nearest):  # A formula cannot sort the samples, so it goes through all anchors.
            of_each = [self._squared_residuals(anchor, theta, *arguments) for anchor in range(len(self.anchors))]
            error = torch.stack(of_each, dim=1)[torch.arange(len(nearest)), nearest]
        else:
            order, counts = nearest.argsort(), nearest.bincount(minlength=len(self.anchors)).tolist()
            groups = zip(*(each[order].split(counts) for each in (theta, *arguments)), strict=True)
            by_anchor = [
                self._squared_residuals(anchor, *group) for anchor, group in enumerate(groups) if counts[anchor]
            ]
            error = torch.cat([theta.new_zeros(0), *by_anchor])[order.argsort()]
        # If the parameters do not change the offset and there is no load, the response is only its round-off.
        size = _squared_norms(prediction.sketched(self.sketch)) + error + prediction.space.round_off**2
        return ratio(error, size).sqrt()

    def _squared_residuals(self, anchor: int, theta: Tensor, loads: Tensor, coefficients: Tensor) -> Tensor:
        forms = self.forms[anchor]
        terms = torch.einsum("sn,qnk->sqk", coefficients, forms[:, :-1]) + forms[:, -1]
        return _squared_norms(loads @ self.probes[anchor] - (terms * theta[:, :, None]).sum(dim=1))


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

    def of_model(self, prediction: Prediction) -> Tensor:
        loads, sketched = prediction.true_loads, prediction.sketched(self.sketch)
        mean, variance = loads @ self.probes, _squared_norms(loads @ self.uncertainty)
        error = _squared_norms(mean - sketched) + variance
        return self.with_floor((ratio(error, _squared_norms(mean) + variance) + self.level**2).sqrt(), sketched)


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

    def of_model(self, prediction: Prediction) -> Tensor:
        batch, loads, sketched = prediction.batch, prediction.true_loads, prediction.sketched(self.sketch)
        descriptors, count = batch.descriptors, min(_NEIGHBOURS, len(self.anchors))
        nearest = _plain_distances(descriptors, self.anchors).topk(count, largest=False).indices
        load_size = _squared_norms(loads @ self.prior) if batch.loads else loads.new_ones(len(loads))
        gain = self.gains.log()[nearest].mean(dim=1).exp()
        error, response_size = gain**2 * load_size, _squared_norms(sketched)
        interpolation = ratio(error, response_size + error).sqrt()
        # A few neighbours may be lucky, so the estimate does not fall far below the typical error.
        interpolation = interpolation.clamp(min=self.validation_error / 3)
        beyond = (descriptors < self.anchors.amin(dim=0)) | (descriptors > self.anchors.amax(dim=0))
        extrapolation = 1 + _GAIN_PER_AXIS * beyond.sum(dim=1).clamp(max=2)
        between_sensors = loads - batch.rows
        unseen = _squared_norms(loads @ self.uncertainty) + _squared_norms(between_sensors @ self.prior)
        if self.validation_error:
            # The prior gives all loads the same weight, so one that hardly affects u would hide what is new in another.
            least_response_per_load = gain.clamp(max=self.gains.median()) / self.validation_error / _SPREAD_OF_GAINS
            load_size = torch.minimum(load_size, response_size / least_response_per_load**2 + unseen)
        errors = torch.hypot(extrapolation * interpolation, ratio(unseen, load_size).sqrt())
        return self.with_floor(errors, sketched)


class SpreadEstimator(Estimator):
    """For snapshots: the kernel's standard deviation √(1 − kᵀK⁻¹k), scaled by the errors of the nearest snapshots.

    `gains` has two numbers for each snapshot: its leave-one-out error divided by that standard deviation, and its
    projection error on the trial basis. The `zeros` are those of the `SnapshotRegression`.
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
    zeros: Tensor | None

    def __init__(self, *arrays: Any, zeros: Tensor | None = None, **facts: Any) -> None:
        super().__init__(*arrays, **facts)
        register_constants(self, zeros=zeros)

    def of_model(self, prediction: Prediction) -> Tensor:
        mu = prediction.batch.mu
        assert mu is not None
        r = distances(mu, self.anchors, self.lengths)
        variance = (1 - _squared_norms(KERNELS[int(self.kernel)](r) @ self.inverse_root)).abs()
        nearest = r.topk(min(_NEIGHBOURS, r.shape[1]), largest=False).indices
        gain, projection_error = self.gains.square()[nearest].mean(dim=1).T
        errors = ratio(gain * variance + projection_error, _squared_norms(prediction.sketched(self.sketch))).sqrt()
        if self.zeros is None:
            return errors
        # The data does not show where between a zero snapshot and the next one the jump lies.
        distance = distance_from_zeros(mu, self.zeros, self.anchors)
        return torch.where(distance < SAME_PLACE, 0, errors.maximum(1 - distance / 2))


class ConstantEstimator(Estimator):
    """The mean error of validation samples, whatever the input. Only files of format version 2 have it."""

    kind = "held-back"
    STORED_NAMES: ClassVar = {"level": "level"}
    level: Tensor

    def of_model(self, prediction: Prediction) -> Tensor:
        return self.level.expand(len(prediction.batch))
