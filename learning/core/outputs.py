"""A model's outputs, with their estimated errors and their warnings.

A linear output comes from its weighting function if the model has that. Otherwise it comes from û, as a maximum always
does. The reduced model of a nonlinear problem has both, and its weighting functions are only those of the linear part.
It takes the mixture of the two that suits its training samples best.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.doubts import warn_of_singular_outputs
from pgvarmion.data.outputs import nodal_outputs
from pgvarmion.errors import InputError, warn
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.checking import (
    check_inputs,
    check_training_range,
    errors_to_warn_of,
    estimate,
    relevant_warnings,
)
from pgvarmion.learning.core.quantities import derive
from pgvarmion.learning.estimators.validation import TINY
from pgvarmion.learning.inputs import checks
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.tensors import interpolated, resample
from pgvarmion.problem.places.outputs import EXTREMES, linear_names

ROUND_OFF = 1e-8
_MORE_NODES = "the output nodes miss a peak, so use more `nodes` or a finer mesh, or use pgvarmion.outputs"


class Answers:
    """The (samples,) `values` of all outputs of a batch, by name.

    The outputs `exact` have weighting functions of the whole form. The `others` depend on û, and have its errors.
    """

    def __init__(self, model: Surrogate, batch: Batch) -> None:
        self.model, self.batch, self.outputs = model, batch, model.layout.outputs
        if not self.outputs:
            raise InputError("This model has no outputs. Add `outputs` to its problem or its data, and fit it again.")
        self.linear_names, self.exact_u = linear_names(self.outputs), None
        self.weighted: dict[str, Tensor] = {}
        if model.weighted_outputs is not None:
            self.linear, self.exact_u = model.weighted_outputs(batch)
            batch.require_finite_if_not(self.linear if self.exact_u is None else self.exact_u)
            if model.has_output_remainder:
                self.linear = self.linear - model.output_remainder(batch, self.coefficients)
            self.weighted = self._by_name(self.linear, self.exact_u)
        self.exact = [] if model.has_output_remainder else list(self.weighted)
        self.others = [name for name in self.outputs if name not in self.exact]
        self.nodal: dict[str, Tensor] = {}
        if self.others:
            batch.require_finite_if_not(self.response)
            self.nodal = self._from_nodes(self.u, self.others)
            self.nodal |= nodal_outputs(model.layout).sampled(self._quantity_at, self._convert)
        self.values = {name: self._value(name) for name in self.outputs}

    def _by_name(self, linear: Tensor, u: Tensor | None) -> dict[str, Tensor]:
        """The results of `WeightedOutputs`."""
        return dict(zip(self.linear_names, linear.T, strict=True)) | ({} if u is None else self._from_nodes(u, []))

    @cached_property
    def coefficients(self) -> Tensor:
        return self.model.batch_coefficients(self.batch)

    @cached_property
    def response(self) -> Tensor:
        if self.exact_u is not None:
            return self.exact_u if self.model.offset is None else self.exact_u - self.model.offset
        return self.model.nodal_response(self.batch, self.coefficients)

    @cached_property
    def u(self) -> Tensor:
        return self.response if self.model.offset is None else self.response + self.model.offset

    def _from_nodes(self, u: Tensor, names: list[str]) -> dict[str, Tensor]:
        """The extremes of (samples, nodes) values, and those of the named outputs that need no coefficient."""
        model, nodes, nodal = self.model, self.model.layout.nodes.plain, nodal_outputs(self.model.layout)
        found = {name: u @ model.as_tensor(nodal.weights[name]) for name in names if name in nodal.weights}

        for name, (points, patches) in nodal.patches.items():
            part = u[:, self.outputs[name].number :: model.layout.components.count]
            values = resample(part.unflatten(1, nodes.shape), nodes, points).flatten(1)[:, self._convert(patches.used)]
            sign = EXTREMES[self.outputs[name].kind]
            found[name] = sign * patches.largest(sign * values, self._convert)
        return found

    def _convert(self, array: np.ndarray) -> Tensor:
        """Numbers in the model's precision, or indices."""
        is_float = array.dtype == float
        return self.model.as_tensor(array) if is_float else torch.from_numpy(array).to(self.model.placement.device)

    def _quantity_at(self, quantity: str, points: np.ndarray) -> Tensor:
        u = self.u.unflatten(1, self.model.layout.nodes.shape)
        values, gradients = nodal_outputs(self.model.layout).interpolations(points)
        slopes = [] if quantity == "u" else [interpolated(u, each) for each in gradients]
        stacked = torch.stack(slopes, dim=2) if slopes else u
        return derive(self.model, self.batch, quantity, interpolated(u, values), stacked, points)

    def _value(self, name: str) -> Tensor:
        if name in self.weighted and name in self.nodal:
            share = self.model.output_calibration.get(name, {}).get("share", 1.0)
            return torch.lerp(self.nodal[name], self.weighted[name], share)
        if name in self.weighted or name in self.nodal:
            return (self.weighted | self.nodal)[name]
        warn(
            f"The output {name} is NaN, because {self.model.record.get('model')} cannot give a consistent flux for "
            "this problem. Use pgvarmion.outputs, or without fields the model pg-varmion-reduced."
        )
        return self.response.new_full((len(self.batch),), torch.nan)

    @cached_property
    def relative_errors(self) -> np.ndarray:
        """The estimated errors of û."""
        return estimate(self.model, self.batch, self.coefficients)[1]

    @cached_property
    def response_sizes(self) -> np.ndarray:
        """The root mean square of each response."""
        volumes = self.model.as_tensor(self.model.layout.nodes.volumes.ravel())
        return (self.response.square() @ volumes / volumes.sum()).sqrt().cpu().numpy()

    @cached_property
    def errors(self) -> dict[str, np.ndarray]:
        """The estimated absolute errors."""
        found = {name: self._error_of_other(name, self.relative_errors) for name in self.others}
        found |= self._errors_of_exact() if self.exact else {}
        return {name: found[name] for name in self.outputs}

    def _errors_of_exact(self) -> dict[str, np.ndarray]:
        """The errors of the reduced equations and of what the sensors miss, and for an extreme that of the nodes."""
        weighted, true_loads = self.model.weighted_outputs, self._with_true_loads()
        assert weighted is not None
        errors = {name: self._error_from_u(name, np.zeros(1)) for name in self.exact if name not in self.linear_names}
        errors |= {
            name: np.full(len(self.batch), each)
            for name, each in zip(self.linear_names, weighted.weights.round_off, strict=True)
        }
        others = [weighted(self.batch, is_rough=True)] if weighted.unknowns else []
        for other in others + ([] if true_loads is None else [weighted(true_loads)]):
            for name, values in self._by_name(*other).items():
                errors[name] = np.hypot(errors[name], (values - self.values[name]).cpu().numpy())
        return errors

    def _error_from_u(self, name: str, relative_errors: np.ndarray) -> np.ndarray:
        numbers = self.model.output_calibration.get(name, {"gain": np.nan, "level": np.nan})
        return np.hypot(numbers["gain"] * relative_errors, numbers["level"]) * self.response_sizes

    def _error_of_other(self, name: str, relative_errors: np.ndarray) -> np.ndarray:
        return np.hypot(self._error_from_u(name, relative_errors), self._missed_by_sensors.get(name, 0.0))

    @cached_property
    def _missed_by_sensors(self) -> dict[str, np.ndarray]:
        """What the sensors miss of the outputs of a linear part, from which a remainder is taken off."""
        weighted = self.model.weighted_outputs
        if weighted is None or not self.model.has_output_remainder or (true_loads := self._with_true_loads()) is None:
            return {}
        changes = (weighted(true_loads)[0] - weighted(self.batch)[0]).cpu().numpy()
        return dict(zip(self.linear_names, changes.T, strict=True))

    def _with_true_loads(self) -> Batch | None:
        """The batch with the projections of its loads at the sensors, if those tell more than their values there."""
        batch, layout = self.batch, self.model.layout
        if batch.sensors is layout.sensors and not any(batch.formulas):
            return None
        return replace(batch, sensors=layout.sensors, loads=layout.split_loads(self.model.true_loads(batch)))

    @torch.no_grad()
    def check(self) -> None:
        """Give the warnings of `Model.outputs`."""
        model, batch = self.model, self.batch
        assert model.estimator is not None
        check_inputs(model, batch)
        checks.repeat_warnings(relevant_warnings(model, batch, "output_warnings"))
        nodal = nodal_outputs(model.layout)
        warn_of_singular_outputs(model.layout, nodal.patches, nodal.sampled, batch.totals)
        if self.exact and model.weighted_outputs is not None:
            sizes = model.weighted_outputs.sizes(batch, self.linear).cpu().numpy()
            remedy = f"use {model.layout.sensors.refinement_advice} to resolve the loads"
            remedy += ", or narrower ranges of the parameters" if model.layout.parameters else ""
            for name in self.exact:
                size = sizes[:, self.linear_names.index(name)] if name in self.linear_names else self._size(name)
                _warn_if_large(
                    name,
                    self.errors[name],
                    size,
                    checks.LARGE_ERROR,
                    remedy if name in self.linear_names else _MORE_NODES,
                )
        if self.others:
            self._check_others(checks.warning_level(model.estimator.validation_error))

    def _check_others(self, level: float) -> None:
        model, errors = self.model, self.relative_errors
        if not (errors < model.verified_error).all():
            check_training_range(model, self.batch, self.coefficients, None)
        if not (errors <= level / 10).all():
            errors = errors_to_warn_of(model, self.batch, self.coefficients, errors)
        for name in (name for name in self.others if name in model.output_calibration):
            of_nodes, total = self._error_from_u(name, 0 * errors), self._error_of_other(name, errors)
            remedy = _MORE_NODES if (of_nodes > total / 2**0.5).all() else model.default_remedy
            _warn_if_large(name, total, self._size(name), level, remedy)

    def _size(self, name: str) -> np.ndarray:
        """What the error of a calibrated output is compared with."""
        numbers = self.model.output_calibration[name]
        change = np.abs(self.values[name].cpu().numpy() - numbers["at_rest"])
        return np.maximum(change, numbers["least_size"] * self.response_sizes + ROUND_OFF * abs(numbers["at_rest"]))


def _warn_if_large(name: str, errors: np.ndarray, sizes: np.ndarray, level: float, remedy: str) -> None:
    relative = errors / sizes.clip(TINY)
    if not (relative <= level).all():
        worst = int(relative.argmax())
        sample = f" in sample {worst}" if len(errors) > 1 else ""
        warn(
            f"The estimated error of the output {name} is {errors[worst]:.3g}{sample}, which is "
            f"{100 * relative[worst]:.1f} % of what the inputs change; {remedy}."
        )
