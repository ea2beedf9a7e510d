"""Writing a model to its HDF5 file. The arrays of each kind of predictor have a `Format` in a file of this folder."""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import torch

from pgvarmion.data.layout import node_axes, write_layout
from pgvarmion.io import hdf5
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.parts import ModelParts
from pgvarmion.learning.registry import STORED_KINDS, ModelKind
from pgvarmion.spaces.storage import write_functions


class Format(NamedTuple):
    """How the predictors of one class are stored. A file names the `architecture`, or for None the model."""

    architecture: str | None
    predictor: type[torch.nn.Module]
    write: Callable[[hdf5.Writer, Any], None]  # It is given the model.
    read: Callable[[Any], Any]  # from a `StoredModel` to a `Model`


def formats_of(kind: ModelKind) -> dict[str, Format]:
    """The formats of all predictors that a model's trainer may give, by their names in a file."""
    return {each.architecture or kind.name: each for each in resolve_name(kind.formats)}


def write_model(model: ModelParts, path: str | Path, overwrite: bool) -> None:
    formats = formats_of(STORED_KINDS[model.record["model"]])
    architecture = next(name for name, each in formats.items() if isinstance(model.predictor, each.predictor))
    if not overwrite:
        hdf5.require_replaceable_by(path, "model")
    with hdf5.create(path, "model", architecture=architecture, **model.record) as writer:
        write_layout(writer, model.layout)
        if model.space.basis is not None:
            write_functions(writer, "phi", model.space.basis)
        if model.space.offset is not None:
            writer.array("u_offset", model.space.offset_values, node_axes(model.layout))
        if len(model.losses):
            writer.array("loss", model.losses, ["epoch"])
        model.training_range.write(writer)
        if model.estimator is not None:
            _write_estimator(writer, model.estimator)
        if model.balance is not None:
            writer.require_version(3)
            writer.array("balance", model.balance, ["input"])
        if model.output_map.weighted is not None:
            model.output_map.weighted.weights.write(writer)
        calibration = {name: numbers._asdict() for name, numbers in model.output_map.calibration.items()}
        writer.describe(output_calibration=calibration or None)
        formats[architecture].write(writer, model)


def _write_estimator(writer: hdf5.Writer, estimator: Estimator) -> None:
    writer.describe(estimator=estimator.kind, estimator_factors=[factor.as_lists() for factor in estimator.factors])
    writer.describe(estimator_floor=estimator.floor or None, estimator_validation=estimator.validation_error or None)
    for name, stored_name in estimator.STORED_NAMES.items():
        writer.array(f"estimator_{stored_name}", as_array(getattr(estimator, name)))
