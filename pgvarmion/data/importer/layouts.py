"""The layout of imported data, from the readings of its arrays."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.importer.field_arrays import (
    around_cells,
    field_range,
)
from pgvarmion.data.importer.nodes import Nodes
from pgvarmion.data.importer.parameters import range_of
from pgvarmion.data.importer.readings import Reading
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import Box
from pgvarmion.io.arrays import Sources
from pgvarmion.problem.input_kinds import FIELD, SOURCE, Input, by_keyword
from pgvarmion.problem.place import Place
from pgvarmion.problem.resolution import MAX_AXIS_POINTS, MAX_GRID_POINTS
from pgvarmion.problem.statement import MAX_FIELDS, check_parameter_name
from pgvarmion.schema import plain_name


def layout_of(inputs: Mapping[Input, Reading], leader: Reading, on_u: Reading, domain: Any, norm: str) -> Layout:
    """The layout of the data set, whose sensors are the nodes of `leader`."""
    named, norm = by_keyword(inputs), str(norm).upper()
    input_box = _own_input_box(inputs, leader, on_u)
    box = _box(on_u.nodes if input_box else leader.nodes, on_u.nodes, domain, bool(named["fields"]))
    _check_sizes(leader.nodes, on_u.nodes, norm)
    sensors, nodes = leader.nodes.point_set(input_box or box), on_u.nodes.point_set(box)
    both = named["flux"].keys() & named["dirichlet"].keys()
    if both:
        raise InputError(f"The face {min(both)!r} has both a flux and Dirichlet values. Keep only one of them.")
    ranges = {check_parameter_name(name): range_of(column) for name, column in named["parameters"].items()}
    fields = {check_parameter_name(name): field_range(reading) for name, reading in named["fields"].items()}
    if len(fields) > MAX_FIELDS or fields.keys() & ranges.keys():
        raise InputError(f"The fields are {list(fields)}. Give at most {MAX_FIELDS}, and none named like a parameter.")
    layout = Layout(box, sensors, nodes, (), tuple(named["flux"]), norm, ranges, tuple(named["dirichlet"]))
    return replace(
        layout,
        sources=_source_places({each: reading for each, reading in inputs.items() if each.kind is SOURCE}),
        fields=fields,
        forced=bool(named["f"]),
        moving=on_u.nodes.moving,
        own_input_box=input_box,
    )


def _own_input_box(inputs: Mapping[Input, Reading], leader: Reading, on_u: Reading) -> Box | None:
    """The box of f, if that is given on a line or a face, in coordinates of its own."""
    if len(leader.nodes.axes) == len(on_u.nodes.axes):
        return None
    if any(each.face or each.kind is FIELD for each in inputs):
        raise InputError(f"{leader.array.label} has fewer axes than u. Only f may, and then without inputs on faces.")
    return _box(leader.nodes, leader.nodes, None, False)


def _check_sizes(sensors: Nodes, nodes: Nodes, norm: str) -> None:
    if norm not in ("L2", "H1"):
        raise InputError(f"The norm must be L2 or H1, not {norm!r}.")
    too_fine = norm == "H1" and any(len(axis.nodes) > MAX_AXIS_POINTS for axis in nodes.tensor_axes.values())
    if too_fine or max(prod(sensors.shape), prod(nodes.shape)) > MAX_GRID_POINTS:
        limits = f"{MAX_GRID_POINTS} in all, and {MAX_AXIS_POINTS} per axis with the H1 norm"
        raise InputError(f"There are too many nodes. Use at most {limits}.")


def _source_places(readings: Mapping[Input, Reading]) -> dict[str, Place]:
    """The places of imported sources, which the data does not tell."""
    for source, reading in readings.items():
        if reading.count > 1 and not np.ptp(reading.rows(range(reading.count))):
            raise InputError(
                f"The {source.label} has the same total in all samples, so the data cannot show its effect. Leave it "
                "out, and the model will include that total as a fixed part of u."
            )
    return {plain_name(source.key): Place() for source in readings}


def _box(sensors: Nodes, nodes: Nodes, domain: Any, has_fields: bool) -> Box:
    """The user's domain, or else the least box around all nodes. With fields, cell-centred nodes get whole cells."""
    spans = np.hstack([sensors.spans, nodes.spans])
    box = np.stack([spans.min(axis=1), spans.max(axis=1)], axis=1)
    if domain is not None:
        ends = [domain[axis] for axis in sorted(domain)] if isinstance(domain, Mapping) else domain
        stated = Sources().array(ends, "domain").complete_values()
        if stated.size != box.size or ((stated.reshape(-1, 2) - box) * [1, -1] > 1e-6 * np.diff(box)).any():
            raise InputError(
                f"The domain must contain the nodes, which span {box.tolist()}. Give [low, high] per axis."
            )
        box = stated.reshape(-1, 2)
    elif has_fields and sensors.same_grid(nodes):
        box = np.array([around_cells(axis.nodes) or ends for axis, ends in zip(sensors.axes, box, strict=True)])
    return tuple((float(low), float(high)) for low, high in box)
