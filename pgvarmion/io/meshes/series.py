"""Data on a mesh's nodes or cells, from files that each hold one sample, or from a collection or a time series."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.scattered import split_cells
from pgvarmion.io.labelled import Coordinate, LabelledArray
from pgvarmion.io.meshes.files import mesh_format, quiet_reading, read_meshio

_KNOWN_CELLS = ("line", "triangle", "quad", "tetra", "pyramid", "wedge", "hexahedron")
Step = tuple[str, Any]  # the name of a sample, and its meshio mesh


def natural_order(paths: Sequence[str]) -> list[str]:
    """run2 comes before run10."""
    return sorted(paths, key=lambda path: [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", path)])


def holds_many_samples(path: str | Path) -> bool:
    kind = mesh_format(path)
    return kind == "pvd" or (kind == "xdmf" and b"Temporal" in Path(path).read_bytes())


def read_series(paths: Sequence[str | Path]) -> dict[str, LabelledArray]:
    """Each quantity as (samples, nodes), or (samples, cells); numbers of a whole file; and `points` and `cells`."""
    names: list[str] = []
    columns: dict[str, list[np.ndarray]] = {}
    places: list[np.ndarray] = []
    for name, mesh in _steps(paths):
        values = _quantities(mesh)
        if not names:
            first, columns = mesh, {key: [] for key in values}
        if lacking := [key for key in columns if key not in values]:
            raise InputError(f"{name}: lacks {lacking[0]!r}, which {names[0]} has; give every sample the same arrays")
        is_same = np.array_equal(mesh.points, first.points)
        if mesh.points.shape != first.points.shape or not (is_same or _same_cells(mesh, first)):
            raise InputError(f"{name}: is on another mesh than {names[0]}; interpolate all samples to one mesh")
        for key, column in columns.items():
            column.append(values[key])
        names.append(name)
        places.append(first.points if is_same else mesh.points)
    if not names:
        raise InputError(f"{paths[0]}: holds no samples; is this the right file?")
    moves = any(each is not first.points for each in places)
    return _labelled(
        {key: np.stack(column) for key, column in columns.items()}, names, first, np.stack(places) if moves else None
    )


def _steps(paths: Sequence[str | Path]) -> Iterator[Step]:
    for path in paths:
        if not holds_many_samples(path):
            yield Path(path).stem, read_meshio(path)
        elif mesh_format(path) == "pvd":
            with quiet_reading(path):
                listed = [Path(path).parent / each.attrib["file"] for each in ElementTree.parse(path).iter("DataSet")]
            yield from ((each.stem, read_meshio(each)) for each in listed)
        else:
            yield from _time_steps(path)


def _time_steps(path: str | Path) -> list[Step]:
    import meshio

    with quiet_reading(path), meshio.xdmf.TimeSeriesReader(str(path)) as reader:
        points, cells = reader.read_points_cells()
        steps = [reader.read_data(step) for step in range(reader.num_steps)]
        return [(f"{time:.7g}", meshio.Mesh(points, cells, *data)) for time, *data in steps]


def _same_cells(mesh: Any, other: Any) -> bool:
    pairs = zip(mesh.cells, other.cells, strict=False)
    return len(mesh.cells) == len(other.cells) and all(np.array_equal(a.data, b.data) for a, b in pairs)


def _solid_blocks(mesh: Any) -> list[int]:
    dimension = max((block.dim for block in mesh.cells), default=0)
    return [number for number, block in enumerate(mesh.cells) if dimension and block.dim == dimension]


def _quantities(mesh: Any) -> dict[str, np.ndarray]:
    blocks = _solid_blocks(mesh)
    found = {name: np.ravel(value) for name, value in mesh.field_data.items() if np.size(value) == 1}
    found |= {
        name: np.concatenate([each[block] for block in blocks]) for name, each in mesh.cell_data.items() if blocks
    }
    return {name: values for name, values in (found | mesh.point_data).items() if not name.startswith("gmsh:")}


def simplices_of(mesh: Any) -> np.ndarray | None:
    """Its cells, cut into straight simplices; None if it has none, or some of a kind that is not known."""
    blocks = [mesh.cells[number] for number in _solid_blocks(mesh)]
    known = all(block.type.rstrip("0123456789") in _KNOWN_CELLS for block in blocks)
    split = [split_cells(block.data, block.dim) for block in blocks] if known else []
    usable = [each for each in split if each is not None]
    return np.concatenate(usable) if usable and len(usable) == len(split) else None


def _labelled(
    quantities: dict[str, np.ndarray], names: list[str], mesh: Any, moving_points: np.ndarray | None
) -> dict[str, LabelledArray]:
    centres = [mesh.points[mesh.cells[number].data].mean(axis=1) for number in _solid_blocks(mesh)]

    def array(values: np.ndarray, samples: list[str], points: np.ndarray | None) -> LabelledArray:
        coordinates = [Coordinate("sample", np.array(samples), (0,))]
        coordinates += [
            Coordinate(axis, x, (1,), letter=axis)
            for axis, x in zip(AXES, () if points is None else points.T, strict=False)
        ]
        return LabelledArray.of(
            values, dims=("sample", "node", "component")[: values.ndim], coordinates=tuple(coordinates)
        )

    arrays, at_nodes = {}, mesh.points if moving_points is None else None
    for name, values in quantities.items():
        in_cells = name in mesh.cell_data and name not in mesh.point_data
        points = at_nodes if name in mesh.point_data else np.concatenate(centres) if in_cells else None
        arrays[name] = array(values.reshape(*values.shape[:2], -1) if values.ndim > 3 else values, names, points)
    groups: dict[str, list[str]] = {}  # one file may hold u1, u2 and so on
    for name in natural_order(list(mesh.point_data)) if len(names) == 1 else ():
        groups.setdefault(re.sub(r"[ _]@.*|[-_ ]?\d+$", "", name), []).append(name)
    for name, members in groups.items():
        if (
            len(members) > 1
            and name not in arrays
            and all(mesh.point_data[each].size == len(mesh.points) for each in members)
        ):
            arrays[name] = array(np.stack([mesh.point_data[each].ravel() for each in members]), members, at_nodes)
    arrays["points"] = LabelledArray.of(mesh.points if moving_points is None else moving_points)
    simplices = simplices_of(mesh)
    return arrays if simplices is None else arrays | {"cells": LabelledArray.of(simplices)}
