"""Relating the errors of outputs and of derivatives to the error of û, on the last training samples."""

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.nodal_outputs import nodal_outputs
from pgvarmion.diagnostics import recorded_warnings
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.estimators.quantities import LEAST_DERIVATIVE_GAIN, spread_points
from pgvarmion.learning.estimators.validation import TINY
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array, as_tensor
from pgvarmion.learning.outputs import Calibration

_CALIBRATION_SAMPLES = 60
# The least ratio of an output's error to the root mean square error of û, for an output in the unit of u.
_LEAST_GAINS = {"mean": 0.5, "integral": 0.5, "flux": 0.5, "point": 1.0, "max": 2.0, "min": 2.0}
_MOST_OF_LEAST_GAIN = 10
_SAMPLES_FOR_DERIVATIVES, _MOST_DERIVATIVE_GAIN = 8, 100.0


@torch.no_grad()
def calibration(model: Model, data: Dataset) -> dict[str, Calibration]:
    """For each output that depends on û, the numbers from which its error is estimated."""
    if not data.layout.outputs:
        return {}
    trial = _Trial(model, data[-_CALIBRATION_SAMPLES:].in_memory())
    answers = trial.answers
    names = [name for name in data.layout.outputs if name in answers.others or name not in answers.linear_names]
    return {name: trial.numbers(name) for name in names if name not in answers.missing}


@torch.no_grad()
def derivative_gains(model: Model, data: Dataset) -> dict[str, float]:
    """For each derivative, its relative error over that of û. A model with a trial basis needs none of these."""
    layout, samples = model.layout, data[-_SAMPLES_FOR_DERIVATIVES:].in_memory()
    if model.space.knows_error_shapes:
        return {}
    with recorded_warnings(silent=True):
        prediction, points = model.prediction(model.batch(samples.inputs)), spread_points(layout)
        u, gradients = prediction.u_at(points), prediction.gradients_at(points)
    at_rest = model.space.offset_gradients(points)
    true = model.space.as_tensor(layout.interpolant(samples.real_u).gradient_at(points))
    misfits, sizes = layout.norm(samples.response - prediction.response_array), layout.norm(prediction.response_array)
    gains = {}
    for name in model.record.equation.quantities[1:] if model.record.equation else ["gradient"]:
        own, *others = (
            prediction.derived(name, u, each, points, layout.components)
            for each in (gradients, true, at_rest.expand_as(true))
        )
        errors, responses = (as_array((each - own).flatten(1).norm(dim=1)) for each in others)
        ratios = np.nan_to_num(errors * sizes / (responses * misfits).clip(TINY))
        gains[name] = float(np.clip(np.median(ratios), LEAST_DERIVATIVE_GAIN, _MOST_DERIVATIVE_GAIN))
    return gains


class _Trial:
    """A model's answers for some samples, beside the true ones. All errors are divided by the `sizes` s."""

    def __init__(self, model: Model, samples: Dataset) -> None:
        self.model, self.true, self.nodal = model, samples.real_outputs, nodal_outputs(model.layout)
        with recorded_warnings(silent=True):
            self.answers = model.answers(model.batch(samples.inputs), check=False)
        self.sizes = self.answers.response_sizes.numpy().clip(TINY)
        self.at_rest, self.from_true_u = (
            self.nodal(u, self._derive) for u in (model.space.offset_values[None], samples.real_u)
        )
        misfits = flat(samples.response) - self.answers.response.numpy()
        self.error_of_u = self._typical(np.sqrt(np.average(misfits**2, 1, model.layout.nodes.volumes.ravel())))

    def _derive(self, quantity: str, u: np.ndarray, gradients: np.ndarray, points: np.ndarray) -> np.ndarray:
        prediction, components = self.answers.prediction, self.model.layout.components.separate
        return prediction.derived(quantity, as_tensor(u), as_tensor(gradients), points, components).numpy()

    def _typical(self, values: np.ndarray) -> float:
        return float(np.sqrt(np.mean((values / self.sizes) ** 2)))

    def numbers(self, name: str) -> Calibration:
        true, output, answers = self.true[name], self.model.layout.outputs[name], self.answers
        plain, weighted = (
            (answers.weighted | answers.nodal)[name].numpy(),
            (answers.nodal | answers.weighted)[name].numpy(),
        )
        share = _best_share((weighted - plain) / self.sizes, (true - plain) / self.sizes)
        of_nodes = self.from_true_u.get(name, true) - true
        error = self._typical(plain + share * (weighted - plain) - true - (1 - share) * of_nodes)
        gain = error / max(self.error_of_u, TINY)
        rest, unit = self._rest_and_unit(name)
        least = _LEAST_GAINS[output.kind] * unit
        if output.is_sampled:
            gain, least_size = np.clip(gain, least, _MOST_DERIVATIVE_GAIN * least), 0.3 * self._typical(true - rest)
        else:
            gain, least_size = np.clip(gain, least, _MOST_OF_LEAST_GAIN * least), 0.5 * least
        level = float((np.abs(of_nodes) / self.sizes).max())
        return Calibration(float(gain), level, share, rest, least_size)

    def _rest_and_unit(self, name: str) -> tuple[float, float]:
        """The output for zero loads, and about how much it changes when u changes by 1."""
        output = self.model.layout.outputs[name]
        if output.kind == "flux":
            assert self.model.output_map.weighted is not None
            rest = float(self.model.output_map.weighted.at_rest[self.answers.linear_names.index(name)])
            return rest, self._typical(self.true[name] - rest)
        rest = float(self.at_rest[name].mean())
        if output.is_sampled:
            return rest, self._typical(self.true[name] - rest) * (
                1 if output.quantity == "u" else LEAST_DERIVATIVE_GAIN
            )
        return rest, float(self.nodal.weights[name].sum()) if output.kind == "integral" else 1.0


def _best_share(corrections: np.ndarray, errors: np.ndarray) -> float:
    """The factor in [0, 1] with which the corrections remove the most of the errors."""
    return float(np.clip(corrections @ errors / max(corrections @ corrections, TINY), 0, 1))
