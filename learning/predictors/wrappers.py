"""Wrappers that make a predictor of a network. A network maps (samples, …) rows and μ to coefficients of unit size."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.predictors.pg_varmion import Hat
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.spaces.bases import Projection

_MOST_EVALUATIONS = 200_000  # A network is evaluated at this many points at once, if each sample has its own μ.


class Scaled(torch.nn.Module):
    """The predictor of a network that takes the loads divided by `input_scale`, and gives u / `output_scale`.

    If the network gives the coefficients of the trial basis, each is also divided by its typical size `mode_scale`.
    For a POD basis those sizes differ by orders of magnitude.
    """

    input_scale: Tensor
    output_scale: Tensor
    mode_scale: Tensor | None

    def __init__(self, inner: torch.nn.Module, setup: Setup, is_on_basis: bool = False) -> None:
        super().__init__()
        self.inner = WithDrift(inner, setup) if setup.drifts else inner
        self.setup, layout = setup, setup.layout
        self.register_buffer("input_scale", torch.ones(len(layout.load_weights)))
        self.register_buffer("output_scale", torch.ones(1))
        self.register_buffer("mode_scale", torch.ones(len(setup.basis)) if is_on_basis else None)
        if is_on_basis:  # This factor gives the trial functions values near 1, as in the paper, for any box and norm.
            self.trial_scale = float(np.sqrt(layout.nodes.volumes.sum() / np.diag(layout.gram(setup.basis)).mean()))

    def normalise(self, data: Dataset) -> None:
        """Set the scales from some training samples."""
        self.input_scale.copy_(torch.from_numpy(self.load_scales(data)))
        self.output_scale.fill_(np.sqrt(np.mean(data.response**2)) or 1.0)
        if self.mode_scale is not None:
            coefficients = Projection(self.setup.basis, data.layout.norm).coefficients(data.response)
            sizes = torch.from_numpy(np.sqrt(np.mean(coefficients**2, axis=0)))
            self.mode_scale.copy_(sizes / (self.output_scale * self.trial_scale))

    def load_scales(self, data: Dataset) -> np.ndarray:
        """The scale at each load point.

        Adam moves all weights of a dense layer at once, so its steps would grow with the number of sensors. A load with
        many sensors therefore gets less than unit size.
        """
        sizes = np.array([grid.size for grid in data.layout.load_grids()])
        return np.repeat(np.maximum(1.0, sizes / 40) * root_mean_squares(data), sizes)

    def rows(self, batch: Batch) -> Tensor:
        """The network's input."""
        return batch.rows / self.input_scale

    def scaled(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        """The coefficients of u / `output_scale`, which gradient descent fits."""
        values = self.inner(rows, mu)
        return values if self.mode_scale is None else values * (self.mode_scale * self.trial_scale)

    def forward(self, batch: Batch) -> Tensor:
        return in_pieces(self.scaled, self.rows(batch), batch.mu, len(self.input_scale)) * self.output_scale


class WithDrift(torch.nn.Module):
    """With parameters and Dirichlet values other than 0, u for zero loads varies with μ. A small network adds that."""

    def __init__(self, inner: torch.nn.Module, setup: Setup) -> None:
        super().__init__()
        self.inner = inner
        layers = torch.nn.Linear(len(setup.layout.parameters), 32), torch.nn.Linear(32, len(setup.basis))
        self.drift, self.hat = torch.nn.ModuleList(layers), Hat()

    def forward(self, rows: Tensor, mu: Tensor) -> Tensor:
        return self.inner(rows, mu) + self.drift[1](self.hat(self.drift[0](mu)))


def root_mean_squares(data: Dataset) -> np.ndarray:
    """The size of each load. One that is always 0 gets the size 1."""
    return np.array([np.sqrt(np.mean(values**2)) or 1.0 for values in data.layout.split_loads(data.loads)])


def in_pieces(compute: Callable[..., Tensor], rows: Tensor, mu: Tensor | None, evaluations: int) -> Tensor:
    """Call compute(rows, mu). With parameters each sample needs its own `evaluations`, so take a few at a time."""
    if mu is None:
        return compute(rows, mu)
    size = max(1, _MOST_EVALUATIONS // evaluations)
    return torch.cat([compute(*piece) for piece in zip(rows.split(size), mu.split(size), strict=True)])
