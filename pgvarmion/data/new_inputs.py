"""Inputs for a trained model from files and labelled objects, read as `import` reads them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.data.nodes import Axis, Nodes, is_monotonic, point_arrays, stated_nodes
from pgvarmion.data.placing import F_NAMES, place_beside, place_new_forcing
from pgvarmion.data.readings import Hints, Reading
from pgvarmion.errors import InputError, warn
from pgvarmion.io.arrays import Sources, names_a_file, split_source
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.names import axis_letter, length_ratio
from pgvarmion.problem.inputs import FORCING, Input, completed, is_labelled


def read_inputs(
    layout: Layout,
    trained_on: Mapping[str, Any],
    inputs: Mapping[Input, Any],
    f_grid: Any,
    hints: Hints | None = None,
    sources: Sources | None = None,
) -> tuple[dict[Input, Any], list[np.ndarray]]:
    """The inputs with each file and labelled object as (samples, *grid) values, and the nodes of f.

    `trained_on` is the record of how the model's own data was read.
    """
    inputs, units = completed(inputs, layout.inputs), trained_on.get("units", {})
    hints, sources = hints or Hints(), sources or Sources()
    hints = replace(hints, order=hints.order or trained_on.get("order"))
    lengths = units.get("axes", [""] * layout.dimension)
    sensors = Nodes(tuple(Axis("the sensors", x, unit) for x, unit in zip(layout.sensors.nodes, lengths, strict=True)))
    f, leader = inputs[Input(FORCING)], None
    home = split_source(f)[0] if _names_file(f) else None
    given = None if f_grid is None else stated_nodes(f_grid, "f_grid", sources, home)
    if home or is_labelled(f):
        leader = place_new_forcing(sources.array(f, "f", F_NAMES), given, sensors, trained_on.get("axes"), hints)
        if leader.array.unit and units.get("f") and leader.array.unit != units["f"]:
            warn(
                f"{leader.array.label}: is in {leader.array.unit}, but the model was trained on {units['f']}; "
                "convert it"
            )
        inputs[Input(FORCING)] = _values(leader)
    sensors = leader.nodes if leader else given or sensors
    for each in layout.inputs[1:]:
        if _names_file(inputs[each]) or is_labelled(inputs[each]):
            array = sources.array(inputs[each], each.label, [each.key.lower()])
            for_all = prod(array.shape) == prod(sensors.shape[axis] for axis in each.axes(layout.dimension))
            inputs[each] = _values(place_beside(each, array, sensors, None if for_all else leader, hints))
    return inputs, [axis.nodes for axis in sensors.axes]


def _names_file(value: Any) -> bool:
    return isinstance(value, str) and names_a_file(value)


def _values(reading: Reading) -> np.ndarray:
    """One sample comes without an axis for it, unless the array has one."""
    values = reading.rows(range(reading.count))
    return values[0] if reading.sample_axis is None and len(reading.array.shape) < values.ndim else values


def read_points(source: str, dimension: int, lengths: Sequence[str], sources: Sources) -> np.ndarray:
    """(n, d) points from a list of them, from columns or `meshgrid` arrays of x, y and z, or from a file's axes."""
    arrays = point_arrays(source, sources)
    columns = [array.complete_values().squeeze() for array in arrays]
    if len(arrays) < dimension and axis_letter(arrays[0].name) and columns[0].ndim < 2:
        raise InputError(f"{source}: gives {len(arrays)} coordinate(s) of each point; give {dimension}")
    if len(arrays) == 1:
        points = columns[0].reshape(-1, 1) if dimension == 1 and columns[0].ndim < 2 else np.atleast_2d(columns[0])
        points = points.T if points.shape[-1] != dimension and len(points) == dimension else points
        points, arrays = points.reshape(-1, points.shape[-1]), arrays * dimension
    else:
        is_list = WHOLE in arrays[0].neighbours or len({array.dims for array in arrays}) == 1
        if not is_list or len({column.shape for column in columns}) > 1 or _are_axes(arrays, columns):
            columns = list(np.meshgrid(*columns[:dimension], indexing="ij"))
        points = np.stack([column.ravel() for column in columns[:dimension]], axis=1)
    for axis, (array, unit) in enumerate(zip(arrays[: points.shape[1]], lengths, strict=False)):
        if (ratio := length_ratio(array.unit, unit)) is None:
            raise InputError(f"{array.label}: is in {array.unit}, where {unit} is needed; convert it")
        points = points * np.where(np.arange(points.shape[1]) == axis, ratio, 1)
    return points


def _are_axes(arrays: Sequence[LabelledArray], columns: Sequence[np.ndarray]) -> bool:
    """Vectors x and y beside a field of their two lengths are its axes, and no list of points."""
    sizes = sorted(column.size for column in columns)
    fields = [
        each
        for each in arrays[0].neighbours.values()
        if len(each.long_axes) >= len(sizes) and WHOLE not in each.neighbours
    ]
    return all(map(is_monotonic, columns)) and any(not Counter(sizes) - Counter(each.shape) for each in fields)
