"""What the models that gradient descent trains have in common."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.io import hdf5
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.layers.hat_network import hat
from pgvarmion.learning.layers.pairs import Pairs, expand_at
from pgvarmion.learning.model import Model
from pgvarmion.learning.models.trial import BasisModel
from pgvarmion.learning.numerics.symbols import (
    Combination,
)
from pgvarmion.learning.registry import MODELS
from pgvarmion.spaces.bases import Projection

_MOST_EVALUATIONS = 200_000  # A network is evaluated at this many points at once, if each sample has its own μ.


class Network(Model):
    """A neural network model. Its layers take the loads divided by `input_scale`, and give u / `output_scale`.

    With parameters μ and Dirichlet values that are not zero, u for zero loads varies with μ. A small network, the
    `drift`, learns that part.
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
        self.register_buffer("input_scale", torch.ones(len(layout.load_weights), dtype=torch.float64))
        self.register_buffer("output_scale", torch.ones(1, dtype=torch.float64))
        self.build()
        self.drift = None
        if drifts:
            layers = [torch.nn.Linear(len(layout.parameters), 32), torch.nn.Linear(32, len(basis))]
            self.drift = torch.nn.ModuleList(layers)

    def build(self) -> None:
        """Make the layers and the constant arrays of the architecture."""

    def normalise(self, data: Dataset) -> None:
        """Set the scales so that u, f and each flux have unit size. A dense branch layer gets smaller inputs."""
        for scale, part in zip(*map(self.layout.split_loads, (self.input_scale[None], data.loads)), strict=True):
            # Adam moves all weights of a branch at once, so its steps would grow with the number of sensors.
            spread = max(1.0, scale.numel() / 40) if hasattr(self, "branch") else 1.0
            scale.fill_(spread * np.sqrt(np.mean(part**2)) or 1.0)
        self.output_scale.fill_(np.sqrt(np.mean(data.response**2)) or 1.0)

    def drifted(self, coefficients: Tensor, mu: Tensor | None) -> Tensor:
        """Add the drift, the coefficients of u for zero loads at μ, to (samples, N) coefficients."""
        return coefficients if self.drift is None else coefficients + self.drift[1](hat(self.drift[0](mu)))

    def training_rows(self, data: Dataset) -> tuple[Tensor, Tensor | None]:
        """The scaled loads and the parameters of stored samples, as `at_nodes` takes them."""
        batch = self.batch(data.inputs, None)
        return batch.rows(self.layout.sensors) / self.input_scale, batch.mu

    def at_nodes(self, rows: Tensor, mu: Tensor | None, pairs: Pairs | None) -> Tensor:
        """The scaled response at the (sample, output node) pairs, or for None at all: (samples, nodes).

        With parameters, all samples have the same number of pairs.
        """
        raise NotImplementedError

    def _stored_name(self, key: str) -> str:
        """The name in a file of a key of the state dict, such as trunk.hidden.0.bias."""
        steps = [step if step.isdigit() else self.STORED_NAMES[step] for step in key.split(".")]
        return ".".join(["weights", *steps])

    def write_weights(self, writer: hdf5.Writer) -> None:
        writer.describe(recipe=self.recipe.model_dump(), drifts=self.drift is not None)
        for name, values in self.state_dict().items():
            writer.array(self._stored_name(name), values.cpu().numpy())

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        facts = hdf5.facts_of(file)
        with torch.random.fork_rng(devices=[]):  # Loading must not change the caller's random state.
            model = cls(layout, basis, MODELS[facts["model"]].settings(facts["recipe"]), facts["drifts"]).double()
        model.load_state_dict(
            {name: torch.from_numpy(file[model._stored_name(name)][()]) for name in model.state_dict()}
        )
        return model


def in_pieces(compute: Callable[..., Tensor], rows: Tensor, mu: Tensor | None, evaluations: int) -> Tensor:
    """Call compute(rows, mu). With parameters each sample needs its own `evaluations`, so take a few at a time."""
    if mu is None:
        return compute(rows, mu)
    size = max(1, _MOST_EVALUATIONS // evaluations)
    return torch.cat([compute(*piece) for piece in zip(rows.split(size), mu.split(size), strict=True)])


class FixedTrunk(Network, BasisModel):
    """A network that predicts the coefficients of a fixed trial basis, each divided by its typical size `mode_scale`.

    For a POD basis those sizes differ by orders of magnitude.
    """

    table: Tensor
    mode_scale: Tensor

    def build(self) -> None:
        super().build()
        # This factor gives the trial functions values near 1, as in the paper, for any box and any norm.
        volume = self.layout.nodes.volumes.sum()
        self.trial_scale = float(np.sqrt(volume / np.diag(self.layout.gram(self.basis)).mean()))
        self.constant("table", self.trial.T.contiguous() * self.trial_scale)
        self.register_buffer("mode_scale", torch.ones(len(self.basis), dtype=torch.float64))

    def normalise(self, data: Dataset) -> None:
        super().normalise(data)
        sizes = np.sqrt(np.mean(Projection(self.basis, self.layout.norm).coefficients(data.response) ** 2, axis=0))
        self.mode_scale.copy_(torch.from_numpy(sizes) / (self.output_scale * self.trial_scale))

    def scaled_coefficients(self, rows: Tensor, mu: Tensor | None) -> Tensor:
        """The network's (samples, N) output for scaled loads."""
        raise NotImplementedError

    def at_nodes(self, rows: Tensor, mu: Tensor | None, pairs: Pairs | None) -> Tensor:
        return expand_at(self.scaled_coefficients(rows, mu) * self.mode_scale, self.table, pairs)

    def coefficients(self, loads: Tensor, mu: Tensor | None) -> Tensor:
        scaled = in_pieces(self.scaled_coefficients, loads / self.input_scale, mu, loads.shape[1])
        return scaled * (self.mode_scale * self.output_scale * self.trial_scale)

    def formula(self, batch: SymbolicBatch) -> Combination | None:
        """Without parameters the network is linear in the loads, so its results for unit loads are its matrix."""
        if self.layout.parameters:
            return None
        points = torch.arange(len(self.input_scale))
        rows = [self.coefficients((some[:, None] == points).to(self.placement), None) for some in points.split(1000)]
        return Combination(batch.times(torch.cat(rows), "operator").named("beta"))
