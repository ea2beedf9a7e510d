"""Comparing an exported model with the model itself, before any file is written."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.errors import InputError
from pgvarmion.learning.export.results import output_results
from pgvarmion.learning.parts import ModelParts
from pgvarmion.problem.input_kinds import Input

# A difference may be this fraction of an output, or of what the inputs change of u plus the round-off of u itself.
_TOLERANCE, _ROUND_OFF = 5e-6, 1e-9
_NUDGE = 1 - 1e-13
_ESTIMATE_TOLERANCE, _NEGLIGIBLE_ESTIMATE = 0.02, 1e-4  # An estimate is a small difference of large numbers.


class Expected(NamedTuple):
    values: np.ndarray  # with one row for each sample
    tolerance: Any


def own_results(model: ModelParts, inputs: Mapping[Input, Any]) -> dict[str, Expected]:
    """What the model gives for the inputs, under the names of an export."""
    with recorded_warnings(silent=True):
        prediction = model.prediction(model.batch(inputs))
        u, change = prediction.u.numpy(), float(prediction.response.abs().max())
        results = {"u": Expected(u, _TOLERANCE * change + _ROUND_OFF * np.abs(u).max())}
        if model.estimator is not None:
            errors = model.estimator(prediction).numpy()[:, None]
            results["estimated_error"] = Expected(errors, _ESTIMATE_TOLERANCE * errors + _NEGLIGIBLE_ESTIMATE)
        return results | (_outputs(model, inputs) if model.layout.outputs else {})


def _outputs(model: ModelParts, inputs: Mapping[Input, Any]) -> dict[str, Expected]:
    """An output may be 0 for all inputs, as by symmetry. So its round-off is measured, by a tiny change of those."""
    nudged_inputs = {each: _NUDGE * values for each, values in inputs.items()}
    own, nudged = (
        output_results(model.output_map(model.prediction(model.batch(each)))) for each in (inputs, nudged_inputs)
    )
    found = {}
    for name, values in own.items():
        tolerance = _TOLERANCE * values.abs().max() + 30 * (nudged[name] - values).abs().max()
        found[name] = Expected(values.numpy()[:, None], float(tolerance))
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
