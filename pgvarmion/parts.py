"""How layouts and fields are stored inside a file."""

from dataclasses import fields
from typing import Any

import h5py
import numpy as np

from pgvarmion.factors import KINDS
from pgvarmion.fields import Field
from pgvarmion.grids import AXES, Grid
from pgvarmion.layout import Layout
from pgvarmion.parameters import Parameter
from pgvarmion.storage import Writer, facts_of


def node_axes(layout: Layout) -> list[str]:
    return list(AXES[: layout.dimension])


def sensor_axes(layout: Layout) -> list[str]:
    return [f"{axis}_sensor" for axis in node_axes(layout)]


def write_layout(writer: Writer, layout: Layout) -> None:
    for names, grid in ((sensor_axes(layout), layout.sensors), (node_axes(layout), layout.nodes)):
        for name, nodes, weights in zip(names, grid.nodes, grid.weights, strict=True):
            writer.axis(name, nodes, weights)
    parameters = {name: parameter.model_dump() for name, parameter in layout.parameters.items()}
    faces = {"dirichlet": layout.dirichlet, "neumann": layout.neumann}
    writer.describe(layout={"box": layout.box, **faces, "norm": layout.norm_name, "parameters": parameters})


def read_layout(file: h5py.File) -> Layout:
    stated = facts_of(file)["layout"]
    box = tuple((low, high) for low, high in stated["box"])

    def grid(suffix: str) -> Grid:
        names = [axis + suffix for axis in AXES[: len(box)]]
        return Grid.from_rules([(file[name][()], file[f"{name}_weight"][()]) for name in names])

    parameters = {name: Parameter(**value) for name, value in stated["parameters"].items()}
    faces = tuple(stated["dirichlet"]), tuple(stated["neumann"])
    return Layout(box, grid("_sensor"), grid(""), *faces, stated["norm"], parameters)


def write_field(writer: Writer, name: str, field: Field, first_axis: str = "mode") -> None:
    """Store `<name>_coefficients`, with each factor's arrays beside it and its numbers in `<name>_factors`."""
    descriptions = []
    for axis, factor in zip(AXES, field.factors, strict=False):
        description: dict[str, Any] = {"kind": next(k for k, cls in KINDS.items() if isinstance(factor, cls))}
        for key, value in ((entry.name, getattr(factor, entry.name)) for entry in fields(factor)):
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
        kind = KINDS[description.pop("kind")]
        arrays = [entry.name for entry in fields(kind) if entry.name not in description]
        factors.append(kind(**description, **{key: file[f"{name}_{axis}_{key}"][()] for key in arrays}))
    return Field(tuple(factors), file[f"{name}_coefficients"][()])
