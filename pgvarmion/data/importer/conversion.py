"""From a user's arrays and files to all that makes a data set: a layout, arrays of samples, and their origin."""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.data.array_components import MOST_CHANNELS, Parts
from pgvarmion.data.importer.field_arrays import (
    convention_of,
    has_nodes,
    warn_of_unused_fields,
)
from pgvarmion.data.importer.labels import stated_arrays, stated_nodes
from pgvarmion.data.importer.layouts import layout_of
from pgvarmion.data.importer.nodes import Nodes
from pgvarmion.data.importer.parameters import one_by_one, stated_parameters
from pgvarmion.data.importer.placing import F_NAMES, U_NAMES, Search, place_beside, place_together, warn_of_order
from pgvarmion.data.importer.readings import ChannelsError, Hints, Reading
from pgvarmion.data.importer.repeated_inputs import by_sample, has_repeated_inputs
from pgvarmion.data.importer.scattered import ScatteredNodes
from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.hdf5 import LazyRows
from pgvarmion.io.labelled import WHOLE, LabelledArray
from pgvarmion.io.text import source_without_folders
from pgvarmion.problem.input_kinds import FIELD, FORCING, Input
from pgvarmion.spaces.components import Components, with_components

_F = Input(FORCING)
_SAMPLES_FOR_SCALES = 50
_BOTH_F_AND_U = "{} would be both f and u. Name the two with --f and --u, or give --parameter if there is no f."


class Options(NamedTuple):
    """What the user says about the data. `Dataset.from_arrays` documents each option."""

    f_grid: Any = None
    u_grid: Any = None
    points: Any = None
    cells: Any = None
    mesh: Any = None
    domain: Any = None
    norm: str = "L2"
    hints: Hints = Hints()
    decimal: str | None = None


def import_samples(
    inputs: Mapping[Input, Any], u: Any, files: Sequence[str], options: Options
) -> tuple[Layout, dict[str, Any], dict[str, Any], dict[str, Reading]]:
    """Decide how to read the inputs and u. If f or u is not given, it is looked for in the first or the last file.

    Returns the layout, the arrays by their stored names (which are read only when they are used), the record of
    their origin, and the reading of each array.
    """
    sources = Sources(options.decimal)
    files = sources.gathered(files)
    if len(files) == 1:
        inputs, u, options = _with_convention(sources.file(files[0]), inputs, u, options)
    u_parts, u_home = _main_parts(u, "u", U_NAMES, files[-1:], sources)
    parts, f_home = _input_parts(inputs, u_parts, u_home, files, sources)
    warn_of_unused_fields(
        u_parts.first, [array for each in (u_parts, *parts.values()) for array in each.arrays.values()]
    )
    shared = _shared_nodes(options, sources, u_home)
    f_nodes = shared if options.f_grid is None else stated_nodes(options.f_grid, "f_grid", sources, f_home)
    u_nodes = shared
    if options.u_grid is not None:
        parts, u_parts, u_nodes = _on_u_grid(parts, u_parts, options.u_grid, sources, u_home)
    while True:
        components = {each.name: part.components for each, part in parts.items() if each.is_load and part.components}
        try:
            arrays = _by_real_input(parts, components)
            placed, leader, on_u, order = _place_all(arrays, u_parts.real_arrays, f_nodes, u_nodes, options.hints)
            break
        except ChannelsError as error:
            u_parts, parts = _with_channels(u_parts, parts, error)
    readings = {each.name: reading for each, reading in placed.items()}
    lazy = {name: LazyRows(each.rows, range(each.count), each.nodes.shape) for name, each in readings.items()}
    layout = layout_of(placed, leader, on_u[0], options.domain, options.norm)
    layout, lazy["u"] = _with_solutions(replace(layout, input_components=components), u_parts, on_u)
    readings |= zip((f"u_{name}".rstrip("_") for name in layout.components.real_names), on_u, strict=True)
    return layout, lazy, {"source": _record(leader, on_u[0], order, readings)}, readings


def _on_u_grid(
    inputs: dict[Input, Parts], u: Parts, grid: Any, sources: Sources, home: str | None
) -> tuple[dict[Input, Parts], Parts, Nodes]:
    """The inputs, u and its nodes. Rows for each sample and point are turned into one row for each sample."""
    is_column = u.first.long_axes == (0,) and not hasattr(grid, "volumes")
    listed = stated_arrays(grid, "u_grid", sources, home) if is_column else []
    if len(listed) == 1 and has_repeated_inputs(inputs, u, listed[0]):
        return by_sample(inputs, u, listed[0])
    return inputs, u, stated_nodes(grid, "u_grid", sources, home)


def _by_real_input(parts: Mapping[Input, Parts], components: Mapping[str, Components]) -> dict[Input, LabelledArray]:
    arrays: dict[Input, LabelledArray] = {}
    for each, part in parts.items():
        real_arrays = part.real_arrays if each.is_load else [part.first]
        arrays |= zip(each.parts(components.get(each.name, Components())), real_arrays, strict=True)
    return arrays


def _with_channels(u: Parts, inputs: Mapping[Input, Parts], error: ChannelsError) -> tuple[Parts, dict[Input, Parts]]:
    """Split the array of u or of a load that has channels. If they cannot be components, raise the error."""
    array, axis = error.array, error.axis
    functions = [u, *(part for each, part in inputs.items() if each.is_load and not each.is_number)]
    is_function = any(each.label == array.label for part in functions for each in part.arrays.values())
    is_in_place = names.is_channels(array.dim(axis)) or axis in (array.long_axes[1], array.long_axes[-1])
    if not (is_function and is_in_place) or names.is_time(array.dim(axis)) or array.shape[axis] > MOST_CHANNELS:
        raise error
    split = {each: part.with_channels(array.label, axis, error.dimension) for each, part in inputs.items()}
    return u.with_channels(array.label, axis, error.dimension), split


def _with_solutions(layout: Layout, u: Parts, readings: Sequence[Reading]) -> tuple[Layout, LazyRows]:
    """The layout with the components of u, and the array of u, from the reading of each real component."""
    samples = range(readings[0].count)
    if not u.components:
        return layout, LazyRows(readings[0].rows, samples, readings[0].nodes.shape)

    def rows(numbers: range) -> np.ndarray:
        return np.stack([each.rows(numbers) for each in readings], axis=-1)

    components = u.scaled_components(rows(samples[:_SAMPLES_FOR_SCALES]))
    nodes = with_components(layout.nodes, components)
    return replace(layout, nodes=nodes, components=components), LazyRows(rows, samples, nodes.shape)


def _with_convention(
    stored: Mapping[str, LabelledArray], inputs: Mapping[Input, Any], u: Any, options: Options
) -> tuple[Mapping[Input, Any], Any, Options]:
    """Fill in what the user leaves open, if the file's arrays have the names of a well-known benchmark."""
    usual = convention_of(stored)
    if not usual or u not in (None, usual.u) or inputs.get(_F) == usual.stored:
        return inputs, u, options
    if not any(each.kind is FIELD for each in inputs):
        inputs = {**inputs, Input(FIELD, usual.field): usual.stored}
    hints, axes = options.hints, usual.unit_axes(stored[usual.u])
    hints = replace(hints, samples=hints.samples or "rows", axes=hints.axes or "xyz"[: len(axes)])
    is_given = any((options.f_grid, options.u_grid, options.points, options.mesh))
    if not is_given and not has_nodes(stored[usual.u], [usual.stored, usual.u]):
        options = options._replace(u_grid=axes, domain=options.domain or [[0, 1]] * len(axes))
    return inputs, usual.u, options._replace(hints=hints)


def _main_parts(
    source: Any, name: str, usual: Sequence[str], files: Sequence[str], sources: Sources
) -> tuple[Parts, str | None]:
    """The arrays of f or u, and the file whose variables the other options may name."""
    if source is None and not files:
        instead = ", or the fields or parameters that u depends on" if name == "f" else ""
        raise InputError(f"{name} is missing. Give an array or a file{instead}.")
    home = files[0] if files else None
    parts = Parts.of(home if source is None else source, name, partial(sources.array, usual=usual, home=home))
    return parts, home or (split_source(parts.first.label)[0] if parts.first.from_file else None)


def _input_parts(
    inputs: Mapping[Input, Any], u_parts: Parts, home: str | None, files: Sequence[str], sources: Sources
) -> tuple[dict[Input, Parts], str | None]:
    """The arrays of each input, with f first if there is one, and the file of f. `home` is the file of u."""
    others, parts, u = {each: source for each, source in inputs.items() if each != _F}, {}, u_parts.first
    may_lack_f = inputs.get(_F) is None and not _files_hold_f(u, files)
    if may_lack_f:
        others = others or dict(stated_parameters(u))
    if not (may_lack_f and others):
        parts[_F], home = _main_parts(inputs.get(_F), "f", F_NAMES, files[:1], sources)
        if u.from_file and parts[_F].first.label == u.label:
            raise InputError(_BOTH_F_AND_U.format(u.label))
    elif files and u.name:
        _warn_of_possible_f(u_parts, others)
    for each, source in others.items():
        read = partial(sources.array, usual=[each.key.lower()], home=home)
        parts[each] = Parts.of(
            source if each.is_load and not each.is_number else read(source, each.label), each.label, read
        )
    return parts, home


def _files_hold_f(u: LabelledArray, files: Sequence[str]) -> bool:
    """Whether there is a file besides that of u, or that file has an array with a usual name of f."""
    if len(files) != 1:
        return len(files) > 1
    return not u.label.startswith(files[0]) or any(names.last_part(name) in F_NAMES for name in u.neighbours)


def _warn_of_possible_f(parts: Parts, inputs: Mapping[Input, Any]) -> None:
    u, used = parts.first, (WHOLE, *(each.name for each in parts.arrays.values()), *map(str, inputs.values()))
    for name, each in u.neighbours.items():
        # In the files of Li et al., Kcoeff is a smoothed copy of the field.
        if each.shape == u.shape and not (name in used or names.is_geometry(name) or name.startswith("Kcoeff")):
            taken = ", ".join(each.label for each in inputs)
            warn(
                Kind.GUESSED_READING,
                f"u is taken to depend on {taken} alone.",
                f"If {each.label} is the forcing, name it with --f.",
            )
            return


def _shared_nodes(options: Options, sources: Sources, home: str | None) -> Nodes | None:
    """The nodes of both f and u, from the options mesh, points and cells."""
    points, cells = options.points, options.cells
    if options.mesh is not None:
        if points is not None or cells is not None:
            raise InputError("A mesh file has its own nodes and cells. Leave out the options points and cells.")
        return ScatteredNodes.from_mesh_file(options.mesh)
    if points is None:
        if cells is not None:
            raise InputError("Cells are given without their nodes. Add --points (points in Python).")
        return None
    nodes = stated_nodes([points], "points", sources, home, may_be_grid=cells is None)
    if cells is None or len(nodes.stored_shape) > 1:
        return nodes
    return nodes.with_cells(sources.array(cells, "cells", (), home))


def _place_all(
    inputs: Mapping[Input, LabelledArray],
    u: Sequence[LabelledArray],
    f_nodes: Nodes | None,
    u_nodes: Nodes | None,
    hints: Hints,
) -> tuple[dict[Input, Reading], Reading, list[Reading], str | None]:
    """The readings of the inputs, of the leader and of each part of u, and the order of flattened samples.

    The leader is f, or else the first field, or else u. Its nodes are the sensors, and the other inputs follow it.
    """

    def search(array: LabelledArray, role: str, given: Nodes | None) -> Search:
        taken = [each.name for each in (*u, *inputs.values()) if each.neighbours is array.neighbours]
        return Search(array, role, given, taken, hints)

    stated, given = hints, u_nodes or f_nodes
    hints = hints.in_order_of(given)
    first = [each for each in inputs if each.kind in (FORCING, FIELD)][:1]
    searches = [search(inputs[each], "f", f_nodes) for each in first]
    chosen, order = place_together([*searches, search(u[0], "u", u_nodes if first else given)], hints.order)
    leader, on_u, placed = chosen[0], chosen[-1], dict.fromkeys(first, chosen[0])
    warn_of_order(on_u, stated, hints)
    hints = replace(hints, order=order or hints.order)
    for each, array in one_by_one({each: inputs[each] for each in inputs if each not in first}, leader).items():
        like = leader if each.kind is FORCING else None
        placed[each] = _place_like(like, each, array, leader.nodes, leader, hints)
        if placed[each].count != leader.count:
            raise InputError(f"{array.label} has {placed[each].count} samples. Give {leader.count}, as many as u has.")
    if first:
        _check_pair(leader, on_u)
    _warn_of_moving_nodes(on_u)
    for reading in chosen:
        _warn_of_masks_and_sorting(reading)
    return placed, leader, [on_u, *(_place_like(on_u, _F, each, on_u.nodes, leader, hints) for each in u[1:])], order


def _place_like(
    like: Reading | None, each: Input, array: LabelledArray, nodes: Nodes, leader: Reading, hints: Hints
) -> Reading:
    """Read an array as its first component was read, if it has the same labels, and else beside that."""
    if like is None or not array.has_labels_of(like.array):
        return place_beside(each, array, nodes, leader, hints)
    return replace(like, array=array)


def _warn_of_moving_nodes(on_u: Reading) -> None:
    if on_u.nodes.moving:
        warn(
            Kind.SUSPECT_DATA,
            f"The nodes {on_u.nodes.label} move from sample to sample, so a model will give u at the nodes only, "
            "and not at other points.",
            "Files and figures show each node at its mean position.",
        )


def _check_pair(on_f: Reading, on_u: Reading) -> None:
    """Warn if the nodes of f and u hardly overlap. Refuse two tables that share a sample."""
    shared_axes = AXES if len(on_f.nodes.axes) == len(on_u.nodes.axes) else ()
    for axis, *spans in zip(shared_axes, on_f.nodes.spans, on_u.nodes.spans, strict=False):
        lows, highs = np.sort(np.transpose(spans))
        if highs[0] - lows[1] < 0.2 * (highs[1] - lows[0]):
            ranges = " and ".join(f"{low:g} to {high:g}" for low, high in spans)
            warn(Kind.SUSPECT_DATA, f"Along {axis}, f and u span {ranges}.", "Check that their nodes are in one unit.")
    if WHOLE in on_f.array.neighbours and on_f.nodes.shape == on_u.nodes.shape and len(on_f.array.shape) == 2:
        f, u = (flat(reading.rows(range(min(reading.count, 1000)))) for reading in (on_f, on_u))
        if np.array_equal(f, u):
            raise InputError(_BOTH_F_AND_U.format(on_f.array.label))
        for sample in np.flatnonzero((f == u).all(axis=1) & f.any(axis=1))[:1]:
            raise InputError(
                f"Sample {sample} of {on_f.array.label} is the same as that of u, so it is probably no sample. If it "
                "holds the nodes, name it x in a header. Otherwise remove it."
            )


def _warn_of_masks_and_sorting(reading: Reading) -> None:
    array = reading.array
    pattern = rf"({re.escape(names.last_part(array.name))}_?)?mask"
    masks = [each for name, each in array.neighbours.items() if re.fullmatch(pattern, names.last_part(name))]
    if masks and np.ptp(masks[0].values()):
        warn(
            Kind.IGNORED_CONTENT,
            f"The array {masks[0].label} is not applied as a mask.",
            "If it marks missing values, make them NaN.",
        )
    if not array.from_file and reading.is_sorted_line:
        warn(
            Kind.GUESSED_READING,
            f"The nodes of {array.label} were sorted.",
            "`predict` uses the order of data.f_grid and data.u_grid.",
        )


def _record(leader: Reading, on_u: Reading, order: str | None, readings: Mapping[str, Reading]) -> dict[str, Any]:
    """How the arrays were read. A model keeps this record, and reads new files in the same way."""
    f, axes = None if leader is on_u else leader.array, leader.nodes.axes
    units = {"f": f.unit if f else "", "u": on_u.array.unit, "axes": [axis.unit for axis in axes]}
    units |= {name: each.array.unit for name, each in readings.items() if each.array.unit}
    record: dict[str, Any] = {"f": f and f.label, "u": on_u.array.label, "samples": leader.side, "order": order}
    record |= {"sorted": leader.is_sorted_line, "axes": leader.stored_axes or None}
    # Files of one name in different folders, such as training and test data, are told apart by their first sample.
    record["first_sample_crc32"] = zlib.crc32(on_u.stored_rows(range(1)).tobytes())
    return source_without_folders(record | {"axis_names": [axis.name for axis in axes], "units": units})
