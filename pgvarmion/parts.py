"""How layouts and fields are stored inside a file."""

from typing import Any

import h5py
import numpy as np

from pgvarmion.factors import BoundaryLayers, Factor, Splines, Waves
from pgvarmion.fields import Field
from pgvarmion.grids import AXES, Grid
from pgvarmion.layout import Layout
from pgvarmion.parameters import Parameter
from pgvarmion.storage import Writer, facts_of

# For each kind of factor: its class, and the attribute behind each stored name. The stored names never change.
_FACTORS: dict[str, tuple[type[Factor], dict[str, str]]] = {
    "splines": (Splines, {"knots": "knots", "degree": "degree"}),
    "waves": (Waves, {"half_periods": "half_periods", "phases": "phases", "low": "low", "high": "high"}),
    "boundary-layers": (
        BoundaryLayers,
        {"sines": "sines", "layers": "layers", "peclet": "peclet", "low": "low", "high": "high"},
    ),
}


def node_axes(layout: Layout) -> list[str]:
    return list(AXES[: layout.dimension])


def sensor_axes(layout: Layout) -> list[str]:
    return [f"{axis}_sensor" for axis in node_axes(layout)]


def write_layout(writer: Writer, layout: Layout) -> None:
    for names, grid in ((sensor_axes(layout), layout.sensors), (node_axes(layout), layout.nodes)):
        for name, nodes, weights in zip(names, grid.nodes, grid.weights, strict=True):
            writer.axis(name, nodes, weights)
    parameters = {name: {"range": p.range, "scale": p.scale} for name, p in layout.parameters.items()}
    faces = {"dirichlet": layout.dirichlet, "neumann": layout.neumann}
    writer.describe(layout={"box": layout.box, **faces, "norm": layout.norm_name, "parameters": parameters})


def read_layout(file: h5py.File) -> Layout:
    stated = facts_of(file)["layout"]
    box = tuple((low, high) for low, high in stated["box"])

    def grid(suffix: str) -> Grid:
        names = [axis + suffix for axis in AXES[: len(box)]]
        return Grid.from_rules([(file[name][()], file[f"{name}_weight"][()]) for name in names])

    parameters = {name: Parameter(range=p["range"], scale=p["scale"]) for name, p in stated["parameters"].items()}
    faces = tuple(stated["dirichlet"]), tuple(stated["neumann"])
    return Layout(box, grid("_sensor"), grid(""), *faces, stated["norm"], parameters)


def write_field(writer: Writer, name: str, field: Field, first_axis: str = "mode") -> None:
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


def read_field(file: h5py.File, name: str) -> Field:
    factors = []
    for axis, description in zip(AXES, facts_of(file)[f"{name}_factors"], strict=False):
        family, attributes = _FACTORS[description["kind"]]
        values = {
            attribute: description[key] if key in description else file[f"{name}_{axis}_{key}"][()]
            for key, attribute in attributes.items()
        }
        factors.append(family(**values))
    return Field(tuple(factors), file[f"{name}_coefficients"][()])
