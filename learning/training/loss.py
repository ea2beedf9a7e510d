"""The loss of gradient descent."""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.base.network import Network
from pgvarmion.learning.base.tensors import tensor_along
from pgvarmion.learning.registry import NodeRecipe


class Objective:
    """The mean of ‖u − û‖² over a batch, with the norm estimated from each sample's own random nodes.

    Its items are functions, or single (function, node) pairs.
    """

    def __init__(self, model: Network, data: Dataset, seed: int) -> None:
        self.model = model
        layout, recipe = data.layout, model.recipe
        size = layout.nodes.size
        self.slopes = [model.as_tensor(matrix) for matrix in layout.norm.slopes]
        self.volumes = model.as_tensor(layout.nodes.volumes.ravel() / layout.nodes.volumes.mean())
        sampled = isinstance(recipe, NodeRecipe)
        generator = np.random.default_rng([seed, 1])
        rows, mus, nodes, targets = [], [], [], []
        for block in data.blocks():
            inputs, mu = model.training_rows(block)
            rows.append(inputs)
            mus += [] if mu is None else [mu]
            u = model.as_tensor(flat(block.response)) / model.output_scale
            if sampled:
                count = min(recipe.nodes_per_sample, size)
                chosen = np.array([generator.choice(size, count, replace=False) for _ in range(len(block))])
                nodes.append(torch.from_numpy(chosen).to(model.placement.device))
            targets.append(self._terms(u, nodes[-1] if sampled else None))
        self.rows, self.targets = torch.cat(rows), torch.cat(targets)
        self.mu = torch.cat(mus) if mus else None
        self.nodes = torch.cat(nodes) if sampled else None
        self.per_function = 1
        if self.nodes is not None and recipe.batch_unit == "points":
            self.per_function = self.nodes.shape[1]
            self.nodes = self.nodes.view(-1, 1)
            self.targets = self.targets.view(len(self.nodes), 1, -1)
        self.weights = self.volumes if self.nodes is None else self.volumes[self.nodes]
        if self.mu is not None and recipe.normalise:
            # The size of u varies much across a family, and it is the relative error that counts.
            sizes = self.targets.view(len(self.rows), -1).square().mean(dim=1)
            shares = (sizes + 0.05 * sizes.mean()).reciprocal().repeat_interleave(self.per_function)
            self.weights = self.weights * shares[:, None]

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
