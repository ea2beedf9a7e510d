"""Building a torch module with a user's function, and checking it before any training."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError
from pgvarmion.learning.predictors.pg_varmion import HatNetwork
from pgvarmion.learning.recipes import UserCode
from pgvarmion.spaces.functions import Functions


class UserSetup:
    """What a user's builder is given. The tensors have torch's default precision.

    Attributes
    ----------
    f_shape, u_shape : the shapes of one sample's input and solution.
    sensors, sensor_weights : the (n, d) points of the input, and their (n,) quadrature weights.
    nodes : the (m, d) points of the solution.
    basis : the (N, *u_shape) values of the trial functions.
    """

    def __init__(self, layout: Layout, basis: Functions | None, f_shape: tuple[int, ...]) -> None:
        self._layout, self._functions = layout, basis
        self.f_shape, self.u_shape = tuple(f_shape), tuple(layout.nodes.shape)
        self.sensors, self.sensor_weights = _copied(layout.sensors.points), _copied(layout.sensors.volumes.ravel())
        self.nodes = _copied(layout.nodes.plain.points)

    @cached_property
    def basis(self) -> Tensor:
        if self._functions is None:
            raise InputError("model: this function asks for `setup.basis`, but the one that was trained did not.")
        return _copied(self._functions.on(self._layout.nodes))

    @property
    def was_basis_used(self) -> bool:
        return "basis" in vars(self)


def _copied(values: Any) -> Tensor:
    return torch.tensor(values, dtype=torch.get_default_dtype())


def built_by(builder: UserCode, key: str, *given: Any, arguments: Mapping[str, Any] | None = None) -> torch.nn.Module:
    """The module that `builder(*given, **arguments)` returns. `key` names the builder in messages."""
    if isinstance(builder.function, torch.nn.Module):
        raise InputError(
            f"{key}: give a class or a function that builds the module, and not the module itself. It has to be built "
            "again when the model is loaded."
        )
    try:
        inspect.signature(builder.function or builder).bind(*given, **(arguments or {}))
    except TypeError as error:
        call = ", ".join(["setup"] * len(given) + [f"{name}=…" for name in arguments or ()])
        raise InputError(f"{key}: {builder} must accept the call {builder}({call}), but: {error}.") from None
    module = builder(*given, **(arguments or {}))
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"{key}: {builder} must return a torch.nn.Module, but it returned {module!r:.60}.")
    return module


def activation_of(code: UserCode) -> torch.nn.Module:
    """A new activation, from a class of modules, from a module to copy, or from a function such as torch.sin."""
    if isinstance(code.function, torch.nn.Module):
        return deepcopy(code.function)
    is_class = isinstance(getattr(code.function, "func", code.function), type)  # It may be within a `partial`.
    return built_by(code, "activation") if is_class else _Applied(code.function)


class _Applied(torch.nn.Module):
    def __init__(self, function: Any) -> None:
        super().__init__()
        self.function = function

    def forward(self, values: Tensor) -> Tensor:
        return self.function(values)


class UserModule(torch.nn.Module):
    """A user's module from (n, *input_shape) to (n, *output_shape). It follows our device, but keeps its precision.

    A conversion would discard the imaginary parts of complex weights, and many modules work in only one precision.
    """

    def __init__(
        self, module: torch.nn.Module, key: str, input_shape: tuple[int, ...], output_shape: tuple[int, ...]
    ) -> None:
        super().__init__()
        self.module, self.key, self.input_shape, self.output_shape = module.cpu(), key, input_shape, output_shape
        weights = [each for each in module.parameters() if each.is_floating_point() or each.is_complex()]
        self.precision = weights[0].dtype.to_real() if weights else torch.get_default_dtype()
        self.placed_on = torch.device("cpu")
        if any(map(torch.nn.parameter.is_lazy, weights)):  # The first call gives such weights their shapes.
            self.trial_values()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self.placed_on = fn(torch.zeros(1, device=self.placed_on)).device
        self.module.to(self.placed_on)
        return self

    def forward(self, values: Tensor) -> Tensor:
        """Further axes in front of the `input_shape` are joined for the module, and split again."""
        rows = values.reshape(-1, *self.input_shape)
        result = self.module(rows.to(self.precision)) if len(rows) else rows.new_zeros(0, *self.output_shape)
        wanted = len(rows), *self.output_shape
        if not isinstance(result, Tensor) or result.shape != wanted or not result.is_floating_point():
            found = f"{result.dtype} of shape {tuple(result.shape)}" if isinstance(result, Tensor) else type(result)
            raise InputError(
                f"{self.key}: for an input of shape {tuple(rows.shape)}, the module must give a real tensor of shape "
                f"{wanted}, but it gave {found}. Change its last layer, or reshape its result."
            )
        return result.to(values.dtype).reshape(*values.shape[: -len(self.input_shape)], *self.output_shape)

    @torch.no_grad()
    def trial_values(self) -> Tensor:
        """The result for some fixed inputs between 0 and 1. It tells whether two modules compute the same."""
        inputs, was_training = _trial_inputs(self.input_shape).to(self.placed_on), self.training
        try:
            return self.eval()(inputs).cpu()
        except (RuntimeError, IndexError) as error:
            raise InputError(
                f"{self.key}: the module fails for an input of shape {tuple(inputs.shape)}: {error}. Make it take that."
            ) from error
        finally:
            self.train(was_training)


def _trial_inputs(shape: tuple[int, ...]) -> Tensor:
    return torch.arange(3 * torch.Size(shape).numel(), dtype=torch.float64).sin().square().view(3, *shape)


@torch.no_grad()
def trial_values(model: torch.nn.Module) -> Tensor:
    """The flat results for fixed inputs of all parts that a user's code may change. The model must be in `eval`."""
    found = [each.trial_values() for each in user_modules(model)]
    for each in (each for each in model.modules() if isinstance(each, HatNetwork)):
        inputs = _trial_inputs((each.inputs,))
        found.append(each.features(inputs.to(each.last.weight)).cpu().double())
    return torch.cat([each.flatten() for each in found])


def user_modules(model: torch.nn.Module) -> list[UserModule]:
    return [each for each in model.modules() if isinstance(each, UserModule)]


def trained_tensors(model: torch.nn.Module) -> dict[str, Tensor]:
    """All weights and buffers that training may change, by name.

    Unlike a state dict, this has every buffer of a user's module, and nothing but tensors.
    """
    found: dict[str, Tensor] = dict(model.named_parameters())
    theirs = {inner for each in user_modules(model) for inner in each.modules()}
    for name, values in model.named_buffers():
        owner, _, key = name.rpartition(".")
        module = model.get_submodule(owner)
        if module in theirs or key not in module._non_persistent_buffers_set:
            found[name] = values
    return {name: values.detach() for name, values in found.items()}


def are_close(first: Tensor, second: Tensor) -> bool:
    """Whether two sets of `trial_values` differ by no more than the round-off of another processor."""
    return first.shape == second.shape and bool((first - second).norm() <= 1e-3 * first.norm())
