"""Training by gradient descent, as the paper prescribes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.base.network import Network
from pgvarmion.learning.models.bnet import BNet
from pgvarmion.learning.models.deeponet import LDeepONet
from pgvarmion.learning.models.fno import FNO
from pgvarmion.learning.models.pg_varmion import HatVarMiON
from pgvarmion.learning.registry import GradientRecipe
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.loss import Objective
from pgvarmion.progress import tracked
from pgvarmion.spaces.tensor import Functions

NETWORKS: dict[str, type[Network]] = {cls.architecture: cls for cls in (HatVarMiON, LDeepONet, BNet, FNO)}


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
            losses.append(_run_epoch(objective, optimizer, order.to(model.placement.device).split(batch_size)))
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
