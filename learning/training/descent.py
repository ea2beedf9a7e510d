"""Training by gradient descent, as the paper prescribes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from pgvarmion.errors import InputError
from pgvarmion.learning.model import Model
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.loss import Objective
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.progress import tracked


def train(task: Task) -> Trained:
    """Minimise the loss with Adam in float32 (the paper's section 3.1). The trained model is in float64 on the CPU."""
    started, recipe = time.perf_counter(), task.recipe
    model = task.untrained_model()
    if recipe.normalise:
        model.predictor.normalise(task.data[:500].in_memory())
    model.to(_device(task.device), torch.float32)
    objective = Objective(model, task.data, recipe, task.seed)
    method = torch.optim.AdamW if recipe.optimizer == "adamw" else torch.optim.Adam
    optimizer = method([_joined_weights(model)], betas=recipe.betas, weight_decay=recipe.weight_decay, fused=True)
    checkpoint = _checkpoint(task, objective)
    losses, earlier_seconds = checkpoint.restore(optimizer) if checkpoint else ([], 0.0)
    with _without_denormals(), torch.enable_grad():
        for epoch in tracked(range(len(losses), recipe.epochs), recipe.epochs - len(losses), "epochs"):
            losses.append(_run_epoch(task, objective, optimizer, epoch))
            if checkpoint:
                checkpoint.save_if_due(optimizer, losses, earlier_seconds + time.perf_counter() - started)
    result = task.untrained_model()  # A new model has constants that were never rounded to float32.
    result.load_state_dict(model.state_dict())
    result.losses = np.array(losses)
    result.record |= {"seed": task.seed, "train_seconds": earlier_seconds}
    return Trained(result)


def _joined_weights(model: Model) -> torch.Tensor:
    """One vector, of which all the model's weights become views. A step of the optimizer is far cheaper for it."""
    vector = parameters_to_vector(model.parameters()).detach()
    vector_to_parameters(vector, model.parameters())
    return vector


def _checkpoint(task: Task, objective: Objective) -> Checkpoint | None:
    """The checkpoint of this run, tied to its key, settings, data and initial weights; None if it has none."""
    if task.checkpoint is None:
        return None
    model = objective.model
    tensors = [objective.rows, objective.targets, objective.mu, *model.buffers(), *model.parameters()]
    checkpoint = Checkpoint(task.checkpoint, task.checkpoint_seconds)
    settings = f"{task.kind.name} {task.seed} {task.recipe!r} {task.checkpoint_key}"
    checkpoint.bind(settings, [each for each in tensors if each is not None])
    return checkpoint


def _run_epoch(task: Task, objective: Objective, optimizer: torch.optim.Optimizer, epoch: int) -> float:
    """Take one step for each batch, and return the mean loss.

    The order of the items depends only on the seed and the epoch, so a resumed run repeats an uninterrupted one.
    """
    recipe, total = task.recipe, 0.0
    optimizer.param_groups[0]["lr"] = recipe.learning_rate * recipe.decay ** (epoch // recipe.decay_every)
    order = np.random.default_rng([task.seed, 2, epoch]).permutation(len(objective))
    batch_size = min(recipe.batch_size, max(1, len(objective) // recipe.min_batches))
    (vector,), parameters = optimizer.param_groups[0]["params"], list(objective.model.parameters())
    for start in range(0, len(order), batch_size):
        items = order[start : start + batch_size]
        loss = objective(items)
        vector.grad = torch.cat([each.flatten() for each in torch.autograd.grad(loss, parameters)])
        optimizer.step()
        total += loss.item() * len(items)
    if not np.isfinite(total):
        raise FloatingPointError(
            f"The training of {task.kind.name} diverged: its loss is {total} in epoch {epoch + 1}. "
            "Check the data for NaN, then lower its learning_rate or set `normalise: true`."
        )
    return total / len(objective)


def _device(name: str) -> torch.device:
    """The torch device of this name, after checking that a tensor can be created on it."""
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"The device {name!r} is not available to the installed torch. Use `cpu` instead.") from None


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Round denormal numbers to zero. Adam's moments of inactive units decay into them, and they slow down the CPU."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
