"""The models that gradient descent trains: PG-VarMiON, L-DeepONet and BNet."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.io import hdf5
from pgvarmion.learning.hat import HatNetwork, hat, locations
from pgvarmion.learning.inputs import as_tensor
from pgvarmion.learning.model import Model
from pgvarmion.learning.registry import recipe_for
from pgvarmion.learning.trial_models import BasisModel, PetrovGalerkin, stored_basis
from pgvarmion.spaces.projection import Projection
from pgvarmion.spaces.tensor import Functions

_MOST_EVALUATIONS = 200_000  # of a network at once, when each sample has its own μ


class Network(Model):
    """A model whose weights are a state dict. It works on inputs/input_scale, and gives u/output_scale.

    With parameters and non-zero Dirichlet values, u for zero inputs varies with μ: `drift` learns that part.
    """

    # The name in a file of each attribute that holds weights; a subclass adds its own.
    STORED_NAMES: ClassVar = {
        "weight": "weight",
        "bias": "bias",
        "input_scale": "input_scale",
        "output_scale": "output_scale",
        "mode_scale": "mode_scale",
        "drift": "drift",
    }
    input_scale: Tensor
    output_scale: Tensor

    def __init__(self, layout: Layout, basis: Any, recipe: Any, drifts: bool = False) -> None:
        super().__init__(layout, basis)
        self.recipe = recipe
        self.register_buffer("input_scale", torch.ones(len(layout.input_weights), dtype=torch.float64))
        self.register_buffer("output_scale", torch.ones(1, dtype=torch.float64))
        self.build()
        self.drift = None
        if drifts:
            layers = [torch.nn.Linear(len(layout.parameters), 32), torch.nn.Linear(32, len(basis))]
            self.drift = torch.nn.ModuleList(layers)

    def build(self) -> None:
        raise NotImplementedError

    def normalise(self, data: Dataset) -> None:
        """Scale u to unit size, and f and each flux too, or further for a dense branch."""
        for scale, part in zip(*map(self.layout.split_inputs, (self.input_scale[None], data.inputs)), strict=True):
            # Adam moves all weights of a branch at once, so its steps would grow with the number of sensors.
            spread = max(1.0, scale.numel() / 40) if hasattr(self, "branch") else 1.0
            scale.fill_(spread * np.sqrt(np.mean(part**2)) or 1.0)
        self.output_scale.fill_(np.sqrt(np.mean(data.response**2)) or 1.0)

    def drifted(self, coefficients: Tensor, mu: Tensor | None) -> Tensor:
        return coefficients if self.drift is None else coefficients + self.drift[1](hat(self.drift[0](mu)))

    def training_rows(self, data: Dataset) -> tuple[Tensor, Tensor | None]:
        """`rows`, prepared once for `at_nodes`."""
        inputs, mu = self.rows(data)
        return inputs / self.input_scale, mu

    def at_nodes(self, rows: Tensor, mu: Tensor | None, nodes: Tensor | None) -> Tensor:
        """The scaled response at each sample's own (samples, k) output nodes, or at all of them."""
        raise NotImplementedError

    def _stored_name(self, key: str) -> str:
        """A key of the state dict, such as trunk.hidden.0.bias, as a file has it."""
        steps = [step if step.isdigit() else self.STORED_NAMES[step] for step in key.split(".")]
        return ".".join(["weights", *steps])

    def write_weights(self, writer: hdf5.Writer) -> None:
        writer.describe(recipe=self.recipe.model_dump(), drifts=self.drift is not None)
        for name, values in self.state_dict().items():
            writer.array(self._stored_name(name), values.cpu().numpy())

    @classmethod
    def read(cls, file: h5py.File, layout: Layout) -> Self:
        facts = hdf5.facts_of(file)
        basis = stored_basis(file) if "phi_coefficients" in file else None
        with torch.random.fork_rng(devices=[]):  # loading must not move the caller's random stream
            model = cls(layout, basis, recipe_for(cls.architecture, facts["recipe"]), facts["drifts"]).double()
        model.load_state_dict(
            {name: torch.from_numpy(file[model._stored_name(name)][()]) for name in model.state_dict()}
        )
        return model


def _gathered(coefficients: Tensor, table: Tensor, nodes: Tensor | None) -> Tensor:
    """coefficients[s] · table[nodes[s, k]], for a table of shape (nodes, N)."""
    if nodes is None:
        return coefficients @ table.T
    rows = table.index_select(0, nodes.flatten()).view(*nodes.shape, -1)
    if nodes.shape[1] == 1:
        return (coefficients * rows[:, 0]).sum(1, keepdim=True)
    return (coefficients[:, None] @ rows.transpose(1, 2))[:, 0]


def _in_pieces(compute: Callable[..., Tensor], rows: Tensor, mu: Tensor | None, evaluations: int) -> Tensor:
    if mu is None:
        return compute(rows, mu)
    size = max(1, _MOST_EVALUATIONS // evaluations)
    return torch.cat([compute(*piece) for piece in zip(rows.split(size), mu.split(size), strict=True)])


class _FixedTrunk(Network, BasisModel):
    """`mode_scale` is the usual size of each coefficient; for a POD basis it falls by orders of magnitude."""

    table: Tensor
    mode_scale: Tensor

    def build(self) -> None:
        # Unit-sized trial functions, whatever the box and the norm; 1 for the paper's bases.
        volume = self.layout.nodes.volumes.sum()
        self.trial_scale = float(np.sqrt(volume / np.diag(self.basis.gram(self.layout.slope_weight)).mean()))
        self.constant("table", self.trial.T.contiguous() * self.trial_scale)
        self.register_buffer("mode_scale", torch.ones(len(self.basis), dtype=torch.float64))

    def normalise(self, data: Dataset) -> None:
        super().normalise(data)
        sizes = np.sqrt(np.mean(Projection(self.basis, self.layout.norm).coefficients(data.response) ** 2, axis=0))
        self.mode_scale.copy_(torch.from_numpy(sizes) / (self.output_scale * self.trial_scale))

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        raise NotImplementedError

    def at_nodes(self, rows: Tensor, mu: Tensor | None, nodes: Tensor | None) -> Tensor:
        return _gathered(self.scaled_coefficients(rows, mu) * self.mode_scale, self.table, nodes)

    def coefficients(self, inputs: Tensor, mu: Tensor | None) -> Tensor:
        scaled = _in_pieces(self.scaled_coefficients, inputs / self.input_scale, mu, inputs.shape[1])
        return scaled * (self.mode_scale * self.output_scale * self.trial_scale)


class BNet(_FixedTrunk):
    """û = (B F)·Φ"""

    architecture = "bnet"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | {"branch": "branch"}

    def build(self) -> None:
        super().build()
        self.branch = torch.nn.Linear(len(self.input_scale), len(self.basis), bias=False)

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        return self.branch(rows)


class HatVarMiON(_FixedTrunk, PetrovGalerkin):
    """The paper's PG-VarMiON. 𝒩 does not depend on the inputs, so a batch needs one pass over the sensors."""

    architecture = "pg-varmion"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | HatNetwork.STORED_NAMES | {"network": "network"}
    sensors: Tensor
    quadrature: Tensor

    def build(self) -> None:
        super().build()
        layout = self.layout
        self.network = HatNetwork(layout, len(self.basis), self.recipe)
        self.volume = float(layout.sensors.volumes.sum())
        self.constant("sensors", locations(layout, layout.input_points, self.recipe.cutoff))
        self.constant("quadrature", layout.input_weights / self.volume)

    def normalise(self, data: Dataset) -> None:
        """One ψ weighs f and flux alike, so they share a scale."""
        super().normalise(data)
        # Values of both signs cancel in a load; the factor allows for that, and keeps 𝒩 near 1.
        self.input_scale.fill_(0.1 * (np.abs(data.inputs) @ self.quadrature.numpy()).mean() or 1.0)

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        if mu is None and len(rows) > rows.shape[1]:
            return rows @ (self.network(self.sensors) * self.quadrature[:, None])
        return self.drifted(self.network.integrate(self.sensors, mu, rows * self.quadrature), mu)

    def network_at(self, points: np.ndarray, mu: Tensor | None) -> Tensor:
        where = as_tensor(locations(self.layout, points, self.recipe.cutoff), self.like)
        values = self.network(where) if mu is None else self.network(where, mu[None])[0]
        return values * (self.mode_scale * self.output_scale * self.trial_scale / (self.volume * self.input_scale[0]))


class LDeepONet(Network):
    """û = (B F)·τ(x; μ). Of the trial basis it takes only the size."""

    architecture = "l-deeponet"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | HatNetwork.STORED_NAMES | {"branch": "branch", "trunk": "trunk"}
    basis: Functions
    nodes: Tensor

    def build(self) -> None:
        self.branch = torch.nn.Linear(len(self.input_scale), len(self.basis), bias=False)
        self.trunk = HatNetwork(self.layout, len(self.basis), self.recipe)
        self.constant("nodes", locations(self.layout, self.layout.nodes.points, self.recipe.cutoff))

    def at_nodes(self, rows: Tensor, mu: Tensor | None, nodes: Tensor | None) -> Tensor:
        coefficients = self.drifted(self.branch(rows), mu)
        if mu is not None:
            return self.trunk.combine(self.nodes if nodes is None else self.nodes[nodes], mu, coefficients)
        last = self.trunk.last
        if nodes is None or len(rows) > len(self.nodes):
            return _gathered(coefficients, self.trunk(self.nodes), nodes)
        # With more nodes than samples, the last layer is cheaper on the samples' side.
        values = _gathered(coefficients @ last.weight, self.trunk.features(self.nodes, None), nodes)
        if last.bias is not None:
            values = values + (coefficients @ last.bias)[:, None]
        return values * self.nodes[nodes, -1]

    def response(self, inputs: Tensor, mu: Tensor | None, points: np.ndarray | None) -> Tensor:
        where = self.nodes
        if points is not None:
            where = as_tensor(locations(self.layout, points, self.recipe.cutoff), self.like)

        def scaled(rows: Tensor, mu: Tensor | None) -> Tensor:
            return self.trunk.combine(where, mu, self.drifted(self.branch(rows), mu))

        return _in_pieces(scaled, inputs / self.input_scale, mu, len(where)) * self.output_scale
