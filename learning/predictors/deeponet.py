"""L-DeepONet, the paper's baseline with a learned trunk (its section 4.2).

It predicts û(x) = (B F)·τ(x; μ), for the loads F at the sensors, an (N, loads) matrix B and a hat network τ. So it is
BNet with the trunk τ as its trial space. Of the trial basis it takes only the size N.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.pairs import Pairs, expand_at
from pgvarmion.learning.numerics.tensors import register_constants
from pgvarmion.learning.predictors.bnet import Branch
from pgvarmion.learning.predictors.setup import Setup, with_parameters
from pgvarmion.learning.predictors.wrappers import Scaled, in_pieces
from pgvarmion.learning.space import AtPairs, TrialSpace

_STEP = 1e-5  # of a central difference, relative to the side of the box


def build(setup: Setup) -> tuple[Scaled, "TrunkSpace"]:
    branch, space = Branch(setup), TrunkSpace(setup)
    return Scaled(branch, setup), space


class TrunkSpace(TrialSpace):
    """The span of the trunk's outputs, each times the cut-off."""

    nodes: Tensor
    cutoff: Tensor

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.layout, setup.basis)
        self.setup, self.trunk = setup, setup.hat_network(setup.layout.components.count)
        nodes, cutoff = self._located(setup.layout.nodes.points)
        register_constants(self, nodes=nodes, cutoff=cutoff)

    def _located(self, points: np.ndarray) -> tuple[Tensor, Tensor]:
        """The trunk's input for each component at each of (n, d) points, and the cut-off times its scale there."""
        scales = self.layout.components.relative_scales
        numbers, points = np.tile(np.arange(len(scales)), len(points)), points.repeat(len(scales), axis=0)
        cutoff = self.setup.cutoff(points, self.layout.dirichlet) * torch.from_numpy(scales[numbers])
        return self.as_tensor(self.setup.located(points, numbers, len(scales))), self.as_tensor(cutoff)

    def _combined(self, points: Tensor, cutoff: Tensor, coefficients: Tensor, mu: Tensor | None) -> Tensor:
        """coefficients[s] · τ(x; μ_s) at (n, inputs) located points, or at each sample's own: (samples, n)."""
        features, last = self.trunk.features(with_parameters(points, mu)), self.trunk.last
        mixed = coefficients @ last.weight
        values = mixed @ features.T if features.ndim == 2 else (features @ mixed[:, :, None])[:, :, 0]
        return (values if last.bias is None else values + (coefficients @ last.bias)[:, None]) * cutoff

    def at_nodes(self, coefficients: Tensor, batch: Batch) -> Tensor:
        return in_pieces(partial(self._combined, self.nodes, self.cutoff), coefficients, batch.mu, len(self.nodes))

    def at_points(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        located, cutoff = self._located(points)
        return in_pieces(partial(self._combined, located, cutoff), coefficients, batch.mu, max(1, len(located)))

    def gradients(self, coefficients: Tensor, batch: Batch, points: np.ndarray) -> Tensor:
        """By central differences, because the trunk is piecewise linear between the output nodes, and no spline."""
        steps, at = np.diag(_STEP * np.ptp(self.layout.box, axis=1)), partial(self.at_points, coefficients, batch)
        changes = [at(points + step) - at(points - step) for step in steps]
        return torch.stack(changes, dim=2) / self.as_tensor(2 * steps.diagonal())

    def at_pairs(self) -> AtPairs:
        return self._at_pairs

    def _at_pairs(self, coefficients: Tensor, mu: Tensor | None, pairs: Pairs | None) -> Tensor:
        if pairs is None:
            return self._combined(self.nodes, self.cutoff, coefficients, mu)
        if mu is None and len(coefficients) >= len(self.nodes) / 2:
            return expand_at(coefficients, self.trunk(self.nodes) * self.cutoff[:, None], pairs)
        numbers = torch.from_numpy(pairs.nodes).to(coefficients.device)
        cutoff = self.cutoff.index_select(0, numbers)
        if mu is not None:  # With parameters, all samples have the same number of pairs.
            points = self.nodes.index_select(0, numbers).unflatten(0, (len(mu), -1))
            return self._combined(points, cutoff.view(len(mu), -1), coefficients, mu).flatten()
        # With far more nodes than samples, it is cheaper to apply the last layer to the coefficients.
        last = self.trunk.last
        values = expand_at(coefficients @ last.weight, self.trunk.features(self.nodes), pairs)
        return (values if last.bias is None else values + (coefficients @ last.bias)[pairs.samples]) * cutoff
