"""Export of the functions in a stored file to a VTU file, for ParaView."""

from collections.abc import Mapping, Sequence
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
from pgvarmion.learning.registry import STORED_KINDS
from pgvarmion.problem.fields import Fields
from pgvarmion.problem.input_kinds import centre
from pgvarmion.spaces.components import Components, real_arrays, with_components
from pgvarmion.spaces.nodal import interpolant

_MOST_SAMPLES = 16
Stack = tuple[np.ndarray, Sequence[Sequence[str]]]  # the values of some functions, and the entries of their last axes


def write_stacks(path: Path, where: PointSet | np.ndarray, stacks: Mapping[str, Stack]) -> None:
    """Write functions by name. Those with the components x, y and z become vectors."""
    arrays: dict[str, np.ndarray] = {}
    for name, (stack, axes) in stacks.items():
        for key, values in numbered(name, stack).items():
            arrays |= real_arrays(key, values, axes, keep_vectors=True)
    write_vtu(path, where, arrays)


def export(path: Path, kind: str, output: Path) -> None:
    """Write the first samples of a data set, all solutions of a solution file, or else the basis φ and any ψ."""
    with hdf5.reading(path) as file:
        if kind == "solution":
            facts = hdf5.facts_of(file)
            values = file[quantity := facts.get("quantity", "u")][()]
            values = values @ [1, 1j] if facts.get("complex") else values
            write_stacks(output, _points_of_solution(file), {quantity: (values, facts.get("entries", []))})
            return
        if kind not in ("dataset", "basis", "weighting", "model"):
            raise InputError(f"{path}: This kind of file ({kind}) holds no functions to export. Leave out --vtu.")
        layout = read_layout(file)
        stacks = {name: _stack(file[name][()], layout.components) for name in ("phi", "psi") if name in file}
    if kind == "dataset":
        stacks = _functions_of_samples(Dataset.from_file(path)[:_MOST_SAMPLES])
    elif kind == "model":
        stacks = _functions_of_model(path)
    write_stacks(output, layout.nodes.plain, stacks)


def _stack(real_values: np.ndarray, components: Components) -> Stack:
    return components.on_nodes(real_values), [components.names] if components.names else []


def _functions_of_samples(data: Dataset) -> dict[str, Stack]:
    layout, nodes = data.layout, data.layout.nodes.plain
    stacks = {"u": _stack(data.real_u, layout.components)}
    if layout.forced and not layout.own_input_box:
        components = layout.input_components.get("f", Components())
        f = interpolant(components.as_real(data.f), with_components(layout.sensors, components), layout.box)
        stacks["f"] = _stack(f.on(nodes), components)
    for name, values in data.fields.items():
        stacks[f"field_{name}_"] = Fields.through(values, layout.sensors, layout.box).on(nodes), []
    return stacks


def _points_of_solution(file: h5py.File) -> PointSet | np.ndarray:
    if "points" in file:
        return file["points"][()]
    facts = hdf5.facts_of(file)
    return read_points(file, facts, facts.get("nodes"))


def _functions_of_model(path: Path) -> dict[str, Stack]:
    from pgvarmion.learning.analysis.scores import psi_on_nodes  # only a model needs torch
    from pgvarmion.learning.storage.reading import load_model

    model = load_model(path)
    layout, kind = model.layout, STORED_KINDS[model.record["model"]]
    if model.basis is None or kind.basis == "size":
        raise InputError(
            f"{path}: The model {kind.name} has no trial or weighting functions to export. Leave out --vtu."
        )
    stacks = {"phi": _stack(model.basis.on(layout.nodes), layout.components)}
    if model.has_weighting_functions and not layout.moving:
        stacks["psi"] = _stack(psi_on_nodes(model, centre(layout.ranges)), layout.psi_components)
    return stacks
