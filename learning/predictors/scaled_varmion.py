"""The model `pg-varmion`: the paper's network, for problems in any units and with more kinds of input."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.tensors import as_tensor, is_transformed
from pgvarmion.learning.predictors.pg_varmion import HatNetwork, PGVarMiON
from pgvarmion.learning.predictors.setup import Setup, with_parameters
from pgvarmion.learning.predictors.user_code import UserModule, UserSetup, built_by
from pgvarmion.learning.predictors.wrappers import Scaled
from pgvarmion.learning.recipes import VARIABLE_PROJECTION
from pgvarmion.learning.space import BasisSpace


def build(setup: Setup) -> tuple["ScaledVarMiON", BasisSpace]:
    layout, weighed = setup.layout, slice(setup.layout.weighed_points)
    components, points = _component_count(setup), layout.load_points
    sensors = setup.located(points, layout.psi_numbers(layout.load_grids()), components)
    weights, cutoff = as_tensor(_weights(setup)), setup.cutoff(points, layout.psi_zero_on)
    network = _network(setup, sensors[weighed], weights[weighed])
    inner: torch.nn.Module = ParametricNetwork(network, sensors[weighed], weights[weighed], cutoff[weighed])
    if layout.driven or layout.sources:
        others = slice(layout.weighed_points, None)
        network, no_cutoff = _network(setup, sensors[others], weights[others]), torch.ones_like(cutoff[others])
        inner = WithDirichletInputs(inner, ParametricNetwork(network, sensors[others], weights[others], no_cutoff))
    return ScaledVarMiON(inner, setup, is_on_basis=True), BasisSpace(layout, setup.basis)


def _network(setup: Setup, sensors: Tensor, weights: Tensor) -> "HatNetwork | UserNetwork":
    """The user's network, or else the paper's. The user's setup has these `sensors`, with each parameter at 0.5."""
    recipe, layout = setup.recipe, setup.layout
    if recipe.network is None:
        return setup.hat_network(_component_count(setup))
    given = UserSetup(layout, setup.basis, layout.sensors.shape)
    given.sensors = torch.nn.functional.pad(sensors, (0, len(layout.parameters)), value=0.5).to(given.sensors)
    given.sensor_weights = weights.to(given.sensors)
    module = built_by(recipe.network, "network", given, arguments=recipe.arguments)
    return UserNetwork(module, "network", given.sensors.shape[1:], (len(setup.basis),))


class UserNetwork(UserModule):
    """A user's 𝒩. If it is a `Sequential` that ends in a linear layer, it has the two parts of a `HatNetwork`."""

    module: Any

    @property
    def last(self) -> torch.nn.Linear:
        if not (isinstance(self.module, torch.nn.Sequential) and type(self.module[-1]) is torch.nn.Linear):
            raise InputError(
                f"optimizer: {VARIABLE_PROJECTION} needs a `network` that is a torch.nn.Sequential and ends in a "
                "torch.nn.Linear. Change the network, or use adamw."
            )
        return self.module[-1]

    def features(self, values: Tensor) -> Tensor:
        hidden = values.flatten(end_dim=-2).to(self.precision)
        for layer in list(self.module)[:-1]:
            hidden = layer(hidden)
        return hidden.to(values.dtype).unflatten(0, values.shape[:-1])


def _component_count(setup: Setup) -> int:
    return 1 + int(setup.layout.psi_numbers(setup.layout.load_grids()).max())


def _weights(setup: Setup) -> np.ndarray:
    """The quadrature weights of the load points, for a domain of unit volume."""
    return setup.layout.load_weights / setup.layout.sensors.volumes.sum()


class ParametricNetwork(PGVarMiON):
    """PG-VarMiON whose 𝒩 may take the parameters μ as further inputs."""

    network: HatNetwork | UserNetwork

    def forward(self, loads: Tensor, mu: Tensor | None = None) -> Tensor:
        is_users = isinstance(self.network, UserNetwork)
        if mu is None and (is_users or is_transformed(loads) or len(self.sensors) < 5 * len(loads)):
            return super().forward(loads)
        weighted = loads * (self.weights * self.cutoff)
        if is_users:
            return (weighted[:, None] @ self.network(with_parameters(self.sensors, mu)))[:, 0]
        # The last layer is linear, so it is cheaper to apply it after the sum over the sensors.
        features, last = self.network.features(with_parameters(self.sensors, mu)), self.network.last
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

    @property
    def networks(self) -> list[ParametricNetwork]:
        """𝒩, and then ℱ if there is one. Their sensors are the load points, in that order."""
        return [each for each in self.modules() if isinstance(each, ParametricNetwork)]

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
        values = self.networks[0].network(with_parameters(located, batch.mu)).flatten(end_dim=-2)
        units = self.output_scale * self.trial_scale / (layout.sensors.volumes.sum() * self.input_scale[0])
        return values * setup.cutoff(points, layout.psi_zero_on).to(values)[:, None] * (self.mode_scale * units)
