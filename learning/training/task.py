"""What a trainer is given, and what it returns."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.reduced import AffineForm, ReducedForm
from pgvarmion.learning.model import Model
from pgvarmion.learning.registry import ModelKind


class Trained(NamedTuple):
    """A model, and what its trainer measured on validation samples, in the form that its `make_estimator` takes."""

    model: Model
    validation: Any = None
    # The typical validated norm of û minus the projection of u. It is None if a larger basis should not be tried.
    coefficient_error: float | None = None


@dataclass(frozen=True)
class Task:
    kind: ModelKind
    data: Dataset  # the training data, whose offset (u for zero inputs) is already determined
    basis: Any  # Functions; None for a model that takes none
    recipe: Any
    form: ReducedForm | AffineForm | None = None  # for a model that needs it
    seed: int = 0
    device: str = "cpu"
    checkpoint: Path | None = None
    checkpoint_key: str = ""  # A checkpoint is used only with the same key, such as a hash of the code.
    checkpoint_seconds: float = 30.0

    def train(self) -> Trained:
        trained: Trained = resolve_name(str(self.kind.trainer))(self)
        trained.model.set_offset(self.data.offset)
        trained.model.set_output_weights(self.form.outputs if self.form else None)
        trained.model.balance = self.data.balance
        trained.model.requires_grad_(False)
        return trained
