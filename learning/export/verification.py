"""Comparing an exported model with the model itself, before any file is written."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.data.dataset import output_array
from pgvarmion.errors import InputError, recorded_warnings
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.checking import estimate
from pgvarmion.learning.core.outputs import Answers
from pgvarmion.problem.inputs import Input
from pgvarmion.problem.places.outputs import linear_names

# A difference may be this fraction of an output, or of what the inputs change of u plus the round-off of u itself.
_TOLERANCE, _ROUND_OFF = 5e-6, 1e-9
_ESTIMATE_TOLERANCE, _NEGLIGIBLE_ESTIMATE = 0.02, 1e-4  # An estimate is a small difference of large numbers.


def own_results(model: Surrogate, inputs: Mapping[Input, Any]) -> dict[str, np.ndarray]:
    """What the model gives for the inputs, under the names of an export. Each result has one row per sample."""
    with recorded_warnings(silent=True):
        batch = model.batch(inputs, None)
        results = {"u": flat(model.solutions(batch, None)[0].numpy())}
        if model.estimator is not None:
            results["estimated_error"] = estimate(model, batch, model.batch_coefficients(batch))[1][:, None]
        outputs = Answers(model, batch).values if model.layout.outputs else {}
    return results | {output_array(name): values.numpy()[:, None] for name, values in outputs.items()}


def require_same(model: Surrogate, exported: Mapping[str, np.ndarray], own: Mapping[str, np.ndarray]) -> None:
    """Refuse an export unless the results that it shares with `own_results` agree."""
    for name in (name for name in own if name in exported):
        difference = np.abs(exported[name].reshape(own[name].shape) - own[name])
        if not (difference <= allowed_difference(model, name, own[name])).all():
            raise InputError(
                f"For test inputs, the exported {name} differs from the model's by {difference.max():.1e}, so nothing "
                "is written. The model may be too sensitive to round-off. Fit it with a smaller basis, or use it from "
                "Python."
            )


def allowed_difference(model: Surrogate, name: str, values: np.ndarray) -> Any:
    if name == "estimated_error":
        return _ESTIMATE_TOLERANCE * values + _NEGLIGIBLE_ESTIMATE
    if name == "u":
        return _TOLERANCE * np.abs(values - model.offset_values.ravel()).max() + _ROUND_OFF * np.abs(values).max()
    allowed = _TOLERANCE * np.abs(values).max()
    linear = [output_array(each) for each in linear_names(model.layout.outputs)]
    if model.weighted_outputs is not None and name in linear:  # Even an output that is always 0 has round-off.
        allowed += model.weighted_outputs.weights.round_off[linear.index(name)]
    return allowed
