"""Writing the solutions of `solve` and `predict`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.io.atomic import replacing

PICTURES = (".png", ".pdf", ".svg")
FORMATS = (".h5", ".hdf5", ".npz", ".csv", *PICTURES)


def write_solutions(
    path: Path | None,
    u: np.ndarray,
    grid: Grid,
    points: np.ndarray | None,
    estimates: np.ndarray | None = None,
    **facts: Any,
) -> None:
    """u is (samples, *grid.shape), or (samples, n) at `points`. Without a path, print CSV."""
    if path is None:
        _write_csv(sys.stdout, u, grid.points if points is None else points)
        return
    suffix, axes = path.suffix.lower(), AXES[: len(grid.shape)]
    if suffix == ".csv":
        with replacing(path) as partial:
            _write_csv(partial, u, grid.points if points is None else points)
    elif suffix == ".npz":
        places: dict[str, Any] = dict(zip(axes, grid.nodes, strict=True)) if points is None else {"points": points}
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
            if points is None:
                for name, nodes, weights in zip(axes, grid.nodes, grid.weights, strict=True):
                    writer.axis(name, nodes, weights)
            else:
                writer.array("points", points, ["point", "coordinate"])
            writer.array("u", u, ["sample", *(axes if points is None else ["point"])])
            if estimates is not None:
                writer.array("estimated_error", estimates, ["sample"])
    print(f"wrote {path}")


def _write_csv(target: Any, u: np.ndarray, points: np.ndarray) -> None:
    """A row for each point: its coordinates, then a column for each sample."""
    names = [*AXES[: points.shape[1]], *(["u"] if len(u) == 1 else (f"u{index}" for index in range(len(u))))]
    np.savetxt(target, np.c_[points, flat(u).T], "%.15g", ",", header=",".join(names), comments="")
