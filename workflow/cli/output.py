"""Writing the solutions of `solve` and `predict`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.kronecker import flat
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import hdf5
from pgvarmion.io.atomic import replacing
from pgvarmion.io.meshes.vtu import numbered, write_vtu

PICTURES = (".png", ".pdf", ".svg")
FORMATS = (".h5", ".hdf5", ".npz", ".csv", ".vtu", *PICTURES)
MaybeArray = np.ndarray | None


def write_solutions(
    path: Path | None, u: np.ndarray, grid: PointSet, points: MaybeArray, estimates: MaybeArray, **facts: Any
) -> None:
    """Write solutions in the format that the suffix of `path` names, or print them as CSV if there is no path.

    u has the shape (samples, *grid.shape), or (samples, n) if (n, d) `points` are given. `estimates` has the
    estimated error of each sample, and `facts` become the attributes of an HDF5 file.
    """
    if path is None:
        _write_csv(sys.stdout, u, grid.points if points is None else points)
        return
    suffix = path.suffix.lower()
    per_sample: dict[str, Any] = {} if estimates is None else {"estimated_error": estimates}
    if suffix == ".csv":
        with replacing(path) as partial:
            _write_csv(partial, u, grid.points if points is None else points)
    elif suffix == ".vtu":
        write_vtu(path, grid if points is None else points, numbered("u", u))
    elif suffix == ".npz":
        places: dict[str, Any] = grid.named_arrays() if points is None else {"points": points}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, u=u, **places, **per_sample)
    elif suffix in PICTURES:
        _draw(path, u, grid, points)
    else:
        with hdf5.create(path, "solution", **facts) as writer:
            writer.array("u", u, ["sample", *_write_points(writer, grid, points)])
            for name, values in per_sample.items():
                writer.array(name, values, ["sample"])
    print(f"wrote {path}")


def _write_points(writer: hdf5.Writer, grid: PointSet, points: MaybeArray) -> list[str]:
    """Store where u is given, and return the names of the axes of one solution."""
    if points is None:
        writer.describe(nodes=grid.write(writer))
        return list(grid.array_axes())
    writer.array("points", points, ["point", "coordinate"])
    return ["point"]


def _draw(path: Path, u: np.ndarray, grid: PointSet, points: MaybeArray) -> None:
    from pgvarmion.workflow.figures import samples, style  # matplotlib is slow to import

    if points is not None and len(grid.coordinates) > 1:
        raise InputError(f"{path}: Values at scattered points can be drawn only in 1D. Leave out --points.")
    drawn = grid if points is None else Grid((points[:, 0],), (np.ones(len(points)),))
    style.save(samples.solutions(drawn, u), path)


def _write_csv(target: Any, u: np.ndarray, points: np.ndarray) -> None:
    """Write a row for each point, with its coordinates and then the value of each sample."""
    names = [*AXES[: points.shape[1]], *numbered("u", u)]
    np.savetxt(target, np.c_[points, flat(u).T], "%.15g", ",", header=",".join(names), comments="")
