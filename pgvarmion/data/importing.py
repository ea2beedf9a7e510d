"""A data set from a user's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgvarmion.data.array_shapes import NamedArray, Shape, flattening_order, on_grid, sample_sides
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES, Box, faces_of
from pgvarmion.geometry.grid import Grid, as_axes, checked_axis
from pgvarmion.problem.definition import check_parameter_name
from pgvarmion.problem.inputs import FORCING, Input, Parameter, by_keyword, completed
from pgvarmion.problem.resolution import MAX_AXIS_POINTS, MAX_GRID_POINTS

F_NAMES, U_NAMES = ("f", "forcing", "source"), ("u", "solution")


def assemble(
    inputs: Mapping[Input, Any],
    u: Any,
    f_grid: Any,
    u_grid: Any,
    domain: Any,
    norm: str,
    samples: str | None,
    order: str | None,
) -> tuple[Layout, dict[str, np.ndarray], dict[str, Any]]:
    """The layout, the arrays, and a record of how they were read; see `Dataset.from_arrays`."""
    given = {
        each: NamedArray.of(source, each.label, F_NAMES if each.kind is FORCING else ())
        for each, source in inputs.items()
    }
    solutions = NamedArray.of(u, "u", U_NAMES)
    layout = _layout(given, f_grid, u_grid, domain, norm)
    fields = {load.name: (given[load], load.shape(layout.sensors)) for load in layout.loads}
    fields["u"] = solutions, layout.nodes.shape
    arrays, side, order = _arranged(fields, samples, order)
    for each, column in given.items():
        if not each.is_load:
            arrays[each.name] = _one_for_each_sample(column, len(arrays["u"]))
    return layout, arrays, {"f": fields["f"][0].label, "u": solutions.label, "samples": side, "order": order}


def _layout(given: Mapping[Input, NamedArray], f_grid: Any, u_grid: Any, domain: Any, norm: str) -> Layout:
    if f_grid is None and u_grid is None:
        raise InputError("give the nodes of each axis, with f_grid and u_grid (--f-grid and --u-grid)")
    f_axes = grid_axes(u_grid if f_grid is None else f_grid, "f_grid")
    u_axes = grid_axes(f_grid if u_grid is None else u_grid, "u_grid")
    if len(f_axes) != len(u_axes):
        raise InputError(f"f_grid has {len(f_axes)} axes and u_grid has {len(u_axes)}; give both the same axes")
    box = _box(f_axes, u_axes, domain)
    sensors, nodes = Grid.from_nodes(f_axes, box), Grid.from_nodes(u_axes, box)
    if (norm := str(norm).upper()) not in ("L2", "H1"):
        raise InputError(f"norm must be L2 or H1, not {norm!r}")
    if max(sensors.size, nodes.size) > MAX_GRID_POINTS or (norm == "H1" and max(nodes.shape) > MAX_AXIS_POINTS):
        raise InputError(f"use at most {MAX_GRID_POINTS} nodes a grid, and {MAX_AXIS_POINTS} an axis with H1")
    named = by_keyword(given)
    if strangers := [face for face in named["flux"] if face not in faces_of(len(box))]:
        raise InputError(f"flux: there is no face {strangers[0]!r}; use {', '.join(faces_of(len(box)))}")
    ranges = {check_parameter_name(name): _range_of(column) for name, column in named["parameters"].items()}
    layout = Layout(box, sensors, nodes, (), tuple(named["flux"]), norm, ranges)
    completed(given, layout.inputs)
    return layout


def _arranged(
    fields: Mapping[str, tuple[NamedArray, Shape]], samples: str | None, order: str | None
) -> tuple[dict[str, np.ndarray], str, str | None]:
    """Each array as (samples, *its grid), the side on which f had its samples, and the order of flattening."""
    sides = sample_sides(list(fields.values()), samples)
    rows = {
        name: (array.samples_first(grid, side), grid)
        for (name, (array, grid)), side in zip(fields.items(), sides, strict=True)
    }
    order = flattening_order([rows["u"], rows["f"]], order)
    return {name: on_grid(values, grid, order) for name, (values, grid) in rows.items()}, sides[0], order


def _one_for_each_sample(column: NamedArray, samples: int) -> np.ndarray:
    if column.values.size != samples or column.values.squeeze().ndim > 1:
        raise InputError(f"{column.label}: has shape {column.values.shape}; give {samples} values")
    return column.values.ravel()


def grid_axes(grid: Any, name: str) -> list[np.ndarray]:
    """A list of axes. In 1D the axis alone will do."""
    grid = as_axes(grid)
    if not 1 <= len(grid) <= len(AXES):
        raise InputError(f"{name}: has {len(grid)} axes; give 1 to 3, each as a list of nodes")
    axes = []
    for source, axis in zip(grid, AXES, strict=False):
        given = NamedArray.of(source, name, (axis,))
        with located(given.label):
            axes.append(checked_axis(given.values))
    return axes


def _box(f_axes: list[np.ndarray], u_axes: list[np.ndarray], domain: Any) -> Box:
    spanned = np.array([[min(a.min(), b.min()), max(a.max(), b.max())] for a, b in zip(f_axes, u_axes, strict=True)])
    if domain is not None:
        stated = NamedArray.of(
            [domain[axis] for axis in sorted(domain)] if isinstance(domain, Mapping) else domain, "domain"
        ).values
        slack = 1e-6 * np.diff(spanned)
        if stated.size != spanned.size or ((stated.reshape(-1, 2) - spanned) * [1, -1] > slack).any():
            raise InputError(f"domain: give [low, high] for each axis, around the nodes, which span {spanned.tolist()}")
        spanned = stated.reshape(-1, 2)
    return tuple((float(low), float(high)) for low, high in spanned)


def _range_of(column: NamedArray) -> Parameter:
    """The range that the values cover, on the scale on which they are spread more evenly."""
    low, middle, high = np.percentile(column.values, [0, 50, 100])
    if low == high:
        raise InputError(f"{column.label}: is the same in all samples; leave this parameter out")
    logarithmic = 0 < 3 * low < high and abs(middle - np.sqrt(low * high)) < abs(middle - (low + high) / 2)
    return Parameter(range=(low, high), scale="log" if logarithmic else "linear")
