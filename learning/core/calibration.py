"""Relating the error of each output that depends on û to the error of û, on the last training samples."""

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.outputs import nodal_outputs
from pgvarmion.errors import recorded_warnings
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.outputs import Answers
from pgvarmion.learning.core.quantities import derive
from pgvarmion.learning.estimators.validation import TINY

_CALIBRATION_SAMPLES = 60
# The least ratio of an output's error to the root mean square error of û, for an output in the unit of u.
_LEAST_GAINS = {"mean": 0.5, "integral": 0.5, "flux": 0.5, "point": 1.0, "max": 2.0, "min": 2.0}
_MOST_OF_LEAST_GAIN = 10
_DERIVATIVE_GAIN = 3.0  # The relative error of a gradient or a stress is at least so many times that of u.


@torch.no_grad()
def calibration(model: Surrogate, data: Dataset) -> dict[str, dict[str, float]]:
    """For each output that depends on û, the numbers from which its error is estimated.

    With the relative error e of û and the root mean square s of the response, the output's error is taken as
    s √((`gain` e)² + `level`²). The level is the most that the nodes lose. `share` is the weight of the weighting
    function's value. An error is compared with the change from `at_rest`, or at least with `least_size` times s.
    """
    if not data.layout.outputs:
        return {}
    trial = _Trial(model, data[-_CALIBRATION_SAMPLES:].in_memory())
    answered = trial.answers.nodal | trial.answers.weighted
    return {name: trial.numbers(name) for name in trial.answers.others if name in answered}


class _Trial:
    """A model's answers for some samples, beside the true ones. All errors are divided by the `sizes` s."""

    def __init__(self, model: Surrogate, samples: Dataset) -> None:
        self.model, self.true, self.nodal = model, samples.real_outputs, nodal_outputs(model.layout)
        with recorded_warnings(silent=True):
            self.answers = Answers(model, model.stored_batch(samples))
        self.sizes = self.answers.response_sizes.clip(TINY)
        self.at_rest, self.from_true_u = (
            self.nodal(u, self._derive) for u in (model.offset_values[None], samples.real_u)
        )
        misfits = flat(samples.response) - self.answers.response.numpy()
        self.error_of_u = self._typical(np.sqrt(np.average(misfits**2, 1, model.layout.nodes.volumes.ravel())))

    def _derive(self, quantity: str, u: np.ndarray, gradients: np.ndarray, points: np.ndarray) -> np.ndarray:
        model = self.model
        return derive(
            model, self.answers.batch, quantity, model.as_tensor(u), model.as_tensor(gradients), points
        ).numpy()

    def _typical(self, values: np.ndarray) -> float:
        return float(np.sqrt(np.mean((values / self.sizes) ** 2)))

    def numbers(self, name: str) -> dict[str, float]:
        true, output, answers = self.true[name], self.model.layout.outputs[name], self.answers
        plain, weighted = (
            (answers.weighted | answers.nodal)[name].numpy(),
            (answers.nodal | answers.weighted)[name].numpy(),
        )
        share = _best_share((weighted - plain) / self.sizes, (true - plain) / self.sizes)
        error, of_nodes = (
            self._typical(plain + share * (weighted - plain) - true),
            np.abs(self.from_true_u.get(name, true) - true),
        )
        gain = np.sqrt(error**2 - min(error, self._typical(of_nodes)) ** 2) / max(self.error_of_u, TINY)
        rest, unit = self._rest_and_unit(name)
        least = _LEAST_GAINS[output.kind] * unit
        if output.is_sampled:
            gain, least_size = max(gain, least), 0.3 * self._typical(true - rest)
        else:
            gain, least_size = np.clip(gain, least, _MOST_OF_LEAST_GAIN * least), 0.5 * least
        level = float((of_nodes / self.sizes).max())
        return {"gain": float(gain), "level": level, "share": share, "at_rest": rest, "least_size": least_size}

    def _rest_and_unit(self, name: str) -> tuple[float, float]:
        """The output for zero loads, and about how much it changes when u changes by 1."""
        output = self.model.layout.outputs[name]
        if output.kind == "flux":
            assert self.model.weighted_outputs is not None
            rest = float(self.model.weighted_outputs.at_rest[self.answers.linear_names.index(name)])
            return rest, self._typical(self.true[name] - rest)
        rest = float(self.at_rest[name].mean())
        if output.is_sampled:
            return rest, self._typical(self.true[name] - rest) * (1 if output.quantity == "u" else _DERIVATIVE_GAIN)
        return rest, float(self.nodal.weights[name].sum()) if output.kind == "integral" else 1.0


def _best_share(corrections: np.ndarray, errors: np.ndarray) -> float:
    """The factor in [0, 1] with which the corrections remove the most of the errors."""
    return float(np.clip(corrections @ errors / max(corrections @ corrections, TINY), 0, 1))
