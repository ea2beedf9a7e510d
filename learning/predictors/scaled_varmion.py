"""The model `pg-varmion`: the paper's network, for problems in any units and with more kinds of input."""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import as_tensor, is_transformed
from pgvarmion.learning.predictors.pg_varmion import HatNetwork, PGVarMiON
from pgvarmion.learning.predictors.setup import Setup, with_parameters
from pgvarmion.learning.predictors.wrappers import Scaled
from pgvarmion.learning.space import BasisSpace


def build(setup: Setup) -> tuple["ScaledVarMiON", BasisSpace]:
    layout, weighed = setup.layout, slice(setup.layout.weighed_points)
    components, points = _component_count(setup), layout.load_points
    sensors = setup.located(points, layout.psi_numbers(layout.load_grids()), components)
    weights, cutoff = as_tensor(_weights(setup)), setup.cutoff(points, layout.psi_zero_on)
    network = setup.hat_network(components)
    inner: torch.nn.Module = ParametricNetwork(network, sensors[weighed], weights[weighed], cutoff[weighed])
    if layout.driven or layout.sources:
        others = slice(layout.weighed_points, None)
        no_cutoff = torch.ones_like(cutoff[others])
        flux = ParametricNetwork(setup.hat_network(components), sensors[others], weights[others], no_cutoff)
        inner = WithDirichletInputs(inner, flux)
    return ScaledVarMiON(inner, setup, is_on_basis=True), BasisSpace(layout, setup.basis)


def _component_count(setup: Setup) -> int:
    return 1 + int(setup.layout.psi_numbers(setup.layout.load_grids()).max())


def _weights(setup: Setup) -> np.ndarray:
    """The quadrature weights of the load points, for a domain of unit volume."""
    return setup.layout.load_weights / setup.layout.sensors.volumes.sum()


class ParametricNetwork(PGVarMiON):
    """PG-VarMiON whose 𝒩 may take the parameters μ as further inputs."""

    network: HatNetwork

    def forward(self, loads: Tensor, mu: Tensor | None = None) -> Tensor:
        if mu is None and (is_transformed(loads) or len(self.sensors) < 5 * len(loads)):
            return super().forward(loads)
        # The last layer is linear, so it is cheaper to apply it after the sum over the sensors.
        features, last = self.network.features(with_parameters(self.sensors, mu)), self.network.last
        weighted = loads * (self.weights * self.cutoff)
        sums = weighted @ features if mu is None else (weighted[:, None] @ features)[:, 0]
        result = sums @ last.weight.T
        return result if last.bias is None else result + weighted.sum(1, keepdim=True) * last.bias


class WithDirichletInputs(torch.nn.Module):
    """Dirichlet values g that are an input add Σ_k γ_k ℱ(x_k) g(x_k) to β. A second network ℱ learns the flux of 𝒩.

    It learns the weight of each source likewise. In a row of loads, both follow f and the fluxes.
    """

    def __init__(self, inner: torch.nn.Module, flux: ParametricNetwork) -> None:
        super().__init__()
        self.inner, self.flux = inner, flux

    def forward(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        count = loads.shape[1] - len(self.flux.sensors)
        return self.inner(loads[:, :count], mu) + self.flux(loads[:, count:], mu)


class ScaledVarMiON(Scaled):
    """On the paper's problems, and without `normalise`, it computes just what `PGVarMiON` does."""

    mode_scale: Tensor

    def load_scales(self, data: Dataset) -> np.ndarray:
        """f and the fluxes share one scale, because one network weighs them. The Dirichlet inputs share another."""
        layout = self.setup.layout
        # Positive and negative values cancel in the integral of a load. The factor 0.1 allows for that, so that the
        # network's outputs stay near 1.
        sizes = 0.1 * np.abs(data.loads).mean(axis=0) * _weights(self.setup)
        for shared in (slice(layout.weighed_points), layout.dirichlet_points):
            sizes[shared] = sizes[shared].sum()
        return np.where(sizes > 0, sizes, 1.0)

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        setup, layout = self.setup, self.setup.layout
        numbers = np.tile(np.arange(layout.psi_components.count), len(points))
        points = points.repeat(layout.psi_components.count, axis=0)
        located = setup.located(points, numbers, _component_count(setup)).to(self.mode_scale)
        network = next(each for each in self.modules() if isinstance(each, HatNetwork))
        values = network(with_parameters(located, batch.mu)).flatten(end_dim=-2)
        units = self.output_scale * self.trial_scale / (layout.sensors.volumes.sum() * self.input_scale[0])
        return values * setup.cutoff(points, layout.psi_zero_on).to(values)[:, None] * (self.mode_scale * units)
