"""Data on a mesh's nodes or cells, from files that each hold one sample, or from a collection or a time series."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.meshing import split_cells
from pgvarmion.io.labelled import Coordinate, LabelledArray
from pgvarmion.io.meshes.mesh_contents import MeshFile
from pgvarmion.io.meshes.mesh_files import read_steps
from pgvarmion.io.names import natural_order


def read_series(paths: Sequence[str | Path]) -> dict[str, LabelledArray]:
    """The arrays of a series of samples on one mesh, with that mesh's `points` and `cells`.

    Each quantity has the shape (samples, nodes) or (samples, cells), or is one number per sample.
    """
    names, mesh, quantities, points = _collect(paths)
    at_nodes = points if points.ndim == 2 else None  # nodes that move between samples cannot be coordinates
    places: dict[str, Any] = dict.fromkeys(mesh.cell_data, mesh.centres) if mesh.cells else {}
    places |= dict.fromkeys(mesh.point_data, at_nodes)
    arrays = {name: _labelled(np.stack(values), names, places.get(name)) for name, values in quantities.items()}
    for name, members in _numbered_arrays(mesh).items() if len(names) == 1 else ():
        arrays.setdefault(name, _labelled(np.stack([mesh.point_data[key].ravel() for key in members]), members, points))
    arrays["points"], simplices = LabelledArray.of(points), simplices_of(mesh)
    return arrays if simplices is None else arrays | {"cells": LabelledArray.of(simplices)}


def _collect(paths: Sequence[str | Path]) -> tuple[list[str], MeshFile, dict[str, list[np.ndarray]], np.ndarray]:
    """The samples' names, the first mesh, the samples of each quantity, and (n, d) or (samples, n, d) nodes."""
    names: list[str] = []
    points = []
    for name, mesh in _steps(paths):
        values = _quantities(mesh)
        if not names:
            first, quantities = mesh, {key: list[np.ndarray]() for key in values}
        names.append(name)
        for key, samples in quantities.items():
            if key not in values:
                raise InputError(f"{name} lacks {key!r}, which {names[0]} has. Give every sample the same arrays.")
            samples.append(values[key])
        is_same = np.array_equal(mesh.points, first.points)
        if mesh.points.shape != first.points.shape or not (is_same or _same_cells(mesh, first)):
            raise InputError(f"{name} is on another mesh than {names[0]}. Interpolate all samples to one mesh.")
        points.append(first.points if is_same else mesh.points)
    if not names:
        raise InputError(f"{paths[0]} holds no samples. Check that it is the right file.")
    return names, first, quantities, first.points if all(each is first.points for each in points) else np.stack(points)


def _steps(paths: Sequence[str | Path]) -> Iterator[tuple[str, MeshFile]]:
    """The name and the mesh of each sample, in single files or in files that hold a series."""
    return ((mesh.label or Path(path).stem, mesh) for path in paths for mesh in read_steps(path))


def _same_cells(mesh: MeshFile, other: MeshFile) -> bool:
    pairs = zip(mesh.cells, other.cells, strict=False)
    return len(mesh.cells) == len(other.cells) and all(np.array_equal(a.nodes, b.nodes) for a, b in pairs)


def _quantities(mesh: MeshFile) -> dict[str, np.ndarray]:
    return mesh.numbers | (mesh.cell_data if mesh.dimension else {}) | mesh.point_data


def simplices_of(mesh: MeshFile) -> np.ndarray | None:
    """The cells, split into straight simplices; None if there are no cells, or some that cannot be split so."""
    known = mesh.dimension and all(block.nodes.shape[1] in block.shape.node_counts for block in mesh.cells)
    split = [split_cells(block.nodes, mesh.dimension) for block in mesh.cells] if known else []
    usable = [each for each in split if each is not None]
    return np.concatenate(usable) if usable and len(usable) == len(split) else None


def _numbered_arrays(mesh: MeshFile) -> dict[str, list[str]]:
    """The names of scalar arrays on the nodes that are samples of one quantity, as u1 and u2 are of u."""
    groups: dict[str, list[str]] = {}
    for name in natural_order(list(mesh.point_data)):
        groups.setdefault(re.sub(r"[ _]@.*|[-_ ]?\d+$", "", name), []).append(name)
    scalars = {name for name, values in mesh.point_data.items() if values.size == len(mesh.points)}
    return {name: members for name, members in groups.items() if len(members) > 1 and scalars.issuperset(members)}


def _labelled(values: np.ndarray, samples: list[str], points: np.ndarray | None) -> LabelledArray:
    """Label (samples, places, ...) values with the names of the samples, and with the places' `points` if known."""
    values = values.reshape(*values.shape[:2], -1) if values.ndim > 3 else values
    coordinates = [Coordinate("sample", np.array(samples), (0,))]
    if points is not None:
        coordinates += [Coordinate(axis, x, (1,), letter=axis) for axis, x in zip(AXES, points.T, strict=False)]
    return LabelledArray.of(values, dims=("sample", "node", "component")[: values.ndim], coordinates=tuple(coordinates))
