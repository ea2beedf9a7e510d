"""Point sets from what a file stores, or from what a caller passes as `f_grid`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES, Box, FacePart, checked_points
from pgvarmion.geometry.grid import Grid, as_axes, axis_name, checked_axis, is_monotonic
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.geometry.meshing import nodes_of_data
from pgvarmion.geometry.points import PointSet


def read_points(file: Any, facts: Mapping[str, Any], description: Any, role: str = "node") -> PointSet:
    """The points that `PointSet.write` stored in an HDF5 file with the attributes `facts`, and described."""
    if description:
        return read_mesh_nodes(file, facts, description)
    names = [axis_name(axis, role) for axis in AXES if axis_name(axis, role) in file]
    kinks: Any = [file[f"{name}_kinks"][()].tolist() if f"{name}_kinks" in file else [] for name in names]
    grid = Grid.from_rules([(file[name][()], file[f"{name}_weight"][()]) for name in names], kinks)
    parts = {name: FacePart(*part) for name, part in facts.get("face_parts", {}).items()}
    return replace(grid, radial_power=facts.get("radial_power", 0), parts=parts)


def read_mesh_nodes(file: Any, facts: Mapping[str, Any], description: Mapping[str, Any]) -> MeshNodes:
    name = description["mesh"]
    nodes = nodes_of_mesh(Mesh.read(file, facts, name), description["degree"], None)
    return replace(nodes, kept=file[f"{name}_kept"][()] > 0) if f"{name}_kept" in file else nodes


def as_f_grid(points: PointSet) -> Any:
    """The points in the form in which a caller passes them as `f_grid`."""
    return points.coordinates if isinstance(points, Grid) else points


def from_f_grid(f_grid: Any, sensors: PointSet, box: Box, margins: Any) -> PointSet:
    """The points at which a caller gives f, for a model with these sensors; the sensors if they are the same."""
    listed = _listed_points(f_grid, len(box)) if sensors.mesh and not isinstance(f_grid, MeshNodes) else None
    if listed is not None:
        f_grid = sensors if np.array_equal(listed, sensors.points) else nodes_of_data(listed)
    if not isinstance(f_grid, MeshNodes):
        f_grid = _covering_grid(as_axes(f_grid), box, np.inf if sensors.mesh else margins)
    return sensors if f_grid.matches(sensors) else f_grid


def _covering_grid(axes: list[Any], box: Box, margins: Any) -> Grid:
    """The grid of these axes. It must reach to within two steps of each face, and not beyond the margins."""
    if len(axes) != len(box):
        raise InputError(f"has {len(axes)} axes, but the model has {len(box)}. Give a list of nodes for each axis.")
    grid = Grid.from_nodes([checked_axis(nodes) for nodes in axes], box)
    checked_points([[x.min() for x in grid.nodes], [x.max() for x in grid.nodes]], box, margins)
    for x, (low, high) in zip(grid.nodes, box, strict=True):
        if max(x.min() - low, high - x.max()) > 2 * np.abs(np.diff(x)).max():
            raise InputError(f"covers only a part of the domain {box}. Give f on the whole domain.")
    return grid


def _listed_points(f_grid: Any, dimension: int) -> np.ndarray | None:
    """(n, d) points, from such an array or from one list for each coordinate. None if these are a grid's axes."""
    columns = [np.ravel(column) for column in as_axes(f_grid)]
    if len({len(column) for column in columns}) > 1:
        return None
    points = np.array(columns, dtype=float)
    points = points.T if len(points) == dimension else points
    if points.shape[1] != dimension or (dimension > 1 and all(map(is_monotonic, points.T))):
        return None
    return points
