"""pgvarmion predict"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.data.array_shapes import flattening_order, on_grid, sample_sides
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importing import F_NAMES, grid_axes
from pgvarmion.errors import warn
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import is_file
from pgvarmion.learning.analysis.errors import require_fit
from pgvarmion.learning.base.arguments import sensors_at
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.base.model_file import load_model
from pgvarmion.problem.inputs import FORCING, Input, by_keyword, completed
from pgvarmion.workflow.cli import options
from pgvarmion.workflow.cli.output import FORMATS, write_solutions

FAR_OUTSIDE = 0.4


@dataclass(frozen=True)
class Request:
    inputs: dict[Input, str]
    f_grid: list[str]
    points: str | None
    samples: str | None
    order: str | None
    decimal: str | None

    def as_stored(self) -> dict[str, Any]:
        inputs = by_keyword(self.inputs) | {"f_grid": self.f_grid}
        return inputs | {"points": self.points, "samples": self.samples, "order": self.order, "decimal": self.decimal}


def predict_and_write(model_path: Path, request: Request, output: Path | None, force: bool) -> None:
    options.require_new(output, force, FORMATS)
    model = load_model(model_path)
    layout, (inputs, f_grid) = model.layout, _inputs(model, model_path, request)
    points = options.given_points(request.points, layout.dimension, request.decimal)
    u = model.predict(**by_keyword(inputs), points=points, f_grid=f_grid)
    shares = model.unseen_share(inputs, f_grid)
    if (far := np.flatnonzero(shares > FAR_OUTSIDE)).size:
        warn(
            f"{len(far)} of {len(shares)} inputs lie far outside what the training data determines "
            f"({shares.max():.0%} of sample {shares.argmax()} is new to the model); train on more varied forcings"
        )
    u = u.reshape(-1, *(layout.nodes.shape if points is None else [len(points)]))
    facts = {"problem": model.record.get("problem"), "model_file": str(model_path), "inputs": request.as_stored()}
    write_solutions(output, u, layout.nodes, points, **facts)


def _inputs(model: Model, model_path: Path, request: Request) -> tuple[dict[Input, Any], list[np.ndarray] | None]:
    """The values of the inputs, and their nodes. A data set brings its own nodes and all its inputs."""
    texts, decimal = dict(request.inputs), request.decimal
    f_text, f_grid = texts[Input(FORCING)], None
    inputs: dict[Input, Any] = {}
    if _is_dataset(f_text):
        data = Dataset.from_file(texts.pop(Input(FORCING)))
        require_fit(model, model_path, data, f_text, same_grids=False)
        inputs, f_grid = data.inputs, data.f_grid
    else:
        home = options.split_source(f_text)[0] if options.names_a_file(f_text) else None
        if home and not request.f_grid and options.has_node_column(home, decimal):
            request = replace(request, f_grid=["x"], samples="columns")
        if request.f_grid:
            f_grid = grid_axes(options.given_axes(request.f_grid, home, decimal), "--f-grid")
    completed(inputs | texts, model.layout.inputs)
    sensors, order = sensors_at(model.layout, f_grid), request.order or model.record.get("source", {}).get("order")
    for each, text in texts.items():
        if options.names_a_file(text):
            usual, grid = F_NAMES if each.kind is FORCING else (each.key.lower(),), each.shape(sensors)
            given = options.given_array(text, None, decimal, usual)
            rows = given.samples_first(grid, sample_sides([(given, grid)], request.samples)[0])
            inputs[each] = on_grid(rows, grid, flattening_order([(rows, grid)], order))
        else:
            inputs[each] = text if each.is_load else options.constant(text, each.label)
    return inputs, f_grid


def _is_dataset(text: str) -> bool:
    if not (is_file(text) and h5py.is_hdf5(text)):
        return False
    with hdf5.intact(text), h5py.File(text, "r") as file:
        return hdf5.kind_of(file) == "dataset"
