"""From what a caller passes to `predict` to the batch that a model works on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located, warn
from pgvarmion.geometry.factories import from_f_grid
from pgvarmion.geometry.kronecker import unflatten
from pgvarmion.geometry.mesh_nodes import PointSet
from pgvarmion.learning.numerics.tensors import as_tensor, is_differentiated, is_transformed, resample
from pgvarmion.problem.expressions import values_on
from pgvarmion.problem.inputs import Input, Parameter, by_entry, by_keyword, completed

Converter = Callable[[Any], Tensor]


@dataclass(frozen=True)
class Batch:
    """Inputs as tensors with one number of samples. Each load is (samples, *its grid.shape)."""

    layout: Layout
    sensors: PointSet
    loads: list[Tensor]
    fields: list[Tensor]  # at the sensors
    mu: Tensor | None  # (samples, parameters), with each range mapped to [−1, 1]
    parameters: dict[str, Any]  # as the caller gave them
    formulas: list[Any]  # for each load, its expression or callable, if it has one
    unbatched: bool  # whether the caller gave one sample, without an axis for it

    @property
    def _tensors(self) -> list[Tensor]:
        return [*self.loads, *self.fields, *([] if self.mu is None else [self.mu])]

    def __len__(self) -> int:
        return len(self._tensors[0])

    def __getitem__(self, rows: slice) -> Self:
        loads, fields = ([values[rows] for values in each] for each in (self.loads, self.fields))
        return replace(self, loads=loads, fields=fields, mu=None if self.mu is None else self.mu[rows])

    def rows(self, sensors: PointSet) -> Tensor:
        """The loads at `sensors`, interpolated if they were given elsewhere: (samples, load points)."""
        loads = self.loads
        if not loads:
            return self._tensors[0].flatten(1)[:, :0]
        if sensors is not self.sensors:
            grids = self.layout.load_grids(self.sensors), self.layout.load_grids(sensors)
            loads = [resample(*entry) for entry in zip(loads, *grids, strict=True)]
        return torch.cat([load.flatten(1) for load in loads], dim=1) if len(loads) > 1 else loads[0].flatten(1)

    def detail(self, rule: PointSet) -> Tensor:
        """What the model's sensors miss: the loads less their interpolant from there, at the points of a finer rule."""
        layout = self.layout
        entries = zip(
            layout.split_loads(self.rows(layout.sensors)), layout.load_grids(), layout.load_grids(rule), strict=True
        )
        return self.rows(rule) - torch.cat([resample(*entry, layout.box).flatten(1) for entry in entries], dim=1)

    @property
    def is_differentiated(self) -> bool:
        return any(map(is_differentiated, self._tensors))

    def detached(self) -> Self:
        parameters = {
            name: value.detach() if isinstance(value, Tensor) else value for name, value in self.parameters.items()
        }
        loads, fields = ([values.detach() for values in each] for each in (self.loads, self.fields))
        return replace(self, loads=loads, fields=fields, parameters=parameters)

    def require_finite(self) -> None:
        for load, values in zip(self.layout.loads, self.loads, strict=True):
            if len(places := (~values.isfinite()).nonzero()):
                raise InputError(
                    f"{load.label}: is NaN or infinite at index {places[0].tolist()}; remove or fill that value"
                )


def make_batch(
    layout: Layout, inputs: Mapping[Input, Any], f_grid: Any, order: str | None, convert: Converter
) -> Batch:
    """`order` is C or F for a model of flattened fields, which takes them flattened in the same way."""
    with located("f_grid"):
        sensors = layout.sensors if f_grid is None else from_f_grid(f_grid, layout.sensors, layout.box, layout.margins)
    inputs, loads, unbatched = completed(by_entry(inputs, layout.scalars, convert), layout.inputs), [], True
    for load, grid in zip(layout.loads, layout.load_grids(sensors), strict=True):
        shape = load.shape(layout.sensors_of(load, sensors))
        with located(load.label):
            values = _load_values(inputs[load], grid, shape, order, convert)
        loads.append(values.reshape(-1, *grid.shape))
        unbatched &= values.shape == shape
    fields = []
    for each in layout.field_inputs:
        with located(each.label):
            values = _load_values(inputs[each], sensors, sensors.shape, order, convert)
            if not is_transformed(values):
                _check_field(each, layout.fields[each.key], values.detach())
        fields.append(values.reshape(-1, *sensors.shape))
        unbatched &= values.shape == sensors.shape
    scalars = centred_scalars(layout, inputs, convert)
    unbatched &= all(values.ndim == 0 for values in scalars)
    repeated = _of_one_length([*loads, *fields, *(values.reshape(-1) for values in scalars)])
    loads, fields = repeated[: len(loads)], repeated[len(loads) : len(loads) + len(fields)]
    mu = torch.stack(repeated[-len(scalars) :], dim=1) if scalars else None
    formulas = [
        inputs[load] if isinstance(inputs[load], str) or callable(inputs[load]) else None for load in layout.loads
    ]
    return Batch(layout, sensors, loads, fields, mu, by_keyword(inputs)["parameters"], formulas, unbatched)


def _load_values(source: Any, grid: PointSet, shape: tuple[int, ...], order: str | None, convert: Converter) -> Tensor:
    """(samples, *shape), or one sample without that axis."""
    if isinstance(source, str | int | float) or callable(source):
        return convert(values_on(source, grid).reshape(shape))
    values = grid.without_masked(convert(source))
    if order and len(shape) > 1 and values.shape[-1:] == (grid.size,):
        values = unflatten(values, shape, order)
    if shape not in (values.shape, values.shape[1:]):
        expected = ", ".join(["samples", *map(str, shape)])
        raise InputError(
            f"has shape {tuple(values.shape)}, but the sensors need ({expected}); for other nodes, give f_grid"
        )
    return values


def centred_scalars(layout: Layout, inputs: Mapping[Input, Any], convert: Converter) -> list[Tensor]:
    """Each parameter as one value or (samples,) values, with its range mapped to [−1, 1] on its own scale."""
    columns = []
    for scalar in layout.scalars:
        parameter = layout.parameters[scalar.key]
        with located(scalar.label):
            values = convert(inputs[scalar])
            if not is_transformed(values):
                _check_range(scalar.key, parameter, values.detach())
        columns.append(parameter.centred(values, torch.log))
    return columns


def _check_range(name: str, parameter: Parameter, values: Tensor) -> None:
    if values.ndim > 1 or not values.isfinite().all():
        raise InputError("must be a finite number, or one for each sample")
    low, high = parameter.range
    slack = 1e-6 * (high - low)
    if (outside := values[(values < low - slack) | (values > high + slack)]).numel():
        if parameter.scale == "log" and outside.min() <= 0:
            raise InputError("must be positive, as its scale is logarithmic")
        warn(f"{name} = {float(outside[0]):g} is outside the trained range [{low:g}, {high:g}]")


def _check_field(field: Input, trained: Parameter, values: Tensor) -> None:
    if not values.isfinite().all():
        raise InputError("is NaN or infinite somewhere; fill those values in")
    (low, high), slack = trained.range, 0.01 * np.ptp(trained.range)
    if values.numel() and (values.min() < (0.98 * low if low > 0 else low - slack) or values.max() > high + slack):
        warn(
            f"the {field.label} spans [{values.min():g}, {values.max():g}], "
            f"outside the trained range [{low:g}, {high:g}]"
        )


def stored_mu(layout: Layout, data: Dataset, convert: Converter = as_tensor) -> Tensor | None:
    """The parameters of stored samples, as a model with `layout` takes them."""
    columns = centred_scalars(layout, {scalar: data.arrays[scalar.name] for scalar in layout.scalars}, convert)
    return torch.stack(columns, dim=1) if columns else None


def _of_one_length(inputs: Sequence[Tensor]) -> list[Tensor]:
    """Repeat single samples to the length of the others."""
    lengths = {len(values) for values in inputs} - {1}
    if len(lengths) > 1:
        raise InputError(f"the inputs have {sorted(lengths)} samples; give each as many, or one")
    length = lengths.pop() if lengths else 1
    return [values.expand(length, *values.shape[1:]) for values in inputs]
