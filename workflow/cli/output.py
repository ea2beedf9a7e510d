"""Writing the solutions of `solve` and `predict`."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pgvarmion.data.dataset import output_array
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import scalar_view
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import hdf5
from pgvarmion.io.atomic import replacing
from pgvarmion.io.meshes.vtu import numbered, write_vtu

PICTURES = (".png", ".pdf", ".svg")
FORMATS = (".h5", ".hdf5", ".npz", ".csv", ".vtu", *PICTURES)
MaybeArray = np.ndarray | None


@dataclass(frozen=True)
class Result:
    """What `solve` or `predict` has found for some samples.

    The `values` of the `quantity` have the shape (samples, *grid.shape), or (samples, n) if there are (n, d) `points`.
    A vector has one more axis. The `estimates` of the errors of u, the `outputs` and their errors are each (samples,).
    """

    quantity: str
    values: np.ndarray
    grid: PointSet
    points: MaybeArray
    estimates: MaybeArray = None
    outputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    output_errors: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def is_vector(self) -> bool:
        return self.quantity != "u"

    @property
    def per_sample(self) -> dict[str, Any]:
        """The arrays with one number for each sample, by their names in a file."""
        found = {} if self.estimates is None else {"estimated_error": self.estimates}
        found |= {output_array(name): values for name, values in self.outputs.items()}
        return found | {f"estimated_error_of_{name}": values for name, values in self.output_errors.items()}


def wants_only_outputs(layout: Layout, *options: object) -> bool:
    """Whether there are outputs, and none of the options that ask for values at points has been given."""
    return bool(layout.outputs) and all(option is None for option in options)


def print_outputs(
    outputs: Mapping[str, np.ndarray], errors: Mapping[str, np.ndarray], file: TextIO | None = None
) -> None:
    """Print a line for each output, with its value in each sample. A single value comes with its estimated error."""
    for name, values in outputs.items():
        estimate = f" (estimated error {errors[name][0]:.1g})" if name in errors and len(values) == 1 else ""
        print(f"{name} = {', '.join(f'{value:.8g}' for value in values)}{estimate}", file=file)


def write_result(path: Path | None, result: Result, **facts: Any) -> None:
    """Write a result in the format that the suffix of `path` names, or print it as CSV if there is no path.

    The outputs are printed too, apart from the CSV text. `facts` become the attributes of an HDF5 file.
    """
    print_outputs(result.outputs, result.output_errors, sys.stderr if path is None else None)
    if path is None:
        _write_csv(sys.stdout, result)
        return
    suffix, grid, points = path.suffix.lower(), result.grid, result.points
    if suffix == ".csv":
        with replacing(path) as partial:
            _write_csv(partial, result)
    elif suffix == ".vtu":
        write_vtu(path, grid if points is None else points, numbered(result.quantity, result.values))
    elif suffix == ".npz":
        places: dict[str, Any] = grid.named_arrays() if points is None else {"points": points}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, **dict[str, Any]({result.quantity: result.values}), **places, **result.per_sample)
    elif suffix in PICTURES:
        _draw(path, result)
    else:
        _write_hdf5(path, result, facts)
    print(f"wrote {path}")


def _write_hdf5(path: Path, result: Result, facts: Mapping[str, Any]) -> None:
    with hdf5.create(path, "solution", **facts) as writer:
        axes = ["sample", *_write_points(writer, result.grid, result.points)]
        if result.is_vector:
            writer.require_version(3)
            writer.describe(quantity=result.quantity)
        writer.array(result.quantity, result.values, [*axes, "coordinate"][: result.values.ndim])
        for name, values in result.per_sample.items():
            writer.array(name, values, ["sample"])


def _write_points(writer: hdf5.Writer, grid: PointSet, points: MaybeArray) -> list[str]:
    """Store where u is given, and return the names of the axes of one solution."""
    if points is None:
        writer.describe(nodes=grid.write(writer))
        return list(grid.array_axes())
    writer.array("points", points, ["point", "coordinate"])
    return ["point"]


def _draw(path: Path, result: Result) -> None:
    from pgvarmion.workflow.figures import samples, style  # matplotlib is slow to import

    grid, points = result.grid, result.points
    if points is not None and len(grid.coordinates) > 1:
        raise InputError(f"{path}: Values at scattered points can be drawn only in 1D. Leave out --points.")
    drawn = grid if points is None else Grid((points[:, 0],), (np.ones(len(points)),))
    style.save(samples.solutions(drawn, *scalar_view(result.quantity, result.values)), path)


def _write_csv(target: Any, result: Result) -> None:
    """Write a row for each point, with its coordinates and then the value or the components of each sample."""
    points = result.grid.points if result.points is None else result.points
    axes, columns = AXES[: points.shape[1]], dict[str, np.ndarray]()
    for name, values in numbered(result.quantity, result.values).items():
        names = [f"{name}_{axis}" for axis in axes] if result.is_vector else [name]
        columns |= dict(zip(names, values.reshape(len(points), len(names)).T, strict=True))
    table = np.column_stack([points, *columns.values()])
    np.savetxt(target, table, "%.15g", ",", header=",".join([*axes, *columns]), comments="")
