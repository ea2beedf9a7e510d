"""The errors file of a model in a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.bases import read_basis, read_true_weighting
from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import node_axes, write_layout
from pgvarmion.io import hdf5
from pgvarmion.learning.analysis.errors import (
    Predictor,
    estimated_errors,
    projector,
    psi_errors,
    require_fit,
    sample_errors,
)
from pgvarmion.learning.model_file import load_model
from pgvarmion.learning.models.spline_varmion import SplineVarMiON
from pgvarmion.learning.registry import MODELS, Need

SHOWN_SAMPLES, SHOWN_MODES = 4, 16


def evaluate_files(
    path: str | Path,
    problem: str,
    name: str,
    test_paths: Sequence[str],
    model_path: str | None,
    basis_path: str | None,
    weighting_path: str | None,
    solver: Predictor | None = None,
) -> None:
    """Store per-sample errors, and what the figures show of a model, so that they need no torch.

    `solver` stands in for a model that is a solve of the PDE.
    """
    tests = {Path(test).stem: Dataset.from_file(test) for test in test_paths}
    first = next(iter(tests.values()))
    layout, axes = first.layout, node_axes(first.layout)
    true_psi = read_true_weighting(weighting_path) if weighting_path else []
    facts: dict[str, Any] = {"train_seconds": 0.0, "data_seed": first.origin.get("seed")}
    model = load_model(model_path) if model_path else None
    if model is not None:
        for test, data in zip(test_paths, tests.values(), strict=True):
            require_fit(model, model_path, data, test)
        predict: Predictor = model.predict_samples
        facts |= model.record
    elif solver:
        predict = solver
    elif MODELS[name].needs is not Need.TRUE_PSI:
        predict = projector(read_basis(str(basis_path)), first)
    else:
        exact = SplineVarMiON.from_weighting_functions(layout, read_basis(str(basis_path)), true_psi[0][1])
        exact.set_offset(first.offset)
        predict = exact.predict_samples
    if basis_path:
        learned = hdf5.read_facts(basis_path)
        facts["basis"] = learned["basis"]
        if MODELS[name].basis in ("functions", "weighting"):
            facts["train_seconds"] += learned["train_seconds"]
    facts |= {"problem": problem, "model": name, "parameters": model.parameter_count if model else 0}
    errors, sizes = zip(*(sample_errors(predict, data) for data in tests.values()), strict=True)
    with hdf5.create(path, "errors", datasets=list(tests), **facts) as writer:
        write_layout(writer, layout)
        writer.array("error", np.array(errors), ["dataset", "sample"])
        writer.array("norm", np.array(sizes), ["dataset", "sample"])
        shown = [predict(data[:SHOWN_SAMPLES]) for data in tests.values()]
        writer.array("prediction", np.array(shown), ["dataset", "shown_sample", *axes])
        if model is not None and model.estimator is not None:
            writer.describe(estimator=model.estimator.kind)
            writer.array("estimate", [estimated_errors(model, data) for data in tests.values()], ["dataset", "sample"])
        if model is not None and len(model.losses):
            writer.array("loss", model.losses, ["epoch"])
        if model is not None and true_psi:
            psi = np.array([model.psi_on_nodes(at)[:SHOWN_MODES] for at, _ in true_psi])
            writer.array("psi", psi, ["probe", "shown_mode", *axes])
            writer.array("psi_error", [psi_errors(model, true, at) for at, true in true_psi], ["probe", "mode"])
