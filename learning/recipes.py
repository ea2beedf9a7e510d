"""The settings of each model. The defaults suit any problem; the paper's are in the workflow's config.

Planning a workflow reads this, so it loads torch only to look up an unusual name.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import AfterValidator, Field, PlainSerializer

from pgvarmion.errors import InputError, suggest
from pgvarmion.schema import Count, Counts, Number, Positive, Settings, name_of

VARIABLE_PROJECTION = "variable-projection"
LOSSES = ("mse", "relative", "l1")
_AUTO = "auto"  # variable projection, or adamw for data with parameters
_DESCENT_WIDTHS, _PROJECTION_WIDTH = (32, 64, 64), 64


@dataclass(frozen=True, repr=False)
class UserCode:
    """A user's function or class in a recipe. A file or a pickle keeps only its name, and so has no `function`."""

    name: str
    function: Callable[..., Any] | None = None

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return UserCode, (self.name,)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        assert self.function is not None
        return self.function(*arguments, **keywords)


def _code(given: Any) -> UserCode:
    """A callable, or the {"python": name} that a file has in its place."""
    if isinstance(given, UserCode):
        return given
    if isinstance(given, dict) and list(given) == ["python"]:
        return UserCode(str(given["python"]))
    if not callable(given):
        raise ValueError(f"must be a Python function or class, not {given!r:.60}")
    return UserCode(name_of(given), given)


def _stored(setting: Any) -> Any:
    return {"python": setting.name} if isinstance(setting, UserCode) else setting


def _known(name: str, names: Any) -> str:
    """The name in lower case, if it is one of the `names`."""
    if name.lower() not in names:
        raise ValueError(f"there is no {name!r}; {suggest(name.lower(), names)}")
    return name.lower()


def torch_activations() -> dict[str, Any]:
    """torch's activations that act on each entry and need no arguments, by their names in lower case."""
    from torch.nn.modules import activation

    others = ("GLU", "MultiheadAttention", "Softmax", "Softmax2d", "Softmin", "LogSoftmax", "Threshold")
    return {name.lower(): getattr(activation, name) for name in activation.__all__ if name not in others}


def torch_optimizers() -> dict[str, Any]:
    """The classes of torch.optim, by their names in lower case."""
    from torch import optim

    classes = {name.lower(): getattr(optim, name) for name in optim.__all__ if name != "Optimizer"}
    return {name: each for name, each in classes.items() if isinstance(each, type)}


def _activation(given: Any) -> str | UserCode:
    """One of torch's classes becomes its name, so that the model loads without any code."""
    if isinstance(given, dict):
        return _code(given)
    if isinstance(given, str):
        return given if given == "hat" else _known(given, ["hat", *torch_activations()])
    return next((name for name, each in torch_activations().items() if each is given), None) or _code(given)


def _optimizer(name: str) -> str:
    if name in ("adam", "adamw", _AUTO, VARIABLE_PROJECTION):
        return name
    return _known(name, [VARIABLE_PROJECTION, *torch_optimizers()])


def _loss(given: Any) -> str | UserCode:
    return _known(given, LOSSES) if isinstance(given, str) else _code(given)


def _storable(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments as a file gives them back, so that the module is built the same way in training and later."""
    try:
        return json.loads(json.dumps(arguments, default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            "may hold only numbers, text, lists and dicts, because a model's file stores them. Put anything else into "
            "the function itself."
        ) from None


Share = Annotated[Number, Field(ge=0, lt=1)]
Code = Annotated[Any, AfterValidator(_code), PlainSerializer(_stored)]
Arguments = Annotated[dict[str, Any], AfterValidator(_storable), Field(default_factory=dict)]
Optimizer = Annotated[str, AfterValidator(_optimizer)]


class Recipe(Settings):
    """The settings of a model. This base class serves the models that have none."""

    @property
    def builders(self) -> dict[str, UserCode]:
        """The user's code that is needed to build the model, by its key. There is at most one entry."""
        return {key: each for key, each in self if isinstance(each, UserCode) and key != "loss"}

    def completed(self, modes: int, has_parameters: bool) -> Self:
        """The recipe with those defaults filled in that depend on the trial basis or on the data."""
        return self


class DirectRecipe(Recipe):
    """The settings of the direct fit. They matter only if the problem has parameters."""

    dependence: Literal["auto", "kernel", "polynomial"] = "auto"
    kernel_samples: Annotated[Count, Field(le=15_000)] = 6000
    polynomial_terms: Annotated[Count, Field(le=15_000)] = 2500


class GradientRecipe(Recipe):
    """The settings of gradient descent. The learning rate is multiplied by `decay` every `decay_every` epochs."""

    epochs: Count = 300
    batch_size: Count = 100
    min_batches: Count = 1  # per epoch; on a small training set the batches shrink until there are this many
    optimizer: Optimizer = "adamw"
    optimizer_arguments: Arguments
    loss: Annotated[Any, AfterValidator(_loss), PlainSerializer(_stored)] = "mse"
    learning_rate: Positive = 3e-3
    decay: Annotated[Positive, Field(le=1)] = 0.75
    decay_every: Count = 20
    betas: tuple[Share, Share] = (0.9, 0.99)
    weight_decay: Annotated[Number, Field(ge=0)] = 0.0
    normalise: bool = True  # scale inputs and solutions to unit size, so that units do not matter

    @pydantic.model_validator(mode="after")
    def _may_project(self) -> Self:
        can_project = isinstance(self, VarMiONRecipe) and self.loss == "mse"
        if self.optimizer in (_AUTO, VARIABLE_PROJECTION) and not can_project:
            raise InputError(f"optimizer: {self.optimizer} needs the model pg-varmion and the loss mse. Use adamw.")
        return self


class NodeRecipe(GradientRecipe):
    """The loss `mse` sees `nodes_per_sample` output nodes of each solution, drawn once."""

    nodes_per_sample: Count = 60
    batch_unit: Literal["functions", "points"] = "functions"

    @pydantic.model_validator(mode="after")
    def _may_split(self) -> Self:
        if self.batch_unit == "points" and self.loss != "mse":
            raise InputError(f"loss: {self.loss} needs whole solutions. Set `batch_unit: functions`, and a batch_size.")
        return self


class HatRecipe(NodeRecipe):
    hidden: Counts | None = None
    activation: Annotated[Any, AfterValidator(_activation), PlainSerializer(_stored)] = "hat"
    last_bias: bool = True
    cutoff: Positive = 100.0

    def completed(self, modes: int, has_parameters: bool) -> Self:
        return self.model_copy(update={"hidden": self.hidden or _DESCENT_WIDTHS})


class VarMiONRecipe(HatRecipe):
    """A `network` replaces 𝒩, and gets the `arguments`. With variable projection, each epoch is one step."""

    network: Code | None = None
    arguments: Arguments

    @pydantic.model_validator(mode="before")
    @classmethod
    def _auto_by_default(cls, content: Any) -> Any:
        """Settings that concern gradient descent, or that replace the network, leave adamw as the optimizer."""
        keys = (*NodeRecipe.model_fields, "network")
        is_free = isinstance(content, dict) and all(content.get(key) is None for key in keys)
        return content | {"optimizer": _AUTO} if is_free else content

    def completed(self, modes: int, has_parameters: bool) -> Self:
        """Variable projection needs a last hidden layer with about twice as many units as there are modes."""
        if has_parameters and self.optimizer == VARIABLE_PROJECTION:
            raise InputError(f"optimizer: {VARIABLE_PROJECTION} cannot train on data with parameters. Use adamw.")
        optimizer = self.optimizer
        if optimizer == _AUTO:
            optimizer = "adamw" if has_parameters else VARIABLE_PROJECTION
        for_projection = _PROJECTION_WIDTH, max(_PROJECTION_WIDTH, 2 * modes)
        hidden = self.hidden or (for_projection if optimizer == VARIABLE_PROJECTION else _DESCENT_WIDTHS)
        return self.model_copy(update={"optimizer": optimizer, "hidden": hidden})

    @pydantic.model_validator(mode="after")
    def _one_network(self) -> Self:
        if self.network and self.activation != "hat":
            raise InputError("activation: has no effect on your own `network`. Leave it out.")
        if self.arguments and not self.network:
            raise InputError("arguments: are passed to your own `network`, but there is none. Leave them out.")
        return self


class FNORecipe(GradientRecipe):
    width: Count = 8
    modes: Count = 8
    layers: Count = 3
    projection_width: Count = 16
    optimizer: Optimizer = "adam"
    learning_rate: Positive = 1e-2
    betas: tuple[Share, Share] = (0.9, 0.999)


class ModuleRecipe(GradientRecipe):
    """`model(setup, **arguments)` builds the user's module."""

    model: Code
    arguments: Arguments
