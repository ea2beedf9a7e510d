"""Files that hold a trial basis, alone or with its true weighting functions."""

from pathlib import Path
from typing import Any

from pgvarmion import storage
from pgvarmion.fields import Field
from pgvarmion.layout import Layout
from pgvarmion.parts import node_axes, read_field, sensor_axes, write_field, write_layout


def write_basis(path: str | Path, layout: Layout, phi: Field, **facts: Any) -> None:
    with storage.create(path, "basis", **facts) as writer:
        _write_phi(writer, layout, phi)


def write_weighting(
    path: str | Path, layout: Layout, phi: Field, psi: list[Field], at: list[dict[str, float]], **facts: Any
) -> None:
    """`psi` has one entry for each set of parameter values in `at`; the first is stored as `psi`."""
    with storage.create(path, "weighting", parameter_values=at, **facts) as writer:
        _write_phi(writer, layout, phi)
        for index, field in enumerate(psi):
            name = psi_name(index)
            writer.array(name, field.on(layout.nodes), ["mode", *node_axes(layout)])
            write_field(writer, name, field)
        writer.array("psi_sensors", psi[0].on(layout.sensors), ["mode", *sensor_axes(layout)])


def psi_name(index: int) -> str:
    return f"psi{index}" if index else "psi"


def _write_phi(writer: storage.Writer, layout: Layout, phi: Field) -> None:
    write_layout(writer, layout)
    writer.array("phi", phi.on(layout.nodes), ["mode", *node_axes(layout)])
    write_field(writer, "phi", phi)
    writer.array("mass", phi.gram(layout.slope_weight), ["mode", "other_mode"])


def read_basis(path: str | Path) -> Field:
    with storage.reading(path, "basis", "weighting") as file:
        return read_field(file, "phi")


def read_weighting(path: str | Path) -> list[tuple[dict[str, float], Field]]:
    """The true ψ for each stored set of parameter values; one, for no values, if the problem has none."""
    with storage.reading(path, "weighting") as file:
        at = storage.facts_of(file)["parameter_values"]
        return [(values, read_field(file, psi_name(index))) for index, values in enumerate(at)]
