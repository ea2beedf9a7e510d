"""Converting the arguments of `predict` to the batch of tensors that a model works on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.doubts import source_totals
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located, warn
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.elements.partitions import MeshPartition
from pgvarmion.geometry.factories import from_f_grid
from pgvarmion.geometry.integration.projections import projection_on
from pgvarmion.geometry.kronecker import unflatten
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.numerics.tensors import as_tensor, is_differentiated, is_transformed, resample
from pgvarmion.problem.expressions import Piecewise, real_array, values_on
from pgvarmion.problem.inputs import Input, Parameter, by_entry, by_keyword, completed
from pgvarmion.problem.places.mesh_names import by_region

Converter = Callable[[Any], Tensor]
_TRAIN_WIDER = "The prediction may be wrong; train on a wider range."


@dataclass(frozen=True)
class Batch:
    """All inputs as tensors with the same number of samples. Each load is (samples, *the shape of its points)."""

    layout: Layout
    sensors: PointSet  # where the caller gave the functions
    loads: list[Tensor]
    fields: list[Tensor]  # at the sensors
    mu: Tensor | None  # (samples, parameters), with each range mapped to [−1, 1]
    parameters: dict[str, Any]  # as the caller gave them
    formulas: list[Any]  # for each load, its expression or callable, if it has one
    field_formulas: list[Any]
    unbatched: bool  # whether the caller gave one sample, without an axis for it
    zero_loads: int = 0  # So many of the first loads are the number 0, as when only sources are given.
    has_stated_nodes: bool = False  # whether the caller has said where the functions are given
    unbalanced: "Batch | None" = None  # the batch as it was given, if it has been `balanced`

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

    def times(self, matrix: Tensor) -> Tensor:
        """The `rows` at the model's sensors times a (load points, n) matrix. It skips the `zero_loads`."""
        if not self.zero_loads or self.sensors is not self.layout.sensors:
            return self.rows(self.layout.sensors) @ matrix
        others = [self.loads[0].flatten(1)[:, :0], *(load.flatten(1) for load in self.loads[self.zero_loads :])]
        rows = torch.cat(others, dim=1)
        return rows @ matrix[len(matrix) - rows.shape[1] :]

    @property
    def has_only_sources(self) -> bool:
        return self.zero_loads >= len(self.loads) - self.layout.source_count

    @cached_property
    def named_parameters(self) -> dict[str, Tensor]:
        return {} if self.mu is None else named_parameters(self.layout, self.mu)

    def factors(self, formulas: Sequence[Expression]) -> Tensor:
        """The (samples, formulas) values of functions θ_q of the parameters."""
        return factor_values(formulas, self.named_parameters, self._tensors[0])

    def balanced(self, balance: Tensor) -> Self:
        """The batch with the constant loads @ balance taken off each f, as the solver does if the mean is stated."""
        f, *others = self.loads
        excess = self.times(balance[:, None]).reshape(-1, *[1] * (f.ndim - 1))
        return replace(self, loads=[f - excess, *others], zero_loads=0, unbalanced=self)

    def absolute(self) -> Self:
        """The batch with the absolute values of its loads."""
        others = [values.abs() for values in self.loads[self.zero_loads :]]
        return replace(self, loads=self.loads[: self.zero_loads] + others)

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The (samples,) values of each source."""
        pairs = zip(self.layout.loads, self.loads, strict=True)
        return source_totals({load: values.detach().cpu().numpy().ravel() for load, values in pairs if load.is_number})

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

    def detached(self) -> Self:
        parameters = {
            name: value.detach() if isinstance(value, Tensor) else value for name, value in self.parameters.items()
        }
        loads, fields = ([values.detach() for values in each] for each in (self.loads, self.fields))
        return replace(self, loads=loads, fields=fields, parameters=parameters)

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
    layout: Layout, inputs: Mapping[Input, Any], f_grid: Any, order: str | None, convert: Converter
) -> Batch:
    """Check a caller's inputs against the layout, and convert them to tensors with one number of samples.

    `order` is "C" or "F" if the training data had its functions flattened; the caller may then flatten them likewise.
    """
    with located("f_grid"):
        sensors = layout.sensors if f_grid is None else from_f_grid(f_grid, layout.sensors, layout.box, layout.margins)
    inputs = completed(by_entry(inputs, layout.scalars, convert), layout.inputs)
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
    for each, values in zip(layout.scalars, centred_scalars(layout, inputs, convert), strict=True):
        tensors[each] = values.reshape(-1)
        unbatched &= values.ndim == 0
    tensors = _of_one_length(tensors)
    loads, fields, mu = (
        [tensors[each] for each in kind] for kind in (layout.loads, layout.field_inputs, layout.scalars)
    )
    formulas, field_formulas = (
        [inputs[each] if _is_formula(inputs[each]) else None for each in kind]
        for kind in (layout.loads, layout.field_inputs)
    )
    parameters = by_keyword(inputs)["parameters"]
    stacked_mu = torch.stack(mu, dim=1) if mu else None
    zeros = len(list(takewhile(_is_zero, map(inputs.get, layout.loads))))
    return Batch(layout, sensors, loads, fields, stacked_mu, parameters, formulas, field_formulas, unbatched, zeros)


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


def _is_formula(source: Any) -> bool:
    return isinstance(source, str) or callable(source)


def _function_values(
    source: Any, points: PointSet, shape: tuple[int, ...], order: str | None, convert: Converter
) -> Tensor:
    """The values of a load or a field at its points: (samples, *shape), or one sample without the first axis."""
    if _is_zero(source):
        return convert(0.0).expand(shape)
    if isinstance(source, int | float) or _is_formula(source):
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


def centred_scalars(layout: Layout, inputs: Mapping[Input, Any], convert: Converter) -> list[Tensor]:
    """Each parameter as one value or (samples,) values, with its range mapped to [−1, 1] on its own scale."""
    columns = []
    for scalar in layout.scalars:
        parameter = layout.parameters[scalar.key]
        with located(scalar.label):
            values = convert(inputs[scalar])
            if values.shape[1:] == (1,):  # A column is accepted here, as it is in the training data.
                values = values[:, 0]
            if not is_transformed(values):
                _check_range(scalar.key, parameter, values.detach())
        columns.append(parameter.centred(values, torch.log))
    return columns


def named_parameters(layout: Layout, mu: Tensor) -> dict[str, Tensor]:
    """Each parameter in its own unit, as (samples,) values, from the last columns of rows that end with μ."""
    ranges = enumerate(layout.parameters.items(), -len(layout.parameters))
    return {name: _as_typed(each.uncentred(mu[:, column]), each) for column, (name, each) in ranges}


def _as_typed(values: Tensor, parameter: Parameter) -> Tensor:
    """Round to 14 digits. Otherwise k = 2 may return from [−1, 1] as 1.99…, on the wrong side of a condition k >= 2."""
    plain = values.detach()
    if parameter.scale == "log":
        factor: Any = 10 ** (13 - plain.log10().floor())
    else:
        factor = 10.0 ** (13 - math.floor(math.log10(max(map(abs, parameter.range)))))
    return values + ((plain * factor).round() / factor - plain) if values.dtype == torch.float64 else values


def factor_values(formulas: Sequence[Expression], parameters: Mapping[str, Tensor], like: Tensor) -> Tensor:
    """The (samples, formulas) values of functions of the parameters. `like` has a row for each sample."""
    return torch.stack([formula(parameters, like=like).expand(len(like)) for formula in formulas], dim=1)


def _check_range(name: str, parameter: Parameter, values: Tensor) -> None:
    if values.ndim > 1 or not values.isfinite().all():
        raise InputError("must be a finite number, or a list with one for each sample.")
    low, high = parameter.range
    slack = 1e-6 * (high - low)
    outside = values[(values < low - slack) | (values > high + slack)]
    if outside.numel():
        if parameter.scale == "log" and outside.min() <= 0:
            raise InputError("must be positive, because its scale is logarithmic.")
        warn(f"{name} = {float(outside[0]):g} is outside the trained range [{low:g}, {high:g}]. {_TRAIN_WIDER}")


def _check_field(field: Input, trained: Parameter, values: Tensor) -> None:
    if not values.isfinite().all():
        raise InputError("is NaN or infinite at some nodes. Replace those values by finite ones.")
    (low, high), slack = trained.range, 0.01 * np.ptp(trained.range)
    lowest_allowed = 0.98 * low if low > 0 else low - slack
    if values.numel() and (values.min() < lowest_allowed or values.max() > high + slack):
        warn(
            f"The {field.label} spans [{values.min():g}, {values.max():g}], "
            f"outside the trained range [{low:g}, {high:g}]. {_TRAIN_WIDER}"
        )


def stored_mu(layout: Layout, data: Dataset) -> Tensor | None:
    """The parameters of stored samples, as a model with `layout` takes them."""
    columns = centred_scalars(layout, {scalar: data.arrays[scalar.name] for scalar in layout.scalars}, as_tensor)
    return torch.stack(columns, dim=1) if columns else None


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
