"""The loss of gradient descent."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.models.network import Network
from pgvarmion.learning.numerics.sizes import SIZE_FLOOR
from pgvarmion.learning.numerics.tensors import tensor_along
from pgvarmion.learning.registry import NodeRecipe


class Objective:
    """The mean over a batch of Σ_l γ_l (u − û)²(x_l), at each sample's own random nodes (the paper's section 3.1).

    For H1 the squared slopes are added. Its items are functions, or single (function, node) pairs.
    """

    def __init__(self, model: Network, data: Dataset, seed: int) -> None:
        self.model = model
        layout, generator = data.layout, np.random.default_rng([seed, 1])
        self.slopes = [self._converted(matrix) for matrix in layout.norm.gradients]
        rows, mu, nodes, targets = zip(*(self._prepared(block, generator) for block in data.blocks()), strict=True)
        self.rows, self.targets = torch.cat(rows), torch.cat(targets)
        self.mu, self.nodes = (None if blocks[0] is None else torch.cat(blocks) for blocks in (mu, nodes))
        self.per_function = 1
        if self.nodes is not None and model.recipe.batch_unit == "points":
            self.per_function = self.nodes.shape[1]
            self.nodes = self.nodes.view(-1, 1)
            self.targets = self.targets.view(len(self.nodes), 1, -1)
        self.weights = self._weights()

    def _converted(self, matrix: Any) -> Tensor:
        if not sparse.issparse(matrix):
            return self.model.as_tensor(matrix)
        listed = matrix.tocoo()
        places = torch.from_numpy(np.array(listed.coords))
        tensor = torch.sparse_coo_tensor(places, listed.data, listed.shape, check_invariants=True)
        return self.model.as_tensor(tensor.coalesce())

    def _prepared(self, block: Dataset, generator: np.random.Generator) -> tuple[Tensor, Any, Any, Tensor]:
        """The model's inputs and parameters, the nodes drawn for each sample if any, and u there."""
        model, size, nodes = self.model, block.layout.nodes.size, None
        if isinstance(model.recipe, NodeRecipe):
            count = min(model.recipe.nodes_per_sample, size)
            chosen = np.array([generator.choice(size, count, replace=False) for _ in range(len(block))])
            nodes = torch.from_numpy(chosen).to(model.placement.device)
        u = model.as_tensor(flat(block.response)) / model.output_scale
        return *model.training_rows(block), nodes, self._terms(u, nodes)

    def _weights(self) -> Tensor:
        """γ_l / mean γ at each item's nodes; across a family, divided by the sample's squared size."""
        volumes = self.model.layout.nodes.volumes
        weights = self.model.as_tensor(volumes.ravel() / volumes.mean())
        if self.nodes is not None:
            weights = weights[self.nodes]
        if self.mu is None or not self.model.recipe.normalise:
            return weights
        squares = self.targets.view(len(self.rows), -1).square().mean(dim=1)
        shares = (squares + SIZE_FLOOR * squares.mean()).reciprocal().repeat_interleave(self.per_function)
        return weights * shares[:, None]

    def __len__(self) -> int:
        return len(self.targets)

    def _terms(self, u: Tensor, nodes: Tensor | None) -> Tensor:
        """Values, and for H1 slopes, at the nodes: (samples, all nodes) -> (samples, nodes, terms)."""
        shaped = u.view(-1, *self.model.layout.nodes.shape)
        terms = [u, *(tensor_along(m, shaped, axis).flatten(1) for axis, m in enumerate(self.slopes, 1))]
        return torch.stack([term if nodes is None else term.gather(1, nodes) for term in terms], dim=2)

    def __call__(self, items: Tensor) -> Tensor:
        functions = items // self.per_function
        rows = self.rows.index_select(0, functions)
        mu = None if self.mu is None else self.mu[functions]
        nodes = None if self.nodes is None else self.nodes.index_select(0, items)
        if self.slopes:
            predicted = self._terms(self.model.at_nodes(rows, mu, None), nodes)
        else:
            predicted = self.model.at_nodes(rows, mu, nodes)[:, :, None]
        errors = predicted - self.targets.index_select(0, items)
        weights = self.weights if nodes is None else self.weights.index_select(0, items)
        return (errors * errors * weights[..., None]).mean() * errors.shape[2]
