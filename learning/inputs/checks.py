"""The warnings of `predict`."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from pgvarmion.errors import warn
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.sensors import looks_evenly_spaced
from pgvarmion.learning.inputs.training_span import TrainingSpan

LARGE_ERROR = 0.03  # an error of 1 % needs no warning, and one of 10 % must have one
_POOR_FIT = 0.005  # Above this validation error, an estimate that was learned from data can be far too low.
# Thresholds for the fraction of a load outside the span of the training loads. Above the first, that fraction is
# named as a cause of a large error. Above the second, it gets a warning of its own.
_UNSEEN_AS_CAUSE, _UNSEEN_AS_WARNING = 0.05, 0.4
_UNRESOLVED = 0.05  # the relative difference between a load's values at the sensors and its projection
_SAMPLES_CHECKED_FOR_SPACING = 16


def repeat_warnings(messages: Sequence[str]) -> None:
    """Repeat the warnings that were given when a model's training data was made, and when the model was fitted."""
    for message in messages:
        warn(f"This model was made with a warning: {message}")


def warning_level(validation_error: float) -> float:
    """The estimated error above which `predict` warns, for an `Estimator.validation_error`."""
    return 0.4 * LARGE_ERROR if validation_error > _POOR_FIT else LARGE_ERROR


def warn_of_large_errors(
    batch: Batch,
    loads: Tensor,
    errors: np.ndarray,
    level: float,
    training_span: TrainingSpan | None,
    default_remedy: str,
) -> None:
    """Warn of estimated errors above the `level`, and name their likely cause. The estimate used these `loads`."""
    large = np.flatnonzero(~(errors <= level))
    if not large.size:
        return
    worst, layout = int(errors.argmax()), batch.layout
    true, at_sensors = (rows[worst, None].cpu().numpy() for rows in (loads, batch.rows(layout.sensors)))
    causes = []
    entries = zip(layout.loads, layout.load_grids(), *map(layout.split_loads, (true, at_sensors)), strict=True)
    for load, grid, projected, sampled in entries:
        if np.sum((projected - sampled) ** 2 * grid.volumes) > _UNRESOLVED**2 * np.sum(projected**2 * grid.volumes):
            causes.append(f"the sensors do not resolve {load.label}, so use {layout.sensors.refinement_advice}")
    unseen = training_span.unseen_share(true)[0] if training_span else 0
    if unseen > _UNSEEN_AS_CAUSE:
        causes.append(
            f"the input lies far outside the training data ({unseen:.0%} of it is new), so train on forcings of this "
            "kind, with a larger basis"
        )
    message = f"The estimated error is {100 * errors[worst]:.3g} %"
    if len(errors) > 1:
        message += f" in sample {worst}, and above {100 * level:g} % in {len(large)} of {len(errors)}"
    warn(f"{message}; {'; '.join(causes) or default_remedy}.")


def warn_of_unfamiliar_inputs(batch: Batch, training_span: TrainingSpan) -> None:
    """Warn of loads that are unlike the training loads. This serves a model from a file without an error estimate."""
    shares = training_span.unseen_share(batch.rows(batch.layout.sensors).cpu().numpy())
    if count := np.count_nonzero(shares > _UNSEEN_AS_WARNING):
        warn(
            f"{count} of {len(shares)} inputs lie far outside the training data ({shares.max():.0%} of sample "
            f"{shares.argmax()} is new to the model). Train on more varied forcings."
        )


def warn_of_even_spacing(batch: Batch) -> None:
    """Warn of arrays that seem to have been sampled on a uniform grid, although the sensors are not one."""
    layout = batch.layout
    for load, grid, values, formula in zip(layout.loads, layout.load_grids(), batch.loads, batch.formulas, strict=True):
        if formula or not len(values):
            continue
        first_samples = values[:_SAMPLES_CHECKED_FOR_SPACING].cpu().numpy()
        if any(looks_evenly_spaced(first_samples, x, axis) for axis, x in enumerate(grid.axes, 1)):
            warn(
                f"The values of {load.label} look evenly spaced, but the model's sensors cluster at the ends, as Gauss "
                "points do. Evaluate it at model.f_grid, or give its nodes as f_grid (--f-grid)."
            )
