"""Pairs of inputs and solutions, in memory or streamed from a file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pgvarmion.data.layout import Layout, input_axes, node_axes, read_layout, write_layout
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.io.hdf5 import LazyRows
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import DIRICHLET, FIELD, FLUX, PARAMETER, Input, InputKind, by_input

BLOCK_VALUES = 4_000_000
ORIGIN_KEYS = ("problem", "problem_definition", "dataset", "seed", "source")


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Samples of a solution operator. Slice it like a list: `data[:80]`.

    Public: `f`, `u`, `flux`, `dirichlet`, `fields`, `parameters`, `f_grid`, `u_grid`, `from_arrays`, `from_file`
    and `save`.
    """

    layout: Layout
    arrays: dict[str, Any]  # by their names in a file, samples first
    offset: np.ndarray | None = None  # u for zero inputs, if it is known
    origin: dict[str, Any] = field(default_factory=dict)
    first_sample: int = 0  # its index in the random stream
    sample_step: int = 1

    @classmethod
    def from_arrays(
        cls,
        f: Any,
        u: Any,
        f_grid: Sequence[Any] | None = None,
        u_grid: Sequence[Any] | None = None,
        *,
        points: Any = None,
        cells: Any = None,
        mesh: str | Path | None = None,
        flux: Mapping[str, Any] | None = None,
        dirichlet: Mapping[str, Any] | None = None,
        fields: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        domain: Any = None,
        norm: str = "L2",
        samples: str | None = None,
        order: str | None = None,
        axes: str | None = None,
        decimal: str | None = None,
    ) -> "Dataset":
        """Wrap your own data; no PDE is needed. Labels say how it is laid out, and shapes where there are none.

        f, u: (samples, *grid), or with the grid flattened; NumPy, xarray or torch, or "file" or "file:variable".
            f is None if only the other inputs vary.
        f_grid, u_grid: the nodes of each axis, or `meshgrid` arrays. Without them the labels give the nodes, or
            else one grid stands for both.
        points: (n, d) nodes in any order, for f and u of shape (samples, n). cells: (cells, nodes of one), if known.
        mesh: a mesh file, in place of those two.
        flux, dirichlet: {face: (samples, *the nodes of f along it)}. parameters: {name: (samples,)}.
        fields: {name: (samples, *the nodes of f)}, functions in the coefficients.
        domain: [low, high] for each axis, if the grids stop short of the boundary.
        samples: "rows" (first axis) or "columns" (last axis). By default the shapes decide; if both
            fit, arrays are rows, and files are refused.
        order: for flattened fields, "C" if the last axis varies fastest and "F" if x does.
        axes: the order in which arrays without labels store the grid's axes, such as "yx".
        decimal: "point" or "comma", the decimal mark of CSV files.
        """
        from pgvarmion.data.importer.samples import Hints, Options, import_samples  # most commands need no readers

        inputs = by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters})
        options = Options(f_grid, u_grid, points, cells, mesh, domain, norm, Hints(samples, order, axes), decimal)
        layout, arrays, origin, _ = import_samples(inputs, u, (), options)
        return cls(layout, arrays, origin=origin).in_memory()

    @classmethod
    def from_file(cls, path: str | Path) -> "Dataset":
        """Open a stored data set. Arrays are read when they are used, so it may be larger than memory."""
        file = hdf5.open_file(path, "dataset")
        with hdf5.intact(path):
            layout, facts = read_layout(file), hdf5.facts_of(file)
            names = [name for name in array_axes(layout) if name != "f_nodes" or name in file]
            indices = file["sample"][:2]
            return cls(
                layout,
                {name: LazyRows.stored(file[name]) for name in names},
                file["u_offset"][()] if "u_offset" in file else None,
                {key: facts[key] for key in ORIGIN_KEYS if key in facts},
                int(indices[0]),
                int(indices[-1] - indices[0]) or 1,
            )

    def save(self, path: str | Path) -> None:
        write_blocks(path, self.blocks(), len(self))

    @property
    def f(self) -> np.ndarray:
        """(samples, *sensors)"""
        if not self.layout.forced:
            raise AttributeError("this data set has no f")
        return np.asarray(self.arrays["f"])

    @property
    def u(self) -> np.ndarray:
        """(samples, *output nodes)"""
        return np.asarray(self.arrays["u"])

    @property
    def flux(self) -> dict[str, np.ndarray]:
        """{face: (samples, *sensors along the face)}"""
        return self._of_kind(FLUX)

    @property
    def dirichlet(self) -> dict[str, np.ndarray]:
        """{face: (samples, *sensors along the face)}"""
        return self._of_kind(DIRICHLET)

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """{name: (samples, *sensors)}"""
        return self._of_kind(FIELD)

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """{name: (samples,)}"""
        return self._of_kind(PARAMETER)

    def _of_kind(self, kind: InputKind) -> dict[str, np.ndarray]:
        return {each.key: np.asarray(self.arrays[each.name]) for each in self.layout.inputs if each.kind is kind}

    @property
    def f_grid(self) -> list[np.ndarray]:
        return self.layout.sensors.coordinates

    @property
    def u_grid(self) -> list[np.ndarray]:
        return self.layout.nodes.coordinates

    @property
    def problem(self) -> Problem | None:
        """The one that the samples were generated from; None for imported data."""
        if "problem_definition" not in self.origin:
            return None
        return Problem.restored(self.origin["problem_definition"], self.layout.nodes.mesh)

    @property
    def indices(self) -> range:
        return range(self.first_sample, self.first_sample + self.sample_step * len(self), self.sample_step)

    @property
    def inputs(self) -> dict[Input, np.ndarray]:
        return {each: np.asarray(self.arrays[each.name]) for each in self.layout.inputs}

    @property
    def loads(self) -> np.ndarray:
        """The loads side by side: (samples, load points)."""
        rows = [flat(np.asarray(self.arrays[load.name])) for load in self.layout.loads]
        return rows[0] if len(rows) == 1 else np.hstack([np.zeros((len(self), 0)), *rows])

    @property
    def response(self) -> np.ndarray:
        """The part of u that the inputs cause."""
        return self.u - self.offset if self.offset is not None and self.offset.any() else self.u

    def __len__(self) -> int:
        return len(self.arrays["u"])

    def __repr__(self) -> str:
        f = f"f on {self.layout.sensors.shape}" if self.layout.forced else "no f"
        fields = "".join(f"{each.label}, " for each in self.layout.field_inputs)
        return f"Dataset({len(self)} samples, {f}, {fields}u on {self.layout.nodes.shape})"

    def __getitem__(self, rows: slice) -> "Dataset":
        if not isinstance(rows, slice) or (rows.step or 1) < 1:
            raise TypeError("index a Dataset with a forward slice, such as data[:80]")
        arrays = {key: a[rows] for key, a in self.arrays.items()}
        indices = self.indices[rows]
        return replace(self, arrays=arrays, first_sample=indices.start, sample_step=indices.step)

    def in_memory(self) -> "Dataset":
        return replace(self, arrays={name: np.asarray(values) for name, values in self.arrays.items()})

    def blocks(self, most: int = 4096, least: int = 16) -> Iterator["Dataset"]:
        """Consecutive slices of bounded size."""
        size = min(most, max(least, BLOCK_VALUES // (self.layout.sensors.size + self.layout.nodes.size)))
        return (self[start : start + size] for start in range(0, len(self), size))


def array_axes(layout: Layout) -> dict[str, list[str]]:
    """The arrays that a data set can hold, each with its axes after `sample`."""
    inputs = {each.name: input_axes(layout, each) for each in layout.inputs}
    return inputs | {"u": node_axes(layout), "f_nodes": node_axes(layout)}


def write_blocks(path: str | Path, blocks: Iterable[Dataset], samples: int) -> None:
    """Copy consecutive blocks, `samples` in all, into one file."""
    if samples == 0:
        raise InputError(f"{path}: the data set is empty; there is nothing to save")
    blocks = iter(blocks)
    first = next(blocks)
    with hdf5.create(path, "dataset", **first.origin) as writer:
        write_layout(writer, first.layout)
        writer.axis("sample", first.first_sample + first.sample_step * np.arange(samples))
        if first.offset is not None:
            writer.array("u_offset", first.offset, node_axes(first.layout))
        axes = array_axes(first.layout)
        stored = {
            name: writer.reserve(name, (samples, *values.shape[1:]), ["sample", *axes[name]])
            for name, values in first.arrays.items()
        }
        start = 0
        for block in chain([first], blocks):
            for name, values in block.arrays.items():
                writer.fill(stored[name], start, np.asarray(values))
            start += len(block)


def merge_shards(shards: Sequence[str | Path], path: str | Path) -> None:
    """Join consecutive shards by copying: a virtual data set would show a missing shard as zeros."""
    first = Dataset.from_file(shards[0])
    samples = 0
    for shard in shards:
        data = Dataset.from_file(shard)
        if data.origin != first.origin or data.first_sample != first.first_sample + samples:
            raise InputError(f"{shard}: does not continue {shards[0]}; delete it and run again")
        samples += len(data)
    write_blocks(path, (block for shard in shards for block in Dataset.from_file(shard).blocks()), samples)
