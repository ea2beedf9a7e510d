"""The warnings of `predict`."""

import numpy as np
from torch import Tensor

from pgvarmion.errors import warn
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.sensors import looks_evenly_spaced
from pgvarmion.learning.inputs.training_span import TrainingSpan

LARGE_ERROR = 0.03  # between the 1 % that needs no warning and the 10 % that must have one
_UNFAMILIAR, _FAR_OUTSIDE = 0.05, 0.4  # shares of an input that the training inputs do not span
_MISSED = 0.05  # the share by which point values may differ from a projection
_LOOKED_AT = 16
_NEAR_RANGE, _NEAR_LINEAR_RANGE = 0.1, 1.0  # how far a load may leave its trained range, as a share of that


def warn_of_large_errors(
    batch: Batch, loads: Tensor, errors: np.ndarray, training_span: TrainingSpan | None, default_remedy: str
) -> None:
    """`loads` are those that the estimate took for the true ones."""
    if not (large := np.flatnonzero(~(errors <= LARGE_ERROR))).size:
        return
    worst, layout = int(errors.argmax()), batch.layout
    true, seen = (rows[worst, None].cpu().numpy() for rows in (loads, batch.rows(layout.sensors)))
    mends, more = [], layout.sensors.refinement_advice
    for load, grid, better, given in zip(
        layout.loads, layout.load_grids(), *map(layout.split_loads, (true, seen)), strict=True
    ):
        if np.sum((better - given) ** 2 * grid.volumes) > _MISSED**2 * np.sum(better**2 * grid.volumes):
            mends.append(f"the sensors do not resolve {load.label}, so use {more}")
    if training_span and (share := training_span.unseen_share(true)[0]) > _UNFAMILIAR:
        mends.append(
            f"it lies far outside what the training data determines ({share:.0%} of it is new), so train on forcings "
            "of this kind, with a larger basis"
        )
    which = (
        f" in sample {worst}, and above {100 * LARGE_ERROR:g} % in {len(large)} of {len(errors)}"
        if len(errors) > 1
        else ""
    )
    warn(f"the estimated error is {100 * errors[worst]:.3g} %{which}; {'; '.join(mends) or default_remedy}")


def warn_of_unfamiliar_inputs(batch: Batch, training_span: TrainingSpan) -> None:
    """For a model without an estimate."""
    shares = training_span.unseen_share(batch.rows(batch.layout.sensors).cpu().numpy())
    if (far := np.flatnonzero(shares > _FAR_OUTSIDE)).size:
        warn(
            f"{len(far)} of {len(shares)} inputs lie far outside what the training data determines "
            f"({shares.max():.0%} of sample {shares.argmax()} is new to the model); train on more varied forcings"
        )


def warn_of_even_spacing(batch: Batch) -> None:
    layout = batch.layout
    for load, grid, values, formula in zip(layout.loads, layout.load_grids(), batch.loads, batch.formulas, strict=True):
        head = values[:_LOOKED_AT].cpu().numpy()
        if len(head) and not formula and any(looks_evenly_spaced(head, x, axis) for axis, x in enumerate(grid.axes, 1)):
            warn(
                f"the values of {load.label} look evenly spaced, but the model's sensors crowd toward the ends, "
                "as Gauss "
                "points do; evaluate it at model.f_grid, or state its nodes with f_grid (--f-grid)"
            )


def warn_of_large_loads(batch: Batch, ranges: np.ndarray, is_nonlinear: bool) -> None:
    """For an equation that is nonlinear, or that only its data shows to be linear."""
    why = "the equation is nonlinear" if is_nonlinear else "the equation looked linear there, but may not stay so"
    for load, values, (low, high) in zip(batch.layout.loads, batch.loads, ranges, strict=True):
        if not values.numel():
            continue
        if not is_nonlinear and not load.is_boundary_value:  # smaller loads are no less linear
            low, high = -max(-low, high), max(-low, high)
        least, most = float(values.min()), float(values.max())
        margin = (_NEAR_RANGE if is_nonlinear else _NEAR_LINEAR_RANGE) * (high - low) + 1e-6 * max(-low, high)
        if max(low - least, most - high) > margin:
            warn(
                f"{load.label} reaches {least if low - least > most - high else most:.3g}, outside the sizes seen in "
                f"training, [{low:.3g}, {high:.3g}]; {why}, so train on such values"
            )
