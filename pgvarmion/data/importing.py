"""A data set from a user's arrays and files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.labels import stated_nodes
from pgvarmion.data.layout import Layout
from pgvarmion.data.placing import F_NAMES, U_NAMES, place_beside, place_pair
from pgvarmion.data.readings import Hints, Reading
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES, Box, faces_of
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.names import last_part
from pgvarmion.problem.definition import check_parameter_name
from pgvarmion.problem.inputs import FORCING, Input, Parameter, by_keyword
from pgvarmion.problem.resolution import MAX_AXIS_POINTS, MAX_GRID_POINTS


@dataclass(frozen=True)
class Imported:
    data: Dataset  # its arrays are read as they are used
    readings: dict[str, Reading]  # by the names of those arrays


def import_data(
    inputs: Mapping[Input, Any],
    u: Any,
    *,
    files: Sequence[str] = (),
    f_grid: Any = None,
    u_grid: Any = None,
    domain: Any = None,
    norm: str = "L2",
    hints: Hints | None = None,
    decimal: str | None = None,
) -> Imported:
    """See `Dataset.from_arrays`. Without f or u, they are looked for in the first and in the last of `files`."""
    sources, inputs, hints = Sources(decimal), dict(inputs), hints or Hints()
    f_array, f_home = _main_array(inputs.pop(Input(FORCING), None), "f", F_NAMES, files[:1], sources)
    u_array, u_home = _main_array(u, "u", U_NAMES, files[-1:], sources)
    if f_array.from_file and f_array.label == u_array.label:
        raise InputError(f"{f_array.label}: would be both f and u; name each, with --f and --u")
    f_nodes = None if f_grid is None else stated_nodes(f_grid, "f_grid", sources, f_home)
    u_nodes = None if u_grid is None else stated_nodes(u_grid, "u_grid", sources, u_home)
    others = {each: sources.array(source, each.label, [each.key.lower()], f_home) for each, source in inputs.items()}
    on_f, on_u, order = place_pair(f_array, u_array, list(others.values()), f_nodes, u_nodes, hints)
    placed = {Input(FORCING): on_f}
    for each, array in others.items():
        if each.face and each.face not in (faces := faces_of(len(on_f.nodes.axes))):
            raise InputError(f"{each.kind.keyword}: there is no face {each.face!r}; use {', '.join(faces)}")
        placed[each] = place_beside(each, array, on_f.nodes, on_f, replace(hints, order=order or hints.order))
        if placed[each].count != on_f.count:
            raise InputError(f"{array.label}: has {placed[each].count} samples; give as many as f has, {on_f.count}")
    readings = {each.name: reading for each, reading in placed.items()} | {"u": on_u}
    arrays = {name: reading.lazy() for name, reading in readings.items()}
    _warn_of_doubts(on_f, on_u)
    data = Dataset(_layout(placed, on_u, domain, norm), arrays, origin={"source": _record(on_f, on_u, order)})
    return Imported(data, readings)


def open_data(files: Sequence[str], hints: Hints | None = None) -> Dataset:
    """A stored data set, or one or two files that need no option to be imported."""
    if len(files) == 1 and hdf5.is_kind(files[0], "dataset"):
        return Dataset.from_file(files[0])
    return import_data({}, None, files=files, hints=hints).data


def _main_array(
    source: Any, name: str, usual: Sequence[str], files: Sequence[str], sources: Sources
) -> tuple[LabelledArray, str | None]:
    """f or u, and the file whose variables the other options may name."""
    if source is None and not files:
        raise InputError(f"{name}: is missing; give an array or a file")
    home = files[0] if files else None
    array = sources.array(home if source is None else source, name, usual, home)
    return array, home or (split_source(source)[0] if array.from_file else None)


def _warn_of_doubts(on_f: Reading, on_u: Reading) -> None:
    for name, first, second in zip(AXES, on_f.nodes.axes, on_u.nodes.axes, strict=False):
        lows, highs = np.sort([[first.nodes.min(), second.nodes.min()], [first.nodes.max(), second.nodes.max()]])
        if highs[0] - lows[1] < 0.2 * (highs[1] - lows[0]):
            spans = (f"{axis.nodes.min():g} to {axis.nodes.max():g}" for axis in (first, second))
            warn(f"along {name}, f and u span {' and '.join(spans)}; check that their nodes are in one unit")
    if WHOLE in on_f.array.neighbours and on_f.nodes.shape == on_u.nodes.shape and len(on_f.array.shape) == 2:
        f, u = (flat(reading.rows(range(min(reading.count, 1000)))) for reading in (on_f, on_u))
        if (same := np.flatnonzero((f == u).all(axis=1) & f.any(axis=1))).size:
            warn(f"{on_f.array.label}: its sample {same[0]} is the same as that of u; if it is no sample, remove it")
    for reading in (on_f, on_u):
        array = reading.array
        masks = [
            name
            for name in array.neighbours
            if re.fullmatch(rf"({re.escape(last_part(array.name))}_?)?mask", last_part(name))
        ]
        if masks and np.ptp(array.neighbours[masks[0]].values()):
            warn(
                f"{array.neighbours[masks[0]].label}: is not applied; if it marks missing values, cut them from "
                "the data"
            )
        if not array.from_file and reading.is_sorted_line:
            warn(
                f"{array.label}: its nodes were sorted; `predict` takes and gives values in the order of f_grid "
                "and u_grid"
            )


def _record(on_f: Reading, on_u: Reading, order: str | None) -> dict[str, Any]:
    """How the arrays were read. A model keeps it, and reads new files alike."""
    units = {"f": on_f.array.unit, "u": on_u.array.unit, "axes": [axis.unit for axis in on_f.nodes.axes]}
    record: dict[str, Any] = {"f": on_f.array.label, "u": on_u.array.label, "samples": on_f.side, "order": order}
    record |= {"sorted": on_f.is_sorted_line}
    return record | {"axes": on_f.stored_axes, "axis_names": [axis.name for axis in on_f.nodes.axes], "units": units}


def _layout(inputs: Mapping[Input, Reading], on_u: Reading, domain: Any, norm: str) -> Layout:
    named = by_keyword(inputs)
    f_axes, u_axes = ([axis.nodes for axis in each.nodes.axes] for each in (named["f"], on_u))
    box = _box(f_axes, u_axes, domain)
    sensors, nodes = Grid.from_nodes(f_axes, box), Grid.from_nodes(u_axes, box)
    if (norm := str(norm).upper()) not in ("L2", "H1"):
        raise InputError(f"norm must be L2 or H1, not {norm!r}")
    if max(sensors.size, nodes.size) > MAX_GRID_POINTS or (norm == "H1" and max(nodes.shape) > MAX_AXIS_POINTS):
        raise InputError(f"use at most {MAX_GRID_POINTS} nodes a grid, and {MAX_AXIS_POINTS} an axis with H1")
    ranges = {check_parameter_name(name): _range_of(column) for name, column in named["parameters"].items()}
    return Layout(box, sensors, nodes, (), tuple(named["flux"]), norm, ranges)


def _box(f_axes: list[np.ndarray], u_axes: list[np.ndarray], domain: Any) -> Box:
    spanned = np.array([[min(a.min(), b.min()), max(a.max(), b.max())] for a, b in zip(f_axes, u_axes, strict=True)])
    if domain is not None:
        stated = (
            Sources()
            .array([domain[axis] for axis in sorted(domain)] if isinstance(domain, Mapping) else domain, "domain")
            .complete_values()
        )
        slack = 1e-6 * np.diff(spanned)
        if stated.size != spanned.size or ((stated.reshape(-1, 2) - spanned) * [1, -1] > slack).any():
            raise InputError(f"domain: give [low, high] for each axis, around the nodes, which span {spanned.tolist()}")
        spanned = stated.reshape(-1, 2)
    return tuple((float(low), float(high)) for low, high in spanned)


def _range_of(column: Reading) -> Parameter:
    """The range that the values cover, on the scale on which they are spread more evenly."""
    low, middle, high = np.percentile(column.rows(range(column.count)), [0, 50, 100])
    if low == high:
        raise InputError(f"{column.array.label}: is the same in all samples; leave this parameter out")
    logarithmic = 0 < 3 * low < high and abs(middle - np.sqrt(low * high)) < abs(middle - (low + high) / 2)
    return Parameter(range=(low, high), scale="log" if logarithmic else "linear")
