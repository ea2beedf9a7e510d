"""The range of the training data, and the one check by which every model warns of inputs and results outside it.

A model keeps only the limits beyond which its error estimate cannot be trusted. If it knows its linear PDE, there
are none. The values of parameters and fields are checked earlier, when a batch is made.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.diagnostics import Diagnostic
from pgvarmion.geometry.points import PointSet
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.diagnostics import field_ranges
from pgvarmion.learning.diagnostics.field_ranges import outside_training
from pgvarmion.learning.diagnostics.training_span import TrainingSpan
from pgvarmion.learning.estimators.kinds import LARGE_ERROR
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.prediction import Prediction
from pgvarmion.problem.input_kinds import Input, Parameter

_HIGHER_WAVENUMBER = 1.5  # A load may vary this many times faster than any in training.
_PARAMETER_SLACK = 0.15  # how far a polynomial is trusted beyond the samples, for a range that is mapped to [−1, 1]
_SMALLER_PARAMETER = 1.5  # A positive parameter may be at most this many times smaller than in any sample.
_EXACTLY_LINEAR = 1e-5  # With a smaller validation error, data is taken to be linear for loads of any size.


class Trust(NamedTuple):
    """How far a model can be trusted beyond its training data. Each margin is a fraction of the trained range."""

    load_margin: float = np.inf
    result_margin: float = np.inf
    at_any_frequency: bool = True
    beyond_seen_parameters: bool = True  # The samples do not quite fill the stated range of a parameter.

    @classmethod
    def of_linear_fit(cls, error: float, unexplained: float = 0.0) -> "Trust":
        """For a linear model of data without a PDE, with this relative validation error.

        The error may be a weak nonlinearity, whose share grows with the square of the size of u. That is likely for
        the part of the error that is `unexplained` by a lack of samples.
        """
        if error < _EXACTLY_LINEAR:
            return cls()
        margin = np.sqrt(LARGE_ERROR / error) / 2
        margins = np.maximum(margin, LOOKS_LINEAR[:2])
        if unexplained:
            margins = np.clip((np.sqrt(LARGE_ERROR / unexplained) - 1) / 3, NONLINEAR[:2], margins)
        return cls(float(margins[0]), float(margins[1]))


NONLINEAR = Trust(0.1, 0.15)
LOOKS_LINEAR = Trust(1.0, 2.0)


@dataclass(frozen=True)
class TrainingRange:
    """What a model remembers of its training samples. Files of earlier formats lack some of it.

    `limits` may hold the `margins` of a `Trust`, the range of `u`, the highest of the `wavenumbers` of each load,
    the range of each of the `parameters`, and the largest of the `field_steps` of each field.
    """

    span: TrainingSpan | None = None
    loads: np.ndarray | None = None  # (loads, 2): the least and the greatest value of each
    field_bins: np.ndarray | None = None  # (fields, bins): the parts of each field's range that occurred
    limits: dict[str, Any] = field(default_factory=dict)
    u: tuple[float, float] | None = None  # from the `limits`, or else the range that a nonlinear learned form holds

    @classmethod
    def of(cls, data: Dataset, trust: Trust, batch_of: Callable[[Dataset], Batch]) -> Self:
        layout, limits, loads, bins = data.layout, dict[str, Any](), None, None
        if layout.loads and np.isfinite(trust.load_margin):
            *loads, u = _value_ranges(data, [*(load.name for load in layout.loads), "u"])
            limits |= {"margins": [trust.load_margin, trust.result_margin], "u": u}
        if layout.loads and not trust.at_any_frequency:
            highest = [[float(each.max()) for each in _wavenumbers(batch_of(block))] for block in data.blocks()]
            limits["wavenumbers"] = np.max(highest, axis=0).tolist()
        if not trust.beyond_seen_parameters:
            limits["parameters"] = _seen_parameters(data)
        if layout.fields:
            batches = (batch_of(block) for block in data.blocks())
            each_block = [(field_ranges.occupied_bins(batch), field_ranges.largest_steps(batch)) for batch in batches]
            bins, steps = (np.max(each, axis=0) for each in zip(*each_block, strict=True))
            limits["field_steps"] = steps.tolist()
        span = TrainingSpan.from_training(data) if layout.loads else None
        return cls(span, None if loads is None else np.array(loads), bins, limits, limits.get("u"))

    def violations(self, prediction: Prediction) -> Iterator[Diagnostic]:
        """Yield a warning for each limit that the inputs or û exceed."""
        batch, is_nonlinear = prediction.batch, prediction.is_nonlinear
        margins = self.limits.get("margins", (NONLINEAR if is_nonlinear else LOOKS_LINEAR)[:2])
        why = "The equation is nonlinear" if is_nonlinear else "The equation looked linear there, but may not stay so"
        remedy = f"{why}. Train on loads of this size."
        if self.loads is not None:
            for problem in _large_loads(batch, self.loads, margins[0], is_nonlinear):
                yield outside_training(f"{problem}.", remedy)
        if self.u is not None and (excess := _large_result(prediction.u, *self.u, margins[1])):
            yield outside_training(f"{excess}.", remedy)
        if "wavenumbers" in self.limits:
            yield from _fast_loads(batch, self.limits["wavenumbers"])
        yield from _unseen_parameters(batch, self.limits.get("parameters", {}))
        if self.field_bins is not None:
            yield from field_ranges.unseen_values(batch, self.field_bins)
        if "field_steps" in self.limits:
            yield from field_ranges.steep_fields(batch, self.limits["field_steps"])
        if batch.fields:
            yield from field_ranges.unresolved_fields(batch)

    def write(self, writer: Writer) -> None:
        if self.span:
            self.span.write(writer)
        if self.loads is not None:
            writer.array("load_ranges", self.loads, ["load", "end"])
        if self.field_bins is not None:
            writer.array("form_seen", self.field_bins.astype(np.uint8), ["field", "bin"])
        if self.limits:
            writer.require_version(3)
            writer.describe(training_range=self.limits)

    @classmethod
    def read(cls, file: h5py.File, facts: Mapping[str, Any]) -> Self:
        limits = facts.get("training_range", {})
        return cls(
            TrainingSpan.read(file) if "seen_directions" in file else None,
            file["load_ranges"][()] if "load_ranges" in file else None,
            file["form_seen"][()] > 0 if "form_seen" in file else None,
            limits,
            limits.get("u", facts.get("u_range")),
        )


def _value_ranges(data: Dataset, names: list[str]) -> list[tuple[float, float]]:
    """The least and the greatest value of each of the named arrays."""
    lows, highs = [], []
    for block in data.blocks():
        arrays = [np.asarray(block.arrays[name]) for name in names]
        lows.append([values.min() for values in arrays])
        highs.append([values.max() for values in arrays])
    return list(zip(np.min(lows, axis=0).tolist(), np.max(highs, axis=0).tolist(), strict=True))


def _seen_parameters(data: Dataset) -> dict[str, tuple[float, float]]:
    return {name: (float(np.min(values)), float(np.max(values))) for name, values in data.parameters.items()}


def usual_range(load: Input, low: float, high: float, is_nonlinear: bool) -> tuple[float, float]:
    """The values of a load that count as seen, if it ran from `low` to `high` in training.

    If the equation looked linear in training, it is assumed to be linear also for smaller loads and for loads of the
    opposite sign. So the ranges of f and of the fluxes are widened to be symmetric about 0. Those of Dirichlet values
    are not.
    """
    return (low, high) if is_nonlinear or load.is_boundary_value else (-max(-low, high), max(-low, high))


def _large_loads(batch: Batch, ranges: np.ndarray, margin: float, is_nonlinear: bool) -> Iterator[str]:
    """Describe each load that leaves its `usual_range` by more than the margin, and not just in a narrow peak."""
    layout = batch.layout
    entries = zip(layout.loads, layout.load_grids(batch.sensors), batch.loads, ranges, strict=True)
    for load, points, values, (least_seen, most_seen) in entries:
        low, high = usual_range(load, least_seen, most_seen, is_nonlinear)
        allowed = margin * (high - low) + 1e-6 * max(-low, high)
        least, most = map(float, values.aminmax())
        if max(low - least, most - high) <= allowed:
            continue
        if _mean((values - values.clamp(low, high)).abs(), points).max() > allowed / 10:
            reached = least if low - least > most - high else most
            yield f"{load.label} reaches {reached:.3g}, outside the sizes seen in training, [{low:.3g}, {high:.3g}]"


def trusted_interval(stated: Parameter, least: float, most: float) -> tuple[float, float]:
    """Where a polynomial fit to samples between `least` and `most` holds, with the stated range mapped to [−1, 1]."""
    low, high = stated.centred(np.array([least, most])) + np.array([-_PARAMETER_SLACK, _PARAMETER_SLACK])
    if least > 0:  # A coefficient that is near 0 changes u much within the slack.
        low = max(low, stated.centred(np.array(least / _SMALLER_PARAMETER)))
    return low, high


def _unseen_parameters(batch: Batch, seen: Mapping[str, tuple[float, float]]) -> Iterator[Diagnostic]:
    for column, (name, stated) in enumerate(batch.layout.parameters.items()):
        if name in seen and batch.mu is not None:
            (least, most), (low, high) = seen[name], trusted_interval(stated, *seen[name])
            # Beyond the stated range there has been a warning already.
            mu = batch.mu[:, column]
            unseen = mu[((mu < low) | (mu > high)) & (mu.abs() <= 1 + 1e-6)]
            if len(unseen):
                yield outside_training(
                    f"{name} = {float(stated.uncentred(unseen[0])):.3g} is beyond the values of all training samples, "
                    f"[{least:.3g}, {most:.3g}], and the model extrapolates by a polynomial.",
                    "Train on more samples.",
                )


def _large_result(u: Tensor, low: float, high: float, margin: float) -> str | None:
    least, most = map(float, u.aminmax())
    if not max(low - least, most - high) > margin * (high - low):
        return None
    return (
        f"The predicted u spans [{least:.3g}, {most:.3g}], which is outside the sizes seen in training, "
        f"[{low:.3g}, {high:.3g}]"
    )


def _mean(values: Tensor, points: PointSet) -> Tensor:
    """The mean of each sample over the domain or the face: (samples, *points.shape) -> (samples,)."""
    return values.flatten(1) @ torch.from_numpy(points.volumes.ravel() / points.volumes.sum()).to(values)


def _wavenumbers(batch: Batch) -> list[Tensor]:
    """For each load, the (samples,) ratios of mean |∂f| to mean |f|, along the axis on which that is largest.

    The ratio is k for sin(kx), and is small for a single jump. It is 0 on a mesh.
    """
    found = []
    for values, points in zip(batch.loads, batch.layout.load_grids(batch.sensors), strict=True):
        slopes = [values.new_zeros(len(values))]
        for axis, x in enumerate(points.axes, 1):
            if len(x) > 1:
                variations = values.diff(dim=axis).abs().sum(dim=axis, keepdim=True)
                slopes.append(variations.flatten(1).mean(dim=1) / np.ptp(x))
        found.append((torch.stack(slopes).amax(dim=0) / _mean(values.abs(), points)).nan_to_num(0))
    return found


def _fast_loads(batch: Batch, trained: list[float]) -> Iterator[Diagnostic]:
    for load, wavenumbers, highest in zip(batch.layout.loads, _wavenumbers(batch), trained, strict=True):
        limit = _HIGHER_WAVENUMBER * max(highest, 2 * np.pi / batch.layout.length)
        if (fastest := float(wavenumbers.max())) > limit:
            yield outside_training(
                f"{load.label} varies faster than any load in training: its wavenumber is about {fastest:.3g}, and "
                f"theirs at most {highest:.3g}. The data does not show the equation at that scale.",
                "Train on such loads.",
            )
