"""What a trainer is given."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.reduced import ReducedForm
from pgvarmion.learning.model import Model
from pgvarmion.learning.registry import ModelKind


@dataclass(frozen=True)
class Task:
    kind: ModelKind
    data: Dataset  # with its offset settled
    basis: Any  # Functions; None for a model that takes none
    recipe: Any
    form: ReducedForm | None = None  # from the PDE, if that is known
    seed: int = 0
    device: str = "cpu"
    checkpoint: Path | None = None
    checkpoint_seconds: float = 30.0

    def train(self) -> Model:
        model: Model = resolve_name(str(self.kind.trainer))(self)
        model.set_offset(self.data.offset)
        return model.requires_grad_(False)
