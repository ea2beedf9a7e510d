"""Parameters and fields outside their ranges. There a model answers only what it can check against the PDE."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from torch import Tensor

from pgvarmion.diagnostics import Cause, Kind, recorded_warnings, warn
from pgvarmion.errors import InputError, located
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.inputs import Batch, centred_parameters
from pgvarmion.learning.numerics.tensors import as_array, is_transformed
from pgvarmion.learning.prediction import Prediction
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.well_posedness import require_well_posed_at

_CHECKED_ERROR = 0.01  # An answer outside the ranges is given if its estimated error is below this.
_MOST_AMPLIFICATION = 1000.0
_SAMPLES_AT_ONCE = 256


class Excess:
    """Which samples of a batch leave the ranges. It is false if none does.

    `findings` has a sentence for each input that does so, by its name.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch, self.findings, self.is_outside = batch, dict[str, str](), torch.zeros((), dtype=torch.bool)
        for name, finding, is_outside in (*_of_parameters(batch), *_of_fields(batch)):
            self.findings[name], self.is_outside = finding, self.is_outside | is_outside.cpu()

    def __bool__(self) -> bool:
        return bool(self.findings)

    @property
    def _samples(self) -> Batch:
        return self.batch.detached()[self.is_outside]

    def require_well_posed(self, problem: Problem) -> None:
        """A field is tried with its least and its greatest value everywhere."""
        samples = self._samples
        for start, extreme in product(range(0, len(samples), _SAMPLES_AT_ONCE), (np.min, np.max)):
            block = samples[start : start + _SAMPLES_AT_ONCE]
            given = (block.parameters | dict(zip(block.layout.fields, block.fields, strict=True))).items()
            values = {name: extreme(as_array(each).reshape(len(each), -1), 1, keepdims=True) for name, each in given}
            with located(f"{' '.join(self.findings.values())} There the problem is not well posed"):
                require_well_posed_at(problem, values)

    def warn(self) -> None:
        for name, finding in self.findings.items():
            remedy = "The prediction may be wrong; train on a wider range."
            warn(Kind.OUTSIDE_RANGE, finding, remedy, cause=Cause.TRAINING, subject=name)

    @torch.no_grad()
    def require_checked(self, predict: Callable[[Batch], Prediction], estimator: Estimator | None) -> None:
        """Refuse, unless the residual of the PDE confirms the answers."""
        if estimator is not None and estimator.has_equation:
            with recorded_warnings(silent=True):
                if is_confirmed(predict(self._samples), predict, estimator).all():
                    return
        raise InputError(
            f"{' '.join(self.findings.values())} {reason_to_refuse(estimator)} Train on a wider range, or use "
            "pgvarmion.solve. To extrapolate anyway, pass check=False, or --extrapolate to the command."
        )


def is_confirmed(prediction: Prediction, predict: Callable[[Batch], Prediction], estimator: Estimator) -> Tensor:
    """Whether the residual of the PDE confirms each answer outside the ranges."""
    return estimator.of_model(prediction) * _amplification(prediction, predict, estimator) <= _CHECKED_ERROR


def reason_to_refuse(estimator: Estimator | None) -> str:
    if estimator is not None and estimator.has_equation:
        return "The PDE does not confirm the model's answer there."
    return "This model cannot check an answer there against the PDE."


def _of_parameters(batch: Batch) -> Iterator[tuple[str, str, Tensor]]:
    for name, parameter in batch.layout.parameters.items():
        if not is_transformed(values := batch.parameters[name]):
            (low, high), values = parameter.range, values.detach()
            slack = 1e-6 * (high - low) + 2 * torch.finfo(values.dtype).eps * max(-low, high)
            if (is_outside := (values < low - slack) | (values > high + slack)).any():
                first = float(values[is_outside][0])
                yield name, f"{name} = {first:g} is outside the trained range [{low:g}, {high:g}].", is_outside


def _of_fields(batch: Batch) -> Iterator[tuple[str, str, Tensor]]:
    for (name, field), values in zip(batch.layout.fields.items(), batch.fields, strict=True):
        if not is_transformed(values):
            (low, high), (least, most) = field.range, values.detach().flatten(1).aminmax(dim=1)
            slack = 0.01 * (high - low)
            if (is_outside := (least < (0.98 * low if low > 0 else low - slack)) | (most > high + slack)).any():
                spans = f"The field {name} spans [{least.min():g}, {most.max():g}]"
                yield name, f"{spans}, outside the trained range [{low:g}, {high:g}].", is_outside


def _amplification(prediction: Prediction, predict: Callable[[Batch], Prediction], estimator: Estimator) -> Tensor:
    """How many times more a residual may count than at the nearest parameters within the ranges.

    That is the factor by which a term of the form has shrunk, or by which the solution has grown, as near a resonance.
    """
    batch, layout = prediction.batch, prediction.layout
    within = {name: values.clamp(*layout.parameters[name].range) for name, values in batch.parameters.items()}
    nearest = replace(batch, parameters=within, mu=centred_parameters(layout, within))
    ratios = (prediction.response.norm(dim=1) / predict(nearest).response.norm(dim=1))[:, None]
    if estimator.factors:
        ratios = torch.cat([ratios, nearest.factors(estimator.factors) / batch.factors(estimator.factors)], dim=1)
    known = torch.where(ratios >= 0, ratios, 1)  # The ratio of two zeros is NaN.
    return torch.where(ratios < 0, torch.inf, known).amax(dim=1).clamp(1, _MOST_AMPLIFICATION)
