"""The settings of each model. The defaults suit any problem; the paper's are in the workflow's config."""

from typing import Annotated, Any, Literal

from pydantic import Field

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.schema import Count, Counts, Number, Positive, Settings, validated

Share = Annotated[Number, Field(ge=0, lt=1)]


class Recipe(Settings):
    """For models that have nothing to set."""


class DirectRecipe(Recipe):
    """These matter only if the problem has parameters."""

    dependence: Literal["auto", "kernel", "polynomial"] = "auto"
    kernel_samples: Annotated[Count, Field(le=15_000)] = 6000
    polynomial_terms: Annotated[Count, Field(le=15_000)] = 2500


class GradientRecipe(Recipe):
    """The learning rate is multiplied by `decay` after every `decay_every` epochs."""

    epochs: Count = 300
    batch_size: Count = 100
    min_batches: Count = 1  # in an epoch; on a small training set the batches shrink to make so many
    optimizer: Literal["adamw", "adam"] = "adamw"
    learning_rate: Positive = 3e-3
    decay: Annotated[Positive, Field(le=1)] = 0.75
    decay_every: Count = 20
    betas: tuple[Share, Share] = (0.9, 0.99)
    weight_decay: Annotated[Number, Field(ge=0)] = 0.0
    normalise: bool = True  # scale inputs and solutions to unit size, so that units do not matter


class NodeRecipe(GradientRecipe):
    """The loss sees `nodes_per_sample` output nodes of each solution, drawn once."""

    nodes_per_sample: Count = 60
    batch_unit: Literal["functions", "points"] = "functions"


class HatRecipe(NodeRecipe):
    hidden: Counts = (32, 64, 64)
    last_bias: bool = True
    cutoff: Positive = 100.0


class FNORecipe(GradientRecipe):
    width: Count = 8
    modes: Count = 8
    layers: Count = 3
    projection_width: Count = 16
    optimizer: Literal["adamw", "adam"] = "adam"
    learning_rate: Positive = 1e-2
    betas: tuple[Share, Share] = (0.9, 0.999)


RECIPES: dict[str, type[Recipe]] = {
    "projection": Recipe,
    "exact-psi": Recipe,
    "pg-varmion": HatRecipe,
    "fno": FNORecipe,
    "l-deeponet": HatRecipe,
    "bnet": NodeRecipe,
    "pg-varmion-direct": DirectRecipe,
    "bnet-direct": Recipe,
}
UNTRAINED = ("projection", "exact-psi")
TRAINED = tuple(name for name in RECIPES if name not in UNTRAINED)
BY_GRADIENT = tuple(name for name, recipe in RECIPES.items() if issubclass(recipe, GradientRecipe))
WITH_PSI = ("pg-varmion", "pg-varmion-direct")
WITH_PARAMETERS = ("projection", "pg-varmion", "l-deeponet", "pg-varmion-direct")


def recipe_for(model: str, settings: Any) -> Recipe:
    if model not in RECIPES:
        raise InputError(f"unknown model {model!r}; {suggest(model, RECIPES)}")
    with located(model):
        return validated(RECIPES[model], settings or {})


def require_parameter_support(model: str) -> None:
    if model not in WITH_PARAMETERS:
        raise InputError(f"{model} cannot depend on parameters; choose from {', '.join(WITH_PARAMETERS)}")
