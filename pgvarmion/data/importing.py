"""A data set from a user's arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.array_shapes import NamedArray, flattening_order, sample_sides, unflatten
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES, Box, faces_of
from pgvarmion.geometry.grid import Grid, checked_axis
from pgvarmion.problem.definition import check_parameter_name
from pgvarmion.problem.parameters import Parameter
from pgvarmion.problem.resolution import MAX_AXIS_POINTS, MAX_GRID_POINTS

F_NAMES, U_NAMES = ("f", "forcing", "source"), ("u", "solution")


def assemble(
    f: Any,
    u: Any,
    f_grid: Any,
    u_grid: Any,
    flux: Mapping[str, Any],
    parameters: Mapping[str, Any],
    domain: Any,
    norm: str,
    samples: str | None,
    order: str | None,
) -> tuple[Layout, dict[str, np.ndarray], None, dict[str, Any]]:
    """The fields of a Dataset; see `Dataset.from_arrays`."""
    given = {"f": NamedArray.of(f, "f", F_NAMES), "u": NamedArray.of(u, "u", U_NAMES)}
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
    if strangers := [face for face in flux if face not in faces_of(len(box))]:
        raise InputError(f"flux: there is no face {strangers[0]!r}; use {', '.join(faces_of(len(box)))}")

    values = {check_parameter_name(name): NamedArray.of(source, name) for name, source in parameters.items()}
    ranges = {name: _range_of(column) for name, column in values.items()}
    layout = Layout(box, sensors, nodes, (), tuple(flux), norm, ranges)
    grids = {"f": sensors.shape, "u": nodes.shape}
    for face, source in flux.items():
        given[f"flux_{face}"], grids[f"flux_{face}"] = (
            NamedArray.of(source, f"flux on {face}"),
            layout.flux_shape(face),
        )
    sides = sample_sides([(given[name], grid) for name, grid in grids.items()], samples)
    arrays = {name: given[name].samples_first(grids[name], side) for name, side in zip(grids, sides, strict=True)}
    order = flattening_order([(arrays[name], grids[name]) for name in ("u", "f")], order)
    arrays = {name: unflatten(array, grids[name], order or "C") for name, array in arrays.items()}
    for name, column in values.items():
        if column.values.size != len(arrays["f"]) or column.values.squeeze().ndim > 1:
            raise InputError(f"{column.label}: has shape {column.values.shape}; give {len(arrays['f'])} values")
        arrays[f"parameter_{name}"] = column.values.ravel()
    source = {"f": given["f"].label, "u": given["u"].label, "samples": sides[0], "order": order}
    return layout, arrays, None, {"source": source}


def grid_axes(grid: Any, name: str) -> list[np.ndarray]:
    """A list of axes. In 1D the axis alone will do."""
    column = isinstance(grid, np.ndarray) and grid.squeeze().ndim < 2
    if isinstance(grid, str | Path) or column or not np.iterable(grid) or all(isinstance(x, int | float) for x in grid):
        grid = [grid]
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
