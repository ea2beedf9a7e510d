"""The linear outputs from their own weighting functions, in torch. `OutputWeights` has the formula."""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.data.outputs import ROUGH_SHARE, OutputWeights
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.symbols import (
    Combination,
    Symbol,
    constant,
    joined,
    maximum,
    solve,
)
from pgvarmion.learning.numerics.tensors import as_tensor

_VALUES_AT_ONCE = 1_000_000
_LEAST_OF_MAGNITUDE = 0.03  # An output in which the loads cancel counts as this fraction of one in which they add up.


class WeightedOutputs(torch.nn.Module):
    """A call gives the (samples, k) linear outputs of a batch, and its (samples, nodes) solutions if they are known."""

    loads: Tensor
    parts: Tensor
    boundary: Tensor
    solutions: Tensor
    magnitudes: Tensor
    at_rest: Tensor
    round_off: Tensor

    def __init__(self, weights: OutputWeights, layout: Layout) -> None:
        super().__init__()
        self.weights, self.layout, self.unknowns = weights, layout, weights.parts.shape[1] - 1
        for name in ("loads", "parts", "boundary", "solutions", "magnitudes", "at_rest", "round_off"):
            self.register_buffer(name, as_tensor(getattr(weights, name)).contiguous(), persistent=False)

    def forward(self, batch: Batch, is_rough: bool = False) -> tuple[Tensor, Tensor | None]:
        """A rough solve leaves out the last of the reduced equations. Its difference estimates the error."""
        factors, count = batch.factors(self.weights.factors), int(self.unknowns * (ROUGH_SHARE if is_rough else 1))
        rows = batch.times(self.loads) + factors @ self.parts[:, -1]
        if self.boundary.shape[1]:
            g = batch.rows(self.layout.sensors)[:, self.layout.dirichlet_points]
            rows = rows + torch.einsum("sq,qsr->sr", factors, g @ self.boundary)
        if not count or not len(rows):
            return rows[:, self.unknowns :], None
        size, gammas, outputs = max(1, _VALUES_AT_ONCE // self.parts[0].numel()), [], []
        for theta, given in zip(factors.split(size), rows.split(size), strict=True):
            matrices = torch.tensordot(theta, self.parts, 1)[:, :count]
            gammas.append(solve_rows(matrices[:, :, :count], -given[:, None, :count]))
            outputs.append(given[:, self.unknowns :] + (gammas[-1] @ matrices[:, :, self.unknowns :])[:, 0])
        if not (len(self.solutions) and batch.has_only_sources):
            return torch.cat(outputs), None
        u = torch.cat(gammas)[:, 0] @ self.solutions[:count] + factors @ self.solutions[self.unknowns :]
        return torch.cat(outputs), u

    def formula(self, batch: SymbolicBatch, is_rough: bool = False) -> tuple[Symbol, Combination | None]:
        """What a call gives, for an export. The solution holds only if all loads but the sources are 0."""
        weights, count = self.weights, int(self.unknowns * (ROUGH_SHARE if is_rough else 1))
        theta = batch.factors(weights.factors)
        rows = batch.times(weights.loads, "output_loads") + theta @ constant(weights.parts[:, -1], "output_vectors")
        for number, boundary in enumerate(weights.boundary if weights.boundary.shape[1] else ()):
            padded = np.zeros_like(weights.loads)
            padded[self.layout.dirichlet_points] = boundary
            rows = rows + theta[number] * batch.times(padded, "output_boundary")
        if not count:
            return rows[self.unknowns :], None
        square, rest = weights.parts[:, :count, :count], weights.parts[:, :count, self.unknowns :]
        gamma = solve(theta @ constant(flat(square), "output_matrices"), -rows[:count]).named("gamma")
        pairs = theta[np.arange(theta.size).repeat(count)] * gamma[np.tile(np.arange(count), theta.size)]
        outputs = rows[self.unknowns :] + pairs @ constant(np.concatenate(rest), "output_weights")
        solutions = np.delete(weights.solutions, slice(count, self.unknowns), axis=0)
        return outputs, Combination(joined([gamma, theta]), solutions) if len(solutions) else None

    def size_formula(self, batch: SymbolicBatch, values: Symbol) -> Symbol:
        """The `sizes` for an export."""
        weights = self.weights
        least = _LEAST_OF_MAGNITUDE * batch.absolute_times(weights.magnitudes) + 1e3 * weights.round_off
        return maximum(abs(values - weights.at_rest), least + 1e-3 * np.abs(weights.at_rest))

    def sizes(self, batch: Batch, values: Tensor) -> Tensor:
        """What an error is compared with: the change of each output that the inputs cause."""
        least = _LEAST_OF_MAGNITUDE * batch.absolute().times(self.magnitudes) + 1e3 * self.round_off
        return (values - self.at_rest).abs().maximum(least + 1e-3 * self.at_rest.abs())
