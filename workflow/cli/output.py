"""Writing the solutions of `solve` and `predict`."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pgvarmion.data.dataset import output_array
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import own_axes
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.points import PointSet
from pgvarmion.io import hdf5
from pgvarmion.io.arrays import matching_files, split_source
from pgvarmion.io.atomic import replacing
from pgvarmion.io.meshes.vtu import numbered
from pgvarmion.io.text import without_folders
from pgvarmion.problem.stated_outputs import joined
from pgvarmion.problem.words import Words
from pgvarmion.spaces.components import real_arrays
from pgvarmion.workflow.figures.paraview import write_stacks

PICTURES = (".png", ".pdf", ".svg")
FORMATS = (".h5", ".hdf5", ".npz", ".csv", ".vtu", *PICTURES)
MaybeArray = np.ndarray | None


@dataclass(frozen=True)
class Result:
    """What `solve` or `predict` has found for some samples.

    The `values` of the `quantity` have the shape (samples, *grid.shape), or (samples, n) if there are (n, d) `points`.
    The quantity's own `axes` follow. The `estimates` of the errors of u, the real `outputs` and their errors are each
    (samples,).
    """

    quantity: str
    values: np.ndarray
    layout: Layout
    points: MaybeArray
    estimates: MaybeArray = None
    outputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    output_errors: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def grid(self) -> PointSet:
        return self.layout.nodes.plain

    @property
    def axes(self) -> list[Sequence[str]]:
        return own_axes(self.quantity, self.layout.components, self.layout.dimension)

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
    layout: Layout, outputs: Mapping[str, np.ndarray], errors: Mapping[str, np.ndarray], file: TextIO | None = None
) -> None:
    """Print a line for each output, with its value in each sample. A single value comes with its estimated error."""
    errors = errors and joined(layout.outputs, errors, are_errors=True)
    for name, values in joined(layout.outputs, outputs).items():
        estimate = f" (estimated model error {errors[name][0]:.1g})" if name in errors and len(values) == 1 else ""
        print(f"{name} = {', '.join(f'{value:.8g}' for value in values)}{estimate}", file=file)


def write_result(path: Path | None, result: Result, inputs: Mapping[str, Any], **facts: Any) -> None:
    """Write a result in the format that the suffix of `path` names, or print it as CSV if there is no path.

    The outputs are printed too, apart from the CSV text. The `inputs` that the user has typed and the other `facts`
    become the attributes of an HDF5 file.
    """
    print_outputs(result.layout, result.outputs, result.output_errors, sys.stderr if path is None else None)
    if path is None:
        _write_csv(sys.stdout, result)
        return
    suffix, grid, points = path.suffix.lower(), result.grid, result.points
    if suffix == ".csv":
        with replacing(path) as partial:
            _write_csv(partial, result)
    elif suffix == ".vtu":
        write_stacks(path, grid if points is None else points, {result.quantity: (result.values, result.axes)})
    elif suffix == ".npz":
        places: dict[str, Any] = grid.named_arrays() if points is None else {"points": points}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, **dict[str, Any]({result.quantity: result.values}), **places, **result.per_sample)
    elif suffix in PICTURES:
        _draw(path, result, Words.of(facts))
    else:
        _write_hdf5(path, result, facts | {"inputs": _with_file_names(inputs)})
    print(f"wrote {path}")


def _with_file_names(typed: Any) -> Any:
    """Texts, or lists and dicts of them, with each file called by its name alone. Expressions stay as they are."""
    if isinstance(typed, Mapping):
        return {key: _with_file_names(value) for key, value in typed.items()}
    if isinstance(typed, list | tuple):
        return [_with_file_names(each) for each in typed]
    is_from_file = isinstance(typed, str) and matching_files(split_source(typed)[0])
    return without_folders(typed) if is_from_file else typed


def _write_hdf5(path: Path, result: Result, facts: Mapping[str, Any]) -> None:
    with hdf5.create(path, "solution", **facts) as writer:
        axes = ["sample", *_write_points(writer, result.grid, result.points)]
        values, own = result.values, ["component", "coordinate"][: len(result.axes)]
        if result.quantity in ("gradient", "flux") and len(own) == 1:
            own = ["coordinate"]
        if np.iscomplexobj(values):
            values, own = np.stack([values.real, values.imag], axis=-1), [*own, "part"]
        if own or result.quantity != "u":
            writer.require_version(3)
            writer.describe(quantity=result.quantity, entries=result.axes, complex="part" in own)
        writer.array(result.quantity, values, [*axes, *own])
        for name, values in result.per_sample.items():
            writer.array(name, values, ["sample"])


def _write_points(writer: hdf5.Writer, grid: PointSet, points: MaybeArray) -> list[str]:
    """Store where u is given, and return the names of the axes of one solution."""
    if points is None:
        writer.describe(nodes=grid.write(writer))
        return list(grid.array_axes())
    writer.array("points", points, ["point", "coordinate"])
    return ["point"]


def _draw(path: Path, result: Result, words: Words) -> None:
    from pgvarmion.pictures import drawing, style  # matplotlib is slow to import

    grid, points = result.grid, result.points
    if points is not None and len(grid.coordinates) > 1:
        raise InputError(f"{path}: Values at scattered points can be drawn only in 1D. Leave out --points.")
    drawn = grid if points is None else Grid((points[:, 0],), (np.ones(len(points)),))
    parts = words.titled_parts(drawing.real_parts(result.quantity, result.values, result.axes))
    style.save(drawing.draw_samples({name: (drawn, values) for name, values in parts.items()}), path)


def _write_csv(target: Any, result: Result) -> None:
    """Write a row for each point, with its coordinates and then the value or the components of each sample."""
    points = result.grid.points if result.points is None else result.points
    axes, columns = AXES[: points.shape[1]], dict[str, np.ndarray]()
    for name, values in numbered(result.quantity, result.values).items():
        columns |= {key: each.ravel() for key, each in real_arrays(name, values, result.axes).items()}
    table = np.column_stack([points, *columns.values()])
    np.savetxt(target, table, "%.15g", ",", header=",".join([*axes, *columns]), comments="")
