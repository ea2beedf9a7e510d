"""Inputs and points for a trained model, from files and labelled objects. They are read as `import` reads them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.array_components import split_files
from pgvarmion.data.importer.field_arrays import has_nodes, stored_names
from pgvarmion.data.importer.labels import is_index, point_arrays, point_set_nodes, single_axes, stated_nodes
from pgvarmion.data.importer.nodes import Naming, Nodes, Source
from pgvarmion.data.importer.placing import (
    F_NAMES,
    Search,
    in_units_of,
    matched_by_name,
    place_beside,
    warn_of_order,
    with_own_cells,
)
from pgvarmion.data.importer.readings import Hints, Reading, readings
from pgvarmion.data.importer.rules import choose, unflattened
from pgvarmion.data.importer.scattered import varying
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.forms.parsing import CONSTANTS
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid, is_monotonic
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources, names_a_file, split_source
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.units import unit_ratio
from pgvarmion.problem.input_components import split_inputs
from pgvarmion.problem.input_kinds import FIELD, FORCING, Input, by_entry, completed, is_labelled


def usual_hints(trained_on: Mapping[str, Any], hints: Hints) -> Hints:
    """Complete the hints by the record `trained_on` of how the model's training data was stored."""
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
    """Replace each input that is a file or a labelled object by its values, of shape (samples, *nodes).

    Returns the inputs, and the argument `f_grid` for the model: None unless the user or the labels state nodes.
    `points` names the array of the output points, so that it is not mistaken for the nodes of f.

    The first stored input that is given on the whole domain, f or a field, determines the nodes and the samples of the
    other inputs.
    """
    hints, sources = usual_hints(trained_on, hints or Hints()), sources or Sources()
    inputs = split_inputs(split_files(inputs, layout.input_components, sources), layout.input_components)
    split = by_entry(inputs, layout.scalars, lambda source: sources.array(source, "parameter").complete_values())
    inputs, sensors = completed(split, layout.inputs), _sensors(layout, trained_on)
    first = next((each for each in inputs if each.kind.support == "domain" and _is_stored(inputs[each])), None)
    home = _file_of(inputs[first]) if first else None
    given = None if f_grid is None else stated_nodes(f_grid, "f_grid", sources, home)
    leader, nodes = None, given or sensors
    if first:
        array = sources.array(inputs[first], first.label, _usual_names(first))
        leader = _place(array, given, sensors, point_set_nodes(layout.nodes.plain), _variables_in(home, points), hints)
        _require_known_order(leader, trained_on)
        inputs[first], nodes = _in_trained_unit(first, leader, trained_on), leader.nodes
    for each, reading in _read_others(layout, inputs, sensors, nodes, leader, hints, sources, home).items():
        inputs[each] = _in_trained_unit(each, reading, trained_on)
    is_stated = given or (leader and nodes.source < Source.BORROWED)
    return inputs, nodes.as_f_grid(sensors) if is_stated else None


def _read_others(
    layout: Layout,
    inputs: Mapping[Input, Any],
    sensors: Nodes,
    nodes: Nodes,
    leader: Reading | None,
    hints: Hints,
    sources: Sources,
    home: str | None,
) -> dict[Input, Reading]:
    """The readings of the inputs that are still files, labelled objects, or variables of the file `home`.

    They are on the `nodes` of f if both those and the model's `sensors` are grids, and else on the sensors.
    """
    variables = set(sources.file(home)) - {*AXES, *CONSTANTS} if home else set()
    target, found = sensors.with_axes(nodes.tensor_axes), {}
    for each, value in inputs.items():
        if _is_stored(value) or (isinstance(value, str) and value in variables):
            array = sources.array(value, each.label, _usual_names(each), home)
            shape = each.shape(layout.sensors if target is sensors else target.point_set(layout.input_box))
            is_one_for_all = prod(array.shape) == prod(shape)
            found[each] = place_beside(each, array, target, None if is_one_for_all else leader, hints)
    return found


def _sensors(layout: Layout, trained_on: Mapping[str, Any]) -> Nodes:
    """The model's sensors, with the names and the units that the axes of its training data had."""
    axis_names = trained_on.get("axis_names", ["the model's sensors"] * layout.dimension)
    units = trained_on.get("units", {}).get("axes", [""] * layout.dimension)
    return replace(point_set_nodes(layout.sensors, axis_names, units), moving=layout.moving)


def _file_of(value: Any) -> str | None:
    """The file that a value such as "data.npz:f" names, if it names one."""
    return split_source(value)[0] if isinstance(value, str) and names_a_file(value) else None


def _is_stored(value: Any) -> bool:
    return isinstance(value, LabelledArray) or is_labelled(value) or bool(_file_of(value))


def _variables_in(file: str | None, points: str | None) -> list[str]:
    """The name of the array of output points, if that array is in the given file."""
    return [split_source(points)[1] or "points"] if points and split_source(points)[0] == file else []


def _usual_names(each: Input) -> Sequence[str]:
    """The names under which an input is looked for in a file."""
    if each.kind is FORCING:
        return F_NAMES
    return stored_names(each.key) if each.kind is FIELD else [each.key.lower()]


def _place(
    f: LabelledArray, given: Nodes | None, sensors: Nodes, outputs: Nodes, taken: list[str], hints: Hints
) -> Reading:
    """Read f on the nodes that the user or its file states, or else on the model's sensors.

    The arrays named in `taken` are not tried as nodes if f fits the sensors. `outputs` are the model's nodes of u.
    """
    stated, hints = hints, hints.in_order_of(sensors)
    fits_sensors = any(reading.nodes.index is not None for reading in readings(f, sensors, hints))
    search = Search(f, "f", given, [f.name, *taken] if fits_sensors else [f.name], hints)
    if not given and not search.is_labelled:
        search.candidates = _nodes_in_file(search, sensors, outputs)
        search.candidates += _nodes_from_sensors(search, sensors)
    elif not given and _only_counts(search.found[0], sensors):
        search.candidates = [replace(search.found[0], axes=sensors.axes)]
    (reading,), _ = unflattened(choose([search.readings()]), hints.order)
    found, needed = len(reading.nodes.axes), len(sensors.axes)
    if found != needed:
        raise InputError(f"{f.label} is given in {found}D, but the model is {needed}D. Check its nodes.")
    warn_of_order(reading, stated, hints)
    reading = in_units_of(reading if given else matched_by_name(reading, sensors), sensors)
    return with_own_cells(reading).with_mask(sensors.accept)


def _only_counts(nodes: Nodes, sensors: Nodes) -> bool:
    """Whether the nodes are mere indices of the sensors, and no coordinates."""
    return nodes.shape == sensors.shape and all(is_index(axis.nodes) for axis in nodes.axes)


def _nodes_in_file(search: Search, sensors: Nodes, outputs: Nodes) -> list[Nodes]:
    """The candidates for the nodes of f in its file.

    They rank above the sensors, unless they are the model's output nodes or would lie along the samples.
    """

    def sample_axes(nodes: Nodes) -> set[int | None]:
        return {reading.sample_axis for reading in readings(search.array, nodes, search.hints)}

    copies = [nodes for nodes in search.found if nodes.same_grid(sensors) and sample_axes(nodes)]
    candidates = [replace(nodes, source=Source.PARTLY_OWNED, naming=Naming()) for nodes in copies[:1]]
    expected = sample_axes(sensors)
    for nodes in search.found:
        if len(nodes.axes) == len(sensors.axes) and not nodes.same_grid(sensors):
            is_unlikely = expected and (nodes.same_grid(outputs) or not expected & sample_axes(nodes))
            candidates.append(
                nodes.found_in(Source.BORROWED) if is_unlikely and nodes.source is Source.NAMED else nodes
            )
    return candidates


def _nodes_from_sensors(search: Search, sensors: Nodes) -> list[Nodes]:
    """The sensors; and if no candidate fits so far, the sensors with those axes replaced that the file does give."""
    mixed = sensors.with_axes(single_axes(search.array, "f", search.taken))
    is_placed = any(readings(search.array, nodes, search.hints) for nodes in search.candidates)
    if is_placed or mixed is sensors or len(sensors.axes) == 1:
        return [sensors.found_in(Source.BORROWED)]
    return [mixed.found_in(Source.OWNED), sensors.found_in(Source.BORROWED)]


def _require_known_order(f: Reading, trained_on: Mapping[str, Any]) -> None:
    if trained_on.get("sorted") and f.nodes.source >= Source.BORROWED:
        raise InputError(
            f"{f.array.label} has no nodes, and those of the training data were not in increasing order. Give --f-grid."
        )


def _in_trained_unit(each: Input, reading: Reading, trained_on: Mapping[str, Any]) -> np.ndarray:
    unit = trained_on.get("units", {}).get(each.name)
    return _values(reading) * unit_ratio(reading.array.unit, unit, reading.array.label)


def _values(reading: Reading) -> np.ndarray:
    """All samples of a reading. A single sample gets no sample axis, unless the array has one."""
    values = reading.rows(range(reading.count))
    return values[0] if reading.sample_axis is None and len(reading.array.shape) < values.ndim else values


def stored_array(each: Input, source: Any) -> LabelledArray:
    """The array that a user gives or names for an input."""
    return Sources().array(source, each.label, _usual_names(each))


def placed_function(array: LabelledArray, sensors: PointSet) -> tuple[np.ndarray, np.ndarray]:
    """The flat values of all samples of an array, and the (n, d) nodes that its labels or its file give them."""
    nodes = point_set_nodes(sensors)
    reading = _place(array, None, nodes, nodes, [], Hints())
    return reading.rows(range(reading.count)).ravel(), reading.nodes.points


def read_field(layout: Layout, array: LabelledArray) -> tuple[np.ndarray, PointSet]:
    """One sample of a field as (1, *nodes), and its nodes: from its labels, the sensors, or else evenly spaced ones."""
    sensors, shape, label = point_set_nodes(layout.sensors), array.long_shape, array.label
    if shape != sensors.shape and len(shape) == layout.dimension and not has_nodes(array, [array.name]):
        return array.complete_values().reshape(1, *shape), Grid.on_box(layout.box, shape, "uniform")
    reading = _place(array, None, sensors, sensors, [], Hints())
    nodes, spans = reading.nodes, reading.nodes.spans
    if reading.count > 1:
        raise InputError(f"{label} holds {reading.count} samples, but one is needed. Pick one, as in {label}[0].")
    if (((spans - layout.box) * [1, -1]).max(axis=1) > 0.15 * np.ptp(layout.box, axis=1)).any():
        raise InputError(f"{label} spans only {spans.tolist()}. Give it on the whole domain {layout.box}.")
    is_on_sensors = np.array_equal(nodes.points, sensors.points)
    return reading.rows(range(1)), layout.sensors if is_on_sensors else nodes.point_set(layout.box)


def read_points(source: str, dimension: int, lengths: Sequence[str], sources: Sources) -> np.ndarray:
    """Read (n, d) points from a list of them, from columns or `meshgrid` arrays of x, y and z, or from a file's axes.

    The points are converted to `lengths`, the unit of length of each axis.
    """
    arrays = point_arrays(source, sources)
    columns = [array.complete_values().squeeze() for array in arrays]
    if len(arrays) == 1 and (columns[0].ndim > 1 or not names.is_position(arrays[0].name)):
        columns = _point_columns(columns[0], dimension)
        arrays = arrays * len(columns)
    kept = varying(columns) if len(columns) > dimension else range(len(columns))
    if len(columns) < dimension or len(kept) > dimension:
        raise InputError(f"The points in {source} have {len(columns)} coordinate(s). Give {dimension} for each point.")
    if len(kept) < dimension:
        kept = range(dimension)
    arrays, columns = [arrays[place] for place in kept], [columns[place] for place in kept]
    if _are_axes(arrays, columns):
        columns = list(np.meshgrid(*columns, indexing="ij"))
    for axis, (array, unit) in enumerate(zip(arrays, lengths, strict=False)):
        columns[axis] = columns[axis] * unit_ratio(array.unit, unit, array.label)
    return np.stack([column.ravel() for column in columns], axis=1)


def _point_columns(points: np.ndarray, dimension: int) -> list[np.ndarray]:
    """Split points into their coordinates. A vector is a list of points in 1D, and else a single point."""
    if points.ndim < 2:
        return [points] if dimension == 1 else list(points.reshape(-1, 1))
    coordinates_first = points.shape[-1] > len(AXES) >= len(points)
    return list(points if coordinates_first else np.moveaxis(points, -1, 0))


def _are_axes(arrays: Sequence[LabelledArray], columns: Sequence[np.ndarray]) -> bool:
    """Whether the columns are a grid's axes: their dimensions differ, or another array of the file lies on them."""
    if len({(array.dims, column.shape) for array, column in zip(arrays, columns, strict=True)}) > 1:
        return True
    neighbours, sizes = arrays[0].neighbours, Counter(column.size for column in columns)
    if WHOLE in neighbours or len({array.name for array in arrays}) == 1 or not all(map(is_monotonic, columns)):
        return False
    return any(sizes <= Counter(each.long_shape) for each in neighbours.values())
