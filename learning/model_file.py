"""Loading a saved model. Only arrays and JSON are read; nothing is unpickled."""

from pathlib import Path
from pkgutil import resolve_name

from pgvarmion.data.layout import read_layout
from pgvarmion.data.origin import origin_in
from pgvarmion.data.outputs import OutputWeights
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.learning.estimators.kinds import read_estimator
from pgvarmion.learning.inputs.training_range import TrainingRange
from pgvarmion.learning.model import Model
from pgvarmion.learning.registry import MODELS, current_name
from pgvarmion.spaces.storage import read_functions

_RECORD = ("model", "basis", "seed", "data_seed", "train_samples", "train_seconds", "tolerance", "fresh_errors")


def load_model(path: str | Path) -> Model:
    with hdf5.reading(path, "model") as file:
        facts = hdf5.facts_of(file)
        facts["model"] = current_name(facts["model"])
        places = MODELS[facts["model"]].architectures if facts["model"] in MODELS else ()
        classes = {each.architecture: each for each in map(resolve_name, places)}
        if facts["architecture"] not in classes:
            raise InputError(f"{path}: this release has no model {facts['architecture']!r}. Upgrade pgvarmion.")
        basis = read_functions(file, "phi") if "phi_coefficients" in file else None
        model: Model = classes[facts["architecture"]].read(file, read_layout(file), basis)
        model.record = origin_in(facts) | {key: facts[key] for key in _RECORD if key in facts}
        if "u_offset" in file:
            model.set_offset(file["u_offset"][()])
        if "loss" in file:
            model.losses = file["loss"][()]
        model.training_range = TrainingRange.read(file, facts)
        model.balance = file["balance"][()] if "balance" in file else None
        model.set_output_weights(OutputWeights.read(file))
        model.output_calibration = facts.get("output_calibration", {})
        if "estimator" in facts:
            model.estimator = read_estimator(file, facts)
    return model.double().requires_grad_(False)
