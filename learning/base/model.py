"""What all models share: how they are called and saved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.learning.base.arguments import Batch, make_batch, sensors_at, stored_mu
from pgvarmion.learning.base.familiarity import Familiarity
from pgvarmion.learning.base.model_file import save_model
from pgvarmion.learning.base.tensors import as_tensor
from pgvarmion.problem.inputs import Input, by_input, is_labelled
from pgvarmion.spaces.tensor import Functions, interpolate

Flux = Mapping[str, Any] | None
Parameters = Mapping[str, Any] | None


class Model(torch.nn.Module):
    """A solution operator û = offset + response(f, η; μ), in float64.

    Public: `predict` (or a call), `weighting_functions`, `save`, `f_grid` and `u_grid`.
    """

    architecture: ClassVar[str]
    placement: Tensor  # holds no data, and follows the module's precision and device
    offset: Tensor | None

    def __init__(self, layout: Layout, basis: Functions | None) -> None:
        super().__init__()
        self.layout = layout
        self.basis = basis
        self.record: dict[str, Any] = {}  # how the model was made
        self.losses = np.zeros(0)
        self.familiarity: Familiarity | None = None
        self.register_buffer("placement", torch.zeros((), dtype=torch.float64), persistent=False)
        self.register_buffer("offset", None, persistent=False)

    def as_tensor(self, values: Any) -> Tensor:
        return as_tensor(values, self.placement.dtype, self.placement.device)

    def constant(self, name: str, values: Any) -> None:
        """Keep a derived array that follows the model's device and precision, and is not saved."""
        values = self.as_tensor(values).contiguous()
        # Round-off around zero would be denormal in float32, and slow down every product.
        self.register_buffer(name, values * (values.abs() > 1e-18 * values.abs().max()), persistent=False)

    def set_offset(self, values: np.ndarray | None) -> None:
        self.offset = self.as_tensor(values.ravel()) if values is not None and values.any() else None

    @property
    def f_grid(self) -> list[np.ndarray]:
        return list(self.layout.sensors.nodes)

    @property
    def u_grid(self) -> list[np.ndarray]:
        return list(self.layout.nodes.nodes)

    @property
    def parameter_count(self) -> int:
        return sum(weights.numel() for weights in self.parameters())

    def response(self, loads: Tensor, mu: Tensor | None, points: np.ndarray | None) -> Tensor:
        """(samples, load points) and (samples, parameters) -> (samples, points), at the output nodes if None."""
        raise NotImplementedError

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Tensor:
        """The same for loads at any sensors, which are interpolated to the model's own."""
        return self.response(batch.rows(self.layout.sensors), batch.mu, points)

    def batch(self, inputs: Mapping[Input, Any], f_grid: Sequence[Any] | None) -> Batch:
        source = self.record.get("source", {})
        if any(is_labelled(value) for value in inputs.values()):
            from pgvarmion.data.new_inputs import read_inputs  # plain arrays need none of the readers

            inputs, f_grid = read_inputs(self.layout, source, inputs, f_grid)
        return make_batch(self.layout, inputs, sensors_at(self.layout, f_grid), source.get("order"), self.as_tensor)

    def forward(
        self,
        f: Any,
        flux: Flux = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
    ) -> Tensor:
        """As `predict`, but always a tensor."""
        points = None if points is None else self.layout.checked_points(points)
        batch = self.batch(by_input({"f": f, "flux": flux, "parameters": parameters}), f_grid)
        u = self.batch_response(batch, points)
        if not u[:, :1].isfinite().all():  # every output depends on every input, so one of them tells
            batch.require_finite()
        if self.offset is not None:
            u = u + self.from_nodes(self.offset[None], points)
        if points is None:
            u = u.reshape(len(u), *self.layout.nodes.shape)
        return u[0] if batch.unbatched else u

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
        inputs = by_input({"f": f, "flux": flux, "parameters": parameters})
        if any(isinstance(value, Tensor) for value in inputs.values()):
            return self(f, flux, parameters, points, f_grid)
        with torch.no_grad():
            return self(f, flux, parameters, points, f_grid).cpu().numpy()

    def unseen_share(self, inputs: Mapping[Input, Any], f_grid: Sequence[Any] | None) -> np.ndarray:
        """For each sample, the share of the loads' norm that the training loads do not span."""
        assert self.familiarity is not None
        return self.familiarity.unseen_share(self.batch(inputs, f_grid).rows(self.layout.sensors).cpu().numpy())

    def from_nodes(self, values: Tensor, points: np.ndarray | None) -> Tensor:
        """Fixed (n, nodes) values at `points`, by cubic splines."""
        if points is None:
            return values
        nodal = values.detach().cpu().numpy().reshape(-1, *self.layout.nodes.shape)
        return self.as_tensor(interpolate(nodal, self.layout.nodes, self.layout.box).at(points))

    def weighting_functions(self, points: Any, parameters: Parameters = None) -> np.ndarray:
        """The learned ψ = M 𝒩 at (n, d) `points`: (modes, n)."""
        raise InputError(f"{self.record.get('model')} has no weighting functions; use a PG-VarMiON model")

    def rows(self, data: Dataset) -> tuple[Tensor, Tensor | None]:
        """The inputs and parameters of stored samples, as `response` takes them."""
        in_our_order = replace(data, layout=self.layout)
        return self.as_tensor(in_our_order.loads), stored_mu(self.layout, data, self.as_tensor)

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
        save_model(self, path)

    def write_weights(self, writer: hdf5.Writer) -> None:
        raise NotImplementedError

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        raise NotImplementedError
