"""pgvarmion predict"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.data.array_shapes import flattening_order, sample_sides, unflatten
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.importing import F_NAMES, grid_axes
from pgvarmion.errors import warn
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import is_file
from pgvarmion.learning.analysis.errors import require_fit
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.model_file import load
from pgvarmion.problem.inputs import checked_faces
from pgvarmion.workflow.cli import options
from pgvarmion.workflow.cli.output import FORMATS, write_solutions

FAR_OUTSIDE = 0.4


@dataclass(frozen=True)
class Request:
    f: str
    f_grid: list[str]
    flux: list[str]
    parameters: list[str]
    points: str | None
    samples: str | None
    order: str | None
    decimal: str | None

    def as_stored(self) -> dict[str, Any]:
        inputs = {"f": self.f, "f_grid": self.f_grid, "flux": self.flux, "parameters": self.parameters}
        return inputs | {"points": self.points, "samples": self.samples, "order": self.order, "decimal": self.decimal}


def predict_and_write(model_path: Path, request: Request, output: Path | None, force: bool) -> None:
    options.require_new(output, force, FORMATS)
    model = load(model_path)
    layout, inputs = model.layout, _inputs(model, model_path, request)
    points = options.given_points(request.points, layout.dimension, request.decimal)
    u = model.predict(**inputs, points=points)
    shares = model.unseen_share(inputs["f"], inputs["flux"], inputs["f_grid"])
    if (far := np.flatnonzero(shares > FAR_OUTSIDE)).size:
        warn(
            f"{len(far)} of {len(shares)} inputs lie far outside what the training data determines "
            f"({shares.max():.0%} of sample {shares.argmax()} is new to the model); train on more varied forcings"
        )
    u = u.reshape(-1, *(layout.nodes.shape if points is None else [len(points)]))
    facts = {"problem": model.record.get("problem"), "model_file": str(model_path), "inputs": request.as_stored()}
    write_solutions(output, u, layout.nodes, points, **facts)


def _inputs(model: Model, model_path: Path, request: Request) -> dict[str, Any]:
    """The arguments of `predict`. A data set brings its own sensors, fluxes and parameters."""
    layout, decimal = model.layout, request.decimal
    inputs: dict[str, Any] = {"f": request.f, "flux": {}, "parameters": {}, "f_grid": None}
    home = options.split_source(request.f)[0] if options.names_a_file(request.f) else None
    if home and not request.f_grid and not _is_dataset(home) and options.has_node_column(home, decimal):
        request = replace(request, f_grid=["x"], samples="columns")
    if request.f_grid:
        inputs["f_grid"] = grid_axes(options.given_axes(request.f_grid, home, decimal), "--f-grid")
    sensors = model.sensors_at(inputs["f_grid"]) if request.f_grid else layout.sensors
    order = request.order or model.record.get("source", {}).get("order")

    def values(text: str, grid: tuple[int, ...], usual: tuple[str, ...] = ()) -> Any:
        if not options.names_a_file(text):
            return text
        given = options.given_array(text, None, decimal, usual)
        rows = given.samples_first(grid, sample_sides([(given, grid)], request.samples)[0])
        return unflatten(rows, grid, flattening_order([(rows, grid)], order) or "C")

    if _is_dataset(request.f):
        data = Dataset.from_file(request.f)
        require_fit(model, model_path, data, request.f, same_grids=False)
        inputs = {"f": data.f, "flux": data.flux, "parameters": data.parameters, "f_grid": data.f_grid}
    else:
        inputs["f"] = values(request.f, sensors.shape, F_NAMES)
    for face, text in checked_faces(options.pairs(request.flux, "--flux"), layout.neumann).items():
        inputs["flux"][face] = values(text, layout.flux_shape(face, sensors))
    for name, text in options.pairs(request.parameters, "--parameter").items():
        in_file = options.names_a_file(text)
        inputs["parameters"][name] = values(text, (), (name.lower(),)) if in_file else options.constant(text, name)
    return inputs


def _is_dataset(text: str) -> bool:
    if not (is_file(text) and h5py.is_hdf5(text)):
        return False
    with hdf5.intact(text), h5py.File(text, "r") as file:
        return hdf5.kind_of(file) == "dataset"
