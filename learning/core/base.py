"""The state of a model, and the methods by which an architecture fills it in."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.outputs import OutputWeights
from pgvarmion.data.probes import Probes
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import Equation
from pgvarmion.io import hdf5
from pgvarmion.learning.core.weighted_outputs import WeightedOutputs
from pgvarmion.learning.estimators.from_data import neighbour_estimator, posterior_estimator
from pgvarmion.learning.estimators.kinds import AdjointEstimator, Estimator, ResidualEstimator
from pgvarmion.learning.estimators.validation import offset_excess
from pgvarmion.learning.inputs.batch import Batch, make_batch
from pgvarmion.learning.inputs.sensors import projected_loads
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.inputs.training_range import NONLINEAR, TrainingRange, Trust
from pgvarmion.learning.inputs.training_span import unspanned_share
from pgvarmion.learning.numerics.state_dicts import guard_state_dict
from pgvarmion.learning.numerics.symbols import (
    Combination,
    Symbol,
)
from pgvarmion.learning.numerics.tensors import as_tensor, interpolated
from pgvarmion.problem.components.splitting import split_inputs
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import Input, is_labelled
from pgvarmion.spaces.functions import Functions


class Response(NamedTuple):
    """The part û − offset of a prediction that the inputs cause."""

    values: Tensor  # (samples, points); the real components of one point count as consecutive points
    coefficients: Tensor | None  # the coefficients in the trial basis, or nodal values; None if they were not needed


class Surrogate(torch.nn.Module):
    """The internal base of `Model`, which adds the public methods."""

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
        self.balance: np.ndarray | None = None  # as in a data set
        self.weighted_outputs: WeightedOutputs | None = None
        self.output_calibration: dict[str, dict[str, float]] = {}
        guard_state_dict(self)
        self.register_buffer("placement", torch.zeros((), dtype=torch.float64), persistent=False)
        self.register_buffer("offset", None, persistent=False)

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

    def response_gradients(self, batch: Batch, coefficients: Tensor, points: np.ndarray) -> Tensor:
        """The (samples, n, d) gradients of the response at (n, d) points. By default they are of its interpolant."""
        nodes = self.layout.nodes
        values = self.nodal_response(batch, coefficients).unflatten(1, nodes.shape)
        return torch.stack([interpolated(values, each) for each in nodes.gradients_at(points)], dim=2)

    def finest_functions(self) -> np.ndarray | None:
        """The (n, *nodes) values of functions that vary about as fast as the model's error, if it knows any."""
        return None

    def formula(self, batch: SymbolicBatch) -> Combination | None:
        """The `batch_coefficients` for an export, or None if the few operations of symbols cannot give them exactly."""
        return None

    @property
    def has_output_remainder(self) -> bool:
        """Whether the `weighted_outputs` are those of a linear part, so that `output_remainder` has to be taken off."""
        return False

    def output_remainder(self, batch: Batch, coefficients: Tensor) -> Tensor:
        raise NotImplementedError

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

    def error_formula(self, batch: SymbolicBatch, coefficients: Combination) -> Symbol:
        """The `relative_errors` for an export, whose loads are values at the sensors."""
        assert self.estimator is not None
        return self.estimator.formula(batch, coefficients)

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

    def set_output_weights(self, weights: OutputWeights | None) -> None:
        self.weighted_outputs = None if weights is None else WeightedOutputs(weights, self.layout)

    def batch(self, inputs: Mapping[Input, Any], f_grid: Any) -> Batch:
        """A caller's inputs as tensors, checked against the model's layout."""
        source = self.record.get("source", {})
        if f_grid is not None and not (self.layout.loads or self.layout.fields):
            raise InputError("f_grid: the training data had no f, so leave f_grid out.")
        inputs = split_inputs(inputs, self.layout.input_components)
        has_labels = any(is_labelled(value) for value in inputs.values())
        if has_labels:
            from pgvarmion.data.importer.new_inputs import read_inputs  # plain arrays need none of the readers

            inputs, f_grid = read_inputs(self.layout, source, inputs, f_grid)
        batch = make_batch(self.layout, inputs, f_grid, source.get("order"), self.as_tensor)
        batch = replace(batch, has_stated_nodes=has_labels or f_grid is not None)
        return batch if self.balance is None else batch.balanced(self.as_tensor(self.balance))

    def stored_batch(self, data: Dataset) -> Batch:
        """The inputs of stored samples with the model's layout."""
        return self.batch(data.inputs, None)

    @property
    def load_ranges(self) -> np.ndarray | None:
        """The least and the greatest value of each load in training, if the model depends on them: (loads, 2)."""
        return self.training_range.loads

    def response_array(self, batch: Batch, coefficients: Tensor) -> np.ndarray:
        """The `nodal_response` as a (samples, *nodes) array."""
        return self.nodal_response(batch, coefficients).cpu().numpy().reshape(-1, *self.layout.nodes.shape)

    def solutions(self, batch: Batch, points: np.ndarray | None) -> tuple[Tensor, Tensor | None]:
        """û as (samples, n) at checked points or as (samples, *nodes), and the coefficients of the response."""
        u, coefficients = self.batch_response(batch, points)
        batch.require_finite_if_not(u)
        if self.offset is not None:
            u = u + (self.offset if points is None else self.from_nodes(self.offset_values, points))
        return u.unflatten(1, self.layout.nodes.shape) if points is None else u, coefficients

    @cached_property
    def problem(self) -> Problem | None:
        """The problem of the training data, or None if that was imported."""
        definition = self.record.get("problem_definition")
        return definition and Problem.restored(definition, self.layout.nodes.mesh)

    @property
    def equation(self) -> Equation | None:
        return self.problem.equation if self.problem else None

    def offset_gradients(self, points: np.ndarray) -> Tensor:
        """The (1, n, d) gradients of the offset at (n, d) points."""
        if self.offset is None:
            return self.placement.new_zeros(1, 1, points.shape[1])
        return self.as_tensor(self.layout.interpolant(self.offset_values[None]).gradient_at(points))

    def from_nodes(self, values: np.ndarray, points: np.ndarray | None) -> Tensor:
        """One function's values on the output nodes, interpolated at `points` if there are any: (1, points)."""
        if points is None:
            return self.as_tensor(values.reshape(1, -1))
        return self.as_tensor(self.layout.interpolant(values.reshape(1, *self.layout.nodes.shape)).at(points))

    def predict_samples(self, data: Dataset) -> np.ndarray:
        """The (samples, *nodes) solutions for stored samples with the model's layout."""
        with torch.no_grad():
            u = self.stored_response(data)
            u = u if self.offset is None else u.add_(self.offset)
        return u.cpu().numpy().reshape(-1, *self.layout.nodes.shape)
