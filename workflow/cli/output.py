"""Writing the solutions of `solve` and `predict`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.mesh_nodes import PointSet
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
        places: dict[str, Any] = grid.named_arrays() if points is None else {"points": points}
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
            along = list(grid.array_axes()) if points is None else ["point"]
            if points is None:
                writer.describe(nodes=grid.write(writer))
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
