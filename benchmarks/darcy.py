"""Outside Darcy data: the learned form beside what a user might do instead."""

import os
from pathlib import Path

import numpy as np

import pgvarmion as pg
from benchmarks.common import timed
from pgvarmion.data.importer.opening import open_data
from pgvarmion.geometry.kronecker import flat
from pgvarmion.workflow.report.tables import Table, number


def _error(predicted: np.ndarray, tests: pg.Dataset) -> str:
    """Euclidean, as the published figures are."""
    u = flat(tests.u)
    return number(100 * np.mean(np.linalg.norm(flat(predicted) - u, axis=1) / np.linalg.norm(u, axis=1)))


def _ridge(data: pg.Dataset, tests: pg.Dataset) -> np.ndarray:
    """An affine map from the field to u, with the penalty that suits the last fifth."""
    (k,), (new,), u = map(flat, data.fields.values()), map(flat, tests.fields.values()), flat(data.u)

    def fitted(count: int, penalty: float, at: np.ndarray) -> np.ndarray:
        mean, centred = k[:count].mean(axis=0), k[:count] - k[:count].mean(axis=0)
        gram = centred @ centred.T
        weights = np.linalg.solve(gram + penalty * gram.trace() * np.eye(count), u[:count] - u[:count].mean(axis=0))
        return u[:count].mean(axis=0) + (at - mean) @ centred.T @ weights

    seen = 4 * len(u) // 5
    best = min(10.0 ** np.arange(-6, 1), key=lambda each: np.linalg.norm(fitted(seen, each, k[seen:]) - u[seen:]))
    return fitted(len(u), best, new)


def _solved(tests: pg.Dataset) -> np.ndarray:
    problem = {"domain": {"x": [0, 1], "y": [0, 1]}, "diffusion": "k", "fields": {"k": {"range": [3, 12]}}}
    keys, points = problem | {"nodes": 85, "mesh": {"elements": 84, "degree": 2}}, tests.layout.nodes.points
    return np.array([pg.solve(pg.Problem.from_dict(keys), 1, points, fields={"k": k}) for k in tests.fields["coeff"]])


def measure() -> list[Table]:
    if "PGVARMION_REFERENCE_DATA" not in os.environ:
        return []
    names = ("darcy_85.npz", "darcy_train_16.pt", "darcy_test_16.pt")
    fine, coarse, coarse_tests = (
        open_data([str(Path(os.environ["PGVARMION_REFERENCE_DATA"], name))]).in_memory() for name in names
    )
    rows = []
    for name, data, tests in (("85 × 85", fine[:20], fine[20:]), ("16 × 16", coarse, coarse_tests)):
        seconds, model = timed(pg.fit, data)
        rows.append(
            [name, "learned-form", str(len(data)), number(seconds), _error(model.predict(fields=tests.fields), tests)]
        )
        seconds, predicted = timed(_ridge, data, tests)
        rows.append([name, "ridge regression", str(len(data)), number(seconds), _error(predicted, tests)])
    rows.insert(2, ["85 × 85", "pg.solve, told the PDE", "0", "-", _error(_solved(fine[20:]), fine[20:])])
    return [Table("", ["data", "method", "samples", "training, s", "mean error, %"], rows, labels=2)]
