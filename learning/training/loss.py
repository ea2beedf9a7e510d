"""The loss function that gradient descent minimises."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.models.network import Network
from pgvarmion.learning.numerics.statistics import SIZE_FLOOR
from pgvarmion.learning.numerics.tensors import tensor_along
from pgvarmion.learning.registry import NodeRecipe


class Objective:
    """The loss Σ_l γ_l (u − û)²(x_l), averaged over a batch (the paper's section 3.1). H1 adds the squared gradient.

    Each sample has its own random nodes x_l, with the quadrature weights γ_l. A batch consists of items, which are
    either whole samples or single (sample, node) pairs, as the recipe's `batch_unit` says.
    """

    def __init__(self, model: Network, data: Dataset, seed: int) -> None:
        self.model = model
        layout, generator = data.layout, np.random.default_rng([seed, 1])
        self.derivatives = [self._as_tensor(matrix) for matrix in layout.norm.gradients]
        rows, mu, nodes, targets = zip(*(self._prepared(block, generator) for block in data.blocks()), strict=True)
        self.rows, self.targets = torch.cat(rows), torch.cat(targets)
        self.mu, self.nodes = (None if blocks[0] is None else torch.cat(blocks) for blocks in (mu, nodes))
        self.items_per_sample = 1
        if self.nodes is not None and model.recipe.batch_unit == "points":
            self.items_per_sample = self.nodes.shape[1]
            self.nodes = self.nodes.view(-1, 1)
            self.targets = self.targets.view(len(self.nodes), 1, -1)
        self.weights = self._weights()

    def _as_tensor(self, matrix: Any) -> Tensor:
        """Convert a dense or sparse matrix to a tensor of the model's type."""
        if not sparse.issparse(matrix):
            return self.model.as_tensor(matrix)
        coo = matrix.tocoo()
        tensor = torch.sparse_coo_tensor(torch.tensor(np.array(coo.coords)), coo.data, coo.shape, check_invariants=True)
        return self.model.as_tensor(tensor.coalesce())

    def _prepared(self, block: Dataset, generator: np.random.Generator) -> tuple[Tensor, Any, Any, Tensor]:
        """For a block of samples: the model's input rows, its parameters, the random nodes, and the targets there.

        The parameters are None if the problem has none, and the nodes are None if the loss uses all of them.
        """
        model, size, nodes = self.model, block.layout.nodes.size, None
        if isinstance(model.recipe, NodeRecipe):
            count = min(model.recipe.nodes_per_sample, size)
            chosen = np.array([generator.choice(size, count, replace=False) for _ in range(len(block))])
            nodes = torch.from_numpy(chosen).to(model.placement.device)
        u = model.as_tensor(flat(block.response)) / model.output_scale
        return *model.training_rows(block), nodes, self._values_and_derivatives(u, nodes)

    def _weights(self) -> Tensor:
        """The weights γ_l / mean γ at the nodes of each item.

        With parameters and `normalise`, they are divided by the sample's squared size, which makes errors relative.
        """
        volumes = self.model.layout.nodes.volumes
        weights = self.model.as_tensor(volumes.ravel() / volumes.mean())
        if self.nodes is not None:
            weights = weights[self.nodes]
        if self.mu is None or not self.model.recipe.normalise:
            return weights
        squares = self.targets.view(len(self.rows), -1).square().mean(dim=1)
        factors = (squares + SIZE_FLOOR * squares.mean()).reciprocal().repeat_interleave(self.items_per_sample)
        return weights * factors[:, None]

    def __len__(self) -> int:
        return len(self.targets)

    def _values_and_derivatives(self, u: Tensor, nodes: Tensor | None) -> Tensor:
        """u, and for H1 its derivatives, at the chosen nodes: (samples, all nodes) -> (samples, nodes, terms)."""
        shaped = u.view(-1, *self.model.layout.nodes.shape)
        terms = [u, *(tensor_along(m, shaped, axis).flatten(1) for axis, m in enumerate(self.derivatives, 1))]
        return torch.stack([term if nodes is None else term.gather(1, nodes) for term in terms], dim=2)

    def __call__(self, items: Tensor) -> Tensor:
        """The loss of the batch that consists of the items with these indices."""
        samples = items // self.items_per_sample
        rows = self.rows.index_select(0, samples)
        mu = None if self.mu is None else self.mu[samples]
        nodes = None if self.nodes is None else self.nodes.index_select(0, items)
        if self.derivatives:
            predicted = self._values_and_derivatives(self.model.at_nodes(rows, mu, None), nodes)
        else:
            predicted = self.model.at_nodes(rows, mu, nodes)[:, :, None]
        errors = predicted - self.targets.index_select(0, items)
        weights = self.weights if nodes is None else self.weights.index_select(0, items)
        return (errors * errors * weights[..., None]).mean() * errors.shape[2]
