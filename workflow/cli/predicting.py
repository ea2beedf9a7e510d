"""The command `pgvarmion predict`, which applies a saved model to new inputs."""

from pathlib import Path
from typing import Any

from pgvarmion.data.by_cell import by_cell
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importer.new_inputs import read_inputs, read_points, stored_array
from pgvarmion.data.importer.readings import Hints
from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import one_warning_per_cause
from pgvarmion.forms.quantities import own_axes
from pgvarmion.geometry.domain import MeshDomain
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import Sources, split_source
from pgvarmion.io.meshes.mesh_files import mesh_format
from pgvarmion.io.text import is_file
from pgvarmion.learning.analysis.scores import require_fit
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.model import Model
from pgvarmion.learning.storage.reading import load_model
from pgvarmion.problem.given_functions import Piecewise, constant
from pgvarmion.problem.input_kinds import FORCING, Input, by_keyword
from pgvarmion.problem.words import Words
from pgvarmion.workflow.cli.options import require_new
from pgvarmion.workflow.cli.output import FORMATS, Result, print_outputs, wants_only_outputs, write_result


@one_warning_per_cause
def predict_and_write(
    model_path: Path,
    texts: dict[Input, str],
    f_grid: list[str] | None,
    points_file: str | None,
    quantity: str | None,
    hints: Hints,
    decimal: str | None,
    output: Path | None,
    force: bool,
    extrapolate: bool,
) -> None:
    require_new(output, force, FORMATS)
    model, sources = load_model(model_path), Sources(decimal)
    layout, trained_on = model.layout, model.record.get("source", {})
    inputs, nodes = _inputs_and_nodes(model, model_path, texts)
    inputs |= _given_by_cell(layout, inputs)
    inputs, nodes = read_inputs(layout, trained_on, inputs, nodes or f_grid, hints, sources, points_file)
    inputs |= {
        each: constant(inputs[each], each.label) for each in inputs if each.is_number and isinstance(inputs[each], str)
    }
    lengths = trained_on.get("units", {}).get("axes", [])
    points = None if points_file is None else read_points(points_file, layout.dimension, lengths, sources)
    batch = model.batch(inputs, nodes, check=not extrapolate)
    outputs = _outputs(model, batch)
    if wants_only_outputs(layout, points, quantity, output):
        print_outputs(layout, *outputs)
        return
    quantity = quantity or "u"
    values, estimates = model.checked(batch, points, quantity=quantity)
    shape = list(layout.nodes.plain.shape if points is None else [len(points)])
    shape += map(len, own_axes(quantity, layout.components, layout.dimension))
    asked = by_keyword(texts) | {"f_grid": f_grid or [], "points": points_file, "decimal": decimal}
    asked |= {"samples": hints.samples, "order": hints.order, "axes": hints.axes}
    result = Result(quantity, values.numpy().reshape(-1, *shape), layout, points, estimates, *outputs)
    facts = {"problem": model.record.get("problem"), "model_file": model_path.name} | Words.of(model.record).facts
    write_result(output, result, asked, **facts)


def _outputs(model: Model, batch: Batch) -> tuple[dict[str, Any], dict[str, Any]]:
    """The (samples,) values of the model's outputs, and their estimated errors."""
    if not model.layout.outputs:
        return {}, {}
    assert model.estimator is not None
    answers = model.answers(batch)
    errors = {name: each.numpy() for name, each in answers.errors(model.estimator).items()}
    return {name: each.numpy() for name, each in answers.values.items()}, errors


def _given_by_cell(layout: Layout, inputs: dict[Input, Any]) -> dict[Input, Piecewise]:
    """The inputs that name an array on the cells of the model's own mesh."""
    if (mesh := layout.sensors.mesh) is None:
        return {}
    found = {}
    for each, text in inputs.items():
        file = split_source(text)[0] if isinstance(text, str) and each.kind.support == "domain" else ""
        if is_file(file) and mesh_format(file):
            found[each] = by_cell(stored_array(each, text), MeshDomain(mesh, 1, file), layout.sensors)
    return {each: function for each, function in found.items() if function}


def _inputs_and_nodes(model: Model, model_path: Path, texts: dict[Input, str]) -> tuple[dict[Input, Any], Any]:
    """The inputs, and the nodes of f if they are known.

    If --f names a data set, the nodes and all inputs come from it. Options such as --flux replace single inputs.
    """
    path = texts.get(Input(FORCING))
    if not isinstance(path, str) or not hdf5.is_kind(path, "dataset"):
        return texts, None
    data = Dataset.from_file(path)
    require_fit(model, model_path, data, path, same_grids=False)
    stored = {each: values for each, values in data.inputs.items() if not (each.kind.keyed and each.whole in texts)}
    return stored | {each: text for each, text in texts.items() if each.kind.keyed}, data.layout.f_grid
