"""Our own data sets, after xarray has selected from them, transposed them, and saved them as NetCDF."""

import json
import re
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from pgvarmion.data.dataset import Dataset, from_arrays_of
from pgvarmion.data.layout import Layout, entry_names
from pgvarmion.errors import InputError
from pgvarmion.geometry.grid import Grid
from pgvarmion.io.hdf5 import PREFIX, LazyRows
from pgvarmion.io.labelled import LabelledArray
from pgvarmion.io.netcdf import attributes_of
from pgvarmion.problem.input_kinds import INPUT_KINDS, Input

_FIRST_AXES, _LAST_AXES = ("sample", "source"), ("coordinate", "corner", "component")
_INTEGERS = re.compile(r"sample|.*mesh_(cells|(boundary|region|support)\d+|file_(?!points).*)")


class _AsWritten(dict[str, Any]):
    """The arrays of a file as we wrote them, with its attributes. It stands in for an open HDF5 file."""

    def __init__(self, arrays: Mapping[str, LabelledArray], attributes: dict[str, Any]) -> None:
        super().__init__({name: _as_written(each) for name, each in arrays.items()})
        self.attrs = attributes


def _as_written(array: LabelledArray) -> np.ndarray | LazyRows:
    """The array with its axes in our order, and with the nodes of each axis rising."""
    dims = array.dims
    order = sorted(range(len(dims)), key=lambda a: (dims[a] not in _FIRST_AXES, dims[a] in _LAST_AXES, dims[a]))
    shape = tuple(array.shape[axis] for axis in order)
    if not all(shape):
        return np.zeros(shape, int)
    scales = {array.name: array.values()} if dims == (array.name,) else {c.name: c.values for c in array.coordinates}
    sortings = {dim: np.argsort(nodes) for dim, nodes in scales.items() if dim != "sample" and nodes.dtype.kind == "f"}

    def read(rows: range) -> np.ndarray:
        samples = slice(rows.start, rows.stop, rows.step)
        values = array.values(tuple(samples if dim == "sample" else slice(None) for dim in dims))
        for axis, dim in enumerate(dims):
            values = values.take(sortings[dim], axis) if dim in sortings else values
        if not np.isfinite(values).all():
            raise InputError(f"{array.label} has missing values. Fill them in, or remove those samples.")
        return values.transpose(order)

    if "sample" in dims and array.name != "sample":
        return LazyRows(read, range(shape[0]), shape[1:])
    values = read(range(prod(shape)))
    return values.astype(np.int64) if _INTEGERS.fullmatch(array.name) else values


def is_rewritten(path: str) -> bool:
    return attributes_of(path).get("format") == f"{PREFIX}dataset"


def restored(path: str, arrays: Mapping[str, LabelledArray]) -> Dataset | None:
    """The data set, if it has lost only samples. If it has lost nodes or arrays, it has to be imported as any other."""
    try:
        file = _AsWritten(arrays, attributes_of(path))
        data = from_arrays_of(file, lambda rows: rows)
    except (KeyError, IndexError, ValueError):
        return None
    is_whole = _has_all_values(data) and _has_all_nodes(data.layout, file) and _has_all_names(data.layout, arrays)
    return data if is_whole else None


def _has_all_values(data: Dataset) -> bool:
    shapes = {each.name: each.shape(data.layout.sensors) for each in data.layout.inputs}
    shapes["u"] = data.layout.nodes.shape
    return all(getattr(data.arrays[name], "row_shape", None) == shape for name, shape in shapes.items())


def _has_all_nodes(layout: Layout, file: _AsWritten) -> bool:
    """The weights of a grid give the volume and the centre of its box, and a mesh has a checksum."""
    for points, box in ((layout.nodes.plain, layout.box), (layout.sensors, layout.input_box)):
        if points.mesh:
            if not any(points.mesh.checksum in str(text) for text in file.attrs.values()):
                return False
        else:
            whole = Grid.on_box(box, [2] * len(box)).revolved(points.radial_power)
            if not np.isclose(points.volumes.sum(), whole.volumes.sum(), rtol=1e-2 if points.radial_power else 1e-9):
                return False
            centres = [np.average(each.points, 0, each.volumes.ravel()) for each in (points, whole)]
            if (np.abs(centres[0] - centres[1]) > 0.01 * np.ptp(box, axis=1)).any():
                return False
    return True


def _has_all_names(layout: Layout, arrays: Mapping[str, LabelledArray]) -> bool:
    """Whether the axes have kept their names, and the components and the sources their order."""
    weighted = [axis for axis in arrays if f"{axis}_weight" in arrays and axis != "source"]
    if any(arrays[f"{axis}_weight"].dims != (axis,) for axis in weighted):
        return False
    expected = entry_names(layout)
    found = [each for array in arrays.values() for each in array.coordinates if each.values.dtype.kind == "U"]
    return all(each.values.tolist() == expected.get(each.name) for each in found)


def stored_inputs(path: str, arrays: Mapping[str, LabelledArray]) -> dict[Input, Any]:
    """The arrays of all inputs that the file was written with, by the names that we gave them."""
    layout = json.loads(attributes_of(path)["layout"])
    keys = {"f": [""] * layout.get("forced", True), "flux": layout["neumann"], "dirichlet": layout.get("driven", ())}
    inputs = [Input(kind, key) for kind in INPUT_KINDS for key in keys.get(kind.keyword, layout.get(kind.keyword, ()))]
    for each in inputs:
        if each.name not in arrays:
            raise InputError(
                f"{path} is not whole, and has no array {each.name}, on which u depends. Select only samples, or name "
                "the inputs with options such as --f."
            )
    return {each: f"{path}:{each.name}" for each in inputs}
