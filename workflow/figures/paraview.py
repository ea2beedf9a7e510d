"""Export of the functions in a stored file to a VTU file, for ParaView."""

from pathlib import Path

import h5py
import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import read_layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.factories import read_points
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import hdf5
from pgvarmion.io.meshes.vtu import numbered, write_vtu
from pgvarmion.learning.registry import MODELS
from pgvarmion.problem.fields import Fields
from pgvarmion.problem.inputs import centre
from pgvarmion.spaces.nodal import interpolant

_MOST_SAMPLES = 16


def export(path: Path, kind: str, output: Path) -> None:
    """Write the first samples of a data set, all solutions of a solution file, or else the basis φ and any ψ."""
    with hdf5.reading(path) as file:
        if kind == "solution":
            quantity = file.attrs.get("quantity", "u")
            write_vtu(output, _points_of_solution(file), numbered(quantity, file[quantity][()]))
            return
        if kind not in ("dataset", "basis", "weighting", "model"):
            raise InputError(f"{path}: This kind of file ({kind}) holds no functions to export. Leave out --vtu.")
        layout, stacks = read_layout(file), {name: file[name][()] for name in ("phi", "psi") if name in file}
    if kind == "dataset":
        data = Dataset.from_file(path)[:_MOST_SAMPLES]
        stacks = {"u": data.u}
        if layout.forced:
            stacks["f"] = interpolant(data.f, layout.sensors, layout.box).on(layout.nodes)
        for name, values in data.fields.items():
            stacks[f"field_{name}_"] = Fields.through(values, layout.sensors, layout.box).on(layout.nodes)
    elif kind == "model":
        stacks = _functions_of_model(path)
    arrays = {key: values for name, stack in stacks.items() for key, values in numbered(name, stack).items()}
    write_vtu(output, layout.nodes, arrays)


def _points_of_solution(file: h5py.File) -> PointSet | np.ndarray:
    if "points" in file:
        return file["points"][()]
    facts = hdf5.facts_of(file)
    return read_points(file, facts, facts.get("nodes"))


def _functions_of_model(path: Path) -> dict[str, np.ndarray]:
    from pgvarmion.learning.model_file import load_model  # only a model needs torch

    model = load_model(path)
    layout, kind = model.layout, MODELS[model.record["model"]]
    if model.basis is None or kind.basis == "size":
        raise InputError(
            f"{path}: The model {kind.name} has no trial or weighting functions to export. Leave out --vtu."
        )
    stacks = {"phi": model.basis.on(layout.nodes)}
    if model.has_weighting_functions and not layout.moving:
        stacks["psi"] = model.psi_on_nodes(centre(layout.ranges))
    return stacks
