"""Gradient descent on batches in float32, as the paper prescribes (its section 3.1), with any optimizer of torch."""

import inspect
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from pgvarmion.errors import InputError
from pgvarmion.learning.model import Model
from pgvarmion.learning.recipes import GradientRecipe, torch_optimizers
from pgvarmion.learning.training.loss import objective_of
from pgvarmion.learning.training.task import Task

_ADAMS = ("adam", "adamw")
_FUSED_ON = ("cpu", "cuda")


class MinibatchDescent:
    """A `Method` of training."""

    def __init__(self, model: Model, task: Task, device: torch.device) -> None:
        self.recipe, self.seed, self.state = task.recipe, task.seed, list[Tensor]()
        model.to(device, torch.float32)
        self.objective = objective_of(model, task.data, task.recipe, task.seed)
        self.samples = self.objective.tensors
        self.weights: list[Tensor] = [each for each in model.parameters() if each.requires_grad]
        if not self.weights:
            raise InputError("model: the module has no weights to train. Give it a torch.nn.Parameter or a layer.")
        is_plain = all(each.dtype == torch.float32 and each.is_contiguous() for each in self.weights)
        self.is_joined = is_plain and self.recipe.optimizer in _ADAMS and device.type in _FUSED_ON
        self.moved = [_joined(self.weights)] if self.is_joined else self.weights
        self.optimizer = _optimizer(self.recipe, self.moved, {"fused": True} if self.is_joined else {})

    def run_epoch(self, epoch: int) -> float:
        """The order of the items depends only on the seed and the epoch."""
        recipe, count, total = self.recipe, len(self.objective), 0.0
        self.optimizer.param_groups[0]["lr"] = recipe.learning_rate * recipe.decay ** (epoch // recipe.decay_every)
        order = np.random.default_rng([self.seed, 2, epoch]).permutation(count)
        size = min(recipe.batch_size, max(1, count // recipe.min_batches))
        # A last batch of one item joins the one before it, because batch normalisation needs two.
        for items in np.split(order, range(size, count - (size > 1), size)):
            loss: Any = self.optimizer.step(partial(self._with_gradients, items))
            total += loss.item() * len(items)
        return total / count

    def _with_gradients(self, items: np.ndarray) -> Any:
        loss = self.objective(items)
        if not loss.requires_grad:
            raise InputError("The loss does not depend on the weights. Write the module and the loss in torch alone.")
        gradients: Any = torch.autograd.grad(loss, self.weights, materialize_grads=True)
        if self.is_joined:
            gradients = [torch.cat([each.flatten() for each in gradients])]
        for weights, gradient in zip(self.moved, gradients, strict=True):
            weights.grad = gradient.resolve_conj().contiguous()
        return loss.detach()

    def finish(self) -> None:
        """The weights are complete after each step."""


def _joined(weights: list[Tensor]) -> Tensor:
    """One vector, of which all the weights become views. A step of Adam is far cheaper for it."""
    vector = parameters_to_vector(weights).detach()
    vector_to_parameters(vector, weights)
    return vector


def _optimizer(recipe: GradientRecipe, weights: list[Tensor], options: dict[str, Any]) -> torch.optim.Optimizer:
    """The optimizer that the recipe names, with those of its settings that this one has."""
    method = torch_optimizers()[recipe.optimizer]
    accepted, name = inspect.signature(method).parameters, method.__name__
    if method is torch.optim.SparseAdam:
        raise InputError(f"optimizer: {name} needs sparse gradients, and these are dense. Use adam.")
    if recipe.weight_decay and "weight_decay" not in accepted:
        raise InputError(f"weight_decay: the optimizer {name} has no such setting. Set it to 0.")
    options |= {key: getattr(recipe, key) for key in ("betas", "weight_decay") if key in accepted}
    if "line_search_fn" in accepted:  # Without one, the small learning rates that suit Adam would hardly move L-BFGS.
        options["line_search_fn"] = "strong_wolfe"
    try:
        return method(weights, **{"lr": recipe.learning_rate} | options | recipe.optimizer_arguments)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"optimizer: {name} says: {error}. Change `optimizer_arguments`, or use adamw.") from None
