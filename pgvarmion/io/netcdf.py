"""NetCDF and HDF5 files and xarray objects, decoded by the CF conventions for packed and missing values.

xarray reads NetCDF 3 and does the CF decoding. It takes half a second to import, so it is imported only when needed.
NetCDF 4 is HDF5, and is opened with h5py. `xarray.open_dataset` refuses arrays with dimension scales on only some axes,
drops HDF5's own labels of axes, and reads unwritten values and missing sources of a virtual array as numbers.
"""

import posixpath
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import netcdf_file

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.io.hdf5_links import BrokenLink, all_arrays
from pgvarmion.io.hdf5_opening import axis_labels, axis_scales, is_scale, open_any
from pgvarmion.io.labelled import WHOLE, Coordinate, Index, LabelledArray, Reader, unit_of
from pgvarmion.io.names import axis_letter, is_geometry
from pgvarmion.io.text import as_text, existing_file, readable
from pgvarmion.io.valid_range import valid_limits

# What NetCDF leaves in values that were never written, by type.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "fill_value", "nodata")
_NETCDF = "_NCProperties"  # the attribute that marks an HDF5 file as NetCDF
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


class _Variable(NamedTuple):
    """A stored variable. Each of its `dims` is the name of the variable with the nodes of that axis, if any."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Reader
    dims: tuple[str, ...]
    attributes: dict[str, Any]
    unwritten: Any = 0  # the value of entries that were never written, or 0 if nothing marks them
    encoding: Mapping[str, Any] = MappingProxyType({})  # how it was stored, if xarray has decoded it already

    @property
    def fill_values(self) -> dict[str, np.ndarray]:
        """The numbers other than NaN that mark missing values, by the names of their attributes."""
        fills = {key: np.asarray(self.attributes.get(key, np.nan), dtype=float) for key in _FILL_ATTRIBUTES}
        return {key: values for key, values in fills.items() if not np.isnan(values).all()}

    def decoded(self, index: Index) -> np.ndarray:
        """The unpacked values at `index`, with NaN for those that are missing or outside the valid range.

        xarray applies neither the fill value of unwritten data nor the valid range, so both are applied here.
        """
        stored, attributes = np.asarray(self.read(index)), self.attributes
        if stored.dtype.kind not in "iuf":
            return stored
        fills = np.hstack([[], *self.fill_values.values()]).astype(stored.dtype)
        if as_text(attributes.get("_Unsigned", "")).lower() == "true":  # the fills are unsigned too
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        is_encoded = fills.size or attributes.keys() & {"scale_factor", "add_offset"}
        values = _cf_decoded(stored, attributes, fills.astype(stored.dtype)) if is_encoded else stored.astype(float)
        if self.unwritten:
            values[stored == np.asarray(self.unwritten).astype(stored.dtype)] = np.nan
        low, high = valid_limits({**self.encoding, **attributes}, np.dtype(self.encoding.get("dtype", self.dtype)))
        if (low, high) != (-np.inf, np.inf):
            values[(values < low) | (values > high)] = np.nan
        return values


def _cf_decoded(stored: np.ndarray, attributes: Mapping[str, Any], fills: np.ndarray) -> np.ndarray:
    """Let xarray mask and unpack stored values. It computes in the type of the scale factor, so that is float64."""
    import xarray

    defaults = {"scale_factor": 1, "add_offset": 0}
    coding: dict[str, Any] = {key: np.float64(np.ravel(attributes.get(key, x))[0]) for key, x in defaults.items()}
    variable = xarray.Variable("value", stored.ravel(), coding | {"missing_value": fills})
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):  # about multiple fill values
        return xarray.conventions.decode_cf_variable("", variable).values.reshape(stored.shape)


def _labelled(variables: Mapping[str, _Variable]) -> dict[str, LabelledArray]:
    """The numeric arrays among the variables, each with its coordinates and its unit."""
    arrays = {}
    for name, each in variables.items():
        if each.dtype.kind in "biufc" and each.shape is not None:
            marks = [f"{key} = {values.ravel()[0]:g}" for key, values in each.fill_values.items()]
            marks += [f"the fill value {each.unwritten:g}"] if each.unwritten else []
            marks += [key for key in ("valid_range", "valid_min", "valid_max") if key in each.attributes]
            labels = each.dims, tuple(_coordinates(name, variables)), unit_of(each.attributes), " or ".join(marks)
            arrays[name] = LabelledArray(each.shape, each.decoded, *labels)
    return arrays


def _coordinates(name: str, variables: Mapping[str, _Variable]) -> Iterator[Coordinate]:
    """The scales of a variable's axes, and the variables in its attribute `coordinates`, if their shapes fit it."""
    variable, group = variables[name], posixpath.dirname(name)
    listed = [posixpath.join(group, each) for each in as_text(variable.attributes.get("coordinates", "")).split()]
    for key in dict.fromkeys([*variable.dims, *listed]):
        if key != name and key in variables:
            other = variables[key]
            dims = [key] if key in variable.dims else other.dims
            axes = tuple(variable.dims.index(dim) for dim in dims if dim and dim in variable.dims)
            if axes and tuple(variable.shape[axis] for axis in axes) == other.shape:
                yield Coordinate.of(key, other.decoded(()), axes, other.attributes)


def read_netcdf3(path: Path) -> dict[str, LabelledArray]:
    """The arrays of a NetCDF 3 file. They are decoded when they are read, and then in double precision."""
    import xarray

    options: Any = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False)
    file, variables = xarray.backends.ScipyDataStore(str(path.absolute())), {}

    def read(variable: Any, index: Index) -> np.ndarray:
        with file:  # closing the file frees its mapped pages; xarray reopens it for each read
            return variable[index].values

    with file:
        for name, each in xarray.open_dataset(file, cache=False, **options).variables.items():
            fill = 0 if each.attrs.keys() & {"_FillValue", "_Unsigned"} else _DEFAULT_FILLS.get(each.dtype.str[1:], 0)
            variables[str(name)] = _of_xarray(each)._replace(read=partial(read, each), unwritten=fill)
    return _labelled(variables)


def read_hdf5(path: Path) -> dict[str, LabelledArray]:
    """The arrays in all groups of an HDF5 or NetCDF 4 file, and those that its links lead to."""
    variables, letters, identities, broken = {}, {"": ""}, {}, {}
    with open_any(path) as file:
        for name, item in all_arrays(file):
            if isinstance(item, BrokenLink):
                broken[name] = _broken_link(path, name, item)
            elif _BARE_DIMENSION not in as_text(item.attrs.get("NAME", "")):
                variables[name] = variable = _of_hdf5(path, name, item)
                identities[name] = f"{item.file.filename}:{h5py.h5o.get_info(item.id).addr}"
                # NetCDF has no labels. Any that such a file holds were copied, and do not follow a change of its axes.
                for dim, label in zip(variable.dims, axis_labels(item) * (_NETCDF not in file.attrs), strict=False):
                    letters[dim] = axis_letter(label) or letters.get(dim, "")
                if item.file != file:
                    variables |= _scales_in_other_file(item)
    for name in variables.keys() & letters.keys():  # a label such as y says more than the name of the axis's scale
        variables[name].attributes.setdefault("axis", letters[name])
    arrays = _labelled(variables)
    return {name: replace(arrays[name], identity=identities[name]) for name in arrays if name in identities} | broken


def _of_hdf5(path: Path, name: str, item: h5py.Dataset) -> _Variable:
    """The variable that `name` leads to in the file `path`."""
    attributes = {key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")}
    is_elsewhere = Path(item.file.filename) != path
    dims = tuple(_dimension_names(name, item, is_elsewhere))
    read = partial(hdf5.read_part, path, name)
    return _Variable(item.shape, item.dtype, read, dims, attributes, _unwritten_value(item))


def _scales_in_other_file(item: h5py.Dataset) -> dict[str, _Variable]:
    """The nodes of an array behind an external link. They lie in its own file, whatever the linking file holds."""
    return {
        _name_with_file(scale): _of_hdf5(Path(scale.file.filename), scale.name, scale)
        for scale in axis_scales(item)
        if scale is not None and _BARE_DIMENSION not in as_text(scale.attrs.get("NAME", ""))
    }


def _name_with_file(item: h5py.Dataset) -> str:
    return f"{item.file.filename}:{item.name}"


def _broken_link(path: Path, name: str, link: BrokenLink) -> LabelledArray:
    """An empty array in the place of a link that leads nowhere. It is an error only if the link is needed."""
    fault = f"{path}: {name!r} is a link to {link.target}, which is missing. Restore it."
    if is_geometry(name):
        raise InputError(fault)
    return LabelledArray.of(np.zeros(0), fault=fault)


def _unwritten_value(item: h5py.Dataset) -> Any:
    """The value of entries that were never written, if the array declares no `_FillValue`; 0 if there is none."""
    if "_FillValue" in item.attrs or item.dtype.kind not in "iuf" or item.dtype.itemsize == 1:
        return 0
    return item.fillvalue or (_DEFAULT_FILLS["f8"] if item.dtype.str[1:] in ("f4", "f8") else 0)


def _dimension_names(name: str, item: h5py.Dataset, is_elsewhere: bool) -> Iterator[str]:
    """For each axis, the path of its dimension scale, or else of the variable in its group that its label names."""
    for scale, label in zip(axis_scales(item), axis_labels(item), strict=True):
        if scale is not None:
            yield _name_with_file(scale) if is_elsewhere else str(scale.name).lstrip("/")
        elif is_scale(item) and item.ndim == 1:
            yield name
        else:
            yield posixpath.join(posixpath.dirname(name), label) if label else ""


def _of_xarray(variable: Any) -> _Variable:
    dims = tuple(map(str, variable.dims))
    described = variable.shape, variable.dtype, lambda index: variable[index].values, dims, dict(variable.attrs)
    return _Variable(*described, encoding=variable.encoding)


def from_xarray(array: Any) -> LabelledArray:
    """Convert a DataArray, whether or not xarray has decoded it."""
    variables = {str(name): _of_xarray(each.variable) for name, each in array.coords.items()}
    variables[WHOLE] = _of_xarray(array.assign_attrs(coordinates=" ".join(variables)).variable)
    return _labelled(variables).get(WHOLE) or LabelledArray.of(array.values)


def attributes_of(path: str | Path) -> dict[str, Any]:
    """The global attributes of a NetCDF file, as text and numbers. Any other file has none."""
    with readable(path), existing_file(path).open("rb") as raw:
        if raw.read(4) in (b"CDF\x01", b"CDF\x02"):
            with netcdf_file(path) as file:
                found = dict(file._attributes)
        elif h5py.is_hdf5(path):
            with open_any(path) as file:
                found = dict(file.attrs) if _NETCDF in file.attrs else {}
        else:
            return {}
    single = {key: np.ravel(value)[0] for key, value in found.items() if np.size(value) == 1}
    return {key: as_text(value) if isinstance(value, bytes | str) else value for key, value in single.items()}
