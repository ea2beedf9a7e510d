"""Writing the file with a model's errors in a study."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import node_axes, write_layout
from pgvarmion.data.trial_bases import read_basis, read_true_weighting
from pgvarmion.io import hdf5
from pgvarmion.learning.analysis.scores import (
    component_errors,
    output_errors,
    projector,
    psi_errors,
    psi_on_nodes,
    require_fit,
)
from pgvarmion.learning.estimators.quantities import quantity_errors
from pgvarmion.learning.estimators.validation import Predictor, sample_errors
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.registry import ModelKind, Need
from pgvarmion.learning.storage.reading import load_model
from pgvarmion.learning.training.known_form import exact_model
from pgvarmion.spaces.functions import Functions

SHOWN_SAMPLES, SHOWN_MODES = 4, 16


def open_tests(paths: Sequence[str]) -> dict[str, Dataset]:
    return {Path(path).stem: Dataset.from_file(path) for path in paths}


def evaluate_files(
    path: str | Path,
    problem: str,
    name: str,
    kind: ModelKind,
    test_paths: Sequence[str],
    model_path: str | None = None,
    basis_path: str | None = None,
    weighting_path: str | None = None,
    code: Any = None,
) -> None:
    """`write_errors` for a stored model, which may need the user's `code`, or for a baseline on a stored basis."""
    tests, facts = open_tests(test_paths), dict[str, Any]()
    true_psi = read_true_weighting(weighting_path) if weighting_path else []
    model = load_model(model_path, code) if model_path else None
    if model is None:
        predict = _baseline(kind, next(iter(tests.values())), read_basis(str(basis_path)), true_psi)
    else:
        for test, data in zip(test_paths, tests.values(), strict=True):
            require_fit(model, model_path, data, test)
        predict = model.predict_samples
        facts |= model.record | {"parameters": model.parameter_count}
    if basis_path:
        basis_facts = hdf5.read_facts(basis_path)
        facts |= {"basis": basis_facts["basis"], "modes": basis_facts["modes"]}
        if kind.basis != "size":
            facts["train_seconds"] = facts.get("train_seconds", 0.0) + basis_facts["train_seconds"]
    write_errors(path, problem, name, tests, predict, facts, model, true_psi)


def write_errors(
    path: str | Path,
    problem: str,
    name: str,
    tests: Mapping[str, Dataset],
    predict: Predictor,
    facts: Mapping[str, Any] | None = None,
    model: Model | None = None,
    true_psi: Sequence[Any] = (),
) -> None:
    """Store per-sample errors, and what the figures show of a model, so that they need no torch."""
    first = next(iter(tests.values()))
    facts = {"train_seconds": 0.0, "data_seed": first.origin.get("seed"), "parameters": 0, **(facts or {})}
    estimating = _Estimating(model) if model is not None and model.estimator is not None else None
    errors, sizes = zip(*(sample_errors(estimating or predict, data) for data in tests.values()), strict=True)
    with hdf5.create(path, "errors", datasets=list(tests), **facts | {"problem": problem, "model": name}) as writer:
        write_layout(writer, first.layout)
        writer.name_entries(
            dataset=tests, named_component=first.layout.components.names, output_number=first.layout.outputs
        )
        writer.array("error", np.array(errors), ["dataset", "sample"])
        writer.array("norm", np.array(sizes), ["dataset", "sample"])
        if len(names := first.layout.components.names) > 1:
            pooled = [list(component_errors(predict, data).values()) for data in tests.values()]
            writer.array("component_error_pct", pooled, ["dataset", "named_component"])
            writer.describe(components=names)
        shown = [predict(data[:SHOWN_SAMPLES]) for data in tests.values()]
        writer.array("prediction", np.array(shown), ["dataset", "shown_sample", *node_axes(first.layout)])
        if estimating:
            writer.describe(estimator=estimating.estimator.kind)
            writer.array(
                "estimate", np.concatenate(estimating.estimates).reshape(len(tests), -1), ["dataset", "sample"]
            )
        if model is not None:
            _write_diagnostics(writer, model, tests.values(), true_psi)


class _Estimating:
    """A predictor that also keeps the model's estimates of ‖u − û‖, so that no sample is read or predicted twice."""

    def __init__(self, model: Model) -> None:
        assert model.estimator is not None
        self.model, self.estimator, self.estimates = model, model.estimator, list[np.ndarray]()

    @torch.no_grad()
    def __call__(self, block: Dataset) -> np.ndarray:
        prediction = self.model.prediction(self.model.stored_batch(block))
        relative = quantity_errors(prediction, as_array(self.estimator(prediction)), "u", None).total
        self.estimates.append(relative * block.layout.norm(block.response))
        return as_array(prediction.u).reshape(block.real_u.shape)


def _baseline(kind: ModelKind, data: Dataset, basis: Functions, true_psi: Sequence[Any]) -> Predictor:
    """The projection on the basis, or the Petrov-Galerkin method with the true weighting functions."""
    if kind.needs is not Need.TRUE_PSI:
        return projector(basis, data)
    return exact_model(data.layout, basis, true_psi[0][1], data.offset).predict_samples


def _write_diagnostics(writer: hdf5.Writer, model: Model, tests: Iterable[Dataset], true_psi: Sequence[Any]) -> None:
    """Store a trained model's outputs, losses, and weighting functions with their errors."""
    if model.layout.outputs:
        pairs = np.array([list(output_errors(model, data).values()) for data in tests])
        for index, name in enumerate(("output_error", "output")):
            writer.array(name, pairs[:, :, index], ["dataset", "output_number", "sample"])
        writer.describe(outputs=list(model.layout.outputs))
    if len(model.losses):
        writer.array("loss", model.losses, ["epoch"])
    if true_psi and model.has_weighting_functions:
        psi = np.array([psi_on_nodes(model, at)[:SHOWN_MODES] for at, _ in true_psi])
        writer.array("psi", psi, ["probe", "shown_mode", *node_axes(model.layout)])
        writer.array("psi_error", [psi_errors(model, true, at) for at, true in true_psi], ["probe", "mode"])
