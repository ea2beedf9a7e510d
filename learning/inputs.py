"""Converting the arguments of `predict` to the batch of tensors that a model works on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.improper_inputs import source_totals
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.box import Box
from pgvarmion.geometry.elements.partitions import MeshPartition
from pgvarmion.geometry.factories import from_f_grid
from pgvarmion.geometry.kronecker import unflatten
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.loads import Converter, as_formula, detail_of_values, integrated, moved, sampled, stand_in
from pgvarmion.learning.numerics.tensors import (
    as_array,
    as_tensor,
    is_differentiated,
    is_transformed,
    labelled,
)
from pgvarmion.problem.given_functions import Piecewise, real_array
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import Input, Parameter, by_entry, completed, is_labelled
from pgvarmion.problem.mesh_names import by_region


@dataclass(frozen=True)
class Batch:
    """All inputs as tensors with the same number of samples. Each load is (samples, *the shape of its points)."""

    layout: Layout
    sensors: PointSet  # where the caller gave the functions
    loads: list[Tensor]
    fields: list[Tensor]  # at the sensors
    mu: Tensor | None  # (samples, parameters), with each range mapped to [−1, 1]
    parameters: dict[str, Tensor]  # the (samples,) values of each, in its own unit
    details: list[float | None]  # for each load that was a formula, the norm of what its values leave out
    field_formulas: list[Any]  # for each field, its expression or callable, if it has one
    unbatched: bool  # whether the caller gave one sample, without an axis for it
    zero_loads: int = 0  # So many of the first loads are the number 0, as when only sources are given.
    has_only_sources: bool = False  # whether all other loads are the number 0
    has_stated_nodes: bool = False  # whether the caller has said where the functions are given
    prefers_samples: bool = False  # whether a load that the sensors resolve keeps its values there, as in imported data
    unbalanced: "tuple[Batch, np.ndarray] | None" = None  # the batch as it was given and the balance, once `balanced`
    f_at_nodes: Tensor | None = None  # (samples, nodes): f at the output nodes too, if a data set has that
    magnitudes: list[Tensor] | None = None  # the absolute values of the loads, if there is a cheaper formula for them

    @property
    def _tensors(self) -> list[Tensor]:
        return [*self.loads, *self.fields, *([] if self.mu is None else [self.mu])]

    def __len__(self) -> int:
        return len(self._tensors[0])

    def __getitem__(self, rows: slice | Tensor) -> Self:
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

    @cached_property
    def rows(self) -> Tensor:
        """The loads at the model's sensors: (samples, load points)."""
        loads = self.loads
        if not loads:
            return self._tensors[0].flatten(1)[:, :0]
        if self.sensors is not self.layout.sensors:
            pairs = zip(self.layout.loads, loads, strict=True)
            loads = [moved(values, *self._places(load), self.prefers_samples) for load, values in pairs]
        return torch.cat([load.flatten(1) for load in loads], dim=1) if len(loads) > 1 else loads[0].flatten(1)

    def _places(self, load: Input) -> tuple[PointSet, PointSet, str | None, Box]:
        """Where a load was given, where the model takes it, its face, and the box."""
        if load.is_number:
            return (point := load.grid(self.sensors, self.layout.box)), point, None, self.layout.box
        return self.layout.sensors_of(load, self.sensors), self.layout.sensors, load.face, self.layout.input_box

    @cached_property
    def stand_ins(self) -> Tensor | None:
        """Rows that change u about as much as what the sensors miss of the loads. None if nothing of that is known."""
        if self.sensors is self.layout.sensors and not any(self.details):
            return None
        found, at_sensors = [], self.layout.split_loads(self.rows)
        for load, values, own, detail in zip(self.layout.loads, self.loads, at_sensors, self.details, strict=True):
            places = self._places(load)
            sizes = np.hypot(detail or 0.0, detail_of_values(values, own, *places))
            found.append(stand_in(sizes, *places[1:]).to(own) if sizes.any() else 0 * own.flatten(1))
        return torch.cat(found, dim=1) if found else None

    def times(self, matrix: Tensor) -> Tensor:
        """The `rows` times a (load points, n) matrix. It skips the `zero_loads`."""
        if not self.zero_loads or self.sensors is not self.layout.sensors:
            return self.rows @ matrix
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

    @property
    def is_transformed(self) -> bool:
        return any(map(is_transformed, self._tensors))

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
        sensors = (
            layout.sensors
            if f_grid is None
            else from_f_grid(f_grid, layout.sensors, layout.input_box, layout.input_margins)
        )
    inputs = completed(by_entry(inputs, layout.scalars, convert), layout.inputs)
    tensors, details, unbatched = _converted(layout, inputs, sensors, source, convert)
    parameters = {each.key: tensors[each] for each in layout.scalars}
    zero_loads, fields = len(list(takewhile(_is_zero, map(inputs.get, layout.loads)))), layout.field_inputs
    return Batch(
        layout,
        sensors,
        loads=[tensors[each] for each in layout.loads],
        fields=[tensors[each] for each in fields],
        mu=centred_parameters(layout, parameters),
        parameters=parameters,
        details=list(map(details.get, layout.loads)),
        field_formulas=[None if is_differentiated(tensors[each]) else as_formula(inputs[each]) for each in fields],
        unbatched=unbatched,
        zero_loads=zero_loads,
        has_only_sources=zero_loads >= len(layout.loads) - layout.source_count,
        has_stated_nodes=has_labels or f_grid is not None,
        prefers_samples=bool(source),
    )


def _converted(
    layout: Layout, inputs: dict[Input, Any], sensors: PointSet, source: Mapping[str, Any], convert: Converter
) -> tuple[dict[Input, Tensor], dict[Input, float], bool]:
    """Each input as a tensor with an axis of samples, the `Batch.details`, and whether no input came with such an axis.

    The `order` in the `source` is "C" or "F" if the training data had flattened functions. The caller's may be so too.
    """
    tensors, details, unbatched = {}, {}, True
    grids = dict(zip(layout.loads, layout.load_grids(sensors), strict=True))
    for each in (*layout.loads, *layout.field_inputs):
        points, shape = grids.get(each, sensors), each.shape(own := layout.sensors_of(each, sensors))
        with located(each.label):
            if each.kind.support == "domain":
                inputs[each] = _with_jumps(inputs[each], points)
            if each.is_number:
                values = _numbers(inputs[each], convert)
            elif each.is_load and (formula := as_formula(inputs[each])) is not None:
                values, details[each] = integrated(formula, own, each.face, layout.input_box, convert, bool(source))
                values = values.reshape(shape)
            else:
                values = _function_values(inputs[each], points, shape, source.get("order"), convert)
            if not (each.is_load or is_transformed(values) or values.isfinite().all()):
                raise InputError("is NaN or infinite at some nodes. Replace those values by finite ones.")
        tensors[each] = values.reshape(-1, *points.shape)
        unbatched &= values.ndim == len(shape)
    for each in layout.scalars:
        with located(each.label):
            values = _numbers(convert(inputs[each]), convert)
            if not is_transformed(values):
                _check_parameter(layout.parameters[each.key], values.detach())
        tensors[each] = values.reshape(-1)
        unbatched &= values.ndim == 0
    return _of_one_length(tensors), details, unbatched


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


def _with_jumps(source: Any, points: PointSet) -> Any:
    """An input that is given by region or by cell, as a formula. Any other stays as it is."""
    mesh = points.mesh
    if isinstance(source, Mapping):
        return by_region(source, [mesh] if mesh else [])
    if mesh and isinstance(source, np.ndarray) and points.shape != source.shape == (mesh.parents[-1] + 1,):
        return Piecewise(MeshPartition(mesh, mesh.parents), real_array(source))
    return source


def _function_values(
    source: Any, points: PointSet, shape: tuple[int, ...], order: str | None, convert: Converter
) -> Tensor:
    """The values of a load or a field at its points: (samples, *shape), or one sample without the first axis."""
    if _is_zero(source):
        return convert(0.0).expand(shape)
    if (formula := source if isinstance(source, int | float) else as_formula(source)) is not None:
        return sampled(formula, points, convert).reshape(shape)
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


def _check_parameter(parameter: Parameter, values: Tensor) -> None:
    if not values.isfinite().all():
        raise InputError("must be a finite number, or a list with one for each sample.")
    if parameter.scale == "log" and (values <= 0).any():
        raise InputError("must be positive, because its scale is logarithmic.")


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
