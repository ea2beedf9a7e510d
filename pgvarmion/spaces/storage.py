"""How functions are stored in an HDF5 file."""

from typing import Any

import h5py
import numpy as np

from pgvarmion.geometry.box import AXES
from pgvarmion.io.hdf5 import Writer, facts_of
from pgvarmion.spaces.tensor import Functions
from pgvarmion.spaces.univariate import BoundaryLayers, Factor, Splines, Waves

# For each kind of factor: its class, and the attribute behind each stored name. The stored names never change.
_FACTORS: dict[str, tuple[type[Factor], dict[str, str]]] = {
    "splines": (Splines, {"knots": "knots", "degree": "degree"}),
    "waves": (Waves, {"half_periods": "half_periods", "phases": "phases", "low": "low", "high": "high"}),
    "boundary-layers": (
        BoundaryLayers,
        {"sines": "sines", "layers": "layers", "peclet": "peclet", "low": "low", "high": "high"},
    ),
}


def write_functions(writer: Writer, name: str, field: Functions, first_axis: str = "mode") -> None:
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


def read_functions(file: h5py.File, name: str) -> Functions:
    factors = []
    for axis, description in zip(AXES, facts_of(file)[f"{name}_factors"], strict=False):
        family, attributes = _FACTORS[description["kind"]]
        values = {
            attribute: description[key] if key in description else file[f"{name}_{axis}_{key}"][()]
            for key, attribute in attributes.items()
        }
        factors.append(family(**values))
    return Functions(tuple(factors), file[f"{name}_coefficients"][()])
