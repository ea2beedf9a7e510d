"""What all models share: how they are called, how they estimate their errors, and how they are saved."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout, node_axes, write_layout
from pgvarmion.data.probes import Probes
from pgvarmion.errors import InputError, warn
from pgvarmion.io import hdf5
from pgvarmion.learning.estimators.from_data import neighbour_estimator, posterior_estimator
from pgvarmion.learning.estimators.kinds import AdjointEstimator, Estimator, ResidualEstimator
from pgvarmion.learning.estimators.validation import TINY, offset_excess, visible_errors
from pgvarmion.learning.inputs import checks
from pgvarmion.learning.inputs.batch import Batch, make_batch
from pgvarmion.learning.inputs.sensors import errors_at_edges, projected_loads
from pgvarmion.learning.inputs.training_range import NONLINEAR, TrainingRange, Trust
from pgvarmion.learning.inputs.training_span import unspanned_share
from pgvarmion.learning.numerics.state_dicts import guard_state_dict
from pgvarmion.learning.numerics.tensors import as_tensor, is_transformed, resample
from pgvarmion.problem.inputs import Input, by_input, is_labelled
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.storage import write_functions

ByFace = Mapping[str, Any] | None
Parameters = Mapping[str, Any] | None
_HARMLESS_CANCELLATION = 1.5


class Response(NamedTuple):
    """The part û − offset of a prediction that the inputs cause."""

    values: Tensor  # (samples, points)
    coefficients: Tensor | None  # the coefficients in the trial basis, or nodal values; None if they were not needed


class Model(torch.nn.Module):
    """A learned solution operator, which predicts u from the inputs and estimates its own error.

    Get one from `pgvarmion.fit` or `pgvarmion.load`. It is a `torch.nn.Module` in float64. Its public members are
    `predict`, a call, `estimate_error`, `weighting_functions`, `save`, `f_grid` and `u_grid`. All others are internal,
    and so are its constructor and its subclasses.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> model = pg.fit(pg.generate(rod, samples=50))
    >>> isinstance(model, pg.Model)
    True
    """

    architecture: ClassVar[str]
    placement: Tensor  # This tensor holds no data. It only records the module's precision and device.
    offset: Tensor | None  # u for zero inputs, at the output nodes

    def __init__(self, layout: Layout, basis: Functions | None) -> None:
        super().__init__()
        self.layout = layout
        self.basis = basis
        self.record: dict[str, Any] = {}  # how the model was made
        self.losses = np.zeros(0)
        self.estimator: Estimator | None = None
        self.training_range = TrainingRange()
        self.offset_values = np.zeros(layout.nodes.shape)
        guard_state_dict(self)
        self.register_buffer("placement", torch.zeros((), dtype=torch.float64), persistent=False)
        self.register_buffer("offset", None, persistent=False)

    @property
    def f_grid(self) -> list[np.ndarray]:
        """The sensors, at which the model takes f.

        Returns
        -------
        list of numpy.ndarray
            On a grid, the nodes of each axis. On a mesh, x, y and z of every node.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> [nodes.shape for nodes in model.f_grid]
        [(40,)]
        """
        return self.layout.sensors.coordinates

    @property
    def u_grid(self) -> list[np.ndarray]:
        """The output nodes, at which the model gives u unless it is asked for other points.

        Returns
        -------
        list of numpy.ndarray
            On a grid, the nodes of each axis. On a mesh, x, y and z of every node.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> [nodes.shape for nodes in model.u_grid]
        [(200,)]
        """
        return self.layout.nodes.coordinates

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
        """Predict the solutions as a tensor, without checking them. This is what `model(...)` calls.

        Parameters
        ----------
        f, flux, parameters, points, f_grid, dirichlet, fields
            As in `predict`.

        Returns
        -------
        torch.Tensor
            The solutions, in the shape that `predict` gives.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> import torch
        >>> f = torch.ones(40, dtype=torch.float64, requires_grad=True)
        >>> model(f, points=[[0.5]]).sum().backward()
        >>> f.grad.shape
        torch.Size([40])
        """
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
        """Predict the solutions for the inputs, and warn if their estimated error is large.

        Parameters
        ----------
        f : array, tensor, number, str or callable, optional
            The forcing: (samples, *f_grid) values, or one sample without the first axis, or a number, an expression
            or a callable that takes one array per coordinate. Leave it out if the training data had no f. On a
            mesh it may be a dict by region.
        flux : dict, optional
            For each Neumann face, (samples, *sensors along the face) values, or one sample for all, given like f. A
            face that is left out has no flux.
        parameters : dict, optional
            For each parameter, one number or (samples,) values.
        points : array of shape (n, d), optional
            Where to give u. By default it is given at `u_grid`.
        f_grid : list of arrays, optional
            The nodes of each axis, if f, the fluxes and the fields are not given at the model's own sensors.
        dirichlet : dict, optional
            For each face on which u is an input, its values there, given like a flux.
        fields : dict, optional
            For each coefficient field, its values, given like f.
        check : bool, default True
            Whether to estimate the error. Inputs that are being differentiated are never checked.

        Returns
        -------
        numpy.ndarray or torch.Tensor
            (samples, *u_grid), or (samples, n) at `points`. The first axis is left out if no input has one. If any
            input is a tensor, so is the result, and it is differentiable.

        Warns
        -----
        AccuracyWarning
            If the estimated error is above 3 % (1.2 % for a rough estimate), if an input or the result lies outside its
            range in training, or if the model or its data was made with a warning.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.predict("8", points=[[0.25], [0.5]]).round(2)
        array([0.75, 1.  ])
        >>> model.predict(pg.generate(rod, samples=3, seed=1).f).shape
        (3, 200)
        """
        inputs = by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters})
        if any(isinstance(value, Tensor) for value in inputs.values()):
            return self.checked(inputs, f_grid, points, check)[0]
        with torch.no_grad():
            return self.checked(inputs, f_grid, points, check)[0].cpu().numpy()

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
        """Estimate the relative error ‖u − û‖ / ‖u‖ of the prediction for the inputs. It is no bound.

        The norm is the model's, over the whole domain. ‖u‖ leaves out any part that does not depend on the inputs.

        Parameters
        ----------
        f, flux, parameters, f_grid, dirichlet, fields
            As in `predict`.
        points : optional
            Not used. It is accepted so that the arguments of `predict` can be passed on.

        Returns
        -------
        numpy.ndarray or float
            (samples,) estimates, or one number for a single sample.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> bool(model.estimate_error("1 + x") < 0.01)
        True
        """
        if self.estimator is None:
            raise InputError("This model comes from a file without an error estimate. To get one, fit it again.")
        inputs = by_input({"f": f, "flux": flux, "dirichlet": dirichlet, "fields": fields, "parameters": parameters})
        with torch.no_grad():
            batch = self.batch(inputs, f_grid).detached()
            batch.require_finite()
        errors = self._estimate(batch, None)[1]
        return errors[0] if batch.unbatched else errors

    def weighting_functions(self, points: Any, parameters: Parameters = None, *, fields: ByFace = None) -> np.ndarray:
        """Evaluate the learned weighting functions ψ_i, with which (û, φ_i) = (f, ψ_i) for each trial function φ_i.

        Only the PG-VarMiON models and `learned-form` have them.

        Parameters
        ----------
        points : array of shape (n, d)
            Where to evaluate them.
        parameters : dict, optional
            One number for each parameter.
        fields : dict, optional
            One sample of each coefficient field.

        Returns
        -------
        numpy.ndarray
            (modes, n) values.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50), basis="sines-5")
        >>> model.weighting_functions([[0.2], [0.5], [0.8]]).shape
        (5, 3)
        """
        raise InputError(f"{self.record.get('model')} has no weighting functions. Use a PG-VarMiON model.")

    def save(self, path: str | Path) -> None:
        """Write the model to an HDF5 file, which `pgvarmion.load` reads.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. An existing one is replaced only when the new one is complete.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.save("model.h5")
        """
        with hdf5.create(path, "model", architecture=self.architecture, **self.record) as writer:
            write_layout(writer, self.layout)
            if self.basis is not None:
                write_functions(writer, "phi", self.basis)
            if self.offset is not None:
                writer.array("u_offset", self.offset_values, node_axes(self.layout))
            if len(self.losses):
                writer.array("loss", self.losses, ["epoch"])
            self.training_range.write(writer)
            if self.estimator is not None:
                self.estimator.write(writer)
            self.write_weights(writer)

    # Each architecture must define these methods.

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Response:
        """The response at (n, d) points, or at the output nodes if they are None."""
        raise NotImplementedError

    def write_weights(self, writer: hdf5.Writer) -> None:
        raise NotImplementedError

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        raise NotImplementedError

    # An architecture may override these methods.

    @property
    def has_weighting_functions(self) -> bool:
        return False

    @property
    def parameter_count(self) -> int:
        return sum(weights.numel() for weights in self.parameters())

    @property
    def is_nonlinear(self) -> bool:
        """Whether the equation is nonlinear, as far as the model knows."""
        return self.layout.nonlinear

    @property
    def verified_error(self) -> float:
        """Below this estimate, a prediction is known to solve the equation, even outside the training range."""
        return 0.0

    @property
    def default_remedy(self) -> str:
        """What the warning of a large error advises if the inputs show no cause."""
        if self.layout.fields:
            return "train on more samples like these"
        if not self.layout.loads:
            return "add training samples near these parameters"
        return "use a larger basis, or more training samples if `pgvarmion evaluate` shows a small projection error"

    def batch_coefficients(self, batch: Batch) -> Tensor:
        """The `coefficients` of the response, without its values where that is cheaper."""
        coefficients = self.batch_response(batch, None).coefficients
        assert coefficients is not None
        return coefficients

    def sketch(self, tests: np.ndarray) -> np.ndarray:
        """The matrix that takes the `coefficients` of a response to d_k·û, for the (K, nodes) tests d_k."""
        return tests.T

    def stored_response(self, data: Dataset) -> Tensor:
        """The (samples, nodes) response for stored samples with the model's layout."""
        return self.batch_response(self.stored_batch(data), None).values

    def nodal_response(self, batch: Batch, coefficients: Tensor) -> Tensor:
        """The (samples, nodes) response that has these `coefficients`."""
        return coefficients

    def trust(self, data: Dataset) -> Trust:
        """How far beyond the training data the model's estimator, which has been made, can be trusted."""
        assert self.estimator is not None
        if self.is_nonlinear:
            return NONLINEAR
        if "problem_definition" in data.origin:
            return Trust()
        error, unexplained = self.estimator.validation_error, float(getattr(self.estimator, "level", 0))
        if error > unspanned_share(data):
            unexplained = max(unexplained, error)
        return Trust.of_linear_fit(error, unexplained * offset_excess(data))

    def make_estimator(self, data: Dataset, validation: Any, probes: Probes | None) -> Estimator:
        """The model's error estimator, from its training data, its trainer's validation results and the PDE's probes.

        With fields, the model must not have trained on the last `validation_count(data)` samples.
        """
        tests = data.layout.norm.random_tests() if probes is None else probes.tests
        sketch = self.sketch(tests)
        if probes is None and data.layout.ranges:
            return neighbour_estimator(self.predict_samples, self.stored_batch, sketch, data, validation)
        if probes is None:
            return posterior_estimator(sketch, tests, data)
        if probes.anchors is None:
            return AdjointEstimator(sketch, probes.loads[0])
        return ResidualEstimator(sketch, probes.loads, probes.anchors, probes.forms, factors=probes.factors)

    def true_loads(self, batch: Batch) -> Tensor:
        """The loads that the error estimate takes for the true ones: (samples, load points)."""
        return projected_loads(batch)

    def relative_errors(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        """The estimated error of each prediction. The `loads` are those of `true_loads`."""
        assert self.estimator is not None
        return self.estimator(batch, loads, coefficients)

    # These methods are the same for all architectures.

    def as_tensor(self, values: Any) -> Tensor:
        return as_tensor(values, self.placement.dtype, self.placement.device)

    def constant(self, name: str, values: Any) -> None:
        """Keep a derived array as a buffer that follows the model's device and precision, and is not saved."""
        values = self.as_tensor(values).contiguous()
        # Round-off around zero would be denormal in float32, and slow down every product.
        self.register_buffer(name, values * (values.abs() > 1e-18 * values.abs().max()), persistent=False)

    def set_offset(self, values: np.ndarray | None) -> None:
        self.offset_values = np.zeros(self.layout.nodes.shape) if values is None else values
        self.offset = self.as_tensor(self.offset_values.ravel()) if self.offset_values.any() else None

    def batch(self, inputs: Mapping[Input, Any], f_grid: Any) -> Batch:
        """A caller's inputs as tensors, checked against the model's layout."""
        source = self.record.get("source", {})
        if f_grid is not None and not (self.layout.loads or self.layout.fields):
            raise InputError("f_grid: the training data had no f, so leave f_grid out.")
        if any(is_labelled(value) for value in inputs.values()):
            from pgvarmion.data.importer.new_inputs import read_inputs  # plain arrays need none of the readers

            inputs, f_grid = read_inputs(self.layout, source, inputs, f_grid)
        return make_batch(self.layout, inputs, f_grid, source.get("order"), self.as_tensor)

    def stored_batch(self, data: Dataset) -> Batch:
        """The inputs of stored samples with the model's layout."""
        return self.batch(data.inputs, None)

    @property
    def load_ranges(self) -> np.ndarray | None:
        """The least and the greatest value of each load in training, if the model depends on them: (loads, 2)."""
        return self.training_range.loads

    def checked(
        self, inputs: Mapping[Input, Any], f_grid: Any, points: Any, check: bool = True
    ) -> tuple[Tensor, np.ndarray | None]:
        """The solutions, and the estimates of their errors if any were made. This gives the warnings of `predict`."""
        batch = self.batch(inputs, f_grid)
        u, coefficients = self._solutions(batch, points)
        if not check or batch.is_differentiated:
            return u, None
        checks.repeat_warnings(self.record.get("warnings", []))
        if f_grid is None and not any(map(is_labelled, inputs.values())):
            checks.warn_of_even_spacing(batch)
        span, on_nodes = self.training_range.span, u if points is None else None
        if self.estimator is None:
            self._warn_outside_training_range(batch, coefficients, on_nodes)
            if span:
                checks.warn_of_unfamiliar_inputs(batch, span)
            return u, None
        loads, errors = self._estimate(batch, coefficients)
        if not (errors < self.verified_error).all():
            self._warn_outside_training_range(batch, coefficients, on_nodes)
        level = checks.warning_level(self.estimator.validation_error)
        if not (errors <= level).all():
            is_large = ~(self._visible_errors(batch, coefficients, errors) <= level)
            remedy = self._remedy(batch, coefficients, errors)
            checks.warn_of_large_errors(batch, loads, np.where(is_large, errors, 0), level, span, remedy)
        return u, errors

    @torch.no_grad()
    def _remedy(self, batch: Batch, coefficients: Tensor | None, errors: np.ndarray) -> str:
        """What a warning advises if the inputs show no cause of the largest of the estimated `errors`."""
        if "edge_errors" in self.record:
            coefficients = self.batch_coefficients(batch) if coefficients is None else coefficients
            if (self._error_of_mesh(batch, coefficients) > errors / 2**0.5)[errors.argmax()]:
                return "u jumps where its input meets the fixed value of another face, so refine the mesh there"
        return self.default_remedy

    @torch.no_grad()
    def _visible_errors(self, batch: Batch, coefficients: Tensor | None, errors: np.ndarray) -> np.ndarray:
        """The estimated `errors`, scaled down where the response is hard to see beside the rest of û."""
        assert self.estimator is not None
        if self.offset is None:
            return errors
        coefficients = self.batch_coefficients(batch) if coefficients is None else coefficients
        response = self._response_array(batch, coefficients)
        return visible_errors(errors, response, self.offset_values, self.layout, self.estimator.floor)

    @torch.no_grad()
    def _warn_outside_training_range(self, batch: Batch, coefficients: Tensor | None, on_nodes: Tensor | None) -> None:
        """Check the inputs and the solutions, which the caller may already have `on_nodes`."""

        def solutions() -> Tensor:
            if on_nodes is not None:
                return on_nodes
            response = self.nodal_response(
                batch, self.batch_coefficients(batch) if coefficients is None else coefficients
            )
            return response if self.offset is None else response + self.offset

        is_nonlinear = self.is_nonlinear or self.layout.nonlinear
        for message in self.training_range.violations(batch, solutions, is_nonlinear) if len(batch) else ():
            warn(message)

    @torch.no_grad()
    def _estimate(self, batch: Batch, coefficients: Tensor | None) -> tuple[Tensor, np.ndarray]:
        """The `true_loads`, and the estimated error of each sample."""
        loads = self.true_loads(batch)
        coefficients = self.batch_coefficients(batch) if coefficients is None else coefficients
        errors = self.relative_errors(batch, loads, coefficients)
        if self.offset is not None and "problem_definition" not in self.record:
            # Such an offset is only an estimate, so u itself may be far smaller than u − offset.
            response = self.nodal_response(batch, coefficients)
            cancellation = response.norm(dim=1) / (response + self.offset).norm(dim=1)
            errors = errors * (cancellation / _HARMLESS_CANCELLATION).clamp(min=1)
        return loads, np.hypot(errors.cpu().numpy(), self._error_of_mesh(batch, coefficients))

    def _response_array(self, batch: Batch, coefficients: Tensor) -> np.ndarray:
        """The `nodal_response` as a (samples, *nodes) array."""
        return self.nodal_response(batch, coefficients).cpu().numpy().reshape(-1, *self.layout.nodes.shape)

    def _error_of_mesh(self, batch: Batch, coefficients: Tensor) -> Any:
        """The relative error that the solver found in the mesh of the training data, also where u jumps at an edge."""
        everywhere = self.record.get("discretisation_error", 0.0)
        if "edge_errors" not in self.record:
            return everywhere
        sizes = self.layout.norm(self._response_array(batch, coefficients)).clip(TINY)
        return np.hypot(everywhere, errors_at_edges(batch, self.record["edge_errors"]) / sizes)

    def _solutions(self, batch: Batch, points: Any) -> tuple[Tensor, Tensor | None]:
        """û in the shape that the caller gets, and the coefficients of the response."""
        points = None if points is None else self.layout.checked_points(points)
        u, coefficients = self.batch_response(batch, points)
        # Every output depends on every input, so the first output shows a NaN anywhere in them.
        if not is_transformed(u) and not u[:, :1].isfinite().all():
            batch.require_finite()
        if self.offset is not None:
            u = u + (self.offset if points is None else self.from_nodes(self.offset_values, points))
        if points is None:
            u = u.reshape(len(u), *self.layout.nodes.shape)
        return u[0] if batch.unbatched else u, coefficients

    def from_nodes(self, values: np.ndarray, points: np.ndarray | None) -> Tensor:
        """One function's values on the output nodes, interpolated at `points` if there are any: (1, points)."""
        if points is None:
            return self.as_tensor(values.reshape(1, -1))
        return self.as_tensor(self.layout.interpolant(values.reshape(1, *self.layout.nodes.shape)).at(points))

    def psi_at(self, points: np.ndarray, constants: Mapping[str, float]) -> np.ndarray:
        """The weighting functions, if each parameter and each field has the one value that `constants` names."""
        parameters = {name: constants[name] for name in self.layout.parameters}
        return self.weighting_functions(
            points, parameters, fields={name: constants[name] for name in self.layout.fields}
        )

    def psi_on_nodes(self, constants: Mapping[str, float]) -> np.ndarray:
        """`psi_at` the output nodes, which a mesh of sensors need not cover: (modes, *nodes)."""
        nodes = self.layout.nodes
        covered = self.layout.sensors.covered_part(nodes)
        psi = as_tensor(self.psi_at(covered.points, constants)).reshape(-1, *covered.shape)
        return resample(psi, covered, nodes).numpy()

    def predict_samples(self, data: Dataset) -> np.ndarray:
        """The (samples, *nodes) solutions for stored samples with the model's layout."""
        with torch.no_grad():
            u = self.stored_response(data)
            u = u if self.offset is None else u.add_(self.offset)
        return u.cpu().numpy().reshape(-1, *self.layout.nodes.shape)
