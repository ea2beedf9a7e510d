"""A model's outputs, with their estimated errors.

A linear output comes from its weighting function if the model has that. Otherwise it comes from û, as a maximum always
does. The reduced model of a nonlinear problem has both, and its weighting functions are only those of the linear part.
It takes the mixture of the two that suits its training samples best.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.data.nodal_outputs import nodal_outputs
from pgvarmion.data.output_weights import ROUGH_SHARE, OutputWeights
from pgvarmion.data.reduced import Remainder
from pgvarmion.errors import InputError
from pgvarmion.learning.estimators.kinds import LARGE_ERROR, Estimator, ratio, without_mesh_errors
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.tensors import interpolated, is_recording, labelled, register_constants, resample
from pgvarmion.learning.prediction import Prediction
from pgvarmion.learning.predictors.remainder import Remainders
from pgvarmion.learning.space import TrialSpace
from pgvarmion.problem.stated_outputs import EXTREMES, linear_names

_ROUND_OFF = 1e-8
_VALUES_AT_ONCE, _POINTS_AT_ONCE = 1_000_000, 100_000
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

    def for_derivatives(self, prediction: Prediction) -> tuple[Prediction, Estimator] | None:
        """The prediction from which the outputs take a gradient or a stress, and its error, if that is not û."""
        if self.weighted is None or not (self.weighted.gives_u(prediction.batch) and len(prediction.batch)):
            return None
        answers, space = self(prediction), TrialSpace(prediction.layout).to(prediction.space.placement)
        space.set_offset(prediction.space.offset_values)
        sharper = Prediction(prediction.batch, prediction.predictor, space, prediction.record)
        sharper.coefficients = answers.response
        return sharper, _KnownErrors(answers)


class _KnownErrors(Estimator):
    """The errors of the solutions that come with the weighting functions of the outputs."""

    kind = "of-outputs"
    STORED_NAMES: ClassVar = {}

    def __init__(self, answers: "Answers") -> None:
        super().__init__()
        self.answers = answers

    def of_model(self, prediction: Prediction) -> Tensor:
        return self.answers.errors_of_exact_u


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
            g = batch.rows[:, self.layout.dirichlet_points]
            rows = rows + (factors[:, :, None] * torch.einsum("sg,qgr->sqr", g, self.boundary)).sum(dim=1)
        if not count or not len(rows):
            return rows[:, self.unknowns :], None
        size, gammas, outputs = max(1, _VALUES_AT_ONCE // self.parts[0].numel()), [], []
        for theta, given in zip(factors.split(size), rows.split(size), strict=True):
            matrices = torch.tensordot(theta, self.parts, 1)[:, :count]
            gammas.append(labelled(solve_rows(matrices[:, :, :count], -given[:, None, :count]), "gamma"))
            outputs.append(given[:, self.unknowns :] + (gammas[-1] @ matrices[:, :, self.unknowns :])[:, 0])
        if not self.gives_u(batch):
            return torch.cat(outputs), None
        u = torch.cat(gammas)[:, 0] @ self.solutions[:count] + factors @ self.solutions[self.unknowns :]
        return torch.cat(outputs), u

    def gives_u(self, batch: Batch) -> bool:
        """These solutions include the offset, beside which single precision would leave no digits for a gradient."""
        return bool(len(self.solutions)) and batch.has_only_sources and self.solutions.dtype == torch.float64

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
            self.nodal |= self._sampled()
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
        return self._root_mean_squares(self.response)

    def _root_mean_squares(self, values: Tensor) -> Tensor:
        volumes = self.layout.nodes.volumes.ravel()
        return (values * self._convert(np.sqrt(volumes / volumes.sum()))).norm(dim=1)

    @cached_property
    def _rough(self) -> tuple[Tensor, Tensor | None]:
        assert self.source.weighted is not None
        return self.source.weighted(self.batch, is_rough=True)

    @property
    def errors_of_exact_u(self) -> Tensor:
        """The relative errors of `exact_u`, by the rough solve."""
        rough_u = self._rough[1]
        change = self.response if rough_u is None else rough_u - self.u
        sizes = self.response_sizes + _ROUND_OFF * self._root_mean_squares(self.u)
        return ratio(self._root_mean_squares(change), sizes)

    def _by_name(self, linear: Tensor, u: Tensor | None) -> dict[str, Tensor]:
        """The results of `WeightedOutputs`."""
        return dict(zip(self.linear_names, linear.T, strict=True)) | ({} if u is None else self._from_nodes(u, []))

    def _from_nodes(self, u: Tensor, names: list[str]) -> dict[str, Tensor]:
        """The extremes of (samples, nodes) values, and those of the named outputs that need no coefficient."""
        layout, nodal = self.layout, nodal_outputs(self.layout)
        found = {name: u @ self._convert(nodal.weights[name]) for name in names if name in nodal.weights}
        for name, (_, patches) in nodal.patches.items():
            sign = EXTREMES[layout.outputs[name].kind]
            found[name] = sign * patches.largest(sign * self.in_place(u, name), self._convert)
        return found

    def in_place(self, u: Tensor, name: str) -> Tensor:
        """(samples, nodes) values at the points among which an extreme is looked for."""
        nodes, (points, patches) = self.layout.nodes.plain, nodal_outputs(self.layout).patches[name]
        part = u[:, self.layout.outputs[name].number :: self.layout.components.count]
        return resample(part.unflatten(1, nodes.shape), nodes, points).flatten(1)[:, self._convert(patches.used)]

    def _convert(self, array: np.ndarray) -> Tensor:
        """Numbers in the model's precision, or indices."""
        space = self.prediction.space
        return space.as_tensor(array) if array.dtype == float else torch.from_numpy(array).to(space.placement.device)

    def _sampled(self) -> dict[str, Tensor]:
        """The outputs that are evaluated all over their place. Few samples at a time keep those values in the cache."""
        sampled = nodal_outputs(self.layout).sampled
        size = max(1, _POINTS_AT_ONCE // sampled.most_points)
        if self.batch.is_transformed or is_recording() or len(self.batch) <= size:
            return sampled(partial(self.quantity_at, None), self._convert)
        rows = (slice(start, start + size) for start in range(0, len(self.batch), size))
        blocks = [sampled(partial(self.quantity_at, each), self._convert) for each in rows]
        return {name: torch.cat([block[name] for block in blocks]) for name in sampled.rules}

    def quantity_at(self, rows: slice | None, quantity: str, points: np.ndarray) -> Tensor:
        """A quantity of some samples, or for None of all."""

        def shaped(values: Tensor) -> Tensor:
            return (values if rows is None else values[rows]).unflatten(1, self.layout.nodes.shape)

        prediction = self.prediction if rows is None else self.prediction.of_samples(rows)
        values, gradients = nodal_outputs(self.layout).interpolations(points)
        u = slopes = shaped(self.u)
        if quantity != "u":  # A large mean of the offset is left out, as its round-off would swamp the differences.
            offset = self.layout.without_means(prediction.space.offset_values[None])
            varying = shaped(self.response) + self._convert(offset)
            slopes = torch.stack([interpolated(varying, each) for each in gradients], dim=2)
        return prediction.derived(quantity, interpolated(u, values), slopes, points, self.layout.components.separate)

    def _calibration(self, name: str) -> Calibration:
        return self.source.calibration.get(name, Calibration())

    def _value(self, name: str) -> Tensor:
        if name in self.missing:
            return self.u.new_full((len(self.batch),), torch.nan)
        if name in self.weighted and name in self.nodal:
            return torch.lerp(self.nodal[name], self.weighted[name], self._calibration(name).share)
        return (self.weighted | self.nodal)[name]

    def errors(self, estimator: Estimator) -> dict[str, Tensor]:
        """The estimated absolute error of each output, with that of the mesh, which has its own warning."""
        found, of_mesh = self.errors_of_exact(), self.prediction.record.get("output_errors", {})
        if self.others:
            errors_of_u = estimator(self.prediction) if self.exact_u is None else self.errors_of_exact_u
            found |= self.errors_of_others(errors_of_u)
        for name, measured in of_mesh.items():
            size = (self.values[name] - measured["level"]).abs().maximum(self.size(name))
            found[name] = torch.hypot(found[name], measured["relative"] * size)
        return {name: found[name] for name in self.layout.outputs}

    def errors_of_exact(self) -> dict[str, Tensor]:
        """The errors of the reduced equations and of what the sensors miss, and for an extreme that of the nodes."""
        weighted = self.source.weighted
        if weighted is None or not self.exact:
            return {}
        errors = {name: self.error_of_nodes(name) for name in self.exact if name not in self.linear_names}
        errors |= zip(self.linear_names, weighted.round_off[:, None].expand(-1, len(self.batch)), strict=True)
        others = [self._rough] if weighted.unknowns else []
        for other in others + ([] if self._with_true_loads is None else [weighted(self._with_true_loads)]):
            for name, values in self._by_name(*other).items():
                errors[name] = torch.hypot(errors[name], values - self.values[name])
        return errors

    def errors_of_others(self, errors_of_u: Tensor) -> dict[str, Tensor]:
        """The errors of the outputs that depend on û, if that has these relative errors."""
        errors, weighted = {}, self.source.weighted
        if self.exact_u is None:
            errors_of_u = without_mesh_errors(errors_of_u, self.prediction)
        for name in self.others:
            of_u = self._calibration(name).gain * errors_of_u * self.response_sizes
            if name in nodal_outputs(self.layout).patches:
                of_u = self._change_of_extreme(name, of_u)
            errors[name] = torch.hypot(of_u, self.error_of_nodes(name))
        if weighted is not None and not self.exact and self._with_true_loads is not None:
            missed_by_sensors = weighted(self._with_true_loads)[0] - weighted(self.batch)[0]
            for name, change in zip(self.linear_names, missed_by_sensors.T, strict=True):
                errors[name] = torch.hypot(errors[name], change)
        return errors

    def _change_of_extreme(self, name: str, errors: Tensor) -> Tensor:
        """How far an extreme moves if û has these (samples,) errors. One that a fixed boundary value sets does not."""
        penalties = self._convert(nodal_outputs(self.layout).patches[name][1].penalties)
        values = EXTREMES[self.layout.outputs[name].kind] * self.in_place(self.u, name) + penalties
        changes = errors[:, None] * self.in_place(self.prediction.space.spread()[None], name).abs()
        own, raised, lowered = ((values + sign * changes).amax(dim=1) for sign in (0, 1, -1))
        return torch.maximum(raised - own, own - lowered)

    def error_of_nodes(self, name: str) -> Tensor:
        """What an output loses because u is known only at the output nodes."""
        errors = self._calibration(name).level * self.response_sizes
        is_extreme = name in nodal_outputs(self.layout).patches
        return errors.minimum(self._change_of_extreme(name, errors)) if is_extreme else errors

    @cached_property
    def _with_true_loads(self) -> Batch | None:
        """The batch with stand-ins for what the sensors miss of its loads, if anything is known of that."""
        batch, layout = self.batch, self.layout
        if batch.stand_ins is None:
            return None
        return replace(batch, sensors=layout.sensors, loads=layout.split_loads(self.prediction.true_loads))

    def size(self, name: str) -> Tensor:
        """What the error of an output is compared with: about the change that the inputs cause.

        The real and the imaginary part of a complex output share its modulus.
        """
        whole = self.layout.outputs[name].whole
        parts = [other for other, each in self.layout.outputs.items() if whole and each.whole == whole]
        return reduce(torch.hypot, map(self._size_of_part, parts or [name]))

    def _size_of_part(self, name: str) -> Tensor:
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
