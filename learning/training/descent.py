"""The loop that trains every network, with its checkpoints."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.devices import seeded, usable_device
from pgvarmion.learning.predictors.user_code import are_close, trained_tensors, user_modules
from pgvarmion.learning.recipes import VARIABLE_PROJECTION
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.minibatches import MinibatchDescent
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.learning.training.variable_projection import VariableProjection
from pgvarmion.progress import tracked


class Method(Protocol):
    """A way to train a model. Its constructor takes the model, the task and the device, and moves the model there."""

    optimizer: torch.optim.Optimizer
    samples: list[Tensor]  # the training data, by which a checkpoint knows its run
    state: list[Tensor]  # what a checkpoint must keep besides the model and the optimizer

    def run_epoch(self, epoch: int) -> float:
        """Take the steps of one epoch, and return the mean loss."""

    def finish(self) -> None:
        """Complete the model after the last epoch."""


def train(task: Task) -> Trained:
    """Minimise the loss. Wherever that is done, the trained model is in float64 on the CPU."""
    started, recipe, device = time.perf_counter(), task.recipe, usable_device(task.device)
    model = task.untrained_model()
    _require_reproducible(task, model)
    is_projected = recipe.optimizer == VARIABLE_PROJECTION
    if recipe.normalise or is_projected:
        model.predictor.normalise(task.data[:500].in_memory())
    method: Method = (VariableProjection if is_projected else MinibatchDescent)(model.train(), task, device)

    def tensors() -> list[Tensor]:
        return [*trained_tensors(model).values(), *method.state]

    checkpoint = _checkpoint(task, [*method.samples, *model.buffers(), *model.parameters()])
    losses, earlier_seconds = checkpoint.restore(tensors(), method.optimizer) if checkpoint else ([], 0.0)
    with _without_denormals(), torch.enable_grad():
        for epoch in tracked(range(len(losses), recipe.epochs), recipe.epochs - len(losses), "epochs"):
            # With a seed for each epoch, a resumed run repeats an uninterrupted one, even with dropout.
            with seeded(int(np.random.default_rng([task.seed, 3, epoch]).integers(2**62)), device):
                losses.append(_finite(method.run_epoch(epoch), task, epoch))
            if checkpoint:
                seconds = earlier_seconds + time.perf_counter() - started
                checkpoint.save_if_due(tensors(), method.optimizer, losses, seconds)
    model.eval()
    method.finish()
    result = _rebuilt(task, model)  # A new model has constants that were never rounded to float32.
    result.losses = np.array(losses)
    result.record |= {"seed": task.seed, "train_seconds": earlier_seconds}
    return Trained(result)


def _rebuilt(task: Task, model: Model) -> Model:
    """A new model with the weights and buffers of this one, as loading would give it."""
    result, tensors = task.untrained_model(), trained_tensors(model)
    for name, values in trained_tensors(result).items():
        values.copy_(tensors[name])
    return result


def _require_reproducible(task: Task, model: Model) -> None:
    """Refuse a user's module that does not work, or that could not be loaded again.

    Copies are tried, because a module may keep something from its first call, such as a grid on the CPU.
    """
    if not user_modules(model):
        return
    for first, second in zip(*(user_modules(_rebuilt(task, model)) for _ in range(2)), strict=True):
        if not (values := first.trial_values()).isfinite().all():
            raise InputError(f"{first.key}: the untrained module gives NaN or infinite values. Check its formula.")
        if not are_close(values, second.trial_values()):
            raise InputError(
                f"{first.key}: two modules with the same weights give different results, so this one could not be "
                "loaded again. Keep its random arrays with `register_buffer`, and draw none in a call after `eval()`."
            )


def _checkpoint(task: Task, identity: list[Tensor]) -> Checkpoint | None:
    if task.checkpoint is None:
        return None
    settings = f"{task.kind.name} {task.seed} {task.recipe!r} {task.checkpoint_key}"
    return Checkpoint(task.checkpoint, task.checkpoint_seconds, settings, identity)


def _finite(loss: float, task: Task, epoch: int) -> float:
    if not np.isfinite(loss):
        raise FloatingPointError(
            f"The training of {task.kind.name} diverged: its loss is {loss} in epoch {epoch + 1}. "
            "Check the data for NaN, then lower its learning_rate or set `normalise: true`."
        )
    return loss


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Round denormal numbers to zero. Adam's moments of inactive units decay into them, and they slow down the CPU."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
