"""The loss functions that gradient descent minimises."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import mse_loss

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.pairs import Pairs
from pgvarmion.learning.numerics.statistics import SIZE_FLOOR
from pgvarmion.learning.numerics.tensors import tensor_along
from pgvarmion.learning.recipes import GradientRecipe, NodeRecipe

_LEAST_SIZE = 0.01


def relative(predicted: Tensor, true: Tensor, weights: Tensor) -> Tensor:
    """The mean of ‖u − û‖ / ‖u‖ in L2. A solution that is nearly 0 counts as a small share of the usual size."""
    errors, sizes = ((each * weights.sqrt()).flatten(1).norm(dim=1) for each in (predicted - true, true))
    return (errors / sizes.clamp(min=_LEAST_SIZE)).mean()


def l1(predicted: Tensor, true: Tensor, weights: Tensor) -> Tensor:
    """The mean of |u − û| over the domain and the samples."""
    return ((predicted - true).abs() * weights).sum() / len(true)


def objective_of(model: Model, data: Dataset, recipe: GradientRecipe, seed: int) -> "Objective | WholeSamples":
    if recipe.loss == "mse":
        return Objective(model, data, recipe, seed)
    return WholeSamples(model, data, {"relative": relative, "l1": l1}.get(recipe.loss) or recipe.loss.function)


class WholeSamples:
    """The loss `function(predicted, true)` of (samples, *u_shape) values of (u − offset) / `output_scale`.

    If the function has a parameter `weights`, it also gets the quadrature weights, which add up to 1.
    """

    def __init__(self, model: Model, data: Dataset, function: Callable[..., Any]) -> None:
        self.model, self.at_pairs, volumes = model, model.space.at_pairs(), data.layout.nodes.volumes
        has_weights = not inspect.isbuiltin(function) and "weights" in inspect.signature(function).parameters
        weights = model.space.as_tensor(volumes / volumes.sum())
        self.function = partial(function, weights=weights) if has_weights else function
        batches = [model.stored_batch(block) for block in data.blocks()]
        self.rows = torch.cat(list(map(model.predictor.rows, batches)))
        self.mu = torch.cat([each.mu for each in batches if each.mu is not None]) if data.layout.parameters else None
        self.targets = model.space.as_tensor(data.response) / model.predictor.output_scale
        self.tensors = [self.rows, self.targets, *([] if self.mu is None else [self.mu])]

    def __len__(self) -> int:
        return len(self.rows)

    def __call__(self, items: np.ndarray) -> Tensor:
        mu, true = None if self.mu is None else _take(self.mu, items), _take(self.targets, items)
        predicted = self.at_pairs(self.model.predictor.scaled(_take(self.rows, items), mu), mu, None)
        loss = self.function(predicted.reshape(true.shape), true)
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            found = f"the shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else f"{loss!r:.60}"
            raise InputError(f"loss: loss(predicted, true) must return one number as a tensor, and not {found}.")
        return loss.reshape(())


class Objective:
    """The loss Σ_l γ_l (u − û)²(x_l), averaged over a batch (the paper's section 3.1). H1 adds the squared gradient.

    Each sample has its own random nodes x_l, with the quadrature weights γ_l. A batch consists of items, which are
    either whole samples or single (sample, node) pairs, as the recipe's `batch_unit` says.
    """

    def __init__(self, model: Model, data: Dataset, recipe: GradientRecipe, seed: int) -> None:
        self.model, self.recipe, self.at_pairs = model, recipe, model.space.at_pairs()
        layout, generator = data.layout, np.random.default_rng([seed, 1])
        self.derivatives = [self._as_tensor(matrix) for matrix in layout.norm.gradients]
        rows, mu, nodes, targets = zip(*(self._prepared(block, generator) for block in data.blocks()), strict=True)
        self.rows, self.targets = torch.cat(rows), torch.cat(targets)
        self.mu = None if mu[0] is None else torch.cat(mu)
        self.nodes = None if nodes[0] is None else np.concatenate(nodes)  # (samples, nodes of each)
        self.items_per_sample = 1
        if self.nodes is not None and isinstance(recipe, NodeRecipe) and recipe.batch_unit == "points":
            self.items_per_sample = self.nodes.shape[1]
        # The weights enter as their roots, which multiply the targets here and the predictions in each step.
        roots = self._weights().sqrt().expand(*self.targets.shape[:2])[..., None]
        self.roots, self.targets = (_by_item(each, len(self)) for each in (roots, self.targets * roots))
        self.tensors = [self.rows, self.targets, *([] if self.mu is None else [self.mu])]

    def _as_tensor(self, matrix: Any) -> Tensor:
        """Convert a dense or sparse matrix to a tensor of the model's type."""
        if not sparse.issparse(matrix):
            return self.model.space.as_tensor(matrix)
        coo = matrix.tocoo()
        tensor = torch.sparse_coo_tensor(torch.tensor(np.array(coo.coords)), coo.data, coo.shape, check_invariants=True)
        return self.model.space.as_tensor(tensor.coalesce())

    def _prepared(self, block: Dataset, generator: np.random.Generator) -> tuple[Tensor, Any, Any, Tensor]:
        """For a block of samples: the model's input rows, its parameters, the random nodes, and the targets there.

        The parameters are None if the problem has none, and the nodes are None if the loss uses all of them.
        """
        model, size, nodes = self.model, block.layout.nodes.size, None
        if isinstance(self.recipe, NodeRecipe):
            count = min(self.recipe.nodes_per_sample, size)
            nodes = np.array([generator.choice(size, count, replace=False) for _ in range(len(block))])
        u = model.space.as_tensor(flat(block.response)) / model.predictor.output_scale
        terms = self._values_and_derivatives(u)
        if nodes is not None:
            terms = terms[np.arange(len(nodes))[:, None], nodes]
        batch = model.stored_batch(block)
        return model.predictor.rows(batch), batch.mu, nodes, terms

    def _weights(self) -> Tensor:
        """The weights γ_l / mean γ at the nodes of each sample.

        With parameters and `normalise`, they are divided by the sample's squared size, which makes errors relative.
        """
        volumes = self.model.layout.nodes.volumes
        weights = self.model.space.as_tensor(volumes.ravel() / volumes.mean())
        if self.nodes is not None:
            weights = weights[self.nodes]
        if self.mu is None or not self.recipe.normalise:
            return weights
        squares = self.targets.view(len(self.rows), -1).square().mean(dim=1)
        factors = (squares + SIZE_FLOOR * squares.mean()).reciprocal()
        return weights * factors[:, None]

    def __len__(self) -> int:
        return len(self.rows) * self.items_per_sample

    def _values_and_derivatives(self, u: Tensor) -> Tensor:
        """u, and for H1 its derivatives: (samples, nodes) -> (samples, nodes, terms)."""
        shaped = u.view(-1, *self.model.layout.nodes.shape)
        terms = [u, *(tensor_along(m, shaped, axis).flatten(1) for axis, m in enumerate(self.derivatives, 1))]
        return torch.stack(terms, dim=2)

    def _samples_and_pairs(self, items: np.ndarray) -> tuple[np.ndarray, Pairs | None]:
        """The samples that the sorted items need, and their pairs, in which those samples are numbered from 0.

        Without parameters, all items of a sample share one evaluation of the network.
        """
        samples = items // self.items_per_sample
        if self.nodes is None:
            return samples, None
        nodes = self.nodes.reshape(len(self), -1).take(items, axis=0)
        is_first = np.ones(len(items) + 1, dtype=bool)
        if self.mu is None:
            is_first[1:-1] = samples[1:] != samples[:-1]
        firsts, numbers = np.flatnonzero(is_first), is_first[:-1].cumsum() - 1
        return samples[firsts[:-1]], Pairs(numbers.repeat(nodes.shape[1]), nodes.ravel(), firsts * nodes.shape[1])

    def __call__(self, items: np.ndarray) -> Tensor:
        """The loss of the batch that consists of the items with these indices."""
        items = np.sort(items)
        samples, pairs = self._samples_and_pairs(items)
        rows, mu = _take(self.rows, samples), None if self.mu is None else _take(self.mu, samples)
        roots, targets = _take(self.roots, items), _take(self.targets, items)
        coefficients = self.model.predictor.scaled(rows, mu)
        if not self.derivatives:
            return mse_loss(self.at_pairs(coefficients, mu, pairs).view_as(roots) * roots, targets)
        predicted = self._values_and_derivatives(self.at_pairs(coefficients, mu, None))
        if pairs is not None:
            predicted = predicted[pairs.samples, pairs.nodes]
        return mse_loss(predicted.view_as(targets) * roots.view(*targets.shape[:-1], 1), targets) * targets.shape[-1]


def _by_item(values: Tensor, items: int) -> Tensor:
    """Regroup (samples, nodes, terms) values by item. Axes of length 1 are dropped, as they slow down `_take`."""
    return values.reshape(items, -1, values.shape[2]).squeeze((1, 2)).contiguous()


def _take(values: Tensor, indices: np.ndarray) -> Tensor:
    return values.index_select(0, torch.from_numpy(indices).to(values.device))
