"""How functions, and the meshes that they are on, are stored in an HDF5 file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes, nodes_of_mesh
from pgvarmion.io.hdf5 import Writer, facts_of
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
    """Nodal functions name their mesh, which the file holds once."""
    if isinstance(functions, TensorFunctions):
        _write_products(writer, name, functions, first_axis)
        return
    assert isinstance(functions, NodalFunctions)
    writer.array(f"{name}_coefficients", functions.coefficients, [first_axis, f"{name}_node"])
    writer.describe(**{f"{name}_elements": write_mesh_nodes(writer, functions.nodes)})


def read_functions(file: h5py.File, name: str) -> Functions:
    if f"{name}_elements" not in file.attrs:
        return _read_products(file, name)
    return NodalFunctions(file[f"{name}_coefficients"][()], read_mesh_nodes(file, facts_of(file)[f"{name}_elements"]))


def write_weighting(writer: Writer, name: str, weighting: Weighting, first_axis: str = "mode") -> None:
    write_functions(writer, name, weighting.psi, first_axis)
    if weighting.flux.size:
        writer.array(f"{name}_flux", weighting.flux, [first_axis, "dirichlet_sensor"])


def read_weighting(file: h5py.File, name: str) -> Weighting:
    psi = read_functions(file, name)
    return Weighting(psi, file[f"{name}_flux"][()] if f"{name}_flux" in file else np.zeros((len(psi), 0)))


def write_mesh_nodes(writer: Writer, cloud: MeshNodes) -> dict[str, Any]:
    """Store its mesh, unless the file has it, and give what `read_mesh_nodes` needs."""
    facts = facts_of(writer.file)
    name = "mesh" if facts.get("mesh", {}).get("checksum") in (None, cloud.mesh.checksum) else "sensor_mesh"
    if name not in facts:
        write_mesh(writer, cloud.mesh, name)
        if cloud.kept is not None:
            writer.array(f"{name}_kept", cloud.kept.astype(np.uint8))
    return {"mesh": name, "degree": cloud.degree}


def read_mesh_nodes(file: h5py.File, stated: Mapping[str, Any]) -> MeshNodes:
    cloud, mask = nodes_of_mesh(read_mesh(file, stated["mesh"]), stated["degree"], None), f"{stated['mesh']}_kept"
    return replace(cloud, kept=file[mask][()] > 0) if mask in file else cloud


def write_mesh(writer: Writer, mesh: Mesh, name: str = "mesh") -> None:
    """Boundaries and regions are numbered, as their names may hold any character."""
    writer.require_version(2)
    writer.array(f"{name}_vertices", mesh.vertices, [f"{name}_vertex", "coordinate"])
    writer.array(f"{name}_cells", mesh.cells, [f"{name}_cell", "corner"])
    if mesh.midpoints is not None:
        writer.array(f"{name}_midpoints", mesh.midpoints, [f"{name}_edge", "coordinate"])
    for kind, parts in (("boundary", mesh.boundaries), ("region", mesh.regions)):
        for number, part in enumerate(parts.values()):
            writer.array(f"{name}_{kind}{number}", part)
    names = {"boundaries": list(mesh.boundaries), "regions": list(mesh.regions)}
    writer.describe(**{name: names | {"checksum": mesh.checksum}})


def read_mesh(file: h5py.File, name: str = "mesh") -> Mesh:
    stated = facts_of(file)[name]
    boundaries, regions = (
        {part: file[f"{name}_{kind}{number}"][()] for number, part in enumerate(stated[key])}
        for kind, key in (("boundary", "boundaries"), ("region", "regions"))
    )
    midpoints = file[f"{name}_midpoints"][()] if f"{name}_midpoints" in file else None
    return Mesh(file[f"{name}_vertices"][()], file[f"{name}_cells"][()], midpoints, boundaries, regions)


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
