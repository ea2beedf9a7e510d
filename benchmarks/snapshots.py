"""Snapshots that vary by parameters alone: a moving hole against EZyRB, and a flow in time against scipy's RBF."""

import os
import warnings
from functools import partial
from pathlib import Path

import ezyrb
import numpy as np
import torch
from scipy.interpolate import RBFInterpolator

import pgvarmion as pg
from benchmarks.common import timed
from pgvarmion.workflow.report.tables import Table, number

TRAINING, SHUFFLES = 97, 5


def _ours(
    stored: dict[str, np.ndarray], basis: str | None, mu: np.ndarray, u: np.ndarray, new: np.ndarray
) -> np.ndarray:
    points = np.c_[stored["x"].mean(axis=1), stored["y"].mean(axis=1)]
    data = pg.Dataset.from_arrays(None, u, points=points, cells=stored["triang"], parameters={"mu": mu})
    with warnings.catch_warnings(action="ignore"):  # a held-out corner lies outside the trained ranges
        return pg.fit(data, basis).predict(parameters={"mu": new})


def _ezyrb(kernels: list[dict[str, object]], mu: np.ndarray, u: np.ndarray, new: np.ndarray) -> np.ndarray:
    """With the kernel that its own cross-validation on the training samples prefers."""
    models = [ezyrb.ReducedOrderModel(ezyrb.Database(mu, u), ezyrb.POD(), ezyrb.RBF(**each)) for each in kernels]
    best = min(models, key=lambda model: model.kfold_cv_error(10).mean()) if len(models) > 1 else models[0]
    predicted = best.fit().predict(new)
    return getattr(predicted, "snapshots_matrix", predicted)


def measure() -> list[Table]:
    if "PGVARMION_REFERENCE_DATA" not in os.environ:
        return []
    folder = Path(os.environ["PGVARMION_REFERENCE_DATA"])
    return [_moving_hole(folder), _flow(folder)]


def _flow(folder: Path) -> Table:
    times, u = np.load(folder / "flow_time.npy").ravel(), np.load(folder / "flow_snapshots_pressure.npy")
    points, cells = np.load(folder / "flow_pts.npy")[:, :2], np.load(folder / "flow_cells.npy")
    unseen = np.arange(14, 55, 4)
    seen = np.setdiff1d(np.arange(len(u)), unseen)
    with warnings.catch_warnings(action="ignore"):  # The table gives the errors themselves.
        model = pg.fit(pg.Dataset.from_arrays(None, u[seen], points=points, cells=cells, parameters={"t": times[seen]}))
        predictions = {"pgvarmion": model.predict(parameters={"t": times[unseen]})}
    for kernel in ("thin_plate_spline", "cubic", "quintic"):
        interpolate = RBFInterpolator(times[seen, None], u[seen], kernel=kernel)
        predictions[f"scipy's RBF, {kernel}"] = interpolate(times[unseen, None])
    rows, sizes = [], np.linalg.norm(u[unseen], axis=1)
    for name, predicted in predictions.items():
        errors = np.linalg.norm(predicted - u[unseen], axis=1)
        pooled = np.linalg.norm(errors) / np.linalg.norm(sizes)
        rows.append([name, number(100 * np.mean(errors / sizes)), number(100 * pooled)])
    return Table("", ["method, on the flow", "mean error, %", "pooled error, %"], rows)


def _moving_hole(folder: Path) -> Table:
    stored = {name: values.double().numpy() for name, values in torch.load(folder / "holed_poisson.pt").items()}
    kernels: list[dict[str, object]] = [{"kernel": name} for name in ("thin_plate_spline", "cubic", "quintic")]
    kernels += [{"kernel": name, "epsilon": e} for name in ("multiquadric", "gaussian") for e in (1, 2, 4, 8)]
    methods = {
        "pgvarmion": partial(_ours, stored, None),
        "pgvarmion, pod": partial(_ours, stored, "pod"),
        "EZyRB, POD and its default RBF": partial(_ezyrb, [{}]),
        "EZyRB, the best of 11 RBFs by cross-validation": partial(_ezyrb, kernels),
    }
    rows, mu, u = [], stored["mu"], stored["u"].T
    for name, method in methods.items():
        errors, times = [], []
        for seed in range(SHUFFLES):
            seen, unseen = np.split(np.random.default_rng(seed).permutation(len(u)), [TRAINING])
            seconds, predicted = timed(method, mu[seen], u[seen], mu[unseen])
            errors.append(
                100 * np.mean(np.linalg.norm(predicted - u[unseen], axis=1) / np.linalg.norm(u[unseen], axis=1))
            )
            times.append(seconds)
        rows.append([name, *map(number, (np.mean(errors), max(errors), np.median(times)))])
    return Table("", ["method, on the hole", "mean error, %", "worst shuffle, %", "fit and predict, s"], rows)
