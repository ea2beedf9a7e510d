"""A data set from a user's arrays and files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.fields import around_cells, convention_of, field_range, has_nodes, warn_of_unused_fields
from pgvarmion.data.importer.labels import stated_nodes
from pgvarmion.data.importer.nodes import Scattered
from pgvarmion.data.importer.parameters import one_by_one, range_of, stated_parameters
from pgvarmion.data.importer.placing import F_NAMES, U_NAMES, place_beside, place_pair
from pgvarmion.data.importer.readings import Hints, Reading
from pgvarmion.data.importer.shapes import stated_shape
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES, Box, faces_of
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.names import last_part, names_geometry
from pgvarmion.problem.definition import MAX_FIELDS, check_parameter_name
from pgvarmion.problem.inputs import FIELD, FORCING, Input, by_keyword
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
    points: Any = None,
    cells: Any = None,
    mesh: Any = None,
    domain: Any = None,
    norm: str = "L2",
    hints: Hints | None = None,
    decimal: str | None = None,
) -> Imported:
    """See `Dataset.from_arrays`. Without f or u, they are looked for in the first and in the last of `files`."""
    sources, inputs, hints = Sources(decimal), dict(inputs), hints or Hints()
    files, f = sources.gathered(files), inputs.pop(Input(FORCING), None)
    usual = convention_of(stored := sources.file(files[0])) if len(files) == 1 else None
    if usual and u in (None, usual.u) and f != usual.stored:
        u, fields = usual.u, [each for each in inputs if each.kind is FIELD]
        inputs |= {} if fields else {Input(FIELD, usual.field): usual.stored}
        hints = replace(hints, samples=hints.samples or "rows", axes=hints.axes or usual.axes(stored[u]))
        if not any((f_grid, u_grid, points, mesh, has_nodes(stored[u], [usual.stored, u]))):
            u_grid = usual.nodes(stored[u])
            domain = domain or [[0, 1]] * len(u_grid.axes)
    u_array, u_home = _main_array(u, "u", U_NAMES, files[-1:], sources)
    if f is None and (snapshots := _inputs_without_f(inputs, u_array, files)):
        f_array, f_home, inputs = None, u_home, snapshots
    else:
        f_array, f_home = _main_array(f, "f", F_NAMES, files[:1], sources)
        if f_array.from_file and f_array.label == u_array.label:
            raise InputError(f"{f_array.label}: would be both f and u; name each with --f and --u, or give --parameter")
    shared = stated_shape(points, cells, mesh, sources, u_home)
    f_nodes = shared if f_grid is None else stated_nodes(f_grid, "f_grid", sources, f_home)
    u_nodes = shared if u_grid is None else stated_nodes(u_grid, "u_grid", sources, u_home)
    others = {each: sources.array(source, each.label, [each.key.lower()], f_home) for each, source in inputs.items()}
    warn_of_unused_fields(u_array, [each for each in (f_array, u_array, *others.values()) if each])
    first = Input(FORCING) if f_array else next((each for each in others if each.kind is FIELD), Input(FORCING))
    on_f, on_u, order = place_pair(
        f_array or others.pop(first, None), u_array, list(others.values()), f_nodes, u_nodes, hints
    )
    leader, placed = on_f or on_u, {first: on_f} if on_f else {}
    for each, array in one_by_one(others, leader).items():
        placed[each] = _beside(each, array, leader, replace(hints, order=order or hints.order))
    readings = {each.name: reading for each, reading in placed.items()} | {"u": on_u}
    arrays = {name: reading.lazy() for name, reading in readings.items()}
    _warn_of_doubts(on_f, on_u)
    layout = _layout(placed, leader, on_u, domain, norm)
    return Imported(Dataset(layout, arrays, origin={"source": _record(on_f, on_u, order)}), readings)


def _inputs_without_f(inputs: dict[Input, Any], u: LabelledArray, files: Sequence[str]) -> dict[Input, Any]:
    """The inputs that are given or that u's file names, unless the files hold an f."""
    if len(files) > 1 or (files and any(last_part(name) in F_NAMES for name in u.neighbours)):
        return {}
    if files and not u.label.startswith(files[0]):  # --u names another file, so this one holds f
        return {}
    inputs = inputs or stated_parameters(u)
    # Kcoeff is a smoothed copy of the field in the files of Li et al.
    unused = [
        each.label
        for name, each in u.neighbours.items()
        if files
        and name
        and each.shape == u.shape
        and not (name in (u.name, *map(str, inputs.values())) or names_geometry(name) or name.startswith("Kcoeff"))
    ]
    if inputs and unused and u.name:
        taken = ", ".join(each.label for each in inputs)
        warn(f"u is taken to depend on {taken} alone; if {unused[0]} is f, say so with --f")
    return inputs


def _beside(each: Input, array: LabelledArray, leader: Reading, hints: Hints) -> Reading:
    faces = faces_of(len(leader.nodes.axes))
    if each.face and not isinstance(leader.nodes, Scattered) and each.face not in faces:
        raise InputError(f"{each.kind.keyword}: there is no face {each.face!r}; use {', '.join(faces)}")
    reading = place_beside(each, array, leader.nodes, leader, hints)
    if reading.count != leader.count:
        raise InputError(f"{array.label}: has {reading.count} samples; give as many as u has, {leader.count}")
    return reading


def open_data(files: Sequence[str], hints: Hints | None = None) -> Dataset:
    """A stored data set, or files that need no option to be imported."""
    if len(files) == 1 and hdf5.is_kind(files[0], "dataset"):
        return Dataset.from_file(files[0])
    return import_data({}, None, files=files, hints=hints).data


def _main_array(
    source: Any, name: str, usual: Sequence[str], files: Sequence[str], sources: Sources
) -> tuple[LabelledArray, str | None]:
    """f or u, and the file whose variables the other options may name."""
    if source is None and not files:
        instead = ", or the fields or parameters that u depends on" if name == "f" else ""
        raise InputError(f"{name}: is missing; give an array or a file{instead}")
    home = files[0] if files else None
    array = sources.array(home if source is None else source, name, usual, home)
    return array, home or (split_source(source)[0] if array.from_file else None)


def _warn_of_mismatches(on_f: Reading, on_u: Reading) -> None:
    for name, first, second in zip(AXES, on_f.nodes.axes, on_u.nodes.axes, strict=False):
        lows, highs = np.sort([[first.nodes.min(), second.nodes.min()], [first.nodes.max(), second.nodes.max()]])
        if highs[0] - lows[1] < 0.2 * (highs[1] - lows[0]):
            spans = (f"{axis.nodes.min():g} to {axis.nodes.max():g}" for axis in (first, second))
            warn(f"along {name}, f and u span {' and '.join(spans)}; check that their nodes are in one unit")
    if WHOLE in on_f.array.neighbours and on_f.nodes.shape == on_u.nodes.shape and len(on_f.array.shape) == 2:
        f, u = (flat(reading.rows(range(min(reading.count, 1000)))) for reading in (on_f, on_u))
        if np.array_equal(f, u):
            raise InputError(
                f"{on_f.array.label}: would be both f and u; name each with --f and --u, or give --parameter"
            )
        if (same := np.flatnonzero((f == u).all(axis=1) & f.any(axis=1))).size:
            warn(f"{on_f.array.label}: its sample {same[0]} is the same as that of u; if it is no sample, remove it")


def _warn_of_doubts(on_f: Reading | None, on_u: Reading) -> None:
    if on_f:
        _warn_of_mismatches(on_f, on_u)
    if _moves(on_u):
        warn(
            f"{on_u.nodes.label}: the nodes move from sample to sample, so a model will give u by node, and not at "
            "points; files and figures show each node at its mean place"
        )
    for reading in filter(None, (on_f, on_u)):
        array = reading.array
        masks = [
            name
            for name in array.neighbours
            if re.fullmatch(rf"({re.escape(last_part(array.name))}_?)?mask", last_part(name))
        ]
        if masks and np.ptp(array.neighbours[masks[0]].values()):
            warn(f"{array.neighbours[masks[0]].label}: is not applied; if it marks missing values, make them NaN")
        if not array.from_file and reading.is_sorted_line:
            warn(
                f"{array.label}: its nodes were sorted; `predict` takes and gives values in the order of f_grid "
                "and u_grid"
            )


def _moves(reading: Reading) -> bool:
    return isinstance(reading.nodes, Scattered) and reading.nodes.moving


def _record(f: Reading | None, on_u: Reading, order: str | None) -> dict[str, Any]:
    """How the arrays were read. A model keeps it, and reads new files alike."""
    on_f = f or on_u
    units = {"f": f.array.unit if f else "", "u": on_u.array.unit, "axes": [axis.unit for axis in on_f.nodes.axes]}
    record: dict[str, Any] = {"f": f and f.array.label, "u": on_u.array.label, "samples": on_f.side, "order": order}
    record |= {"sorted": on_f.is_sorted_line}
    return record | {"axes": on_f.stored_axes, "axis_names": [axis.name for axis in on_f.nodes.axes], "units": units}


def _layout(inputs: Mapping[Input, Reading], leader: Reading, on_u: Reading, domain: Any, norm: str) -> Layout:
    """The nodes of `leader`, which is f, or else a field, or else u, are the sensors."""
    named = by_keyword(inputs)
    f_axes, u_axes = ([axis.nodes for axis in each.nodes.axes] for each in (leader, on_u))
    box = _box(f_axes, u_axes, domain)
    if domain is None and named["fields"]:
        box = (
            tuple(around_cells(x) or ends for x, ends in zip(f_axes, box, strict=True))
            if leader.nodes.same_grid(on_u.nodes)
            else box
        )
    if (norm := str(norm).upper()) not in ("L2", "H1"):
        raise InputError(f"norm must be L2 or H1, not {norm!r}")
    too_fine = norm == "H1" and not isinstance(on_u.nodes, Scattered) and max(on_u.nodes.shape) > MAX_AXIS_POINTS
    if too_fine or max(prod(each.nodes.shape) for each in (leader, on_u)) > MAX_GRID_POINTS:
        raise InputError(f"use at most {MAX_GRID_POINTS} nodes a grid, and {MAX_AXIS_POINTS} an axis with H1")
    sensors, nodes = leader.nodes.point_set(box), on_u.nodes.point_set(box)
    if both := named["flux"].keys() & named["dirichlet"].keys():
        raise InputError(f"dirichlet: the face {both.pop()!r} has a flux too; keep one")
    ranges = {check_parameter_name(name): range_of(column) for name, column in named["parameters"].items()}
    neumann, driven = tuple(named["flux"]), tuple(named["dirichlet"])
    fields = {check_parameter_name(name): field_range(reading) for name, reading in named["fields"].items()}
    if len(fields) > MAX_FIELDS or fields.keys() & ranges.keys():
        raise InputError(f"fields: give at most {MAX_FIELDS}, and none with the name of a parameter")
    layout = Layout(box, sensors, nodes, (), neumann, norm, ranges, driven, fields=fields)
    return replace(layout, forced=bool(named["f"]), moving=_moves(on_u))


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
