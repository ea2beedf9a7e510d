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
from pgvarmion.data.layout import Layout, node_axes, write_layout
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.inputs.batch import Batch, make_batch, sensors_at, stored_mu
from pgvarmion.learning.inputs.checks import (
    warn_of_even_spacing,
    warn_of_large_errors,
    warn_of_large_loads,
    warn_of_unfamiliar_inputs,
)
from pgvarmion.learning.inputs.sensors import projected_loads
from pgvarmion.learning.inputs.training_span import TrainingSpan
from pgvarmion.learning.numerics.state_dicts import guard_state_dict
from pgvarmion.learning.numerics.tensors import as_tensor, is_transformed, resample
from pgvarmion.problem.inputs import Input, by_input, is_labelled
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.storage import write_functions

ByFace = Mapping[str, Any] | None
Parameters = Mapping[str, Any] | None


class Model(torch.nn.Module):
    """A solution operator û = offset + response(f, η; μ), in float64.

    Public: `predict` (or a call), `estimate_error`, `weighting_functions`, `save`, `f_grid` and `u_grid`.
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
        self.training_span: TrainingSpan | None = None
        self.estimator: Estimator | None = None
        self.held_back_errors: np.ndarray | None = None  # of its last training samples, if a trainer has them
        self.load_ranges: np.ndarray | None = None  # if they matter: (loads, 2), the extremes in training
        self.offset_values = np.zeros(layout.nodes.shape)
        guard_state_dict(self)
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
        self.offset_values = np.zeros(self.layout.nodes.shape) if values is None else values
        self.offset = self.as_tensor(self.offset_values.ravel()) if self.offset_values.any() else None

    @property
    def f_grid(self) -> list[np.ndarray]:
        return self.layout.sensors.coordinates

    @property
    def u_grid(self) -> list[np.ndarray]:
        return self.layout.nodes.coordinates

    @property
    def parameter_count(self) -> int:
        return sum(weights.numel() for weights in self.parameters())

    @property
    def is_nonlinear(self) -> bool:
        """Whether the equation is, as far as the model knows."""
        return self.layout.nonlinear

    @property
    def has_weighting_functions(self) -> bool:
        return False

    @property
    def default_remedy(self) -> str:
        """For a large error of which no cause is seen in the inputs."""
        if self.layout.fields:
            return "train on more samples like these"
        if not self.layout.loads:
            return "add training samples near these parameters"
        return "use a larger basis, or more training samples if `pgvarmion evaluate` shows a low floor"

    def response(self, loads: Tensor, mu: Tensor | None, points: np.ndarray | None) -> Tensor:
        """(samples, load points) and (samples, parameters) -> (samples, points), at the output nodes if None."""
        raise NotImplementedError

    def coordinates(self, batch: Batch) -> Tensor:
        """The response as weights of the rows of `frame`. Loads at other sensors are interpolated to the model's."""
        coordinates = self.batch_response(batch, None)[1]
        assert coordinates is not None
        return coordinates

    @property
    def frame(self) -> Tensor | None:
        """(coordinates, nodes); None where the coordinates are the nodal values themselves."""
        return None

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> tuple[Tensor, Tensor | None]:
        """(samples, points), and the coordinates if they came with it."""
        u = self.response(batch.rows(self.layout.sensors), batch.mu, points)
        return u, u if points is None else None

    def batch(self, inputs: Mapping[Input, Any], f_grid: Any) -> Batch:
        source = self.record.get("source", {})
        if f_grid is not None and self.layout.f_grid is None:
            raise InputError("f_grid: the training data had no f; leave it out")
        if any(is_labelled(value) for value in inputs.values()):
            from pgvarmion.data.importer.new_inputs import read_inputs  # plain arrays need none of the readers

            inputs, f_grid = read_inputs(self.layout, source, inputs, f_grid)
        return make_batch(self.layout, inputs, sensors_at(self.layout, f_grid), source.get("order"), self.as_tensor)

    def forward(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
    ) -> Tensor:
        """As `predict` without its check, and always a tensor."""
        inputs = by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters})
        return self._solutions(self.batch(inputs, f_grid), points)[0]

    def predict(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        check: bool = True,
    ) -> Any:
        """The solutions: (samples, *u_grid), or (samples, n) at (n, d) `points`.

        f: (samples, *f_grid). One sample without that axis, a number, an expression or a callable gives one
            solution without it. Leave it out if the data had none.
        flux: {face: (samples, *sensors along the face)}, or single samples. A face left out has no flux.
        dirichlet: likewise, for each face on which u is an input.
        fields: {name: as f}.
        parameters: {name: a number or (samples,)}.
        f_grid: the nodes of each axis, if f, the fluxes and the fields are not given at the model's own sensors.
        check: whether to warn if the estimated error is large. Inputs that are being differentiated are not checked.

        Arrays give an array. If any input is a tensor, so is the result, and it is differentiable.
        """
        inputs = by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters})
        if any(isinstance(value, Tensor) for value in inputs.values()):
            return self.checked(inputs, f_grid, points, check)[0]
        with torch.no_grad():
            return self.checked(inputs, f_grid, points, check)[0].cpu().numpy()

    def checked(
        self, inputs: Mapping[Input, Any], f_grid: Any, points: Any, check: bool = True
    ) -> tuple[Tensor, np.ndarray | None]:
        """The solutions, and the estimates of their errors if any were made."""
        batch = self.batch(inputs, f_grid)
        u, coordinates = self._solutions(batch, points)
        if not check or batch.is_differentiated:
            return u, None
        if f_grid is None and not any(map(is_labelled, inputs.values())):
            warn_of_even_spacing(batch)
        if self.load_ranges is not None:
            warn_of_large_loads(batch, self.load_ranges, self.is_nonlinear)
        if self.estimator is None:
            if self.training_span:
                warn_of_unfamiliar_inputs(batch, self.training_span)
            return u, None
        loads, errors = self._estimate(batch, coordinates)
        warn_of_large_errors(batch, loads, errors, self.training_span, self.default_remedy)
        return u, errors

    def estimate_error(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
    ) -> Any:
        """An estimate of ‖u − û‖ / ‖u‖ for the inputs of `predict`: (samples,), or a number for a single sample.

        It is in the model's norm over the whole domain, whatever the `points`, and ‖u‖ leaves out any part that does
        not depend on the inputs. It is no bound.
        """
        if self.estimator is None:
            raise InputError("this model comes from a file without an error estimate; fit it again to get one")
        with torch.no_grad():
            batch = self.batch(
                by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters}),
                f_grid,
            ).detached()
            batch.require_finite()
        errors = self._estimate(batch, None)[1]
        return errors[0] if batch.unbatched else errors

    @torch.no_grad()
    def _estimate(self, batch: Batch, coordinates: Tensor | None) -> tuple[Tensor, np.ndarray]:
        assert self.estimator is not None
        loads = projected_loads(batch)
        coordinates = self.coordinates(batch) if coordinates is None else coordinates
        return loads, self.estimator(batch, loads, self.estimator_input(batch, loads, coordinates)).cpu().numpy()

    def estimator_input(self, batch: Batch, loads: Tensor, coordinates: Tensor, /) -> Tensor:
        """What the estimator is told of a prediction."""
        return coordinates

    def _solutions(self, batch: Batch, points: Any) -> tuple[Tensor, Tensor | None]:
        points = None if points is None else self.layout.checked_points(points)
        u, coordinates = self.batch_response(batch, points)
        if not is_transformed(u) and not u[:, :1].isfinite().all():  # every output depends on every input
            batch.require_finite()
        if self.offset is not None:
            u = u + (self.offset if points is None else self.from_nodes(self.offset_values, points))
        if points is None:
            u = u.reshape(len(u), *self.layout.nodes.shape)
        return u[0] if batch.unbatched else u, coordinates

    def from_nodes(self, values: np.ndarray, points: np.ndarray | None) -> Tensor:
        """Fixed values on the output nodes at `points`, interpolated: (1, points)."""
        nodes = self.layout.nodes
        if points is None:
            return self.as_tensor(values.reshape(1, -1))
        return self.as_tensor(self.layout.interpolant(values.reshape(1, *nodes.shape)).at(points))

    def weighting_functions(self, points: Any, parameters: Parameters = None, *, fields: ByFace = None) -> np.ndarray:
        """The learned ψ = M 𝒩 at (n, d) `points`: (modes, n)."""
        raise InputError(f"{self.record.get('model')} has no weighting functions; use a PG-VarMiON model")

    def psi_at(self, points: np.ndarray, constants: Mapping[str, float]) -> np.ndarray:
        """For one number for each parameter and each field."""
        parameters, fields = (
            {name: constants[name] for name in each} for each in (self.layout.parameters, self.layout.fields)
        )
        return self.weighting_functions(points, parameters, fields=fields)

    def psi_on_nodes(self, constants: Mapping[str, float]) -> np.ndarray:
        """(modes, *nodes). A mesh of sensors need not reach all output nodes."""
        nodes = self.layout.nodes
        covered = self.layout.sensors.covered_part(nodes)
        psi = as_tensor(self.psi_at(covered.points, constants)).reshape(-1, *covered.shape)
        return resample(psi, covered, nodes).numpy()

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
        layout = self.layout
        with hdf5.create(path, "model", architecture=self.architecture, **self.record) as writer:
            write_layout(writer, layout)
            if self.basis is not None:
                write_functions(writer, "phi", self.basis)
            if self.offset is not None:
                writer.array("u_offset", self.offset_values, node_axes(layout))
            if len(self.losses):
                writer.array("loss", self.losses, ["epoch"])
            if self.load_ranges is not None:
                writer.array("load_ranges", self.load_ranges, ["load", "end"])
            if self.training_span:
                self.training_span.write(writer)
            if self.estimator is not None:
                self.estimator.write(writer)
            self.write_weights(writer)

    def write_weights(self, writer: hdf5.Writer) -> None:
        raise NotImplementedError

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        raise NotImplementedError
