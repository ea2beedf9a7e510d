"""How functions are stored in an HDF5 file."""

from typing import Any

import h5py
import numpy as np

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.factories import read_mesh_nodes
from pgvarmion.io.hdf5 import Writer, facts_of
from pgvarmion.spaces.components import VectorFunctions
from pgvarmion.spaces.functions import Functions, Weighting
from pgvarmion.spaces.nodal import NodalFunctions
from pgvarmion.spaces.tensor import TensorFunctions
from pgvarmion.spaces.univariate import BoundaryLayers, Factor, Sinusoids, Splines

# For each kind of factor: its class, and the attribute behind each stored name. The stored names never change.
_FACTORS: dict[str, tuple[type[Factor], dict[str, str]]] = {
    "splines": (Splines, {"knots": "knots", "degree": "degree"}),
    "waves": (Sinusoids, {"half_periods": "half_periods", "phases": "phases", "low": "low", "high": "high"}),
    "boundary-layers": (
        BoundaryLayers,
        {"sines": "sines", "layers": "layers", "peclet": "peclet", "low": "low", "high": "high"},
    ),
}


def write_functions(writer: Writer, name: str, functions: Functions, first_axis: str = "mode") -> None:
    """Store the functions under `name`. Functions on a mesh refer to it, so that the file holds it only once."""
    if isinstance(functions, VectorFunctions):
        writer.require_version(3)
        writer.describe(**{f"{name}_components": functions.count})
        functions, first_axis = functions.scalars, f"{name}_{first_axis}_and_component"
    if isinstance(functions, TensorFunctions):
        _write_products(writer, name, functions, first_axis)
        return
    assert isinstance(functions, NodalFunctions)
    writer.array(f"{name}_coefficients", functions.coefficients, [first_axis, f"{name}_node"])
    writer.describe(**{f"{name}_elements": functions.nodes.write_mesh(writer)})


def read_functions(file: h5py.File, name: str) -> Functions:
    scalars, count = _read_scalars(file, name), file.attrs.get(f"{name}_components")
    return scalars if count is None else VectorFunctions.of(scalars, int(count))


def _read_scalars(file: h5py.File, name: str) -> Functions:
    if f"{name}_elements" not in file.attrs:
        return _read_products(file, name)
    facts = facts_of(file)
    return NodalFunctions(file[f"{name}_coefficients"][()], read_mesh_nodes(file, facts, facts[f"{name}_elements"]))


def write_weighting(writer: Writer, name: str, weighting: Weighting, first_axis: str = "mode") -> None:
    write_functions(writer, name, weighting.psi, first_axis)
    if weighting.flux.size:
        writer.array(f"{name}_flux", weighting.flux, [first_axis, "dirichlet_sensor"])


def read_weighting(file: h5py.File, name: str) -> Weighting:
    psi = read_functions(file, name)
    return Weighting(psi, file[f"{name}_flux"][()] if f"{name}_flux" in file else np.zeros((len(psi), 0)))


def _write_products(writer: Writer, name: str, field: TensorFunctions, first_axis: str) -> None:
    """Store `<name>_coefficients`, with each factor's arrays beside it and its numbers in `<name>_factors`."""
    descriptions = []
    for axis, factor in zip(AXES, field.factors, strict=False):
        kind = next(kind for kind, (family, _) in _FACTORS.items() if isinstance(factor, family))
        description: dict[str, Any] = {"kind": kind}
        for key, attribute in _FACTORS[kind][1].items():
            value = getattr(factor, attribute)
            if isinstance(value, np.ndarray):
                writer.array(f"{name}_{axis}_{key}", value)
            else:
                description[key] = value
        descriptions.append(description)
    axes = [first_axis, *(f"{name}_{axis}_function" for axis in AXES[: len(field.factors)])]
    writer.array(f"{name}_coefficients", field.coefficients, axes)
    writer.describe(**{f"{name}_factors": descriptions})


def _read_products(file: h5py.File, name: str) -> Functions:
    factors = []
    for axis, description in zip(AXES, facts_of(file)[f"{name}_factors"], strict=False):
        family, attributes = _FACTORS[description["kind"]]
        values = {
            attribute: description[key] if key in description else file[f"{name}_{axis}_{key}"][()]
            for key, attribute in attributes.items()
        }
        factors.append(family(**values))
    return TensorFunctions(file[f"{name}_coefficients"][()], tuple(factors))
