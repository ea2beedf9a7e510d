"""Inputs for a trained model from files and labelled objects, read as `import` reads them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.importer.fields import has_nodes, stored_names
from pgvarmion.data.importer.labels import BORROWED, point_arrays, stated_nodes
from pgvarmion.data.importer.nodes import Axis, Nodes, Scattered, varying
from pgvarmion.data.importer.placing import F_NAMES, place_beside, place_new_forcing
from pgvarmion.data.importer.readings import Hints, Reading
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid, is_monotonic
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.io.arrays import Sources, names_a_file, split_source
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.names import length_ratio, names_position
from pgvarmion.problem.expressions import CONSTANTS
from pgvarmion.problem.inputs import FIELD, FORCING, Input, by_entry, completed, is_labelled


def usual_hints(trained_on: Mapping[str, Any], hints: Hints) -> Hints:
    """With what the record `trained_on` says of how the model's own data was stored."""
    return replace(hints, order=hints.order or trained_on.get("order"), usual_axes=trained_on.get("axes"))


def read_inputs(
    layout: Layout,
    trained_on: Mapping[str, Any],
    inputs: Mapping[Input, Any],
    f_grid: Any,
    hints: Hints | None = None,
    sources: Sources | None = None,
    points: str | None = None,
) -> tuple[dict[Input, Any], Any]:
    """The inputs with each file and labelled object as (samples, *grid) values, and the nodes of f if any are stated.

    `points` names an array that is not the nodes of f, if f fits the model's sensors.
    """
    hints, sources = usual_hints(trained_on, hints or Hints()), sources or Sources()
    split = by_entry(inputs, layout.scalars, lambda source: sources.array(source, "parameter").complete_values())
    inputs = completed(split, layout.inputs)
    axis_names = trained_on.get("axis_names", ["the model's sensors"] * layout.dimension)
    own = _as_nodes(layout.sensors, axis_names, trained_on.get("units", {}).get("axes", [""] * layout.dimension))
    stored = [each for each in (Input(FORCING), *layout.field_inputs) if _is_stored(inputs.get(each))]
    first, leader = stored[0] if stored else Input(FORCING), None  # the input whose nodes the others share
    f = inputs.get(first)
    home = split_source(f)[0] if isinstance(f, str) and names_a_file(f) else None
    given = None if f_grid is None else stated_nodes(f_grid, "f_grid", sources, home)
    if home or is_labelled(f):
        outputs = _as_nodes(layout.nodes, [""] * layout.dimension, [""] * layout.dimension)
        taken = [split_source(points)[1] or "points"] if points and split_source(points)[0] == home else []
        leader = place_new_forcing(
            sources.array(f, first.label, _usual_names(first)), given, own, outputs, taken, hints
        )
        _warn_of_other_habits(leader, trained_on)
        inputs[first] = _values(leader)
    sensors = leader.nodes if leader else given or own
    on_faces = own if isinstance(own, Scattered) or isinstance(sensors, Scattered) else sensors
    for each, value in list(inputs.items()):
        in_home = home and isinstance(value, str) and value in sources.file(home) and value not in (*AXES, *CONSTANTS)
        if in_home or _is_stored(value):
            array = sources.array(value, each.label, _usual_names(each), home)
            shape = (
                each.shape(layout.sensors)
                if on_faces is own
                else [sensors.shape[axis] for axis in each.axes(layout.dimension)]
            )
            for_all = prod(array.shape) == prod(shape)
            inputs[each] = _values(place_beside(each, array, on_faces, None if for_all else leader, hints))
    if not (given or (leader and leader.rank < BORROWED)):
        return inputs, None
    if isinstance(sensors, Scattered):
        return inputs, None if sensors.same_grid(own) or (
            layout.moving and sensors.shape == own.shape
        ) else sensors.mesh_nodes
    return inputs, [axis.nodes for axis in sensors.axes]


def _is_stored(value: Any) -> bool:
    return is_labelled(value) or (isinstance(value, str) and names_a_file(value))


def _usual_names(each: Input) -> Sequence[str]:
    return F_NAMES if each.kind is FORCING else stored_names(each.key) if each.kind is FIELD else [each.key.lower()]


def read_field(layout: Layout, each: Input, source: Any) -> tuple[np.ndarray, PointSet]:
    """One sample, with an axis for it, and its nodes: those of its labels, the sensors, or else evenly spaced ones."""
    array = Sources().array(source, each.label, _usual_names(each))
    own = _as_nodes(layout.sensors, AXES[: layout.dimension], [""] * layout.dimension)
    shape = [array.shape[axis] for axis in array.long_axes]
    if tuple(shape) != own.shape and len(shape) == layout.dimension and not has_nodes(array, [array.name]):
        return array.complete_values().reshape(1, *shape), Grid.on_box(layout.box, shape, "uniform")
    reading = place_new_forcing(array, None, own, own, [], Hints())
    if reading.count > 1:
        raise InputError(f"{array.label}: holds {reading.count} samples; pick one, as in {array.label}[0]")
    points = (
        layout.sensors
        if reading.nodes.same_grid(own) and isinstance(own, Scattered)
        else reading.nodes.point_set(layout.box)
    )
    spans = np.array([(axis.nodes.min(), axis.nodes.max()) for axis in reading.nodes.axes])
    if (((spans - layout.box) * [1, -1]).max(axis=1) > 0.15 * np.ptp(layout.box, axis=1)).any():
        raise InputError(
            f"{array.label}: spans {spans.tolist()}, and the domain is {layout.box}; give it in all of that"
        )
    return reading.rows(range(1)), points


def _as_nodes(points: PointSet, names: Sequence[str], units: Sequence[str]) -> Nodes:
    if not isinstance(points, MeshNodes):
        return Nodes(tuple(map(Axis, names, points.axes, units)))
    boundaries = {name: points.face(name).index for name in points.mesh.boundaries}
    return replace(Scattered.at(points.points, names, units), boundaries=boundaries)


def _warn_of_other_habits(f: Reading, trained_on: Mapping[str, Any]) -> None:
    if (unit := trained_on.get("units", {}).get("f")) and f.array.unit not in ("", unit):
        warn(f"{f.array.label}: is in {f.array.unit}, but the model was trained on {unit}; convert it")
    if trained_on.get("sorted") and f.rank >= BORROWED:
        warn(f"{f.array.label}: has no nodes, and is read in rising order, unlike the training data; give --f-grid")


def _values(reading: Reading) -> np.ndarray:
    """One sample comes without an axis for it, unless the array has one."""
    values = reading.rows(range(reading.count))
    return values[0] if reading.sample_axis is None and len(reading.array.shape) < values.ndim else values


def read_points(source: str, dimension: int, lengths: Sequence[str], sources: Sources) -> np.ndarray:
    """(n, d) points from a list of them, from columns or `meshgrid` arrays of x, y and z, or from a file's axes."""
    arrays = point_arrays(source, sources)
    columns = [array.complete_values().squeeze() for array in arrays]
    if len(arrays) == 1 and (columns[0].ndim > 1 or not names_position(arrays[0].name)):
        columns = _point_columns(columns[0], dimension)
        arrays = arrays * len(columns)
    if len(columns) > dimension and len(kept := varying(columns)) <= dimension:
        kept = kept if len(kept) == dimension else list(range(dimension))
        arrays, columns = [arrays[place] for place in kept], [columns[place] for place in kept]
    if len(columns) != dimension:
        raise InputError(f"{source}: gives {len(columns)} coordinate(s) of each point; give {dimension}")
    if len({(array.dims, column.shape) for array, column in zip(arrays, columns, strict=True)}) > 1 or _are_axes(
        arrays, columns
    ):
        columns = list(np.meshgrid(*columns, indexing="ij"))
    for axis, (array, unit) in enumerate(zip(arrays, lengths, strict=False)):
        if (ratio := length_ratio(array.unit, unit)) is None:
            raise InputError(f"{array.label}: is in {array.unit}, where {unit} is needed; convert it")
        columns[axis] = columns[axis] * ratio
    return np.stack([column.ravel() for column in columns], axis=1)


def _point_columns(points: np.ndarray, dimension: int) -> list[np.ndarray]:
    if points.ndim < 2:
        return [points] if dimension == 1 else list(points.reshape(-1, 1))
    coordinates_first = points.shape[-1] > len(AXES) >= len(points)
    return list(points if coordinates_first else np.moveaxis(points, -1, 0))


def _are_axes(arrays: Sequence[LabelledArray], columns: Sequence[np.ndarray]) -> bool:
    """Vectors x and y beside a field of their two lengths are its axes, and no list of points."""
    sizes = sorted(column.size for column in columns)
    fields = [
        each
        for each in arrays[0].neighbours.values()
        if len(each.long_axes) >= len(sizes) and WHOLE not in each.neighbours
    ]
    return (
        len({array.name for array in arrays}) > 1
        and all(map(is_monotonic, columns))
        and any(not Counter(sizes) - Counter(each.shape) for each in fields)
    )
