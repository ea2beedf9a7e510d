"""L-DeepONet, the paper's baseline with a learned trunk (its section 4.2)."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.core.base import Response
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.symbolic import SymbolicBatch
from pgvarmion.learning.layers.hat_network import HatNetwork, component_markers, locations
from pgvarmion.learning.layers.pairs import Pairs, expand_at
from pgvarmion.learning.models.network import Network, in_pieces
from pgvarmion.learning.numerics.symbols import (
    Combination,
)
from pgvarmion.spaces.functions import Functions

_STEP = 1e-5  # of a central difference, relative to the side of the box


class LDeepONet(Network):
    """û(x) = (B F)·τ(x; μ), for the loads F at the sensors, an (N, loads) matrix B and a hat network τ.

    Of the trial basis it takes only the size N.
    """

    architecture = "l-deeponet"
    STORED_NAMES: ClassVar = Network.STORED_NAMES | HatNetwork.STORED_NAMES | {"branch": "branch", "trunk": "trunk"}
    basis: Functions
    nodes: Tensor

    def build(self) -> None:
        self.branch = torch.nn.Linear(len(self.input_scale), len(self.basis), bias=False)
        self.trunk = HatNetwork(self.layout, len(self.basis), self.recipe, self.layout.components.count)
        self.constant("nodes", self._locations(self.layout.nodes.points))

    def _locations(self, points: np.ndarray) -> np.ndarray:
        """The trunk's input for each component at each of (n, d) points. The cut-off carries the component's scale."""
        layout, scales = self.layout, self.layout.components.relative_scales
        numbers = np.tile(np.arange(len(scales)), len(points))
        markers = component_markers(numbers, len(scales))
        where = locations(layout, points.repeat(len(scales), axis=0), self.recipe.cutoff, layout.dirichlet, markers)
        where[:, -1] *= scales[numbers]
        return where

    def at_nodes(self, rows: Tensor, mu: Tensor | None, pairs: Pairs | None) -> Tensor:
        coefficients = self.drifted(self.branch(rows), mu)
        if pairs is None:
            return self.trunk.combine(self.nodes, mu, coefficients)
        if mu is None and len(rows) >= len(self.nodes) / 2:
            return expand_at(coefficients, self.trunk(self.nodes), pairs)
        where = self.nodes.index_select(0, torch.from_numpy(pairs.nodes).to(rows.device))
        if mu is not None:
            return self.trunk.combine(where.unflatten(0, (len(rows), -1)), mu, coefficients).flatten()
        # With far more nodes than samples, it is cheaper to apply the last layer to the coefficients.
        last = self.trunk.last
        values = expand_at(coefficients @ last.weight, self.trunk.features(self.nodes, None), pairs)
        if last.bias is not None:
            values = values + (coefficients @ last.bias)[pairs.samples]
        return values * where[:, -1]

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Response:
        where = self.nodes
        if points is not None:
            where = self.as_tensor(self._locations(points))

        def scaled(rows: Tensor, mu: Tensor | None) -> Tensor:
            return self.trunk.combine(where, mu, self.drifted(self.branch(rows), mu))

        u = (
            in_pieces(scaled, batch.rows(self.layout.sensors) / self.input_scale, batch.mu, len(where))
            * self.output_scale
        )
        return Response(u, u if points is None else None)

    def formula(self, batch: SymbolicBatch) -> Combination | None:
        if self.layout.parameters:
            return None
        branch = batch.times((self.branch.weight / self.input_scale).T, "operator").named("beta")
        return Combination(branch, (self.trunk(self.nodes).T * self.output_scale).numpy())

    def response_gradients(self, batch: Batch, coefficients: Tensor, points: np.ndarray) -> Tensor:
        """By central differences, because the trunk is piecewise linear between the output nodes, and no spline."""
        steps = np.diag(_STEP * np.ptp(self.layout.box, axis=1))
        changes = [
            self.batch_response(batch, points + h).values - self.batch_response(batch, points - h).values for h in steps
        ]
        return torch.stack(changes, dim=2) / self.as_tensor(2 * steps.diagonal())
