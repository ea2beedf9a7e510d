"""Every model by its name: its settings, its trainer and what it can do.

Planning a workflow reads this and must not load torch, so code is named as "module:attribute".
"""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.learning.recipes import (
    DirectRecipe,
    FNORecipe,
    GradientRecipe,
    HatRecipe,
    ModuleRecipe,
    NodeRecipe,
    Recipe,
    VarMiONRecipe,
)
from pgvarmion.schema import validated

_PREDICTORS, _TRAINING, _STORAGE = (f"pgvarmion.learning.{name}" for name in ("predictors", "training", "storage"))


class Traits(NamedTuple):
    """The properties of a data set that decide which models can learn from it."""

    parametric: bool
    on_grids: bool
    has_loads: bool
    has_fields: bool
    has_pde: bool
    nonlinear: bool
    has_sources: bool = False
    has_components: bool = False
    has_f_or_flux: bool = True

    @classmethod
    def of(cls, layout: Any, has_pde: bool) -> "Traits":
        """The traits of data with this `Layout`."""
        return cls(
            parametric=bool(layout.parameters),
            on_grids=layout.on_grids,
            has_loads=bool(layout.loads),
            has_fields=bool(layout.fields),
            has_pde=has_pde,
            nonlinear=layout.nonlinear,
            has_sources=bool(layout.sources),
            has_components=bool(layout.components or layout.input_components),
            has_f_or_flux=layout.weighed_points > 0,
        )

    @property
    def default_model(self) -> str:
        if self.has_fields:
            return "fno" if self.has_sources or self.has_components else "learned-form"
        is_reduced = self.nonlinear or (self.has_pde and self.parametric)
        return REDUCED_MODEL if is_reduced else DEFAULT_MODEL


class Need(Enum):
    """What a model takes from the finite element solver, besides its training data."""

    ERROR_PROBES = auto()  # adjoint solutions for the error estimate, which otherwise uses the training data
    REDUCED_FORM = auto()  # the weak form on the model's trial basis
    TRUE_PSI = auto()  # the true weighting functions
    SOLUTIONS = auto()  # one solve for each prediction


@dataclass(frozen=True)
class ModelKind:
    """One entry of the registry. `basis` says what the model uses the trial basis for.

    That is "functions" if it predicts in their span, "size" if it takes only their number, "weighting" if they only
    say which weighting functions it reports, and "none" otherwise.
    """

    name: str
    trainer: str | None = None  # a function from a `Task` to `Trained`; None for a baseline that gives no model
    builder: str | None = None  # a function from a `Setup` to an untrained predictor and its trial space
    recipe: type[Recipe] = Recipe
    formats: str = f"{_STORAGE}.weights:FORMATS"  # how it is stored; the default suits any model with a builder
    basis: Literal["functions", "size", "weighting", "none"] = "functions"
    needs: Need | None = Need.ERROR_PROBES
    takes_parameters: bool = False
    takes_fields: bool = False
    takes_sources: bool = True
    takes_components: bool = True
    needs_grids: bool = False
    needs_loads: bool = True
    learns_psi: bool = False
    colour: str = "#555555"
    marker: str = "."

    @property
    def by_gradient(self) -> bool:
        return issubclass(self.recipe, GradientRecipe)

    @property
    def is_trained(self) -> bool:
        """Whether the model learns from samples."""
        return bool(self.trainer) and self.needs is not Need.TRUE_PSI

    @property
    def needs_pde(self) -> bool:
        return self.needs not in (None, Need.ERROR_PROBES)

    @property
    def modules(self) -> list[str]:
        """The modules that hold its code."""
        places = (self.trainer, self.builder, self.formats) if self.trainer else ()
        return [place.partition(":")[0] for place in places if place]

    def settings(self, given: Mapping[str, Any] | None) -> Recipe:
        with located(self.name):
            return validated(self.recipe, given or {})

    def need_for(self, data: Traits) -> Need | None:
        """What the solver has to compute for this model on such data. `pg.fit` and the workflow both ask this."""
        if self.needs is not Need.ERROR_PROBES:
            return self.needs
        is_linear_pde = data.has_pde and not (data.has_fields or data.nonlinear)
        lacks_basis = data.parametric and self.basis != "functions"  # With parameters, the probes need a trial basis.
        return self.needs if is_linear_pde and not lacks_basis else None

    def obstacle(self, data: Traits) -> str | None:
        """Why the model cannot be used on such data, or None if it can."""
        lacks_grids = self.needs_grids and not data.on_grids
        applies = {
            "needs the PDE, which neither imported data nor the stored data of a Nutils form has": self.needs_pde
            and not data.has_pde,
            "needs a linear PDE": self.needs is Need.TRUE_PSI and data.nonlinear,
            "cannot depend on fields": data.has_fields and not self.takes_fields,
            "cannot depend on parameters": data.parametric and not self.takes_parameters,
            "cannot take sources": data.has_sources and not self.takes_sources,
            "needs a real scalar u and f, without components": data.has_components and not self.takes_components,
            "needs f and u on full grids, and cannot work on a mesh or on scattered nodes"
            + " (on a box, state `nodes` to get a grid)" * data.has_pde: lacks_grids,
            "needs f or another function as an input": self.needs_loads and not (data.has_loads or data.has_fields),
        }
        return next((reason for reason in applies if applies[reason]), None)

    def require_support(self, data: Traits) -> None:
        if obstacle := self.obstacle(data):
            suitable = [kind.name for kind in MODELS.values() if not kind.obstacle(data)]
            remedy = f"Choose from {', '.join(suitable)}"
            if not any(MODELS[name].is_trained for name in suitable):
                remedy = "Fields can be learned only on full grids, so interpolate the data to a grid"
            raise InputError(f"{self.name} {obstacle}. {remedy}.")


MODELS: dict[str, ModelKind] = {}  # in the order in which the reports list them
FLOOR, EXACT_MODEL, DEFAULT_MODEL, REDUCED_MODEL = "projection", "exact-psi", "pg-varmion-direct", "pg-varmion-reduced"


def register(name: str, *code: Any, **traits: Any) -> None:
    MODELS[name] = ModelKind(name, *code, **traits)


def model_kind(name: str) -> ModelKind:
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}; {suggest(name, MODELS)}")
    return MODELS[name]


# The colours are Okabe and Ito's, which colour-blind readers can tell apart. In greyscale, the markers differ.
_DESCENT, _REGRESSIONS = f"{_TRAINING}.descent:train", f"{_STORAGE}.regressions:FORMATS"
_HAT, _DEEPONET = f"{_PREDICTORS}.scaled_varmion:build", f"{_PREDICTORS}.deeponet:build"

register(FLOOR, needs=None, takes_parameters=True, takes_fields=True, needs_loads=False, colour="#777777", marker="_")
register(
    EXACT_MODEL,
    f"{_TRAINING}.known_form:fit_exact",
    formats=_REGRESSIONS,
    needs=Need.TRUE_PSI,
    colour="#000000",
    marker="+",
)
register(
    "pg-varmion", _DESCENT, _HAT, VarMiONRecipe, takes_parameters=True, learns_psi=True, colour="#D55E00", marker="s"
)
register(
    "fno",
    _DESCENT,
    f"{_PREDICTORS}.fno:build",
    FNORecipe,
    basis="none",
    takes_fields=True,
    needs_grids=True,
    colour="#009E73",
    marker="^",
)
register(
    "l-deeponet", _DESCENT, _DEEPONET, HatRecipe, basis="size", takes_parameters=True, colour="#CC79A7", marker="v"
)
register("bnet", _DESCENT, f"{_PREDICTORS}.bnet:build", NodeRecipe, colour="#E69F00", marker="D")
register(
    DEFAULT_MODEL,
    f"{_TRAINING}.direct:fit_varmion",
    recipe=DirectRecipe,
    formats=_REGRESSIONS,
    takes_parameters=True,
    needs_loads=False,
    learns_psi=True,
    colour="#0072B2",
    marker="o",
)
register("bnet-direct", f"{_TRAINING}.direct:fit_matrix", formats=_REGRESSIONS, colour="#56B4E9", marker="x")
register(
    REDUCED_MODEL,
    f"{_TRAINING}.known_form:fit_reduced",
    formats=f"{_STORAGE}.reduced_forms:FORMATS",
    takes_parameters=True,
    needs=Need.REDUCED_FORM,
    needs_loads=False,
    colour="#332288",
    marker="h",
)
_ANY_INPUT_ON_GRIDS = {"takes_parameters": True, "takes_fields": True, "needs_grids": True, "needs_loads": False}
register(
    "learned-form",
    f"{_TRAINING}.form:fit_form",
    formats=f"{_STORAGE}.learned_forms:FORMATS",
    basis="weighting",
    needs=None,
    takes_sources=False,
    takes_components=False,
    learns_psi=True,
    colour="#882255",
    marker="*",
    **_ANY_INPUT_ON_GRIDS,
)
register("plain-solve", basis="none", needs=Need.SOLUTIONS, colour="#999933", marker="P", **_ANY_INPUT_ON_GRIDS)

# A user's torch module. It has no entry in `MODELS`, because it cannot be chosen by a name alone.
OWN_MODULE = ModelKind(
    "own-module",
    _DESCENT,
    f"{_PREDICTORS}.own_module:build",
    ModuleRecipe,
    basis="size",
    takes_parameters=True,
    takes_fields=True,
    needs_loads=False,
)
STORED_KINDS = ChainMap(MODELS, {OWN_MODULE.name: OWN_MODULE})  # by the name that a model's file has
