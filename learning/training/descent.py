"""Training by gradient descent, as the paper prescribes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name

import numpy as np
import torch

from pgvarmion.errors import InputError
from pgvarmion.learning.models.network import Network
from pgvarmion.learning.registry import GradientRecipe
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.loss import Objective
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.progress import tracked


def train(task: Task) -> Trained:
    """Minimise the loss in float32 (the paper's section 3.1); the result is in float64 on the CPU."""
    started, recipe = time.perf_counter(), task.recipe
    model = _initial_network(task)
    if recipe.normalise:
        model.normalise(task.data[:500].in_memory())
    model.to(_device(task.device), torch.float32)
    objective, optimizer = Objective(model, task.data, task.seed), _optimizer(model, recipe)
    checkpoint = _checkpoint(task, objective)
    losses, earlier_seconds = checkpoint.restore(optimizer) if checkpoint else ([], 0.0)
    with _without_denormals(), torch.enable_grad():
        for epoch in tracked(range(len(losses), recipe.epochs), recipe.epochs - len(losses), "epochs"):
            losses.append(_run_epoch(task, objective, optimizer, epoch))
            if checkpoint:
                checkpoint.save_if_due(optimizer, losses, earlier_seconds + time.perf_counter() - started)
    result = _initial_network(task).double()  # its constants never went through float32
    result.load_state_dict(model.state_dict())
    result.losses = np.array(losses)
    result.record = {"seed": task.seed, "train_seconds": earlier_seconds}
    return Trained(result)


def _initial_network(task: Task) -> Network:
    data, (place,) = task.data, task.kind.architectures
    drifts = bool(data.layout.parameters) and data.offset is not None and bool(data.offset.any())
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(task.seed)
        return resolve_name(place)(data.layout, task.basis, task.recipe, drifts)


def _optimizer(model: Network, recipe: GradientRecipe) -> torch.optim.Optimizer:
    method = torch.optim.AdamW if recipe.optimizer == "adamw" else torch.optim.Adam
    return method(model.parameters(), betas=recipe.betas, weight_decay=recipe.weight_decay, fused=True)


def _checkpoint(task: Task, objective: Objective) -> Checkpoint | None:
    if task.checkpoint is None:
        return None
    model = objective.model
    tensors = [objective.rows, objective.targets, objective.mu, *model.buffers(), *model.parameters()]
    checkpoint = Checkpoint(task.checkpoint, task.checkpoint_seconds)
    checkpoint.bind(f"{task.kind.name} {task.seed} {task.recipe!r}", [each for each in tensors if each is not None])
    return checkpoint


def _run_epoch(task: Task, objective: Objective, optimizer: torch.optim.Optimizer, epoch: int) -> float:
    """The mean loss. The order of the items depends on the seed and the epoch's number alone."""
    recipe, total = task.recipe, 0.0
    optimizer.param_groups[0]["lr"] = recipe.learning_rate * recipe.decay ** (epoch // recipe.decay_every)
    order = torch.from_numpy(np.random.default_rng([task.seed, 2, epoch]).permutation(len(objective)))
    batch_size = min(recipe.batch_size, max(1, len(objective) // recipe.min_batches))
    for items in order.to(objective.rows.device).split(batch_size):
        optimizer.zero_grad()
        loss = objective(items)
        loss.backward()
        optimizer.step()
        total += loss.item() * len(items)
    if not np.isfinite(total):
        raise FloatingPointError(
            f"the loss of {task.kind.name} is {total} in epoch {epoch + 1}; "
            "lower its learning_rate, set `normalise: true`, and check the data for NaN"
        )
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
