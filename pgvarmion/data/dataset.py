"""Pairs of inputs and solutions, in memory or streamed from a file."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from pgvarmion.data.layout import Layout, input_axes, node_axes, read_layout, write_layout
from pgvarmion.data.nodal_outputs import layout_with_outputs, nodal_outputs
from pgvarmion.data.origin import IDENTIFYING_KEYS, is_generated, origin_in
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import own_axes
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.io.hdf5 import LazyRows
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.input_kinds import (
    DIRICHLET,
    FIELD,
    FLUX,
    FORCING,
    INPUT_KINDS,
    PARAMETER,
    SOURCE,
    Input,
    InputKind,
    all_inputs,
)
from pgvarmion.problem.stated_outputs import joined
from pgvarmion.problem.summary import numbers_text
from pgvarmion.problem.words import Words
from pgvarmion.spaces.components import Components

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLOCK_VALUES = 4_000_000


@dataclass(eq=False, repr=False)
class Dataset:
    """Samples of a solution operator: its inputs, such as the forcing f, and the solution u for each.

    Make one with `from_arrays`, `from_file` or `pgvarmion.generate`, and not by calling the class. `len(data)` is the
    number of samples. `data[:80]` and `data[indices]` are data sets of some of them. `data[3]` is one sample, as a
    dict with "u", the inputs under the keywords of `Model.predict`, and any "outputs". A torch DataLoader takes that.

    The arrays can be changed in place, as in `data.u += noise`, unless the change could not reach the data set. Then
    they are read-only, as for a data set in a file.

    Attributes
    ----------
    f, u : ndarray
        The forcings and the solutions, with the samples on the first axis.
    flux, dirichlet, sources, fields, parameters : dict of str to ndarray
        The other inputs, by face or by name.
    outputs : dict of str to ndarray
        The outputs of each sample, by name.
    f_grid, u_grid : list of ndarray
        The nodes of f, which are called the sensors, and the nodes of u.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
    >>> data = pg.Dataset.from_arrays(f, u, [x])
    >>> len(data)
    2
    >>> data[:1]
    Dataset(1 samples, f on (3,), u on (3,))
    """

    layout: Layout
    arrays: dict[str, Any]  # The keys are the names in a file. The first axis of each array counts the samples.
    offset: np.ndarray | None = None  # u for zero inputs, if it is known
    origin: dict[str, Any] = field(default_factory=dict)
    numbers: range | np.ndarray | None = None  # of the samples in the sequence of random inputs, if not 0, 1, 2, …
    # If u is linear in the loads and has no other inputs: the (sources, *nodes) responses to a total of 1 in each.
    source_responses: np.ndarray | None = None
    # If the mean of u is stated: the (load points,) weights of the loads in the constant f that they have too much.
    balance: np.ndarray | None = None
    generated_from: Problem | None = None  # known only if the data set has not been read from a file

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
        sources: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
    ) -> "Dataset":
        """Make a data set from your own arrays or files. No PDE is needed.

        Labels decide how each array is laid out, and shapes decide where there are no labels. If two readings fit, an
        error names the option that chooses between them.

        Parameters
        ----------
        f, u : array_like or str
            The forcings and the solutions, as (samples, *grid), or (samples, nodes) if the grid is flattened. Each may
            be a NumPy, xarray, pandas or torch object, or "FILE" or "FILE:VARIABLE". Without a forcing, f is None.
            Values may be complex, and may have a last axis of components. Several fields go in a dict by name.
        f_grid, u_grid : list of array_like, optional
            The nodes of each axis, or `meshgrid` arrays. By default the labels give the nodes, or one grid serves both.
        points : array_like, optional
            Nodes in any order, as (nodes, d), for f and u of shape (samples, nodes).
        cells : array_like, optional
            The numbers of the `points` of each cell, as (cells, nodes of a cell).
        mesh : str or Path, optional
            A mesh file, in place of `points` and `cells`.
        flux, dirichlet : dict of str to array_like, optional
            By face, the flux or the values of u there, as (samples, *nodes of f on that face).
        fields : dict of str to array_like, optional
            By name, functions in the coefficients, as (samples, *nodes of f).
        parameters : dict of str to array_like, optional
            By name, numbers in the coefficients, as (samples,).
        domain : array_like, optional
            [low, high] for each axis, if the nodes do not reach the boundary.
        norm : {"L2", "H1"}
            The norm in which errors of u are measured.
        samples : {"rows", "columns"}, optional
            Whether the samples are on the first or the last axis. By default the shapes decide. If both fit, arrays are
            read as rows, and files are refused.
        order : {"C", "F"}, optional
            For a flattened grid, "C" if the last axis varies fastest, and "F" if x does.
        axes : str, optional
            The order in which arrays without labels store the axes of the grid, such as "yx".
        decimal : {"point", "comma"}, optional
            The decimal mark of CSV files.
        sources : dict of str to array_like, optional
            By name, totals such as watts, in which u is linear, as (samples,).
        outputs : dict, optional
            Numbers to compute from each solution, written as in a problem file. A flux is not possible.

        Returns
        -------
        Dataset
            All samples, in memory.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> import numpy as np
        >>> x, k = np.linspace(0, 1, 20), np.pi * np.arange(1, 6)[:, None]
        >>> pg.Dataset.from_arrays(np.sin(k * x), np.sin(k * x) / k**2, f_grid=[x])
        Dataset(5 samples, f on (20,), u on (20,))
        """
        from pgvarmion.data.importer.conversion import Hints, Options, import_samples  # most commands need no readers

        inputs = all_inputs(f, flux, parameters, dirichlet, fields, sources)
        options = Options(f_grid, u_grid, points, cells, mesh, domain, norm, Hints(samples, order, axes), decimal)
        layout, arrays, origin, _ = import_samples(inputs, u, (), options)
        return cls(layout, arrays, origin=origin).in_memory().with_outputs(outputs)

    @classmethod
    def from_file(cls, path: str | Path) -> "Dataset":
        """Open a stored data set. Its arrays are read when they are used, so it may be larger than memory.

        Parameters
        ----------
        path : str or Path
            An HDF5 file that `save` or a command such as `pgvarmion import` wrote.

        Returns
        -------
        Dataset
            The samples in the file.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> pg.Dataset.from_arrays(f, u, [x]).save("data.h5")
        >>> pg.Dataset.from_file("data.h5").u.shape
        (2, 3)
        """
        file = hdf5.open_file(path, "dataset")
        with hdf5.intact(path):
            return from_arrays_of(file, LazyRows.stored)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the data set to an HDF5 file, a block of samples at a time.

        Parameters
        ----------
        path : str or Path
            The file to write. If it is a stored data set already, that is replaced once the new one is complete.
        overwrite : bool, default False
            Whether any other kind of file may be replaced too.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> pg.Dataset.from_arrays(f, u, [x]).save("data.h5")
        >>> len(pg.Dataset.from_file("data.h5"))
        2
        """
        if not overwrite:
            hdf5.require_replaceable_by(path, "dataset")
        write_blocks(path, self.blocks(), self.indices)

    def plot(self) -> "Figure":
        """Draw f, the fields and u of the first four samples. For others, take a slice first.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it. Elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> pg.Dataset.from_arrays(f, u, [x])[1:].plot().savefig("sample.png")
        """
        from pgvarmion.pictures.drawing import draw_samples, real_parts  # matplotlib is slow to import

        if not len(self):
            raise InputError("The data set is empty, so there is nothing to draw. Select at least one sample.")
        first, layout = self[:4], self.layout
        inputs = {each.label: values for each, values in first.inputs.items() if each.kind.support == "domain"}
        u = real_parts("u", first.u, own_axes("u", layout.components, layout.dimension))
        u = Words.of(self.origin).titled_parts(u)
        stacks = {name: (layout.sensors, values) for name, values in inputs.items()}
        numbers = first.sources | first.parameters
        notes = [numbers_text({name: values[row] for name, values in numbers.items()}) for row in range(len(first))]
        return draw_samples(stacks | {name: (layout.nodes.plain, values) for name, values in u.items()}, notes)

    @property
    def f(self) -> np.ndarray:
        """The forcing of each sample at the sensors. A data set without a forcing lacks this attribute.

        Returns
        -------
        ndarray
            Of shape (samples, *grid) on a grid, and (samples, sensors) on a mesh or on scattered nodes. Components
            are on a further, last axis.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x])
        >>> data.f.shape
        (2, 3)
        """
        if not self.layout.forced:
            raise AttributeError("This data set has no forcing f. Its inputs are in `fields` and `parameters`.")
        f = self._of_kind(FORCING)[""]
        # In a copy of 1D data, f at the output nodes is a plain array, which a change of this one would not reach.
        return _read_only(f) if isinstance(self.arrays.get("f_nodes"), np.ndarray) else f

    @f.setter
    def f(self, values: np.ndarray) -> None:
        _require_changed_in_place("f", values, self.f)

    @property
    def u(self) -> np.ndarray:
        """The solution of each sample at the output nodes.

        Returns
        -------
        ndarray
            Of shape (samples, *grid) on a grid, and (samples, nodes) on a mesh or on scattered nodes. Components
            are on a further, last axis.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x])
        >>> data.u.shape
        (2, 3)
        """
        return self._handed_out(self.layout.components.on_nodes(self.real_u))

    @u.setter
    def u(self, values: np.ndarray) -> None:
        _require_changed_in_place("u", values, self.u)

    @property
    def real_u(self) -> np.ndarray:
        """u as the package holds it, with a last axis for the real components if it has several."""
        return np.asarray(self.arrays["u"])

    @property
    def flux(self) -> dict[str, np.ndarray]:
        """The flux on each face on which it is an input.

        Returns
        -------
        dict of str to ndarray
            By face, values of shape (samples, *sensors on that face). In 1D the shape is (samples,).

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x], flux={"right": [1, 3]})
        >>> data.flux["right"].shape
        (2,)
        """
        return self._of_kind(FLUX)

    @property
    def dirichlet(self) -> dict[str, np.ndarray]:
        """The prescribed values of u on each face on which they are an input.

        Returns
        -------
        dict of str to ndarray
            By face, values of shape (samples, *sensors on that face). In 1D the shape is (samples,).

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x], dirichlet={"left": [0, 1]})
        >>> data.dirichlet["left"].shape
        (2,)
        """
        return self._of_kind(DIRICHLET)

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """The functions in the coefficients that vary between samples, at the sensors.

        Returns
        -------
        dict of str to ndarray
            By name, values of shape (samples, *grid), or (samples, sensors) on a mesh or on scattered nodes.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x], fields={"k": [[1, 2, 3], [2, 2, 1]]})
        >>> data.fields["k"].shape
        (2, 3)
        """
        return self._of_kind(FIELD)

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The numbers in the coefficients that vary between samples.

        Returns
        -------
        dict of str to ndarray
            By name, values of shape (samples,).

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x], parameters={"k": [1, 2]})
        >>> data.parameters["k"].tolist()
        [1.0, 2.0]
        """
        return self._of_kind(PARAMETER)

    @property
    def sources(self) -> dict[str, np.ndarray]:
        """The total of each source.

        Returns
        -------
        dict of str to ndarray
            By name, values of shape (samples,).

        Examples
        --------
        >>> import pgvarmion as pg
        >>> keys = {"domain": {"x": [0, 1]}, "diffusion": 1, "sources": {"spot": {"point": [0.5]}}}
        >>> data = pg.generate(pg.Problem.from_dict(keys | {"outputs": {"peak": {"max": "domain"}}}), samples=3)
        >>> data.sources["spot"].shape
        (3,)
        """
        return self._of_kind(SOURCE)

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """The value of each output. In generated data they are those of the finite element solution.

        Returns
        -------
        dict of str to ndarray
            By name, values of shape (samples,).

        Examples
        --------
        >>> import pgvarmion as pg
        >>> keys = {"domain": {"x": [0, 1]}, "diffusion": 1, "sources": {"spot": {"point": [0.5]}}}
        >>> data = pg.generate(pg.Problem.from_dict(keys | {"outputs": {"peak": {"max": "domain"}}}), samples=3)
        >>> data.outputs["peak"].shape
        (3,)
        """
        return {name: self._handed_out(each) for name, each in joined(self.layout.outputs, self.real_outputs).items()}

    @property
    def real_outputs(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(self.arrays[output_array(name)]) for name in self.layout.outputs}

    def _of_kind(self, kind: InputKind) -> dict[str, np.ndarray]:
        found = {}
        for whole in dict.fromkeys(each.whole for each in self.layout.inputs if each.kind is kind):
            components = self.layout.input_components.get(whole.name, Components())
            parts = [np.asarray(self.arrays[each.name]) for each in whole.parts(components)]
            values = components.for_user(np.stack(parts, axis=-1)) if components else parts[0]
            found[whole.key] = self._handed_out(values)
        return found

    def _handed_out(self, values: np.ndarray) -> np.ndarray:
        """An array for the user. It is read-only if it is a mere copy, in which a change would be lost."""
        in_memory = [each for each in self.arrays.values() if isinstance(each, np.ndarray)]
        return values if any(np.may_share_memory(values, each) for each in in_memory) else _read_only(values)

    @property
    def f_grid(self) -> list[np.ndarray]:
        """The coordinates of the sensors, at which f and the fields are given.

        Returns
        -------
        list of ndarray
            A vector for each of x, y and z: the nodes of that axis of a grid, or else that coordinate of all nodes.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x])
        >>> data.f_grid[0].tolist()
        [0.0, 0.5, 1.0]
        """
        return [_read_only(each) for each in self.layout.sensors.coordinates]

    @property
    def u_grid(self) -> list[np.ndarray]:
        """The coordinates of the output nodes, at which u is given.

        Returns
        -------
        list of ndarray
            A vector for each of x, y and z: the nodes of that axis of a grid, or else that coordinate of all nodes.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> f, u, x = [[0, 1, 0], [1, 2, 1]], [[0, 0.1, 0], [0, 0.2, 0]], [0, 0.5, 1]
        >>> data = pg.Dataset.from_arrays(f, u, [x])
        >>> data.u_grid[0].tolist()
        [0.0, 0.5, 1.0]
        """
        return [_read_only(each) for each in self.layout.nodes.coordinates]

    @property
    def f_weights(self) -> np.ndarray:
        """The quadrature weights at `f_grid`. The sum of their products with values there is an integral.

        Returns
        -------
        numpy.ndarray
            One weight for each sensor, in the shape of one sample without components.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> float(pg.generate(rod, samples=2).f_weights.sum().round(9))
        1.0
        """
        return _read_only(self.layout.sensors.volumes)

    @property
    def u_weights(self) -> np.ndarray:
        """The quadrature weights at `u_grid`. The sum of their products with values there is an integral.

        Returns
        -------
        numpy.ndarray
            One weight for each output node, in the shape of one sample without components.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> float(pg.generate(rod, samples=2).u_weights.sum().round(9))
        1.0
        """
        return _read_only(self.layout.nodes.plain.volumes)

    @property
    def problem(self) -> Problem | None:
        """The problem from which the samples were generated. Imported data has none, nor has a Nutils form's file."""
        if not is_generated(self.origin):
            return None
        if self.generated_from is not None or "problem_definition" not in self.origin:
            return self.generated_from
        return Problem.restored(self.origin["problem_definition"], self.layout.sensors.mesh)

    @property
    def indices(self) -> Any:
        """The `numbers` of the samples."""
        return range(len(self)) if self.numbers is None else self.numbers

    @property
    def inputs(self) -> dict[Input, np.ndarray]:
        return {each: np.asarray(self.arrays[each.name]) for each in self.layout.inputs}

    @property
    def loads(self) -> np.ndarray:
        """The inputs in which u is linear (f, fluxes, Dirichlet values, sources) in a row: (samples, load points)."""
        rows = [flat(np.asarray(self.arrays[load.name])) for load in self.layout.loads]
        return rows[0] if len(rows) == 1 else np.hstack([np.zeros((len(self), 0)), *rows])

    @property
    def response(self) -> np.ndarray:
        """The solutions minus the solution for zero inputs, if that is known."""
        return self.real_u - self.offset if self.offset is not None and self.offset.any() else self.real_u

    @property
    def offset_varies(self) -> bool:
        """Whether u for zero loads may change with the parameters."""
        if not self.layout.parameters or self.offset is None:
            return False
        return bool(self.offset.any() or (self.problem and self.problem.varying_faces))

    def __len__(self) -> int:
        return len(self.arrays["u"])

    def __repr__(self) -> str:
        f = f"f on {self.layout.sensors.shape}" if self.layout.forced else "no f"
        others = dict.fromkeys(each.whole.label for each in self.layout.inputs if each.kind is not FORCING)
        results = [f"u on {self.layout.nodes.shape}", *(f"output {name}" for name in self.layout.outputs)]
        return f"Dataset({', '.join([f'{len(self)} samples', f, *others, *results])})"

    @overload
    def __getitem__(self, rows: int) -> dict[str, Any]: ...

    @overload
    def __getitem__(self, rows: slice | Sequence[int] | np.ndarray) -> "Dataset": ...

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice) and (rows.step or 1) > 0:
            arrays = {name: values[rows] for name, values in self.arrays.items()}
            return replace(self, arrays=arrays, numbers=self.indices[rows])
        places = _places(rows, len(self))
        if not places.ndim:
            return self[int(places) : int(places) + 1]._only_sample()
        arrays = {name: _taken(values, places) for name, values in self.arrays.items()}
        arrays.pop("f_nodes", None)  # It would not follow a change of f. Models interpolate f in its place.
        return replace(self, arrays=arrays, numbers=np.asarray(self.indices)[places])

    def _only_sample(self) -> dict[str, Any]:
        """Copies of the first sample's values."""
        groups = {kind.keyword: self._of_kind(kind) for kind in INPUT_KINDS} | {"outputs": self.outputs}
        sample: dict[str, Any] = {
            keyword: {key: values[0].copy() for key, values in group.items()}
            for keyword, group in groups.items()
            if group
        }
        return sample | ({"f": sample["f"][""]} if "f" in sample else {}) | {"u": self.u[0].copy()}

    def with_outputs(self, stated: Any) -> "Dataset":
        """Imported data with the outputs that are `stated`, if any. They are computed from its solutions."""
        if not stated:
            return self
        layout = layout_with_outputs(self.layout, stated)
        blocks = [nodal_outputs(layout)(block.real_u) for block in self.blocks()]
        arrays = {output_array(name): np.concatenate([block[name] for block in blocks]) for name in layout.outputs}
        return replace(self, layout=layout, arrays=self.arrays | arrays)

    def without_sources(self) -> "Dataset":
        """The same samples with all sources at 0, if `source_responses` tells what that does to u."""
        if (responses := self.source_responses) is None:
            return self
        zeros = {each.name: np.zeros(len(self)) for each in self.layout.inputs if each.kind is SOURCE}

        def read(rows: range) -> np.ndarray:
            block = self[rows.start : rows.stop : rows.step]
            return block.real_u - np.tensordot(np.array([block.arrays[name] for name in zeros]).T, responses, 1)

        return replace(self, arrays=self.arrays | zeros | {"u": LazyRows(read, range(len(self)), responses.shape[1:])})

    def in_memory(self) -> "Dataset":
        return replace(self, arrays={name: np.asarray(values) for name, values in self.arrays.items()})

    def blocks(self, most: int = 4096, least: int = 16) -> Iterator["Dataset"]:
        """Consecutive slices of `least` to `most` samples, with about `BLOCK_VALUES` values each."""
        size = min(most, max(least, BLOCK_VALUES // (self.layout.sensors.size + self.layout.nodes.size)))
        return (self[start : start + size] for start in range(0, len(self), size))


def from_arrays_of(file: Any, rows: Callable[[Any], Any]) -> Dataset:
    """The data set in an open file, or in a mapping like one. `rows` turns an array of samples into `LazyRows`."""
    layout = read_layout(file)
    names = [name for name in array_axes(layout) if name != "f_nodes" or name in file]
    offset, responses, balance = (
        file[name][()] if name in file else None for name in ("u_offset", "u_sources", "balance")
    )
    origin, arrays = origin_in(hdf5.facts_of(file)), {name: rows(file[name]) for name in names}
    return Dataset(layout, arrays, offset, origin, file["sample"][()], responses, balance)


def _places(rows: Any, count: int) -> np.ndarray:
    """The rows that a number, a backward slice, a list of numbers or a mask selects. None of them is negative."""
    given = np.arange(count)[rows] if isinstance(rows, slice) else np.asarray(rows)
    if given.dtype == bool and given.shape == (count,):
        return np.flatnonzero(given)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise TypeError(
            f"A Dataset cannot be indexed by {rows!r:.60}. Use a whole number, a slice, a list of numbers, or a mask "
            "with one entry for each sample."
        )
    if (outside := given[(given < -count) | (given >= count)]).size:
        raise IndexError(f"The data set has {count} samples, so there is no sample {outside[0]}.")
    return np.where(given < 0, given + count, given).astype(int)


def _taken(values: Any, places: np.ndarray) -> np.ndarray:
    """These rows of an array. From a file, only they are read."""
    if isinstance(values, np.ndarray):
        return values[places]
    return np.concatenate([np.zeros((0, *values.shape[1:])), *(np.asarray(values[row : row + 1]) for row in places)])


def _read_only(values: np.ndarray) -> np.ndarray:
    view = values.view()
    view.flags.writeable = False
    return view


def _require_changed_in_place(name: str, assigned: object, held: np.ndarray) -> None:
    """Allow `data.u += noise`, which changes the array and then assigns it, but no assignment of another array."""
    if not (isinstance(assigned, np.ndarray) and assigned.__array_interface__ == held.__array_interface__):
        raise AttributeError(
            f"The array {name} of a data set cannot be replaced. Write into it, as in `data.{name}[:] = values`, or "
            "make a new data set with `Dataset.from_arrays`."
        )


def output_array(name: str) -> str:
    """The name of an output's array in a data set."""
    return f"output_{name}"


def array_axes(layout: Layout) -> dict[str, list[str]]:
    """The arrays that a data set can hold, each with its axes after `sample`."""
    inputs = {each.name: input_axes(layout, each) for each in layout.inputs}
    outputs: dict[str, list[str]] = {output_array(name): [] for name in layout.outputs}
    return inputs | outputs | {"u": node_axes(layout), "f_nodes": node_axes(layout)}


def write_blocks(path: str | Path, blocks: Iterable[Dataset], numbers: range | np.ndarray) -> None:
    """Copy consecutive blocks into one file. Their samples have these `numbers`."""
    if not (samples := len(numbers)):
        raise InputError(f"The data set is empty, so {path} is not written. Select at least one sample.")
    blocks = iter(blocks)
    first = next(blocks)
    with hdf5.create(path, "dataset", **first.origin) as writer:
        write_layout(writer, first.layout)
        writer.axis("sample", np.asarray(numbers))
        if first.offset is not None:
            writer.array("u_offset", first.offset, node_axes(first.layout))
        if first.source_responses is not None:
            writer.array("u_sources", first.source_responses, ["source", *node_axes(first.layout)])
        if first.balance is not None:
            writer.require_version(3)
            writer.array("balance", first.balance, ["input"])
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
    """Copy files of consecutive samples into one. An HDF5 virtual data set would read a missing file as zeros."""
    first = Dataset.from_file(shards[0])
    samples = 0
    for shard in shards:
        data = Dataset.from_file(shard)
        has_other_origin = any(data.origin.get(key) != first.origin.get(key) for key in IDENTIFYING_KEYS)
        if has_other_origin or data.indices[0] != first.indices[0] + samples:
            raise InputError(f"The file {shard} does not continue the samples of {shards[0]}. Delete it and run again.")
        samples += len(data)
    blocks = (block for shard in shards for block in Dataset.from_file(shard).blocks())
    write_blocks(path, blocks, first.indices[0] + np.arange(samples))
