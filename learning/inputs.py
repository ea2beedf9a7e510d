"""Converting the arguments of `predict` to the batch of tensors that a model works on."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.improper_inputs import source_totals
from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import Cause, Kind, warn
from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.elements.partitions import MeshPartition
from pgvarmion.geometry.factories import from_f_grid
from pgvarmion.geometry.integration.projections import projection_on
from pgvarmion.geometry.kronecker import unflatten
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.numerics.tensors import (
    as_array,
    as_tensor,
    bounded_resample,
    is_differentiated,
    is_transformed,
    labelled,
    resample,
)
from pgvarmion.problem.given_functions import Piecewise, real_array, values_for_rule, values_on
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import Input, Parameter, by_entry, completed, is_labelled
from pgvarmion.problem.mesh_names import by_region
from pgvarmion.spaces.nodal import interpolant

Converter = Callable[[Any], Tensor]
_MOST_SENSORS_PER_AXIS = 1000  # With more sensors, loads are not projected, as the quadrature would be no finer.
_TRAIN_WIDER = "The prediction may be wrong; train on a wider range."


@dataclass(frozen=True)
class Batch:
    """All inputs as tensors with the same number of samples. Each load is (samples, *the shape of its points)."""

    layout: Layout
    sensors: PointSet  # where the caller gave the functions
    loads: list[Tensor]
    fields: list[Tensor]  # at the sensors
    mu: Tensor | None  # (samples, parameters), with each range mapped to [−1, 1]
    parameters: dict[str, Tensor]  # the (samples,) values of each, in its own unit
    formulas: list[Any]  # for each load, its expression or callable, if it has one
    field_formulas: list[Any]
    unbatched: bool  # whether the caller gave one sample, without an axis for it
    zero_loads: int = 0  # So many of the first loads are the number 0, as when only sources are given.
    has_only_sources: bool = False  # whether all other loads are the number 0
    has_stated_nodes: bool = False  # whether the caller has said where the functions are given
    unbalanced: "tuple[Batch, np.ndarray] | None" = None  # the batch as it was given and the balance, once `balanced`
    f_at_nodes: Tensor | None = None  # (samples, nodes): f at the output nodes too, if a data set has that
    magnitudes: list[Tensor] | None = None  # the absolute values of the loads, if there is a cheaper formula for them

    @property
    def _tensors(self) -> list[Tensor]:
        return [*self.loads, *self.fields, *([] if self.mu is None else [self.mu])]

    def __len__(self) -> int:
        return len(self._tensors[0])

    def __getitem__(self, rows: slice) -> Self:
        return self._changed(lambda values: values[rows])

    def detached(self) -> Self:
        return self._changed(Tensor.detach)

    def _changed(self, change: Callable[[Tensor], Tensor]) -> Self:
        return replace(
            self,
            loads=list(map(change, self.loads)),
            fields=list(map(change, self.fields)),
            mu=None if self.mu is None else change(self.mu),
            parameters={name: change(values) for name, values in self.parameters.items()},
        )

    def rows(self, sensors: PointSet) -> Tensor:
        """The loads at `sensors`, interpolated if they were given elsewhere: (samples, load points)."""
        loads = self.loads
        if not loads:
            return self._tensors[0].flatten(1)[:, :0]
        if sensors is not self.sensors:
            grids = self.layout.load_grids(self.sensors), self.layout.load_grids(sensors)
            loads = [resample(*entry) for entry in zip(loads, *grids, strict=True)]
        return torch.cat([load.flatten(1) for load in loads], dim=1) if len(loads) > 1 else loads[0].flatten(1)

    def times(self, matrix: Tensor) -> Tensor:
        """The `rows` at the model's sensors times a (load points, n) matrix. It skips the `zero_loads`."""
        if not self.zero_loads or self.sensors is not self.layout.sensors:
            return self.rows(self.layout.sensors) @ matrix
        others = [self.loads[0].flatten(1)[:, :0], *(load.flatten(1) for load in self.loads[self.zero_loads :])]
        rows = torch.cat(others, dim=1)
        return rows @ matrix[len(matrix) - rows.shape[1] :]

    def factors(self, formulas: Sequence[Expression]) -> Tensor:
        """The (samples, formulas) values of functions θ_q of the parameters."""
        like = self._tensors[0]
        columns = [formula(self.parameters, like=like).expand(len(like)) for formula in formulas]
        return labelled(torch.stack(columns, dim=1), "theta")

    def balanced(self, balance: np.ndarray) -> Self:
        """The batch with the constant loads @ balance taken off each f, as the solver does if the mean is stated."""
        f, *others = self.loads
        excess = self.times(as_tensor(balance[:, None], f.dtype, f.device)).reshape(-1, *[1] * (f.ndim - 1))
        loads = [f - excess, *others]
        return replace(self, loads=loads, zero_loads=0, has_only_sources=False, unbalanced=(self, balance))

    def absolute(self) -> Self:
        """The batch with the absolute values of its loads."""
        others = [values.abs() for values in self.loads[self.zero_loads :]]
        return replace(self, loads=self.magnitudes or self.loads[: self.zero_loads] + others)

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The (samples,) values of each source."""
        pairs = zip(self.layout.loads, self.loads, strict=True)
        return source_totals({load: as_array(values).ravel() for load, values in pairs if load.is_number})

    def detail(self, rule: PointSet) -> Tensor:
        """The loads minus their interpolant from the model's sensors, at the points of a finer quadrature rule."""
        layout = self.layout
        entries = zip(
            layout.split_loads(self.rows(layout.sensors)), layout.load_grids(), layout.load_grids(rule), strict=True
        )
        return self.rows(rule) - torch.cat([resample(*entry, layout.box).flatten(1) for entry in entries], dim=1)

    @property
    def descriptors(self) -> Tensor:
        """μ, and then the mean and the standard deviation of each field, all with their ranges mapped to [−1, 1]."""
        columns = [] if self.mu is None else [self.mu]
        for trained, values in zip(self.layout.fields.values(), self.fields, strict=True):
            columns.append(torch.stack(torch.std_mean(trained.centred(values, torch.log).flatten(1), dim=1), dim=1))
        return torch.cat(columns, dim=1)

    @property
    def is_differentiated(self) -> bool:
        return any(map(is_differentiated, self._tensors))

    def require_finite_if_not(self, results: Tensor) -> None:
        """Refuse NaN in the loads. Each of the (samples, n) results depends on them all, so the first would show it."""
        if not is_transformed(results) and not results[:, :1].isfinite().all():
            self.require_finite()

    def require_finite(self) -> None:
        for load, values in zip(self.layout.loads, self.loads, strict=True):
            if len(places := (~values.isfinite()).nonzero()):
                raise InputError(
                    f"{load.label}: is NaN or infinite at index {places[0].tolist()}. Give a finite value."
                )


def make_batch(
    layout: Layout,
    inputs: Mapping[Input, Any],
    f_grid: Any = None,
    source: Mapping[str, Any] | None = None,
    convert: Converter = as_tensor,
) -> Batch:
    """Check a caller's inputs against the layout, and convert them to tensors with one number of samples.

    `source` tells how imported training data was read, so that new inputs are read likewise.
    """
    if f_grid is not None and not (layout.loads or layout.fields):
        raise InputError("f_grid: the training data had no f, so leave f_grid out.")
    inputs, source = split_inputs(inputs, layout.input_components), source or {}
    has_labels = any(map(is_labelled, inputs.values()))
    if has_labels:
        from pgvarmion.data.importer.new_inputs import read_inputs  # plain arrays need none of the readers

        inputs, f_grid = read_inputs(layout, source, inputs, f_grid)
    with located("f_grid"):
        sensors = layout.sensors if f_grid is None else from_f_grid(f_grid, layout.sensors, layout.box, layout.margins)
    inputs = completed(by_entry(inputs, layout.scalars, convert), layout.inputs)
    tensors, unbatched = _converted(layout, inputs, sensors, source.get("order"), convert)
    parameters = {each.key: tensors[each] for each in layout.scalars}
    zero_loads = len(list(takewhile(_is_zero, map(inputs.get, layout.loads))))
    return Batch(
        layout,
        sensors,
        loads=[tensors[each] for each in layout.loads],
        fields=[tensors[each] for each in layout.field_inputs],
        mu=centred_parameters(layout, parameters),
        parameters=parameters,
        formulas=[_formula(inputs[each]) for each in layout.loads],
        field_formulas=[_formula(inputs[each]) for each in layout.field_inputs],
        unbatched=unbatched,
        zero_loads=zero_loads,
        has_only_sources=zero_loads >= len(layout.loads) - layout.source_count,
        has_stated_nodes=has_labels or f_grid is not None,
    )


def _converted(
    layout: Layout, inputs: dict[Input, Any], sensors: PointSet, order: str | None, convert: Converter
) -> tuple[dict[Input, Tensor], bool]:
    """Each input as a tensor with an axis of samples, and whether none of them came with such an axis.

    `order` is "C" or "F" if the training data had its functions flattened; the caller may then flatten them likewise.
    """
    tensors, unbatched, grids = {}, True, dict(zip(layout.loads, layout.load_grids(sensors), strict=True))
    for each in (*layout.loads, *layout.field_inputs):
        points, shape = grids.get(each, sensors), each.shape(layout.sensors_of(each, sensors))
        with located(each.label):
            if each.kind.support == "domain":
                inputs[each] = _with_jumps(each, inputs[each], points, layout)
            if each.is_number:
                values = _numbers(inputs[each], convert)
            else:
                values = _function_values(inputs[each], points, shape, order, convert)
            if not (each.is_load or is_transformed(values)):
                _check_field(each, layout.fields[each.key], values.detach())
        tensors[each] = values.reshape(-1, *points.shape)
        unbatched &= values.ndim == len(shape)
    for each in layout.scalars:
        with located(each.label):
            values = _numbers(convert(inputs[each]), convert)
            if not is_transformed(values):
                _check_range(each.key, layout.parameters[each.key], values.detach())
        tensors[each] = values.reshape(-1)
        unbatched &= values.ndim == 0
    return _of_one_length(tensors), unbatched


def _is_zero(source: Any) -> bool:
    return isinstance(source, int | float) and source == 0


def _numbers(source: Any, convert: Converter) -> Tensor:
    """One number or (samples,) numbers. A column is accepted too, as it is in the training data."""
    if isinstance(source, str):
        raise InputError(f"is the text {source!r:.40}. Give a number, or a list with one for each sample.")
    values = convert(source)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim > 1:
        raise InputError("must be a finite number, or a list with one for each sample.")
    return values


def _with_jumps(each: Input, source: Any, points: PointSet, layout: Layout) -> Any:
    """Convert an input that is given by region or by cell. Any other stays as it is.

    A field becomes a formula. A load becomes its L2 projection, which has the same integrals against ψ.
    """
    mesh = points.mesh
    if isinstance(source, Mapping):
        source = by_region(source, [mesh] if mesh else [])
    elif mesh and isinstance(source, np.ndarray) and source.shape != points.shape:
        cell_count = mesh.parents[-1] + 1
        if source.shape == (cell_count,):
            source = Piecewise(MeshPartition(mesh, mesh.parents), real_array(source))
    if not (isinstance(source, Piecewise) and each.is_load):
        return source
    projection = projection_on(points, None, layout.box)
    return projection.of_samples(source.for_rule(projection.cells)[0][None], np.zeros((1, points.size)))[0]


def _formula(source: Any) -> Any:
    """The input if it is an expression or a callable, and else None."""
    return source if isinstance(source, str) or callable(source) else None


def _function_values(
    source: Any, points: PointSet, shape: tuple[int, ...], order: str | None, convert: Converter
) -> Tensor:
    """The values of a load or a field at its points: (samples, *shape), or one sample without the first axis."""
    if _is_zero(source):
        return convert(0.0).expand(shape)
    if isinstance(source, int | float) or _formula(source) is not None:
        return convert(values_on(source, points).reshape(shape))
    values = points.without_masked(convert(source))
    if order and len(shape) > 1 and values.shape[-1:] == (points.size,):
        values = unflatten(values, shape, order)
    if values.shape[values.ndim > len(shape) :] != shape:
        expected = ", ".join(["samples", *map(str, shape)])
        raise InputError(
            f"has shape {tuple(values.shape)}, but the sensors need ({expected}). If it is on other nodes, give f_grid."
        )
    return values


def centred_parameters(layout: Layout, parameters: Mapping[str, Tensor]) -> Tensor | None:
    """μ as (samples, parameters), with each range mapped to [−1, 1] on its own scale. It is None if there are none."""
    columns = [each.centred(parameters[name], torch.log) for name, each in layout.parameters.items()]
    return labelled(torch.stack(columns, dim=1), "mu") if columns else None


def _check_range(name: str, parameter: Parameter, values: Tensor) -> None:
    if not values.isfinite().all():
        raise InputError("must be a finite number, or a list with one for each sample.")
    low, high = parameter.range
    slack = 1e-6 * (high - low)
    outside = values[(values < low - slack) | (values > high + slack)]
    if outside.numel():
        if parameter.scale == "log" and outside.min() <= 0:
            raise InputError("must be positive, because its scale is logarithmic.")
        warn(
            Kind.OUTSIDE_RANGE,
            f"{name} = {float(outside[0]):g} is outside the trained range [{low:g}, {high:g}].",
            _TRAIN_WIDER,
            cause=Cause.TRAINING,
            subject=name,
        )


def _check_field(field: Input, trained: Parameter, values: Tensor) -> None:
    if not values.isfinite().all():
        raise InputError("is NaN or infinite at some nodes. Replace those values by finite ones.")
    (low, high), slack = trained.range, 0.01 * np.ptp(trained.range)
    lowest_allowed = 0.98 * low if low > 0 else low - slack
    if values.numel() and (values.min() < lowest_allowed or values.max() > high + slack):
        warn(
            Kind.OUTSIDE_RANGE,
            f"The {field.label} spans [{values.min():g}, {values.max():g}], outside the trained range [{low:g}, "
            f"{high:g}].",
            _TRAIN_WIDER,
            cause=Cause.TRAINING,
            subject=field.key,
        )


def _of_one_length(tensors: dict[Input, Tensor]) -> dict[Input, Tensor]:
    """The inputs, with each single sample repeated as often as the others have samples."""
    # `len` would make torch.export fix the number of samples, and `shape` does not.
    lengths = [(each, values.shape[0]) for each, values in tensors.items() if values.shape[0] != 1]
    for (first, length), (second, other_length) in pairwise(lengths):
        if length != other_length:
            raise InputError(
                f"{first.label} has {length} samples but {second.label} has {other_length}. Pass {length} samples, or "
                "a single one for all."
            )
    length = lengths[0][1] if lengths else 1
    return {each: values.expand(length, *values.shape[1:]) for each, values in tensors.items()}


def projected_loads(batch: Batch) -> Tensor:
    """The loads as the error estimate takes them: (samples, load points).

    These are the values at the sensors, unless a formula or values on other points tell what lies between them.
    """
    layout, rows = batch.layout, batch.rows(batch.layout.sensors)
    tells_more = batch.sensors is not layout.sensors or any(batch.formulas)
    is_fine = any(len(x) > _MOST_SENSORS_PER_AXIS for x in (*layout.sensors.axes, *batch.sensors.axes))
    if is_fine or not (layout.loads and tells_more):
        return rows
    projected = []
    for index, at_sensors in enumerate(layout.split_loads(rows)):
        values = as_array(at_sensors)
        with suppress(InputError):  # a formula may be singular between the sensors, or be defined only at them
            values = _projected_load(batch, index, values)
        projected.append(as_tensor(values).to(at_sensors).expand_as(at_sensors).flatten(1))
    return torch.cat(projected, dim=1)


def _projected_load(batch: Batch, index: int, at_sensors: np.ndarray) -> np.ndarray:
    layout, formula = batch.layout, batch.formulas[index]
    if layout.loads[index].is_number or (not formula and batch.sensors is layout.sensors):
        return at_sensors
    projection = projection_on(layout.sensors, layout.loads[index].face, layout.box)
    if formula:
        return projection.of_samples(values_for_rule(formula, projection.cells)[0][None], at_sensors[:1])
    values, given = as_array(batch.loads[index]), layout.load_grids(batch.sensors)[index]
    return projection.of_values(values, given, lambda x: interpolant(values, given, layout.box).at(x), at_sensors)


def on_finer_points(batch: Batch, points: PointSet) -> Batch:
    """The batch on more points than its sensors. Formulas are projected on them, and other loads interpolated."""
    layout, loads = batch.layout, []
    entries = zip(
        layout.loads, batch.loads, batch.formulas, layout.load_grids(), layout.load_grids(points), strict=True
    )
    for load, values, formula, old, new in entries:
        finer = resample(values, old, new, layout.box)
        if formula and max(map(len, points.axes)) <= _MOST_SENSORS_PER_AXIS:
            with suppress(InputError):
                projection = projection_on(points, load.face, layout.box)
                sampled = values_for_rule(formula, projection.cells)[0][None]
                finer = as_tensor(projection.of_samples(sampled, as_array(finer[:1]))).to(finer).expand_as(finer)
        loads.append(finer)
    fields = [bounded_resample(values, batch.sensors, points) for values in batch.fields]
    return replace(batch, sensors=points, loads=loads, fields=fields)
