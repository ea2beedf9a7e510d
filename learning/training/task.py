"""What a trainer is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.reduced import AffineForm, ReducedForm
from pgvarmion.learning.diagnostics.training_range import Trust
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.model import Model
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.registry import ModelKind
from pgvarmion.spaces.functions import Weighting

Result = TypeVar("Result")


class Estimation(NamedTuple):
    """A model's error estimator, and how far beyond the training data that can be trusted."""

    estimator: Estimator
    trust: Trust


class Trained(NamedTuple):
    """A model, and a function that sets up its error estimate from all training samples, if the usual one will not do.

    That function is called only for the fit that is kept.
    """

    model: Model
    estimation: Callable[[Dataset], Estimation] | None = None
    # The typical validated norm of û minus the projection of u. It is None if a larger basis should not be tried.
    coefficient_error: float | None = None
    validation_errors: np.ndarray | None = None  # the relative errors of the last samples, in a fit without them


@dataclass(frozen=True)
class Task:
    kind: ModelKind
    data: Dataset  # the training data, whose offset (u for zero inputs) is already determined
    basis: Any  # Functions; None for a model that takes none
    recipe: Any
    form: ReducedForm | AffineForm | Weighting | None = None  # the reduced form or the true ψ, if the model needs that
    seed: int = 0
    device: str = "cpu"
    checkpoint: Path | None = None
    checkpoint_key: str = ""  # A checkpoint is used only with the same key, such as a hash of the code.
    checkpoint_seconds: float = 30.0
    shared: dict[str, Any] = field(default_factory=dict)  # by the fits of the same data on ever larger bases

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        """Something that depends on the data but not on the basis, and so need not be computed again if that grows."""
        if name not in self.shared:
            self.shared[name] = compute()
        return self.shared[name]

    def untrained_model(self) -> Model:
        """The model that the `builder` makes. Its weights depend on the seed alone."""
        setup = Setup(self.data.layout, self.basis, self.recipe, self.data.offset_varies)
        return Model(setup.layout, *setup.build(self.kind, self.seed), setup=setup)

    def train(self) -> Trained:
        recipe = self.recipe.completed(len(self.basis or ()), bool(self.data.layout.parameters))
        trained: Trained = resolve_name(str(self.kind.trainer))(replace(self, recipe=recipe))
        trained.model.space.set_offset(self.data.offset)
        trained.model.balance = self.data.balance
        trained.model.requires_grad_(False).eval()
        return trained
