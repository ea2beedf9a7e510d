"""Trial spaces, which turn a predictor's coefficients into values and gradients of û, anywhere."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.kronecker import by_axis, dense, flat
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.pairs import Pairs, expand_at
from pgvarmion.learning.numerics.tensors import (
    Symbolic,
    as_tensor,
    at_points,
    interpolated,
    norms,
    product,
    register_constants,
    without_round_off,
)
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions

# From coefficients and μ to the response at (sample, output node) pairs, or for None at all: (samples, nodes).
AtPairs = Callable[[Tensor, Tensor | None, Pairs | None], Tensor]
_ERROR_SHAPES = 3
_MOST_GRADIENTS = 2_000_000  # For more gradients of trial functions, it is cheaper to differentiate û itself.


class TrialSpace(torch.nn.Module):
    """The functions û = offset + response, where the offset is u for zero inputs.

    In this base class the coefficients are the response at the output nodes, between which it is interpolated. Values
    are (samples, points), and the real components of one point count as consecutive points.
    """

    follows_inputs = False  # whether the space takes the grid on which the inputs are given
    knows_error_shapes = False  # whether the `disturbances` are as rough as errors, so that they suit a derivative
    placement: Tensor  # This tensor holds no data. It only records the module's precision and device.
    offset: Tensor | None  # at the output nodes, or None if it is zero

    def __init__(self, layout: Layout, basis: Functions | None = None) -> None:
        super().__init__()
        self.layout, self.basis = layout, basis
        self.offset_values = np.zeros(layout.nodes.shape)
        register_constants(self, placement=torch.zeros(()), offset=None)

    def as_tensor(self, values: Any) -> Tensor:
        return as_tensor(values, self.placement.dtype, self.placement.device)

    def set_offset(self, values: np.ndarray | None) -> None:
        self.offset_values = np.zeros(self.layout.nodes.shape) if values is None else values
        self.offset = self.as_tensor(self.offset_values.ravel()) if self.offset_values.any() else None

    @property
    def round_off(self) -> float:
        """The norm below which a response is lost in the round-off of equations that hold the offset."""
        size = 0.0 if self.offset is None else np.abs(self.offset_values).max() * self.layout.nodes.volumes.sum() ** 0.5
        return float(size * torch.finfo(self.placement.dtype).eps ** 0.5)

    def offset_at(self, points: np.ndarray) -> Tensor:
        """The (1, n) values of the offset at (n, d) points."""
        return self.as_tensor(self.layout.interpolant(self.offset_values[None]).at(points))

    def offset_gradients(self, points: np.ndarray) -> Tensor:
        """The (1, n, d) gradients of the offset at (n, d) points."""
        if self.offset is None:
            return self.placement.new_zeros(1, 1, points.shape[1])
        return self.as_tensor(self.layout.interpolant(self.offset_values[None]).gradient_at(points))

    def at_nodes(self, coefficients: Tensor, batch: Batch) -> Tensor:
        """The response at the output nodes."""
        return coefficients

    def at_points(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        """The response at (n, d) points."""
        nodes = self.layout.nodes
        return at_points(self.at_nodes(coefficients, batch).unflatten(1, nodes.shape), nodes, points)

    def basis_at(self, points: np.ndarray) -> Tensor | None:
        """The (N, n) matrix that takes the coefficients to the response at (n, d) points, if there is a fixed one."""
        return None

    def gradients(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        """The (samples, n, d) gradients of the response at (n, d) points."""
        nodes = self.layout.nodes
        values = self.at_nodes(coefficients, batch).unflatten(1, nodes.shape)
        return torch.stack([interpolated(values, each) for each in nodes.gradients_at(points)], dim=2)

    def at_pairs(self) -> AtPairs:
        """The function by which gradient descent evaluates the response."""
        return lambda coefficients, mu, pairs: coefficients if pairs is None else pairs.pick(coefficients)

    def sketch(self, tests: np.ndarray) -> np.ndarray:
        """The matrix from which `sketched` gets the numbers d_k·response, for the (K, nodes) tests d_k."""
        return tests.T

    def sketched(self, coefficients: Tensor, response: Callable[[], Tensor], sketch: Tensor) -> Tensor:
        return response() @ sketch

    def disturbances(self, coefficients: Tensor, sizes: Tensor, errors: Tensor) -> list[Tensor]:
        """Changes of the coefficients that stand for their errors, for the norms and relative errors of responses."""
        return [coefficients * errors.view(-1, *[1] * (coefficients.ndim - 1))]

    def spread(self) -> Tensor:
        """The (nodes,) size of an error at each node, relative to its root mean square."""
        return self.placement.new_ones(self.layout.nodes.size)


class BasisSpace(TrialSpace):
    """The response is β·Φ, for the coefficients β and a fixed trial basis Φ."""

    knows_error_shapes = True
    basis: Functions
    trial: Tensor  # (N, nodes)
    mixing: Tensor | None
    last_factor: Tensor

    def __init__(self, layout: Layout, basis: Functions) -> None:
        super().__init__(layout, basis)
        register_constants(self, trial=without_round_off(flat(basis.on(layout.nodes))), mixing=None)
        if isinstance(basis, TensorFunctions):
            self._try_to_separate(basis)

    def _try_to_separate(self, basis: TensorFunctions) -> None:
        """Prepare to evaluate β·Φ axis by axis. That is much faster if the last axis has few functions, as sines do."""
        layout = self.layout
        *factors, last = (dense(factor(x)) for factor, x in zip(basis.factors, layout.nodes.coordinates, strict=True))
        if layout.dimension > 1 and 4 * last.shape[1] < min(len(last), len(basis)):
            mixing = flat(by_axis([*factors, np.eye(last.shape[1])], basis.coefficients))
            register_constants(self, mixing=without_round_off(mixing), last_factor=without_round_off(last.T))

    def at_nodes(self, coefficients: Tensor, batch: Batch) -> Tensor:
        if self.mixing is None or isinstance(coefficients, Symbolic):
            return product(coefficients, self.trial)
        lines = product(coefficients, self.mixing).view(-1, len(self.last_factor))
        return product(lines, self.last_factor).view(-1, self.layout.nodes.size)

    def basis_at(self, points: np.ndarray) -> Tensor:
        return self.as_tensor(self.basis.at(points))

    def at_points(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        return coefficients @ self.basis_at(points)

    def gradients(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        if len(self.basis) * len(points) > _MOST_GRADIENTS:
            return super().gradients(coefficients, batch, points)
        return torch.tensordot(coefficients, self.as_tensor(self.basis.gradient_at(points)), 1)

    def at_pairs(self) -> AtPairs:
        table = self.trial.T.contiguous()
        return lambda coefficients, mu, pairs: expand_at(coefficients, table, pairs)

    def sketch(self, tests: np.ndarray) -> np.ndarray:
        return self.trial.numpy() @ tests.T

    def sketched(self, coefficients: Tensor, response: Callable[[], Tensor], sketch: Tensor) -> Tensor:
        return coefficients @ sketch

    def disturbances(self, coefficients: Tensor, sizes: Tensor, errors: Tensor) -> list[Tensor]:
        """The last trial functions are the most like those that the basis lacks."""
        last = torch.eye(len(self.trial)).to(coefficients)[-_ERROR_SHAPES:]
        return [
            torch.outer(sizes * errors, unit) for unit in last / norms(last @ self.trial, self.layout.norm)[:, None]
        ]

    def spread(self) -> Tensor:
        """An error lies where the trial functions do. So it vanishes on a face with fixed values."""
        return self.as_tensor(self._spread)

    @cached_property
    def _spread(self) -> np.ndarray:
        squares, volumes = flat(self.basis.on(self.layout.nodes)) ** 2, self.layout.nodes.volumes.ravel()
        return np.sqrt(np.mean(squares / np.average(squares, 1, volumes, keepdims=True), axis=0))
