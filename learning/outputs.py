"""A model's outputs, with their estimated errors.

A linear output comes from its weighting function if the model has that. Otherwise it comes from û, as a maximum always
does. The reduced model of a nonlinear problem has both, and its weighting functions are only those of the linear part.
It takes the mixture of the two that suits its training samples best.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.data.nodal_outputs import nodal_outputs
from pgvarmion.data.output_weights import ROUGH_SHARE, OutputWeights
from pgvarmion.data.reduced import Remainder
from pgvarmion.errors import InputError
from pgvarmion.learning.estimators.kinds import LARGE_ERROR, Estimator
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.tensors import interpolated, labelled, register_constants, resample
from pgvarmion.learning.prediction import Prediction
from pgvarmion.learning.predictors.remainder import Remainders
from pgvarmion.problem.stated_outputs import EXTREMES, linear_names

_ROUND_OFF = 1e-8
_VALUES_AT_ONCE = 1_000_000
_LEAST_OF_MAGNITUDE = 0.03  # An output in which the loads cancel counts as this fraction of one in which they add up.


class Calibration(NamedTuple):
    """What relates the error of an output that depends on û to the relative error e of û.

    For the root mean square s of the response, the output's error is taken as s √((`gain` e)² + `level`²). The level is
    the most that the nodes lose. An error is compared with the change from `at_rest`, or at least with `least_size`
    times s. `share` is the weight of the weighting function's value in the output.
    """

    gain: float = np.nan
    level: float = np.nan
    share: float = 1.0
    at_rest: float = 0.0
    least_size: float = 0.0


class OutputMap(torch.nn.Module):
    """A call gives the `Answers` for a prediction.

    The `weights` are the weighting functions of the linear outputs, if they are known. With `remainders` they are only
    those of the form's linear part.
    """

    def __init__(
        self, layout: Layout, weights: OutputWeights | None = None, remainders: Sequence[Remainder] = ()
    ) -> None:
        super().__init__()
        self.weighted = None if weights is None else WeightedOutputs(weights, layout)
        self.remainders = Remainders(remainders, layout) if remainders else None
        self.calibration: dict[str, Calibration] = {}

    def forward(self, prediction: Prediction) -> "Answers":
        if not prediction.layout.outputs:
            raise InputError("This model has no outputs. Add `outputs` to its problem or its data, and fit it again.")
        return Answers(self, prediction)


class WeightedOutputs(torch.nn.Module):
    """A call gives the (samples, k) linear outputs of a batch, and its (samples, nodes) solutions if they are known.

    `OutputWeights` has the formula.
    """

    loads: Tensor
    parts: Tensor
    boundary: Tensor
    solutions: Tensor
    magnitudes: Tensor
    at_rest: Tensor
    round_off: Tensor

    def __init__(self, weights: OutputWeights, layout: Layout) -> None:
        super().__init__()
        self.weights, self.layout, self.unknowns = weights, layout, weights.parts.shape[1] - 1
        names = "loads", "parts", "boundary", "solutions", "magnitudes", "at_rest", "round_off"
        register_constants(self, **{name: getattr(weights, name) for name in names})

    def forward(self, batch: Batch, is_rough: bool = False) -> tuple[Tensor, Tensor | None]:
        """A rough solve leaves out the last of the reduced equations. Its difference estimates the error."""
        factors, count = batch.factors(self.weights.factors), int(self.unknowns * (ROUGH_SHARE if is_rough else 1))
        rows = batch.times(self.loads) + factors @ self.parts[:, -1]
        if self.boundary.shape[1]:
            g = batch.rows(self.layout.sensors)[:, self.layout.dirichlet_points]
            rows = rows + (factors[:, :, None] * torch.einsum("sg,qgr->sqr", g, self.boundary)).sum(dim=1)
        if not count or not len(rows):
            return rows[:, self.unknowns :], None
        size, gammas, outputs = max(1, _VALUES_AT_ONCE // self.parts[0].numel()), [], []
        for theta, given in zip(factors.split(size), rows.split(size), strict=True):
            matrices = torch.tensordot(theta, self.parts, 1)[:, :count]
            gammas.append(labelled(solve_rows(matrices[:, :, :count], -given[:, None, :count]), "gamma"))
            outputs.append(given[:, self.unknowns :] + (gammas[-1] @ matrices[:, :, self.unknowns :])[:, 0])
        if not (len(self.solutions) and batch.has_only_sources):
            return torch.cat(outputs), None
        u = torch.cat(gammas)[:, 0] @ self.solutions[:count] + factors @ self.solutions[self.unknowns :]
        return torch.cat(outputs), u

    def sizes(self, batch: Batch, values: Tensor) -> Tensor:
        """What an error is compared with: the change of each output that the inputs cause."""
        least = _LEAST_OF_MAGNITUDE * batch.absolute().times(self.magnitudes) + 1e3 * self.round_off
        return (values - self.at_rest).abs().maximum(least + 1e-3 * self.at_rest.abs())


class Answers:
    """The (samples,) `values` of the real outputs of a prediction, by name.

    The outputs `exact` have weighting functions of the whole form. The `others` depend on û, and have its errors. The
    `missing` ones are fluxes without a weighting function, and are NaN.
    """

    def __init__(self, source: OutputMap, prediction: Prediction) -> None:
        self.source, self.prediction, self.batch = source, prediction, prediction.batch
        self.layout, self.linear_names = prediction.layout, linear_names(prediction.layout.outputs)
        self.exact_u: Tensor | None = None
        self.weighted: dict[str, Tensor] = {}
        if source.weighted is not None:
            self.linear, self.exact_u = source.weighted(self.batch)
            self.batch.require_finite_if_not(self.linear if self.exact_u is None else self.exact_u)
            if source.remainders is not None:
                beta, mu = prediction.coefficients, self.batch.mu
                given = beta[:, :0] if mu is None else mu
                self.linear = self.linear - source.remainders.in_blocks(source.remainders, beta, given)
            self.weighted = self._by_name(self.linear, self.exact_u)
        self.exact = list(self.weighted) if source.remainders is None else []
        self.others = [name for name in self.layout.outputs if name not in self.exact]
        self.nodal: dict[str, Tensor] = {}
        if self.others:
            self.batch.require_finite_if_not(self.u)
            self.nodal = self._from_nodes(self.u, self.others)
            self.nodal |= nodal_outputs(self.layout).sampled(self._quantity_at, self._convert)
        self.missing = [name for name in self.others if name not in self.weighted | self.nodal]
        self.values = {name: self._value(name) for name in self.layout.outputs}

    @property
    def u(self) -> Tensor:
        return self.prediction.u if self.exact_u is None else self.exact_u

    @cached_property
    def response(self) -> Tensor:
        if self.exact_u is None:
            return self.prediction.response
        offset = self.prediction.space.offset
        return self.exact_u if offset is None else self.exact_u - offset

    @cached_property
    def response_sizes(self) -> Tensor:
        """The root mean square of each response."""
        volumes = self.layout.nodes.volumes.ravel()
        return (self.response * self._convert(np.sqrt(volumes / volumes.sum()))).norm(dim=1)

    def _by_name(self, linear: Tensor, u: Tensor | None) -> dict[str, Tensor]:
        """The results of `WeightedOutputs`."""
        return dict(zip(self.linear_names, linear.T, strict=True)) | ({} if u is None else self._from_nodes(u, []))

    def _from_nodes(self, u: Tensor, names: list[str]) -> dict[str, Tensor]:
        """The extremes of (samples, nodes) values, and those of the named outputs that need no coefficient."""
        layout, nodes, nodal = self.layout, self.layout.nodes.plain, nodal_outputs(self.layout)
        found = {name: u @ self._convert(nodal.weights[name]) for name in names if name in nodal.weights}
        for name, (points, patches) in nodal.patches.items():
            part = u[:, layout.outputs[name].number :: layout.components.count]
            values = resample(part.unflatten(1, nodes.shape), nodes, points).flatten(1)[:, self._convert(patches.used)]
            sign = EXTREMES[layout.outputs[name].kind]
            found[name] = sign * patches.largest(sign * values, self._convert)
        return found

    def _convert(self, array: np.ndarray) -> Tensor:
        """Numbers in the model's precision, or indices."""
        space = self.prediction.space
        return space.as_tensor(array) if array.dtype == float else torch.from_numpy(array).to(space.placement.device)

    def _quantity_at(self, quantity: str, points: np.ndarray) -> Tensor:
        u, components = self.u.unflatten(1, self.layout.nodes.shape), self.layout.components.separate
        values, gradients = nodal_outputs(self.layout).interpolations(points)
        slopes = u if quantity == "u" else torch.stack([interpolated(u, each) for each in gradients], dim=2)
        return self.prediction.derived(quantity, interpolated(u, values), slopes, points, components)

    def _calibration(self, name: str) -> Calibration:
        return self.source.calibration.get(name, Calibration())

    def _value(self, name: str) -> Tensor:
        if name in self.missing:
            return self.u.new_full((len(self.batch),), torch.nan)
        if name in self.weighted and name in self.nodal:
            return torch.lerp(self.nodal[name], self.weighted[name], self._calibration(name).share)
        return (self.weighted | self.nodal)[name]

    def errors(self, estimator: Estimator) -> dict[str, Tensor]:
        """The estimated absolute error of each output."""
        found = self.errors_of_others(estimator(self.prediction)) if self.others else {}
        found |= self.errors_of_exact()
        return {name: found[name] for name in self.layout.outputs}

    def errors_of_exact(self) -> dict[str, Tensor]:
        """The errors of the reduced equations and of what the sensors miss, and for an extreme that of the nodes."""
        weighted = self.source.weighted
        if weighted is None or not self.exact:
            return {}
        errors = {name: self.error_of_nodes(name) for name in self.exact if name not in self.linear_names}
        errors |= zip(self.linear_names, weighted.round_off[:, None].expand(-1, len(self.batch)), strict=True)
        others = [weighted(self.batch, is_rough=True)] if weighted.unknowns else []
        for other in others + ([] if self._with_true_loads is None else [weighted(self._with_true_loads)]):
            for name, values in self._by_name(*other).items():
                errors[name] = torch.hypot(errors[name], values - self.values[name])
        return errors

    def errors_of_others(self, errors_of_u: Tensor) -> dict[str, Tensor]:
        """The errors of the outputs that depend on û, if that has these relative errors."""
        errors, weighted = {}, self.source.weighted
        for name in self.others:
            of_u = self._calibration(name).gain * errors_of_u * self.response_sizes
            errors[name] = torch.hypot(of_u, self.error_of_nodes(name))
        if weighted is not None and not self.exact and self._with_true_loads is not None:
            missed_by_sensors = weighted(self._with_true_loads)[0] - weighted(self.batch)[0]
            for name, change in zip(self.linear_names, missed_by_sensors.T, strict=True):
                errors[name] = torch.hypot(errors[name], change)
        return errors

    def error_of_nodes(self, name: str) -> Tensor:
        """What an output loses because u is known only at the output nodes."""
        return self._calibration(name).level * self.response_sizes

    @cached_property
    def _with_true_loads(self) -> Batch | None:
        """The batch with the projections of its loads at the sensors, if those tell more than their values there."""
        batch, layout = self.batch, self.layout
        if batch.sensors is layout.sensors and not any(batch.formulas):
            return None
        return replace(batch, sensors=layout.sensors, loads=layout.split_loads(self.prediction.true_loads))

    def size(self, name: str) -> Tensor:
        """What the error of an output is compared with: about the change that the inputs cause."""
        if name in self.exact and name in self.linear_names:
            return self._linear_sizes[:, self.linear_names.index(name)]
        numbers = self._calibration(name)
        least = numbers.least_size * self.response_sizes + _ROUND_OFF * abs(numbers.at_rest)
        return (self.values[name] - numbers.at_rest).abs().maximum(least)

    @cached_property
    def _linear_sizes(self) -> Tensor:
        assert self.source.weighted is not None
        return self.source.weighted.sizes(self.batch, self.linear)

    def warning_level(self, name: str, estimator: Estimator) -> float:
        """The error, relative to the `size`, above which an output gets a warning."""
        return LARGE_ERROR if name in self.exact else estimator.warning_level
