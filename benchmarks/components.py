"""The direct fit of the built-in problems with components, and the locking of nearly incompressible materials."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import pgvarmion as pg
from benchmarks.stress.problems import write_mesh
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.analysis.scores import score
from pgvarmion.workflow.report.tables import Table, number

BASES, SAMPLES, TEST_SETS = {"bracket-2d": "pod-40", "helmholtz-2d": "pod-120"}, 1000, ("test-sines", "test-grf-0.1")
RATIOS, DEGREES = (0.3, 0.45, 0.49, 0.499, 0.4999), (1, 2, 3)


def measure() -> list[Table]:
    return [fits(), locking()]


def fits() -> Table:
    rows = []
    for name, basis in BASES.items():
        problem = pg.Problem.from_file(name)
        data = pg.generate(problem, SAMPLES)
        model, norm, inverse = pg.fit(data, basis), data.layout.norm, np.linalg.pinv(data.loads, 1e-10)
        for dataset in TEST_SETS:
            tests = pg.generate(problem, 100, dataset=dataset)
            scores, plain = score(model, tests), (tests.loads @ inverse @ flat(data.real_u)).reshape(tests.real_u.shape)
            assert scores.floor is not None
            errors = scores.floor, scores.model, 100 * norm(plain - tests.real_u) / norm(tests.real_u)
            rows.append([name, basis, dataset, *(number(each.mean()) for each in errors)])
    note = f"Mean errors in percent, for {SAMPLES} training samples. Plain least squares maps the loads to all nodes."
    return Table("", ["problem", "basis", "test set", "projection", "direct fit", "least squares"], rows, note)


def locking() -> Table:
    shape = {"shape": "hole", "cells": 12, "boundaries": {"wall": "x < 1e-9"}, "regions": {}}

    def deflection(ratio: float, mesh: dict[str, object]) -> float:
        keys = {"elasticity": {"young": 1, "poisson": ratio, "plane": "strain"}, "dirichlet": {"wall": 0}}
        return float(pg.solve(pg.Problem.from_dict(keys | {"mesh": mesh}), [0, 1], [[1, 0.5]])[0, 1])

    rows = []
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=pg.AccuracyWarning):
        coarse, fine = write_mesh(shape, Path(folder)), write_mesh(shape, Path(folder), 3) | {"degree": 3}
        for ratio in RATIOS:
            found = np.array([deflection(ratio, coarse | {"degree": degree}) for degree in DEGREES])
            rows.append([str(ratio), *map(number, 100 * (1 - found / deflection(ratio, fine)))])
    note = (
        "By how many percent the deflection of a clamped square with a hole is too small, in plane strain on 256 "
        "triangles. The reference has cubic elements of a third of that size."
    )
    return Table("", ["Poisson's ratio", *(f"degree {degree}" for degree in DEGREES)], rows, note)
