"""From what a caller passes to `predict` to the rows that a model works on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located, warn
from pgvarmion.geometry.grid import Grid
from pgvarmion.learning.base.tensors import as_tensor
from pgvarmion.problem.inputs import checked_faces, sample
from pgvarmion.problem.parameters import require_names


def batched(values: Any, grid: Grid, shape: tuple[int, ...], like: Tensor) -> tuple[Tensor, bool]:
    """(samples, *grid.shape), and whether `values` was one sample without that axis."""
    if isinstance(values, str | int | float) or callable(values):
        values = sample(values, grid).reshape(shape)
    tensor = as_tensor(values, like)
    if tensor.shape != shape and tensor.shape[1:] != shape:
        expected = ", ".join(["samples", *map(str, shape)])
        raise InputError(f"has shape {tuple(tensor.shape)}, but the sensors need ({expected})")
    return tensor.reshape(-1, *grid.shape), tensor.shape == shape


def input_fields(
    layout: Layout, sensors: Grid, f: Any, flux: Mapping[str, Any] | None, like: Tensor
) -> tuple[list[Tensor], bool]:
    """f and each face's flux, and whether all were single samples. A face that is left out has no flux."""
    flux = checked_faces(flux, layout.neumann)
    grids = layout.input_grids(sensors)
    with located("f"):
        parts = [batched(f, sensors, sensors.shape, like)]
    for face, grid in zip(layout.neumann, grids[1:], strict=True):
        with located(f"flux on {face}"):
            parts.append(batched(flux.get(face, 0.0), grid, layout.flux_shape(face, sensors), like))
    return [values for values, _ in parts], all(single for _, single in parts)


def require_finite(layout: Layout, fields: list[Tensor]) -> None:
    for name, field in zip(("f", *(f"flux on {face}" for face in layout.neumann)), fields, strict=True):
        if len(places := (~field.isfinite()).nonzero()):
            raise InputError(f"{name}: is NaN or infinite at index {places[0].tolist()}; remove or fill that value")


def parameter_values(layout: Layout, parameters: Mapping[str, Any] | None, like: Tensor) -> list[Tensor]:
    """Each parameter as (samples,) values, with its range mapped to [−1, 1] on its own scale."""
    given, columns = require_names(parameters, layout.parameters), []
    for name, parameter in layout.parameters.items():
        with located(f"parameter {name}"):
            values = as_tensor(given[name], like)
            if values.ndim > 1 or not values.isfinite().all():
                raise InputError("must be a finite number, or one for each sample")
            low, high = parameter.range
            slack = 1e-6 * (high - low)
            if (outside := values.detach()[(values < low - slack) | (values > high + slack)]).numel():
                if parameter.scale == "log" and outside.min() <= 0:
                    raise InputError("must be positive, as its scale is logarithmic")
                warn(f"{name} = {float(outside[0]):g} is outside the trained range [{low:g}, {high:g}]")
        if parameter.scale == "log":
            values, low, high = values.log(), np.log(low), np.log(high)
        columns.append(((2 * values - low - high) / (high - low)).reshape(-1))
    return columns


def common_length(parts: Sequence[Tensor]) -> list[Tensor]:
    """Repeat single samples to the length of the others."""
    lengths = {len(part) for part in parts} - {1}
    if len(lengths) > 1:
        raise InputError(f"f, flux and parameters have {sorted(lengths)} samples; give each as many, or one")
    length = lengths.pop() if lengths else 1
    return [part.expand(length, *part.shape[1:]) for part in parts]
