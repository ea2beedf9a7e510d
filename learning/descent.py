"""Training by gradient descent, as the paper prescribes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.checkpoints import Checkpoint
from pgvarmion.learning.fno import FNO
from pgvarmion.learning.inputs import as_tensor, tensor_along
from pgvarmion.learning.networks import BNet, HatVarMiON, LDeepONet, Network
from pgvarmion.learning.registry import GradientRecipe, NodeRecipe
from pgvarmion.progress import tracked
from pgvarmion.spaces.tensor import Functions

NETWORKS: dict[str, type[Network]] = {cls.architecture: cls for cls in (HatVarMiON, LDeepONet, BNet, FNO)}


class Objective:
    """The mean of ‖u − û‖² over a batch, with the norm estimated from each sample's own random nodes.

    Its items are functions, or single (function, node) pairs.
    """

    def __init__(self, model: Network, data: Dataset, seed: int) -> None:
        self.model = model
        layout, recipe = data.layout, model.recipe
        size, like = layout.nodes.size, model.like
        self.slopes = [as_tensor(matrix, like) for matrix in layout.norm.slopes]
        self.volumes = as_tensor(layout.nodes.volumes.ravel() / layout.nodes.volumes.mean(), like)
        sampled = isinstance(recipe, NodeRecipe)
        generator = np.random.default_rng([seed, 1])
        rows, mus, nodes, targets = [], [], [], []
        for block in data.blocks():
            inputs, mu = model.training_rows(block)
            rows.append(inputs)
            mus += [] if mu is None else [mu]
            u = as_tensor(flat(block.response), like) / model.output_scale
            if sampled:
                count = min(recipe.nodes_per_sample, size)
                chosen = np.array([generator.choice(size, count, replace=False) for _ in range(len(block))])
                nodes.append(torch.from_numpy(chosen).to(like.device))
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


def train(
    name: str,
    data: Dataset,
    basis: Functions | None,
    recipe: GradientRecipe,
    seed: int,
    device: str = "cpu",
    checkpoint: Checkpoint | None = None,
) -> Network:
    """Train in float32; the result is in float64 on the CPU. An epoch's order depends on its number alone."""
    started = time.perf_counter()
    drifts = bool(data.layout.parameters) and data.offset is not None and bool(data.offset.any())
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        model, result = (NETWORKS[name](data.layout, basis, recipe, drifts) for _ in range(2))
    if recipe.normalise:
        model.normalise(data[:500].in_memory())
    model.to(_device(device), torch.float32)
    objective = Objective(model, data, seed)
    kind = torch.optim.AdamW if recipe.optimizer == "adamw" else torch.optim.Adam
    optimizer = kind(model.parameters(), betas=recipe.betas, weight_decay=recipe.weight_decay, fused=True)
    batch_size = min(recipe.batch_size, max(1, len(objective) // recipe.min_batches))
    losses: list[float] = []
    if checkpoint:
        given = [objective.rows, objective.targets, objective.mu, *model.buffers(), *model.parameters()]
        checkpoint.bind(f"{name} {seed} {recipe!r}", [tensor for tensor in given if tensor is not None])
        losses, earlier = checkpoint.restore(optimizer)
        started -= earlier
    with _without_denormals(), torch.enable_grad():
        for epoch in tracked(range(len(losses), recipe.epochs), recipe.epochs - len(losses), "epochs"):
            optimizer.param_groups[0]["lr"] = recipe.learning_rate * recipe.decay ** (epoch // recipe.decay_every)
            order = torch.from_numpy(np.random.default_rng([seed, 2, epoch]).permutation(len(objective)))
            losses.append(_run_epoch(objective, optimizer, order.to(model.like.device).split(batch_size)))
            if not np.isfinite(losses[-1]):
                raise FloatingPointError(
                    f"the loss of {name} is {losses[-1]} in epoch {epoch + 1}; "
                    "lower its learning_rate, set `normalise: true`, and check the data for NaN"
                )
            if checkpoint:
                checkpoint.save_if_due(optimizer, losses, time.perf_counter() - started)
    # The twin's constants never went through float32.
    result.double().load_state_dict(model.state_dict())
    result.losses = np.array(losses)
    result.record["seed"] = seed
    return result.trained_on(data, name, started)


def _run_epoch(objective: Objective, optimizer: torch.optim.Optimizer, batches: tuple[Tensor, ...]) -> float:
    total = 0.0
    for items in batches:
        optimizer.zero_grad()
        loss = objective(items)
        loss.backward()
        optimizer.step()
        total += loss.item() * len(items)
    return total / len(objective)


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"device: {name!r} is not available to this torch; use `cpu`") from None


@contextmanager
def _without_denormals() -> Iterator[None]:
    """The optimizer's moments of dead units decay into denormal numbers, which the CPU handles slowly."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
