"""The formats of the predictors that a direct fit gives."""

from typing import Any

import torch

from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.kinds import SpreadEstimator
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.predictors.bnet import Matrix
from pgvarmion.learning.predictors.parametric_varmion import Kernel, ParametricVarMiON, Polynomial
from pgvarmion.learning.predictors.snapshot_regression import SnapshotRegression
from pgvarmion.learning.predictors.spline_varmion import SplineVarMiON
from pgvarmion.learning.storage.reading import StoredModel
from pgvarmion.learning.storage.writing import Format
from pgvarmion.spaces.storage import read_weighting, write_weighting

# Each kind of dependence on μ by its name in a file, with its class and the arguments of that.
_DEPENDENCES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "kernel": (Kernel, ("anchors", "centres", "lengths")),
    "polynomial": (Polynomial, ("degrees", "counts", "scales")),
}
_KERNELS_OF_VERSION_2 = 2


def _write_matrix(writer: Writer, model: Model) -> None:
    writer.array("matrix", as_array(model.predictor.matrix), ["input", "mode"])


def _read_matrix(stored: StoredModel) -> Model:
    return Model.on_basis(stored.layout, stored.basis, Matrix(stored["matrix"]))


def _write_spline(writer: Writer, model: Model) -> None:
    write_weighting(writer, "network", model.predictor.network)


def _read_spline(stored: StoredModel) -> Model:
    predictor = SplineVarMiON(stored.layout, read_weighting(stored.file, "network"))
    return Model.on_basis(stored.layout, stored.basis, predictor)


def _write_parametric(writer: Writer, model: Model) -> None:
    predictor = model.predictor
    write_weighting(writer, "shapes", predictor.shapes, "shape")
    writer.array("constant_load", as_array(predictor.constant_load), ["shape"])
    writer.array("term_weights", as_array(predictor.weights), ["term", "mode"])
    for kind, (cls, names) in _DEPENDENCES.items():
        if isinstance(predictor.dependence, cls):
            writer.describe(dependence=kind)
            for name in names:
                writer.array(f"dependence_{name}", as_array(getattr(predictor.dependence, name)))


def _read_parametric(stored: StoredModel) -> Model:
    cls, names = _DEPENDENCES[stored.facts["dependence"]]
    dependence = cls(*(torch.from_numpy(stored[f"dependence_{name}"]) for name in names))
    shapes, weights = read_weighting(stored.file, "shapes"), torch.from_numpy(stored["term_weights"])
    predictor = ParametricVarMiON(stored.layout, shapes, stored["constant_load"], dependence, weights)
    return Model.on_basis(stored.layout, stored.basis, predictor)


def _write_snapshots(writer: Writer, model: Model) -> None:
    predictor = model.predictor
    writer.describe(kernel=predictor.kernel)
    writer.require_version(2 if predictor.kernel < _KERNELS_OF_VERSION_2 and predictor.zeros is None else 3)
    if predictor.zeros is not None:
        writer.array("zeros", as_array(predictor.zeros), ["zero_snapshot", "parameter"])
    writer.array("centres", as_array(predictor.centres), ["snapshot", "parameter"])
    writer.array("lengths", as_array(predictor.lengths), ["parameter"])
    writer.array("mean", as_array(predictor.mean), ["mode"])
    writer.array("term_weights", as_array(predictor.weights), ["snapshot", "mode"])


def _read_snapshots(stored: StoredModel) -> Model:
    centres, lengths, mean, weights = (stored[name] for name in ("centres", "lengths", "mean", "term_weights"))
    predictor = SnapshotRegression(
        stored.facts["kernel"], centres, lengths, mean, weights, stored.optional("zeros", ())
    )
    estimator = stored.estimator(SpreadEstimator, zeros=predictor.zeros)
    return Model.on_basis(stored.layout, stored.basis, predictor, estimator=estimator)


FORMATS = [
    Format("matrix", Matrix, _write_matrix, _read_matrix),
    Format("spline-varmion", SplineVarMiON, _write_spline, _read_spline),
    Format("parametric-varmion", ParametricVarMiON, _write_parametric, _read_parametric),
    Format("snapshots", SnapshotRegression, _write_snapshots, _read_snapshots),
]
