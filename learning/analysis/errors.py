"""Errors of a model on test data, and of its weighting functions."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.bases import read_basis, read_weighting
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import node_axes, write_layout
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.learning.analysis.statistics import pooled_pct, relative_pct
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.base.model_file import load_model
from pgvarmion.learning.models.spline_varmion import SplineVarMiON
from pgvarmion.learning.registry import MODELS
from pgvarmion.problem.inputs import by_keyword
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.tensor import Functions

Predictor = Callable[[Dataset], np.ndarray]
SHOWN_SAMPLES, SHOWN_MODES = 4, 16


def sample_errors(predict: Predictor, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """‖u − û‖ and ‖u − offset‖ for each sample. An offset such as 300 K would flatter any relative error."""
    norm, errors, sizes = data.layout.norm, [], []
    for block in data.blocks(500):
        block = block.in_memory()
        errors.append(norm(block.u - predict(block)))
        sizes.append(norm(block.response))
    if not np.isfinite(np.concatenate(errors)).all():
        raise FloatingPointError("the prediction holds NaN or infinite values; check the data, or train again")
    return np.concatenate(errors), np.concatenate(sizes)


def projector(basis: Functions, data: Dataset) -> Predictor:
    """The floor for any model on `basis`. It looks at u, so it is no model."""
    projection = Projection(basis, data.layout.norm)
    return lambda block: projection(block.response) + (0 if block.offset is None else block.offset)


def require_fit(model: Model, model_path: object, data: Dataset, data_path: object, same_grids: bool = True) -> None:
    ours, theirs = (record.get("source", {}).get("units", {}) for record in (model.record, data.origin))
    for name, unit, other in zip(["f", "u", *AXES], _listed(ours), _listed(theirs), strict=False):
        if unit and other and unit != other:
            warn(f"{data_path}: has {name} in {other}, but the model was trained on {unit}; convert it")
    if difference := model.layout.difference(data.layout, same_grids):
        mend = "import the data with the model's inputs and units, or fit a model to it"
        raise InputError(f"{model_path}: does not fit {data_path}, as {difference}; {mend}")


def _listed(units: Mapping[str, Any]) -> list[str]:
    return [units.get("f", ""), units.get("u", ""), *units.get("axes", [])]


@dataclass(frozen=True)
class Scores:
    """Relative errors in percent, for each sample whose solution is not zero."""

    model: np.ndarray
    floor: np.ndarray | None  # None without a trial basis that the data's nodes resolve
    pooled: float


def score(model: Model, data: Dataset) -> Scores:
    """In the model's norm, and relative to u less the model's offset. The data may lie on other grids."""
    ours, theirs = model.layout, replace(data.layout, norm_name=model.layout.norm_name, box=model.layout.box)
    points = None if ours.nodes.matches(theirs.nodes) else theirs.nodes.points
    offset = None if model.offset is None else model.from_nodes(model.offset[None], points).cpu().numpy()
    data = replace(data, layout=theirs, offset=None if offset is None else offset.reshape(theirs.nodes.shape))

    def on_other_grids(block: Dataset) -> np.ndarray:
        return model.predict(**by_keyword(block.inputs), points=points, f_grid=block.f_grid).reshape(block.u.shape)

    errors, sizes = sample_errors(on_other_grids if ours.difference(theirs) else model.predict_samples, data)
    floor = None
    if model.basis is not None:
        with suppress(InputError):  # too few nodes to tell the trial functions apart
            floor = relative_pct(*sample_errors(projector(model.basis, data), data))
    return Scores(relative_pct(errors, sizes), floor, pooled_pct(errors, sizes))


def psi_errors(model: Model, psi: Functions, parameters: Mapping[str, float]) -> np.ndarray:
    """‖ψ̂_i − ψ_i‖ / ‖ψ_i‖ for each mode, by the sensors' quadrature."""
    sensors = model.layout.sensors
    true, weights = flat(psi.on(sensors)), sensors.volumes.ravel()
    learned = model.weighting_functions(sensors.points, parameters)
    return np.sqrt((learned - true) ** 2 @ weights / (true**2 @ weights))


def evaluate_files(
    path: str | Path,
    problem: str,
    name: str,
    test_paths: Sequence[str],
    model_path: str | None,
    basis_path: str | None,
    weighting_path: str | None,
) -> None:
    """Store per-sample errors, and what the figures show of a model, so that they need no torch."""
    tests = {Path(test).stem: Dataset.from_file(test) for test in test_paths}
    first = next(iter(tests.values()))
    layout, axes = first.layout, node_axes(first.layout)
    true_psi = read_weighting(weighting_path) if weighting_path else []
    facts: dict[str, Any] = {"train_seconds": 0.0, "data_seed": first.origin.get("seed")}
    model = load_model(model_path) if model_path else None
    if model is not None:
        for test, data in zip(test_paths, tests.values(), strict=True):
            require_fit(model, model_path, data, test)
        predict: Predictor = model.predict_samples
        facts |= model.record
    elif not MODELS[name].uses_true_psi:
        predict = projector(read_basis(str(basis_path)), first)
    else:
        exact = SplineVarMiON.from_weighting_functions(layout, read_basis(str(basis_path)), true_psi[0][1])
        exact.set_offset(first.offset)
        predict = exact.predict_samples
    if basis_path:
        learned = hdf5.read_facts(basis_path)
        facts["basis"] = learned["basis"]
        if MODELS[name].basis == "functions":
            facts["train_seconds"] += learned["train_seconds"]
    facts |= {"problem": problem, "model": name, "parameters": model.parameter_count if model else 0}
    errors, sizes = zip(*(sample_errors(predict, data) for data in tests.values()), strict=True)
    with hdf5.create(path, "errors", datasets=list(tests), **facts) as writer:
        write_layout(writer, layout)
        writer.array("error", np.array(errors), ["dataset", "sample"])
        writer.array("norm", np.array(sizes), ["dataset", "sample"])
        shown = [predict(data[:SHOWN_SAMPLES]) for data in tests.values()]
        writer.array("prediction", np.array(shown), ["dataset", "shown_sample", *axes])
        if model is not None and len(model.losses):
            writer.array("loss", model.losses, ["epoch"])
        if model is not None and true_psi:
            psi = np.array([model.weighting_functions(layout.nodes.points, at)[:SHOWN_MODES] for at, _ in true_psi])
            writer.array("psi", psi.reshape(len(psi), -1, *layout.nodes.shape), ["probe", "shown_mode", *axes])
            writer.array("psi_error", [psi_errors(model, true, at) for at, true in true_psi], ["probe", "mode"])
