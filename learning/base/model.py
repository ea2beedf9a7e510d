"""What all models share: how they are called and saved."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout, node_axes, write_layout
from pgvarmion.errors import InputError, located
from pgvarmion.geometry.grid import Grid, checked_axis
from pgvarmion.io import hdf5
from pgvarmion.learning.base.arguments import common_length, input_fields, parameter_values, require_finite
from pgvarmion.learning.base.familiarity import Familiarity
from pgvarmion.learning.base.tensors import as_tensor, resample
from pgvarmion.spaces.storage import write_functions
from pgvarmion.spaces.tensor import Functions, interpolate

Flux = Mapping[str, Any] | None
Parameters = Mapping[str, Any] | None


class Model(torch.nn.Module):
    """A solution operator û = offset + response(f, η; μ), in float64.

    Public: `predict` (or a call), `weighting_functions`, `save`, `f_grid` and `u_grid`.
    """

    architecture: ClassVar[str]
    like: Tensor
    offset: Tensor | None

    def __init__(self, layout: Layout, basis: Functions | None) -> None:
        super().__init__()
        self.layout = layout
        self.basis = basis
        self.record: dict[str, Any] = {}  # how the model was made
        self.losses = np.zeros(0)
        self.familiarity: Familiarity | None = None
        self.register_buffer("like", torch.zeros((), dtype=torch.float64), persistent=False)
        self.register_buffer("offset", None, persistent=False)

    def constant(self, name: str, values: Any) -> None:
        """Keep a derived array that follows the model's device and precision, and is not saved."""
        values = as_tensor(values, self.like).contiguous()
        # Round-off around zero would be denormal in float32, and slow down every product.
        self.register_buffer(name, values * (values.abs() > 1e-18 * values.abs().max()), persistent=False)

    def set_offset(self, values: np.ndarray | None) -> None:
        self.offset = as_tensor(values.ravel(), self.like) if values is not None and values.any() else None

    def trained_on(self, data: Dataset, name: str, started: float) -> Self:
        """Finish training that began at the `time.perf_counter` reading `started`."""
        self.set_offset(data.offset)
        self.familiarity = Familiarity.from_training(data)
        self.record |= {("data_seed" if key == "seed" else key): value for key, value in data.origin.items()}
        self.record |= {
            "model": name,
            "train_samples": len(data),
            "train_seconds": time.perf_counter() - started,
        }
        return self.requires_grad_(False)

    @property
    def f_grid(self) -> list[np.ndarray]:
        return list(self.layout.sensors.nodes)

    @property
    def u_grid(self) -> list[np.ndarray]:
        return list(self.layout.nodes.nodes)

    @property
    def parameter_count(self) -> int:
        return sum(weights.numel() for weights in self.parameters())

    def response(self, inputs: Tensor, mu: Tensor | None, points: np.ndarray | None) -> Tensor:
        """(samples, inputs) and (samples, parameters) -> (samples, points), at the output nodes if None."""
        raise NotImplementedError

    def foreign_response(
        self, fields: list[Tensor], sensors: Grid, mu: Tensor | None, points: np.ndarray | None
    ) -> Tensor:
        """The response to inputs at other sensors, which are interpolated to the model's own."""
        return self.response(self.resampled(fields, sensors, self.layout.sensors), mu, points)

    def resampled(self, fields: list[Tensor], source: Grid, target: Grid) -> Tensor:
        grids = zip(fields, self.layout.input_grids(source), self.layout.input_grids(target), strict=True)
        return torch.cat([resample(*entry).flatten(1) for entry in grids], dim=1)

    def forward(
        self,
        f: Any,
        flux: Flux = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
    ) -> Tensor:
        """As `predict`, but always a tensor."""
        layout = self.layout
        sensors = layout.sensors if f_grid is None else self.sensors_at(f_grid)
        points = None if points is None else layout.checked_points(points)
        fields, single = input_fields(layout, sensors, self.unflattened(f, sensors), flux, self.like)
        parts = common_length([*fields, *parameter_values(layout, parameters, self.like)])
        fields, columns = parts[: len(fields)], parts[len(fields) :]
        mu = torch.stack(columns, dim=1) if columns else None
        if sensors is layout.sensors:
            rows = [field.flatten(1) for field in fields]
            u = self.response(torch.cat(rows, dim=1) if len(rows) > 1 else rows[0], mu, points)
        else:
            u = self.foreign_response(fields, sensors, mu, points)
        if not u[:, :1].isfinite().all():  # every output depends on every input, so one of them tells
            require_finite(layout, fields)
        if self.offset is not None:
            u = u + self.from_nodes(self.offset[None], points)
        if points is None:
            u = u.reshape(len(u), *layout.nodes.shape)
        return u[0] if single and all(np.ndim(value) == 0 for value in (parameters or {}).values()) else u

    def predict(
        self,
        f: Any,
        flux: Flux = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
    ) -> Any:
        """The solutions: (samples, *u_grid), or (samples, n) at (n, d) `points`.

        f: (samples, *f_grid). One sample without that axis, a number, an expression or a callable gives one
            solution without it.
        flux: {face: (samples, *sensors along the face)}, or single samples. A face left out has no flux.
        parameters: {name: a number or (samples,)}.
        f_grid: the nodes of each axis, if f and the fluxes are not given at the model's own sensors.

        Arrays give an array. If any input is a tensor, so is the result, and it is differentiable.
        """
        named = [value for group in (flux, parameters) if isinstance(group, Mapping) for value in group.values()]
        if any(isinstance(value, Tensor) for value in (f, *named)):
            return self(f, flux, parameters, points, f_grid)
        with torch.no_grad():
            return self(f, flux, parameters, points, f_grid).cpu().numpy()

    def unflattened(self, f: Any, sensors: Grid) -> Any:
        """A model of flattened fields takes them flattened in the same order."""
        order, shape = self.record.get("source", {}).get("order"), sensors.shape
        if not order or getattr(f, "shape", ())[-1:] != (sensors.size,):
            return f
        f = as_tensor(f, self.like).unflatten(-1, shape if order == "C" else shape[::-1])
        return f if order == "C" else f.transpose(-1, -len(shape))

    def unseen_share(self, f: Any, flux: Flux = None, f_grid: Sequence[Any] | None = None) -> np.ndarray:
        """For each sample, the share of the inputs' norm that the training inputs do not span."""
        assert self.familiarity is not None
        sensors = self.layout.sensors if f_grid is None else self.sensors_at(f_grid)
        fields = common_length(input_fields(self.layout, sensors, f, flux, self.like)[0])
        if sensors is not self.layout.sensors:
            fields = [self.resampled(fields, sensors, self.layout.sensors)]
        return self.familiarity.unseen_share(torch.cat([part.flatten(1) for part in fields], dim=1).cpu().numpy())

    def sensors_at(self, f_grid: Sequence[Any]) -> Grid:
        layout = self.layout
        with located("f_grid"):
            axes = [f_grid] if layout.dimension == 1 and np.ndim(f_grid[0]) == 0 else list(f_grid)
            if len(axes) != layout.dimension:
                raise InputError(f"has {len(axes)} axes; the model has {layout.dimension}")
            grid = Grid.from_nodes([checked_axis(nodes) for nodes in axes], layout.box)
            ends = layout.checked_points([[x.min() for x in grid.nodes], [x.max() for x in grid.nodes]])
            gaps = np.abs(ends - np.array(layout.box).T).max(axis=0)
            if any(gap > 2 * np.abs(np.diff(x)).max() for gap, x in zip(gaps, grid.nodes, strict=True)):
                raise InputError(f"covers only a part of the domain {layout.box}; give f in all of it")
        return layout.sensors if grid.matches(layout.sensors) else grid

    def from_nodes(self, values: Tensor, points: np.ndarray | None) -> Tensor:
        """Fixed (n, nodes) values at `points`, by cubic splines."""
        if points is None:
            return values
        nodal = values.detach().cpu().numpy().reshape(-1, *self.layout.nodes.shape)
        return as_tensor(interpolate(nodal, self.layout.nodes, self.layout.box).at(points), self.like)

    def weighting_functions(self, points: Any, parameters: Parameters = None) -> np.ndarray:
        """The learned ψ = M 𝒩 at (n, d) `points`: (modes, n)."""
        raise InputError(f"{self.record.get('model')} has no weighting functions; use a PG-VarMiON model")

    def rows(self, data: Dataset) -> tuple[Tensor, Tensor | None]:
        """The inputs and parameters of stored samples, as `response` takes them."""
        return as_tensor(data.inputs, self.like), scaled_parameters(self.layout, data, self.like)

    def stored_response(self, data: Dataset) -> Tensor:
        return self.response(*self.rows(data), None)

    def predict_samples(self, data: Dataset) -> np.ndarray:
        """(samples, *nodes) for data with the model's layout."""
        with torch.no_grad():
            u = self.stored_response(data)
            u = u if self.offset is None else u.add_(self.offset)
        return u.cpu().numpy().reshape(-1, *self.layout.nodes.shape)

    def save(self, path: str | Path) -> None:
        """Write the model to an HDF5 file, which `pgvarmion.load` reads."""
        with hdf5.create(path, "model", architecture=self.architecture, **self.record) as writer:
            write_layout(writer, self.layout)
            if self.basis is not None:
                write_functions(writer, "phi", self.basis)
            if self.offset is not None:
                offset = self.offset.cpu().numpy().reshape(self.layout.nodes.shape)
                writer.array("u_offset", offset, node_axes(self.layout))
            if len(self.losses):
                writer.array("loss", self.losses, ["epoch"])
            if self.familiarity:
                self.familiarity.write(writer)
            self.write_weights(writer)

    def write_weights(self, writer: hdf5.Writer) -> None:
        raise NotImplementedError

    @classmethod
    def read(cls, file: h5py.File, layout: Layout) -> Self:
        raise NotImplementedError


def scaled_parameters(layout: Layout, data: Dataset, like: Tensor) -> Tensor | None:
    columns = parameter_values(layout, data.parameters, like)
    return torch.stack(columns, dim=1) if columns else None
