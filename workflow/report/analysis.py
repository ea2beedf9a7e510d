"""Tables that analyse the errors of a study: their estimates, their bound, the learned ψ, and the reference data."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from pgvarmion.io.hdf5 import read_results
from pgvarmion.learning.numerics.statistics import relative_pct
from pgvarmion.workflow.report.tables import Table, number

_LISTED_MODES = 16
Results = Sequence[dict[str, Any]]


def analysis_tables(theorem: Sequence[str], errors: Sequence[str], refinement: Sequence[str]) -> list[Table]:
    """The tables of a study's analysis, from the files of the rules measure_theorem, evaluate_model and refine_mesh."""
    terms, models, refined = ([read_results(path) for path in paths] for paths in (theorem, errors, refinement))
    tables = [
        _estimate_table(models),
        _theorem_table(terms),
        *_psi_tables([each for each in models if "psi_error" in each]),
        _reference_table(refined),
    ]
    return [table for table in tables if table.rows]


def _estimate_table(results: Results) -> Table:
    """How close each model's error estimates are to its true errors, on each test set."""
    rows = []
    for result in results:
        columns = (result[key] for key in ("datasets", "error", "estimate", "norm"))
        for dataset, errors, estimates, norms in zip(*columns, strict=True):
            ratios = np.maximum(estimates, 1e-300) / np.maximum(errors, 1e-300)
            conditions = [*(np.abs(np.log(ratios)) <= np.log(factor) for factor in (2, 3, 5)), ratios < 0.5]
            labels = [result["problem"], result["basis"], result["model"], dataset, result["estimator"]]
            shares = [f"{100 * condition.mean():.1f}" for condition in conditions]
            rows.append([*labels, number(relative_pct(errors, norms).mean()), number(np.median(ratios)), *shares])
    header = ["problem", "basis", "model", "test set", "estimate", "mean error, %", "median estimate ÷ error"]
    header += ["within 2×, %", "within 3×, %", "within 5×, %", "below half, %"]
    note = (
        "The column estimate names its method. The last four are shares of the test samples; below half means that the "
        "estimate is under half the error. An estimate also counts the error of the finite element solutions, which "
        "the measured error leaves out. So it is far larger if a model reproduces those almost exactly."
    )
    return Table("The error estimates", header, rows, note, labels=5)


def _theorem_table(results: Results) -> Table:
    """The mean of each term in the paper's error bound, and checks of the bound and of E² = E_Φ² + E_Ψ²."""
    names = ("total", "projection", "network", "weighting", "quadrature", "bound")
    rows = []
    for result in results:
        for index, dataset in enumerate(result["datasets"]):
            terms = {name: result[name][index] for name in names}
            defect = np.abs((terms["projection"] ** 2 + terms["network"] ** 2) / terms["total"] ** 2 - 1).max()
            means = [number(relative_pct(terms[name], result["norm"][index]).mean()) for name in names]
            checks = [f"{defect:.0e}", number((terms["total"] / terms["bound"]).max())]
            rows.append([result["problem"], result["basis"], result["model"], dataset, *means, *checks])
    header = ["E", "E_Φ", "E_Ψ", "ψ term", "quadrature term", "bound", "identity defect", "largest E ÷ bound"]
    note = (
        "Means in % of the solution's norm. E is the error, E_Φ that of the projection, and E_Ψ the distance "
        "between the two. The ψ term is what the error in ψ causes under exact integration, and the quadrature "
        "term is what the sensors add; they can cancel. The identity defect is the largest relative difference "
        "between E² and E_Φ² + E_Ψ²."
    )
    return Table("The error theorem", ["problem", "basis", "model", "test set", *header], rows, note, labels=4)


def _psi_tables(results: Results) -> list[Table]:
    """For each problem and basis, the relative error of each model's learned weighting functions."""
    tables = []
    for (problem, basis), group in groupby(results, lambda result: (result["problem"], result["basis"])):
        percent = {result["model"]: 100 * result["psi_error"].mean(axis=0) for result in group}
        modes = np.array(list(percent.values())).T
        rows = [[str(index), *map(number, row)] for index, row in enumerate(modes[:_LISTED_MODES], 1)]
        rows.append([f"median of {len(modes)}", *map(number, np.median(modes, axis=0))])
        note = "Relative L2 error in % at the sensors; with parameters, the mean over the plotted values."
        tables.append(Table(f"Error of the learned ψ: {problem}, basis {basis}", ["mode", *percent], rows, note))
    return tables


def _reference_table(results: Results) -> Table:
    """The difference between the finite element solutions of the test sets and those on a finer mesh."""
    rows = []
    for result in results:
        labels = [result["problem"], _mesh_of(result, ""), _mesh_of(result, "finer_")]
        for dataset, errors, norms in zip(result["datasets"], result["error"], result["norm"], strict=True):
            rows.append([*labels, dataset, str(len(errors)), number(relative_pct(errors, norms).mean())])
    header = ["problem", "elements", "finer elements", "test set", "samples", "mean difference, %"]
    note = "All other errors are measured against the reference solutions, and do not include this one."
    return Table("Error of the reference solutions", header, rows, note, labels=4)


def _mesh_of(result: dict[str, Any], prefix: str) -> str:
    """The element counts of the original mesh (no prefix) or of the finer one, with the degree if that differs."""
    elements = " × ".join(map(str, result[f"{prefix}elements"]))
    degree_differs = result.get("degree") != result.get("finer_degree")
    return f"{elements} of degree {result[f'{prefix}degree']}" if degree_differs else elements
