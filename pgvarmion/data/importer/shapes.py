"""What makes a user's nodes a domain that is no box: cells, a mesh file, or a mask that all samples share."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.importer.labels import stated_nodes
from pgvarmion.data.importer.nodes import Nodes, Scattered, varying
from pgvarmion.data.importer.readings import Reading
from pgvarmion.errors import InputError, located, warn
from pgvarmion.geometry.elements.checks import folded_cells
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.scattered import grid_simplices, split_cells
from pgvarmion.io import names
from pgvarmion.io.arrays import Sources
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.io.meshes.domain import named_nodes
from pgvarmion.io.meshes.files import read_meshio
from pgvarmion.io.meshes.series import simplices_of


def mesh_nodes(path: str | Path) -> Scattered:
    """All nodes of a mesh file in its order, with its cells and its named boundaries."""
    stored = read_meshio(path)
    points = stored.points[:, varying(list(stored.points.T))]
    nodes, simplices = Scattered.at(points, [str(path)] * points.shape[1]), simplices_of(stored)
    if simplices is None or simplices.shape[1] != points.shape[1] + 1:
        raise InputError(f"{path}: has no cells that fill an area or a volume; give its nodes alone, with --points")
    return replace(nodes, simplices=simplices, boundaries=named_nodes(stored, points.shape[1]))


def with_cells(nodes: Scattered, cells: LabelledArray) -> Scattered:
    """The cells may be rows or columns, and count the nodes from 0 or from 1."""
    values, (count, dimension) = cells.complete_values().squeeze(), nodes.points.shape
    with located(cells.label):
        if values.ndim != 2 or (values % 1).any():
            raise InputError(f"has shape {cells.shape}; give the whole numbers of each cell's nodes, as (cells, 3)")
        rows = (values if values.shape[1] <= len(values) or len(values) <= dimension else values.T).astype(np.int64)
        if rows.shape[1] > dimension + 1 and len(np.unique(rows[:, -1])) < len(rows) / 20:
            rows = rows[:, :-1]  # MATLAB's last row numbers the subdomains
        rows = rows - 1 if (rows.min(), rows.max()) == (1, count) else rows
        if rows.min() < 0 or rows.max() >= count:
            raise InputError(f"names the nodes {rows.min()} to {rows.max()}, and there are {count}; check both")
        if (simplices := split_cells(rows, dimension)) is None:
            raise InputError(f"has {rows.shape[1]} nodes a cell in {dimension}D; give triangles or tetrahedra, or none")
        if folded_cells(Mesh(nodes.points, simplices)).mean() > 0.1:
            raise InputError("its cells overlap, so they do not belong to the nodes in this order; check both")
    return replace(nodes, simplices=simplices)


def with_own_cells(reading: Reading) -> Reading:
    """With the cells of its file, if that has any for these nodes."""
    nodes, neighbours = reading.nodes, reading.array.neighbours
    if not isinstance(nodes, Scattered) or nodes.simplices is not None:
        return reading
    for cells in (each for name, each in neighbours.items() if names.names_cells(name) and len(each.long_axes) == 2):
        if 0 <= nodes.shape[0] - cells.values().max() <= 1 + 0.01 * nodes.shape[0]:
            try:
                return replace(reading, nodes=with_cells(nodes, cells))
            except InputError as fault:
                warn(f"{fault}. The nodes are taken without them")
    return reading


def with_mask(reading: Reading) -> Reading:
    """On the nodes that have values, if the first samples lack the same ones. `rows` holds the others to that."""
    head, nodes = ~np.isfinite(reading.stored_rows(range(min(2, reading.count)))), reading.nodes
    assert nodes.index is not None
    kept = ~head[0][nodes.index]
    if kept.all() or not kept.any() or (head != head[0]).any():
        return reading
    axes = tuple(replace(axis, nodes=x[kept.ravel()]) for axis, x in zip(nodes.axes, nodes.points.T, strict=True))
    if not isinstance(nodes, Scattered):
        nodes = Scattered(axes, simplices=grid_simplices(kept))
    elif (simplices := nodes.simplices) is not None:
        numbers = np.cumsum(kept) - 1
        boundaries = {name: numbers[each[kept[each]]] for name, each in (nodes.boundaries or {}).items()}
        nodes = replace(nodes, simplices=numbers[simplices[kept[simplices].all(axis=1)]], boundaries=boundaries)
    index, stored_shape = np.asarray(reading.nodes.index)[kept], reading.nodes.stored_shape
    return replace(
        reading, nodes=replace(nodes, axes=axes, index=index, stored_shape=stored_shape, kept=kept), masked=head[0]
    )


def stated_shape(points: Any, cells: Any, mesh: Any, sources: Sources, home: str | None) -> Nodes | None:
    """The nodes of both f and u, from the options of these names."""
    if mesh is not None:
        if points is not None or cells is not None:
            raise InputError("mesh: a mesh file has its own nodes and cells; leave out points and cells")
        return mesh_nodes(mesh)
    if points is None and cells is None:
        return None
    if points is None:
        raise InputError("cells: give their nodes too, with --points (points in Python)")
    nodes = stated_nodes([points], "points", sources, home, may_be_grid=cells is None)
    if cells is None or (isinstance(nodes, Scattered) and len(nodes.stored_shape) > 1):
        return nodes
    assert isinstance(nodes, Scattered)
    return with_cells(nodes, sources.array(cells, "cells", (), home))
