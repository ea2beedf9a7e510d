"""The default format: the `Setup` from which a model's builder makes it again, and its state dict."""

import torch
from torch import Tensor

from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.registry import MODELS
from pgvarmion.learning.storage.reading import StoredModel
from pgvarmion.learning.storage.writing import Format


def _by_stored_name(model: Model) -> dict[str, Tensor]:
    """The model's own tensors. Their names in a file leave out the wrappers, as in weights.trunk.hidden.0.bias."""
    tensors = model.predictor.state_dict() | model.space.state_dict()
    return {f"weights.{key}".replace(".inner", "").replace("flux.network", "flux"): tensors[key] for key in tensors}


def _write(writer: Writer, model: Model) -> None:
    assert model.setup is not None
    writer.describe(recipe=model.setup.recipe.model_dump(), drifts=model.setup.drifts)
    for name, values in _by_stored_name(model).items():
        writer.array(name, as_array(values))


def _read(stored: StoredModel) -> Model:
    kind = MODELS[stored.facts["model"]]
    setup = Setup(stored.layout, stored.basis, kind.settings(stored.facts["recipe"]), stored.facts["drifts"])
    model = Model(stored.layout, *setup.build(kind), setup=setup)
    for name, values in _by_stored_name(model).items():
        values.copy_(torch.as_tensor(stored[name]).view_as(values))
    return model


FORMATS = [Format(None, torch.nn.Module, _write, _read)]
