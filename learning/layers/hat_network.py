"""The paper's coordinate network: hat activations, times a cut-off that vanishes on Dirichlet faces."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import to_unit
from pgvarmion.learning.registry import HatRecipe


def hat(z: Tensor) -> Tensor:
    """relu(z) − relu(2z − 2) + relu(z − 2) (the paper's equation 4.3), as max(0, 1 − |z − 1|)."""
    return (1 - (z - 1).abs()).relu_()


def locations(
    layout: Layout, points: np.ndarray, steepness: float, zero_on: Sequence[str], markers: np.ndarray | None = None
) -> np.ndarray:
    """A hat network's input: coordinates in the unit box, any `markers`, and a cut-off that is 0 on `zero_on`."""
    cutoff = layout.sensors.cutoff(points, zero_on, steepness, layout.box)
    return np.c_[to_unit(points, layout.box), points[:, :0] if markers is None else markers, cutoff]


def component_markers(numbers: np.ndarray, count: int) -> np.ndarray:
    """The (n, count − 1) inputs that tell a network which of `count` components it is asked for."""
    return np.eye(count)[numbers, 1:]


class HatNetwork(torch.nn.Module):
    """g(x) · MLP(x, μ), with the cut-off g and hat activations (the paper's section 4.2)."""

    STORED_NAMES: ClassVar = {"hidden": "hidden", "last": "last"}

    def __init__(self, layout: Layout, outputs: int, recipe: HatRecipe, components: int = 1) -> None:
        super().__init__()
        widths = (layout.dimension + components - 1 + len(layout.parameters), *recipe.hidden)
        first, *others = (torch.nn.Linear(*pair) for pair in pairwise(widths))
        self.hidden = torch.nn.ModuleList([first, *others])
        self.last = torch.nn.Linear(widths[-1], outputs, bias=recipe.last_bias)
        # A hat is flat outside [0, 2], so torch's initial weights would leave half of the units without a gradient.
        # Instead each first-layer hat peaks at a random point of the box, and later ones start on their rising side.
        with torch.no_grad():
            first.weight.uniform_(-3, 3)
            first.bias.copy_(1 - (first.weight * torch.rand_like(first.weight)).sum(dim=1))
            for layer in others:
                layer.bias.add_(0.5)

    def features(self, where: Tensor, mu: Tensor | None) -> Tensor:
        """The last hidden layer: (n, width), or (samples, n, width) for (samples, parameters) values."""
        values = where[..., :-1]
        if mu is not None:
            values = values.expand(len(mu), -1, -1)
            values = torch.cat([values, (mu[:, None] / 2 + 0.5).expand(-1, values.shape[1], -1)], dim=2)
        for layer in self.hidden:
            values = hat(layer(values))
        return values

    def forward(self, where: Tensor, mu: Tensor | None = None) -> Tensor:
        """(n, d + 1) `locations` -> (n, outputs), or (samples, n, outputs) with parameters."""
        return self.last(self.features(where, mu)) * where[..., -1:]

    def integrate(self, where: Tensor, weights: Tensor, values: Tensor, mu: Tensor | None) -> Tensor:
        """The quadrature Σ_k weights[k] values[s, k] network(x_k; μ_s) over n `locations`: (samples, outputs)."""
        factors = weights * where[:, -1]
        if mu is None and (torch.compiler.is_exporting() or len(where) < 5 * len(values)):
            return values @ (self.last(self.features(where, None)) * factors[:, None])
        # The last layer is linear, so it is cheaper to apply it after the sum.
        features, weighted = self.features(where, mu), values * factors
        sums = weighted @ features if mu is None else (weighted[:, None] @ features)[:, 0]
        result = sums @ self.last.weight.T
        return result if self.last.bias is None else result + weighted.sum(1, keepdim=True) * self.last.bias

    def combine(self, where: Tensor, mu: Tensor | None, coefficients: Tensor) -> Tensor:
        """coefficients[s] · network(x; μ_s) at (n, d + 1) locations, or at each sample's own: (samples, n)."""
        features, mixed = self.features(where, mu), coefficients @ self.last.weight
        values = mixed @ features.T if features.ndim == 2 else (features @ mixed[:, :, None])[:, :, 0]
        if self.last.bias is not None:
            values = values + (coefficients @ self.last.bias)[:, None]
        return values * where[..., -1]
