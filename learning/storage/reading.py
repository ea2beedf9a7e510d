"""Loading a saved model. Only arrays and JSON are read; nothing is unpickled."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.data.layout import read_layout
from pgvarmion.data.origin import origin_in
from pgvarmion.data.output_weights import OutputWeights
from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import Expression
from pgvarmion.io import hdf5
from pgvarmion.learning.diagnostics.training_range import TrainingRange
from pgvarmion.learning.estimators import kinds
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.devices import with_cpu_as_default
from pgvarmion.learning.outputs import Calibration, OutputMap
from pgvarmion.learning.registry import STORED_KINDS
from pgvarmion.learning.storage.writing import formats_of
from pgvarmion.spaces.storage import read_functions

_RECORD = (
    "model",
    "basis",
    "seed",
    "data_seed",
    "train_samples",
    "train_seconds",
    "tolerance",
    "fresh_errors",
    "derivative_gains",
)
# The estimators that suit any predictor. One that needs its predictor is read by the `Format` of that.
ESTIMATORS = (
    kinds.AdjointEstimator,
    kinds.ResidualEstimator,
    kinds.PosteriorEstimator,
    kinds.NeighbourEstimator,
    kinds.ConstantEstimator,
)


class StoredModel:
    """An open model file, with what all formats need of it. `code` is the user's, for the settings in `code_keys`."""

    def __init__(self, file: h5py.File, code: Any = None) -> None:
        self.file, self.facts, self.layout = file, hdf5.facts_of(file), read_layout(file)
        self.basis: Any = read_functions(file, "phi") if "phi_coefficients" in file else None
        recipe = STORED_KINDS[self.facts["model"]].settings(self.facts.get("recipe"))
        self.code, self.code_keys = code, list(recipe.builders)
        for key, builder in recipe.builders.items() if code is None else ():
            raise InputError(
                f"{file.filename}: its {key} was built by {builder}, and a file holds no code. Load it in Python, with "
                f"pgvarmion.load(path, model={builder})."
            )

    def __getitem__(self, name: str) -> np.ndarray:
        return self.file[name][()]

    def optional(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self.file else default

    def estimator(self, cls: type[kinds.Estimator], **further: Any) -> kinds.Estimator | None:
        """The file's estimator, if it is of this class. `further` are the other arguments of its constructor."""
        if self.facts.get("estimator") != cls.kind:
            return None
        return cls(
            *(self[f"estimator_{name}"] for name in cls.STORED_NAMES.values()),
            factors=list(map(Expression.from_lists, self.facts.get("estimator_factors", ()))),
            floor=self.facts.get("estimator_floor", ()),
            validation_error=self.facts.get("estimator_validation", 0),
            **further,
        )


@with_cpu_as_default
def load_model(path: str | Path, code: Any = None) -> Model:
    """An estimator of a kind from a later release is left out, so that the model still predicts."""
    with hdf5.reading(path, "model") as file:
        facts = hdf5.facts_of(file)
        formats = formats_of(STORED_KINDS[facts["model"]]) if facts["model"] in STORED_KINDS else {}
        if facts["architecture"] not in formats:
            raise InputError(f"{path}: this release has no model {facts['architecture']!r}. Upgrade pgvarmion.")
        stored = StoredModel(file, code)
        model: Model = formats[facts["architecture"]].read(stored)
        model.record |= origin_in(facts) | {key: facts[key] for key in _RECORD if key in facts}
        model.space.set_offset(stored.optional("u_offset"))
        model.losses, model.balance = stored.optional("loss", model.losses), stored.optional("balance")
        model.training_range = TrainingRange.read(file, facts)
        model.estimator = model.estimator or next(filter(None, map(stored.estimator, ESTIMATORS)), None)
        if model.output_map.weighted is None:
            model.output_map = OutputMap(stored.layout, OutputWeights.read(file))
        for name, numbers in facts.get("output_calibration", {}).items():
            model.output_map.calibration[name] = Calibration(**numbers)
    return model.double().requires_grad_(False).eval()
