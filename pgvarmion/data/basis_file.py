"""Files that hold a trial basis, alone or with its true weighting functions."""

from pathlib import Path
from typing import Any

from pgvarmion.data.layout import Layout, node_axes, sensor_axes, write_layout
from pgvarmion.io import hdf5
from pgvarmion.spaces.storage import read_functions, write_functions
from pgvarmion.spaces.tensor import Functions


def write_basis(path: str | Path, layout: Layout, phi: Functions, **facts: Any) -> None:
    with hdf5.create(path, "basis", **facts) as writer:
        _write_phi(writer, layout, phi)


def write_weighting(
    path: str | Path, layout: Layout, phi: Functions, psi: list[Functions], at: list[dict[str, float]], **facts: Any
) -> None:
    """`psi` has one entry for each set of parameter values in `at`; the first is stored as `psi`."""
    with hdf5.create(path, "weighting", parameter_values=at, **facts) as writer:
        _write_phi(writer, layout, phi)
        for index, field in enumerate(psi):
            name = psi_name(index)
            writer.array(name, field.on(layout.nodes), ["mode", *node_axes(layout)])
            write_functions(writer, name, field)
        writer.array("psi_sensors", psi[0].on(layout.sensors), ["mode", *sensor_axes(layout)])


def psi_name(index: int) -> str:
    return f"psi{index}" if index else "psi"


def _write_phi(writer: hdf5.Writer, layout: Layout, phi: Functions) -> None:
    write_layout(writer, layout)
    writer.array("phi", phi.on(layout.nodes), ["mode", *node_axes(layout)])
    write_functions(writer, "phi", phi)
    writer.array("mass", phi.gram(layout.slope_weight), ["mode", "other_mode"])


def read_basis(path: str | Path) -> Functions:
    with hdf5.reading(path, "basis", "weighting") as file:
        return read_functions(file, "phi")


def read_weighting(path: str | Path) -> list[tuple[dict[str, float], Functions]]:
    """The true ψ for each stored set of parameter values; one, for no values, if the problem has none."""
    with hdf5.reading(path, "weighting") as file:
        at = hdf5.facts_of(file)["parameter_values"]
        return [(values, read_functions(file, psi_name(index))) for index, values in enumerate(at)]
