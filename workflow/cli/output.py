"""Writing the solutions of `solve` and `predict`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.layout import write_points
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh_nodes import MeshNodes, PointSet
from pgvarmion.io import hdf5
from pgvarmion.io.atomic import replacing
from pgvarmion.io.meshes.vtu import numbered, write_vtu

PICTURES = (".png", ".pdf", ".svg")
FORMATS = (".h5", ".hdf5", ".npz", ".csv", ".vtu", *PICTURES)


def write_solutions(
    path: Path | None,
    u: np.ndarray,
    grid: PointSet,
    points: np.ndarray | None,
    estimates: np.ndarray | None = None,
    **facts: Any,
) -> None:
    """u is (samples, *grid.shape), or (samples, n) at `points`. Without a path, print CSV."""
    if path is None:
        _write_csv(sys.stdout, u, grid.points if points is None else points)
        return
    suffix, axes = path.suffix.lower(), AXES[: len(grid.coordinates)]
    if suffix == ".csv":
        with replacing(path) as partial:
            _write_csv(partial, u, grid.points if points is None else points)
    elif suffix == ".vtu":
        write_vtu(path, grid if points is None else points, numbered("u", u))
    elif suffix == ".npz":
        places: dict[str, Any] = {"points": points}
        if points is None and isinstance(grid, MeshNodes):
            places = {"points": grid.points, "cells": grid.linear_elements}
        elif points is None:
            places = dict(zip(axes, grid.coordinates, strict=True))
        places |= {} if estimates is None else {"estimated_error": estimates}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, u=u, **places)
    elif suffix in PICTURES:
        from pgvarmion.workflow.figures import samples, style

        if points is not None and len(axes) > 1:
            raise InputError(f"{path}: scattered points cannot be drawn; leave out --points")
        line = grid if points is None else Grid((points[:, 0],), (np.ones(len(points)),))
        style.save(samples.solutions(line, u), path)
    else:
        with hdf5.create(path, "solution", **facts) as writer:
            along = ["point"] if points is not None else ["node"] if isinstance(grid, MeshNodes) else list(axes)
            if points is None:
                writer.describe(nodes=write_points(writer, grid, along))
            else:
                writer.array("points", points, ["point", "coordinate"])
            writer.array("u", u, ["sample", *along])
            if estimates is not None:
                writer.array("estimated_error", estimates, ["sample"])
    print(f"wrote {path}")


def _write_csv(target: Any, u: np.ndarray, points: np.ndarray) -> None:
    """A row for each point: its coordinates, then a column for each sample."""
    names = [*AXES[: points.shape[1]], *numbered("u", u)]
    np.savetxt(target, np.c_[points, flat(u).T], "%.15g", ",", header=",".join(names), comments="")
