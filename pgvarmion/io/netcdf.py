"""NetCDF 3 and 4, other HDF5 files and xarray objects, with the CF conventions' packing and missing values."""

import posixpath
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from pgvarmion.io import hdf5
from pgvarmion.io.labelled import WHOLE, Index, LabelledArray, Reader, as_text, coordinate, unit_of
from pgvarmion.io.names import axis_letter

# What NetCDF leaves in values that were never written.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@dataclass(frozen=True)
class _Variable:
    """As it is stored. Each of its `dims` is the name of the variable with that axis's nodes, if there is one."""

    shape: tuple[int, ...]
    read: Reader
    dims: tuple[str, ...]
    attributes: Mapping[str, Any]
    numeric: bool

    def decoded(self, index: Index) -> np.ndarray:
        stored, attributes = np.asarray(self.read(index)), self.attributes
        if stored.dtype.kind not in "iuf":
            return stored
        absent = np.zeros(stored.shape, dtype=bool)
        for marks in self.marks.values():
            absent |= np.isin(stored, np.asarray(marks).astype(stored.dtype))
        low, high = attributes.get("valid_range", [attributes.get(end) for end in ("valid_min", "valid_max")])
        if as_text(attributes.get("_Unsigned", "")).lower() == "true":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        for limit, beyond in ((low, np.less), (high, np.greater)):
            if limit is not None:
                absent |= beyond(stored, np.asarray(limit).astype(stored.dtype).item())
        values = np.array(stored, dtype=float)
        values *= np.asarray(attributes.get("scale_factor", 1), dtype=float).item()
        values += np.asarray(attributes.get("add_offset", 0), dtype=float).item()
        values[absent] = np.nan
        return values

    @property
    def marks(self) -> dict[str, np.ndarray]:
        """The numbers that stand for no value, by their attributes."""
        names = ("_FillValue", "missing_value", "fill_value", "nodata")
        marks = {name: np.asarray(self.attributes[name], dtype=float) for name in names if name in self.attributes}
        return {name: values for name, values in marks.items() if not np.isnan(values).all()}


def _labelled(variables: Mapping[str, _Variable]) -> dict[str, LabelledArray]:
    arrays = {}
    for name, variable in variables.items():
        if not variable.numeric or not variable.shape:
            continue
        listed = as_text(variable.attributes.get("coordinates", "")).split()
        related = [*variable.dims, *(posixpath.join(posixpath.dirname(name), each) for each in listed)]
        coordinates = []
        for other in dict.fromkeys(related):
            if other != name and other in variables and (axes := _shared_axes(variable, other, variables[other])):
                coordinates.append(coordinate(other, variables[other].decoded(()), axes, variables[other].attributes))
        marks = [f"{key} = {values.ravel()[0]:g}" for key, values in variable.marks.items()]
        marks += [key for key in ("valid_range", "valid_min", "valid_max") if key in variable.attributes]
        labels = variable.dims, tuple(coordinates), unit_of(variable.attributes), " or ".join(marks)
        arrays[name] = LabelledArray(variable.shape, variable.decoded, *labels)
    return arrays


def _shared_axes(variable: _Variable, name: str, other: _Variable) -> tuple[int, ...]:
    """The axes of `variable` along which the variable `name` lies; none if it does not fit them."""
    dims = (name,) if name in variable.dims else other.dims
    axes = tuple(variable.dims.index(dim) for dim in dims if dim and dim in variable.dims)
    return axes if tuple(variable.shape[axis] for axis in axes) == other.shape else ()


def read_netcdf3(path: Path) -> dict[str, LabelledArray]:
    def read(name: str, index: Index) -> np.ndarray:
        with closing(netcdf_file(path)) as file:  # mapped anew each time, so that memory does not fill
            return np.array(file.variables[name].data[index])

    def describe(name: str, stored: Any) -> _Variable:
        kind, attributes = stored.data.dtype.str[1:], dict(stored._attributes)
        if kind == "S1" and len(stored.shape) == 2:  # names, a letter in each entry
            names = np.array([row.tobytes().rstrip(b"\0") for row in stored.data])
            return _Variable(names.shape, names.__getitem__, stored.dimensions[:1], attributes, False)
        if kind in _DEFAULT_FILLS and "_Unsigned" not in attributes:
            attributes.setdefault("_FillValue", _DEFAULT_FILLS[kind])
        return _Variable(stored.shape, partial(read, name), stored.dimensions, attributes, kind != "S1")

    with closing(netcdf_file(path)) as file:
        variables = {name: describe(name, stored) for name, stored in file.variables.items()}
    return _labelled(variables)


def read_hdf5(path: Path) -> dict[str, LabelledArray]:
    """NetCDF 4 is HDF5 with a dimension scale on each axis."""
    variables, letters = {}, {"": ""}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or _BARE_DIMENSION in as_text(item.attrs.get("NAME", "")):
            return
        attributes = {key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")}
        numeric = item.dtype.kind in "biufc"
        if numeric and item.dtype.itemsize > 1 and item.fillvalue:
            attributes.setdefault("_FillValue", item.fillvalue)
        elif item.dtype.str[1:] in ("f4", "f8"):
            attributes.setdefault("_FillValue", _DEFAULT_FILLS["f8"])
        dims = tuple(_dimension_name(name, item, axis) for axis in range(item.ndim))
        for dim, dimension in zip(dims, item.dims, strict=True):
            letters[dim] = axis_letter(dimension.label) or letters.get(dim, "")
        variables[name] = _Variable(item.shape, partial(hdf5.read_part, path, name), dims, attributes, numeric)

    with hdf5.open_any(path) as file:
        file.visititems(collect)
    for name in variables.keys() & letters.keys():  # a label such as y says more than the name of its scale
        variables[name] = replace(variables[name], attributes={"axis": letters[name], **variables[name].attributes})
    return _labelled(variables)


def _dimension_name(name: str, item: h5py.Dataset, axis: int) -> str:
    """That of the axis's scale, or of the variable beside it that its label names."""
    dimension = item.dims[axis]
    if len(dimension):
        return str(dimension[0].name).lstrip("/")
    if item.is_scale and item.ndim == 1:
        return name
    return posixpath.join(posixpath.dirname(name), dimension.label) if dimension.label else ""


def from_xarray(array: Any) -> LabelledArray:
    """A DataArray, decoded or not."""

    def describe(each: Any, **more: Any) -> _Variable:
        numeric, dims = each.dtype.kind in "biufc", tuple(map(str, each.dims))
        return _Variable(each.shape, lambda index: each[index].values, dims, each.attrs | more, numeric)

    variables = {str(name): describe(each.variable) for name, each in array.coords.items()}
    variables[WHOLE] = describe(array.variable, coordinates=" ".join(variables))
    return _labelled(variables).get(WHOLE) or LabelledArray.of(array.values)
