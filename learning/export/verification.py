"""Comparing an exported model with the model itself, before any file is written."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.data.dataset import output_array
from pgvarmion.errors import InputError, recorded_warnings
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.checking import estimate
from pgvarmion.learning.core.outputs import Answers
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.problem.inputs import Input

# A difference may be this fraction of an output, or of what the inputs change of u plus the round-off of u itself.
_TOLERANCE, _ROUND_OFF = 5e-6, 1e-9
_NUDGE = 1 - 1e-13
_ESTIMATE_TOLERANCE, _NEGLIGIBLE_ESTIMATE = 0.02, 1e-4  # An estimate is a small difference of large numbers.


class Expected(NamedTuple):
    values: np.ndarray  # with one row for each sample
    tolerance: Any


def own_results(model: Surrogate, inputs: Mapping[Input, Any]) -> dict[str, Expected]:
    """What the model gives for the inputs, under the names of an export."""
    with recorded_warnings(silent=True):
        batch = model.batch(inputs, None)
        u = flat(model.solutions(batch, None)[0].numpy())
        change = np.abs(u - model.offset_values.ravel()).max()
        results = {"u": Expected(u, _TOLERANCE * change + _ROUND_OFF * np.abs(u).max())}
        if model.estimator is not None:
            errors = estimate(model, batch, model.batch_coefficients(batch))[1][:, None]
            results["estimated_error"] = Expected(errors, _ESTIMATE_TOLERANCE * errors + _NEGLIGIBLE_ESTIMATE)
        return results | (_outputs(model, batch) if model.layout.outputs else {})


def _outputs(model: Surrogate, batch: Batch) -> dict[str, Expected]:
    """An output may be 0 for all inputs, as by symmetry. So its round-off is measured, by a tiny change of those."""
    mu = None if batch.mu is None else _NUDGE * batch.mu
    nudged = Answers(model, replace(batch, loads=[_NUDGE * each for each in batch.loads], mu=mu)).values
    found = {}
    for name, values in Answers(model, batch).values.items():
        tolerance = _TOLERANCE * values.abs().max() + 30 * (nudged[name] - values).abs().max()
        found[output_array(name)] = Expected(values.numpy()[:, None], float(tolerance))
    return found


def require_same(exported: Mapping[str, np.ndarray], own: Mapping[str, Expected]) -> None:
    """Refuse an export unless the results that it shares with `own_results` agree."""
    for name, (values, tolerance) in own.items():
        difference = np.abs(exported[name].reshape(values.shape) - values) if name in exported else None
        if difference is not None and not (difference <= tolerance).all():
            raise InputError(
                f"For test inputs, the exported {name} differs from the model's by {difference.max():.1e}, so nothing "
                "is written. The model may be too sensitive to round-off. Fit it with a smaller basis, or use it from "
                "Python."
            )
