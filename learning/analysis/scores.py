"""Errors of a model on test data, and of its weighting functions."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io.units import unit_ratio
from pgvarmion.learning.estimators.validation import TINY, Predictor, dominant_mean, sample_errors
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.statistics import pooled_pct, relative_pct
from pgvarmion.learning.numerics.tensors import as_array, as_tensor, resample
from pgvarmion.learning.registry import MODELS
from pgvarmion.problem.input_kinds import by_keyword
from pgvarmion.problem.stated_outputs import split
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.components import ComponentNorm, with_components
from pgvarmion.spaces.functions import Functions, Weighting


def output_errors(model: Model, data: Dataset) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The (samples,) errors and true values of each output that the model and the data define alike."""
    names = [name for name, output in model.layout.outputs.items() if data.layout.outputs.get(name) == output]
    blocks = (block.in_memory() for block in data.blocks(500)) if names else ()
    found = [model.outputs(**by_keyword(each.inputs), f_grid=each.layout.f_grid, check=False) for each in blocks]
    true, parts = data.real_outputs, [split(model.layout.outputs, each) for each in found]
    return {name: (np.concatenate([each[name] for each in parts]) - true[name], true[name]) for name in names}


def projector(basis: Functions, data: Dataset) -> Predictor:
    """The projection of the true u on the basis, whose error no model on that basis can beat."""
    projection = Projection(basis, data.layout.norm)
    return lambda block: projection(block.response) + (0 if block.offset is None else block.offset)


def require_fit(model: Model, model_path: object, data: Dataset, data_path: object, same_grids: bool = True) -> None:
    """Refuse data on which the model cannot be evaluated."""
    ours, theirs = map(_units_in, (model.record, data.origin))
    for name in sorted(ours.keys() & theirs.keys()):
        if unit_ratio(theirs[name], ours[name], f"{data_path}: {name}") != 1:
            raise InputError(f"{data_path}: {name} is in {theirs[name]}, but the model needs {ours[name]}. Convert it.")
    on_faces = any(load.face for load in model.layout.loads) and not model.layout.sensors.has_faces_of(
        data.layout.sensors
    )
    if on_faces and not same_grids and not model.layout.sensors.matches(data.layout.sensors):
        raise InputError(
            f"{data_path}: is on other nodes than {model_path}. Inputs on the faces of a mesh cannot be interpolated, "
            "so give the data on the model's own nodes."
        )
    if difference := model.layout.difference(data.layout, same_grids):
        remedy = "Import the data with the model's inputs and units, or fit a model to this data."
        raise InputError(f"{model_path}: does not fit {data_path}, as {difference}. {remedy}")


def _units_in(record: Mapping[str, Any]) -> dict[str, str]:
    """The units of the arrays and of the axes of imported data."""
    units = dict(record.get("source", {}).get("units", {}))
    axes = units.pop("axes", ())
    return units | dict(zip(AXES, axes, strict=False))


@dataclass(frozen=True)
class Scores:
    """Relative errors in percent, for each sample whose solution is not zero."""

    model: np.ndarray
    floor: np.ndarray | None  # the errors of projecting u on the trial basis; None without a basis or enough nodes
    pooled: float
    about_mean: bool  # whether the errors are relative to u minus its mean
    by_component: dict[str, float]


def score(model: Model, data: Dataset) -> Scores:
    """The model's errors in its own norm, relative to u minus its offset. The data may lie on other grids."""
    ours, theirs = model.layout, replace(data.layout, norm_name=model.layout.norm_name, box=model.layout.box)
    theirs = replace(theirs, components=ours.components, nodes=with_components(theirs.nodes.plain, ours.components))
    if ours.moving and theirs.nodes.shape == ours.nodes.shape:  # moving nodes are matched by their numbers
        sensors = ours.sensors if theirs.sensors.shape == ours.sensors.shape else theirs.sensors
        theirs = replace(theirs, nodes=ours.nodes, sensors=sensors)
    points = None if ours.nodes.matches(theirs.nodes) else theirs.nodes.points
    offset = model.space.offset if points is None or model.space.offset is None else model.space.offset_at(points)
    data = replace(data, layout=theirs, offset=None if offset is None else as_array(offset).reshape(theirs.nodes.shape))

    def on_other_grids(block: Dataset) -> np.ndarray:
        u = model.predict(**by_keyword(block.inputs), points=points, f_grid=block.layout.f_grid, check=False)
        return ours.components.as_real(u).reshape(block.real_u.shape)

    predict = on_other_grids if ours.difference(theirs) else model.predict_samples
    errors, sizes = sample_errors(predict, data)
    floor = None
    if model.basis is not None and MODELS[model.record["model"]].basis != "weighting":
        with suppress(InputError):  # There may be too few nodes to tell the trial functions apart.
            floor = relative_pct(*sample_errors(projector(model.basis, data), data))
    of_each = component_errors(predict, data)
    return Scores(
        relative_pct(errors, sizes), floor, pooled_pct(errors, sizes), dominant_mean(data) is not None, of_each
    )


def component_errors(predict: Predictor, data: Dataset) -> dict[str, float]:
    """The error of each named component in percent, pooled over the samples, and relative to its own response."""
    if len(names := data.layout.components.names) < 2:
        return {}
    norm, squares, mean = cast(ComponentNorm, data.layout.norm), np.zeros((2, len(names))), dominant_mean(data)
    for block in (each.in_memory() for each in data.blocks(500)):
        pair = block.real_u - predict(block), block.response - (0 if mean is None else mean)
        squares += [(norm.of_each(each) ** 2).sum(axis=0).reshape(len(names), -1).sum(axis=1) for each in pair]
    return dict(zip(names, (100 * np.sqrt(squares[0] / squares[1].clip(TINY))).tolist(), strict=True))


def psi_errors(model: Model, true_psi: Weighting, parameters: Mapping[str, float]) -> np.ndarray:
    """‖ψ̂_i − ψ_i‖ / ‖ψ_i‖ for each mode, by the sensors' quadrature."""
    sensors = model.layout.sensors
    true, weights = flat(true_psi.psi.on(sensors)), sensors.volumes.ravel().repeat(model.layout.components.count)
    learned = _psi_at(model, sensors.points, parameters)
    return np.sqrt((learned - true) ** 2 @ weights / (true**2 @ weights))


def _psi_at(model: Model, points: np.ndarray, constants: Mapping[str, float]) -> np.ndarray:
    """The flat, real weighting functions, if each parameter and field has the one value that `constants` names."""
    parameters = {name: constants[name] for name in model.layout.parameters}
    fields = {name: constants[name] for name in model.layout.fields}
    return flat(model.layout.psi_components.as_real(model.weighting_functions(points, parameters, fields=fields)))


def psi_on_nodes(model: Model, constants: Mapping[str, float]) -> np.ndarray:
    """The same at the output nodes, which a mesh of sensors need not cover: (modes, *nodes)."""
    layout, nodes = model.layout, model.layout.psi_nodes
    covered = with_components(layout.sensors.covered_part(nodes.plain), layout.psi_components)
    psi = as_tensor(_psi_at(model, covered.points, constants)).reshape(-1, *covered.shape)
    return resample(psi, covered, nodes).numpy()
