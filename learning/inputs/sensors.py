"""What the sensors and the mesh miss of a load, and whether an array was sampled at the sensors at all."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.geometry.integration.projections import projection_on
from pgvarmion.geometry.points import PointSet
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.tensors import as_tensor, bounded_resample, resample
from pgvarmion.problem.expressions import values_for_rule
from pgvarmion.spaces.nodal import interpolant

_MOST_SENSORS_PER_AXIS = 1000  # With more sensors, loads are not projected, as the quadrature would be no finer.
_STENCIL = 7  # This many nodes at each end of an axis are checked for smoothness.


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
        values = at_sensors.cpu().numpy()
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
    values, given = batch.loads[index].cpu().numpy(), layout.load_grids(batch.sensors)[index]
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
                finer = as_tensor(projection.of_samples(sampled, finer[:1].cpu().numpy())).to(finer).expand_as(finer)
        loads.append(finer)
    fields = [bounded_resample(values, batch.sensors, points) for values in batch.fields]
    return replace(batch, sensors=points, loads=loads, fields=fields)


def errors_at_edges(batch: Batch, edge_errors: Mapping[str, Mapping[str, Any]]) -> np.ndarray:
    """For each sample, the L2 error of the mesh where its Dirichlet inputs jump to the fixed values of other faces."""
    layout, squares = batch.layout, np.zeros(len(batch))
    for load, values in zip(layout.loads, layout.split_loads(batch.rows(layout.sensors)), strict=True):
        if load.is_boundary_value and (edge := edge_errors.get(load.name)):
            jumps = values.flatten(1)[:, edge["sensors"]].cpu().numpy() - edge["values"]
            squares += edge["error"] ** 2 * np.mean(jumps**2, axis=1)
    return np.sqrt(squares)


def looks_evenly_spaced(values: np.ndarray, nodes: np.ndarray, axis: int) -> bool:
    """Whether the values at both ends of an axis are smooth if taken as evenly spaced, but rough at the real nodes."""
    steps = np.abs(np.diff(nodes))
    if len(nodes) < 2 * _STENCIL or steps[:_STENCIL].max() < 1.5 * steps[0]:
        return False
    lines = np.moveaxis(values, axis, -1).reshape(-1, len(nodes))
    ends = [(lines[:, end][:, :_STENCIL], nodes[end][:_STENCIL]) for end in (slice(None), slice(None, None, -1))]
    even = np.array([_roughness(near, np.arange(_STENCIL)) for near, _ in ends])
    uneven = np.array([_roughness(near, x) for near, x in ends])
    size = np.sqrt(np.mean(lines**2))
    return bool(
        1e-4 * size < uneven.sum()
        and even.sum() < min(0.2 * uneven.sum(), 0.1 * size)
        and (even <= uneven + 1e-6 * size).all()
    )


def _roughness(lines: np.ndarray, x: np.ndarray) -> float:
    """How far the second value of each line lies from the polynomial through the others, as a root mean square."""
    others = np.delete(np.arange(len(x)), 1)
    weights = [np.prod([(x[1] - x[k]) / (x[j] - x[k]) for k in others if k != j]) for j in others]
    return float(np.sqrt(np.mean((lines[:, others] @ weights - lines[:, 1]) ** 2)))
