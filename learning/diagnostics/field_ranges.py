"""How the fields of a batch compare with those in training, and whether the sensors resolve them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from pgvarmion.diagnostics import Cause, Diagnostic, Kind
from pgvarmion.errors import InputError
from pgvarmion.geometry.integration.projections import projection_on
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import at_points
from pgvarmion.problem.given_functions import values_at
from pgvarmion.problem.input_kinds import Parameter

_BINS = 12  # The range of each field is divided into this many bins.
_MOST_UNSEEN = 0.15  # the fraction of a field that may lie between the values seen in training
_STEEPER = 1.5  # A field may be this many times steeper than any in training.
_SMALL_STEP = 0.1  # A smaller step between two nodes, in log κ or relative to the range, is always harmless.
_MOST_UNRESOLVED = 0.05  # the relative error with which the sensors may give the mean of a field and of its inverse
_MOST_FACTOR_BETWEEN = 2.0  # the root mean square factor by which it may differ from its interpolant


def outside_training(finding: str, remedy: str) -> Diagnostic:
    return Diagnostic(Kind.OUTSIDE_TRAINING, finding, remedy, cause=Cause.TRAINING)


def _bins(field: Parameter, values: Tensor) -> np.ndarray:
    """The index of the bin of the field's range that each value falls in: (samples, *grid) -> (samples, nodes)."""
    return ((field.centred(values, torch.log) + 1) * (_BINS / 2)).long().clamp(0, _BINS - 1).flatten(1).cpu().numpy()


def occupied_bins(batch: Batch) -> np.ndarray:
    """Whether each field has any value in each bin of its range: (fields, bins)."""
    return np.array([np.isin(range(_BINS), each) for each in map(_bins, batch.layout.fields.values(), batch.fields)])


def unseen_values(batch: Batch, seen_bins: np.ndarray) -> Iterator[Diagnostic]:
    """Describe each field of which much lies neither in nor next to a bin that the training data occupied."""
    for (name, field), seen, values in zip(batch.layout.fields.items(), seen_bins, batch.fields, strict=True):
        is_near = np.convolve(seen, [1, 1, 1], "same") > 0
        unseen = 0 if is_near.all() else 1 - is_near[_bins(field, values)].mean(axis=1).min(initial=1)
        if unseen > _MOST_UNSEEN:
            yield outside_training(
                f"{unseen:.0%} of the field {name} lies between the values seen in training, so the prediction may be "
                "wrong.",
                "Train on fields that have such values.",
            )


def largest_steps(batch: Batch) -> np.ndarray:
    """The largest jump of each field between neighbouring nodes, and its largest gradient: (fields, 2).

    A field that was positive in training is taken by its logarithm, and any other relative to its range.
    """
    steps = []
    for field, values in zip(batch.layout.fields.values(), batch.fields, strict=True):
        low, high = field.range
        scaled = values.abs().log() if low > 0 else values / (high - low)
        jumps = [scaled.diff(dim=axis).abs().movedim(axis, 0).flatten(1).amax(dim=1) for axis in range(1, values.ndim)]
        pairs = [(each.cpu().numpy(), np.abs(np.diff(x))) for each, x in zip(jumps, batch.sensors.axes, strict=False)]
        steps.append(np.max([(0, 0), *((jump.max(), (jump / spacing).max()) for jump, spacing in pairs)], axis=0))
    return np.array(steps)


def steep_fields(batch: Batch, trained_steps: list[list[float]]) -> Iterator[Diagnostic]:
    """Describe each field with a larger jump and a larger gradient than any in training.

    On a finer grid a familiar jump has a larger gradient, and on a coarser one a familiar gradient has larger jumps.
    """
    for name, steps, trained in zip(batch.layout.fields, largest_steps(batch), trained_steps, strict=True):
        if (steps > _STEEPER * np.array(trained)).all() and steps[0] > _SMALL_STEP:
            yield outside_training(
                f"The field {name} has a jump or a gradient that is {steps[0] / max(trained[0], 1e-3):.2g} times the "
                "largest in training, so the prediction may be wrong.",
                "Train on fields that are as sharp.",
            )


def unresolved_fields(batch: Batch) -> Iterator[Diagnostic]:
    """Describe each field whose formula its values at the sensors misrepresent, as with a thin wall or short waves.

    The mean of the inverse counts too, because it is the resistance of layers in series.
    """
    entries = zip(batch.layout.fields.items(), batch.fields, batch.field_formulas, strict=True)
    for (name, field), values, formula in entries:
        if formula is None:
            continue
        with suppress(InputError):  # A formula may be defined only at the sensors.
            cells = projection_on(batch.sensors, None, batch.layout.box).cells
            true = _positive(field, values_at(formula, cells.points))
            sampled = _positive(field, values[0].cpu().numpy())
            means = _means(true, cells.weights), _means(sampled.ravel(), batch.sensors.volumes.ravel())
            between = at_points(torch.from_numpy(np.log(sampled))[None], batch.sensors, cells.points)[0].numpy()
            factor = np.exp(np.sqrt(np.average((between - np.log(true)) ** 2, weights=cells.weights)))
            if (error := np.abs(means[1] / means[0] - 1).max()) > _MOST_UNRESOLVED:
                how = f"its mean or its harmonic mean is {error:.0%} off there"
            elif factor > _MOST_FACTOR_BETWEEN:
                how = f"between them it typically differs from its interpolant by a factor of {factor:.2g}"
            else:
                continue
            finding, remedy = (
                f"The sensors do not resolve the field {name}: {how}.",
                "Give it on a finer grid, as f_grid.",
            )
            yield Diagnostic(Kind.UNRESOLVED_FIELD, finding, remedy, cause=Cause.SENSORS, subject=name)


def _positive(field: Parameter, values: np.ndarray) -> np.ndarray:
    """The values of a positive field as they are, and those of another shifted to a range around 1."""
    low, high = field.range
    return np.abs(values if low > 0 else 0.5 + (values - low) / (high - low)).astype(float).clip(np.finfo(float).tiny)


def _means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The means of positive values and of their inverses."""
    return np.array([np.average(each, weights=weights) for each in (values, 1 / values)])
