"""The default format: the `Setup` from which a model's builder makes it again, and its state dict."""

import re
from urllib.parse import quote

import torch
from torch import Tensor

from pgvarmion.errors import InputError
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.predictors.user_code import are_close, trained_tensors, trial_values
from pgvarmion.learning.registry import STORED_KINDS
from pgvarmion.learning.storage.reading import StoredModel
from pgvarmion.learning.storage.writing import Format

# These settings are stored only where they differ from their defaults, so that earlier releases read the other files.
_SINCE_VERSION_4 = {"activation", "arguments", "loss", "model", "network", "optimizer_arguments"}


def _by_stored_name(model: Model) -> dict[str, Tensor]:
    """The model's own tensors. Their names in a file leave out our wrappers, as in weights.trunk.hidden.0.bias.

    A complex tensor gets a last axis for its two parts.
    """
    found = {}
    for key, values in trained_tensors(model).items():
        ours, mark, theirs = key.partition(".module.")
        ours = re.sub(r"^(predictor|space)", "weights", ours).replace(".inner", "").replace("flux.network", "flux")
        if ours.startswith("weights"):
            found[ours + mark + quote(theirs, safe="")] = torch.view_as_real(values) if values.is_complex() else values
    return found


def _write(writer: Writer, model: Model) -> None:
    assert model.setup is not None
    recipe = model.setup.recipe
    settings = recipe.model_dump(exclude=_SINCE_VERSION_4 - set(recipe.model_dump(exclude_defaults=True)))
    is_new = _SINCE_VERSION_4 & set(settings) or settings.get("optimizer", "adam") not in ("adam", "adamw")
    writer.require_version(4 if is_new else 1)
    writer.describe(recipe=settings, drifts=model.setup.drifts)
    for name, values in _by_stored_name(model).items():
        writer.array(name, as_array(values.double() if values.is_floating_point() else values.long()))
    if recipe.builders:
        writer.array("trial_values", as_array(trial_values(model)))


def _read(stored: StoredModel) -> Model:
    kind = STORED_KINDS[stored.facts["model"]]
    recipe = kind.settings(stored.facts["recipe"] | dict.fromkeys(stored.code_keys, stored.code))
    setup = Setup(stored.layout, stored.basis, recipe, stored.facts["drifts"])
    model = Model(stored.layout, *setup.build(kind, stored.facts.get("seed", 0)), setup=setup)
    tensors = _by_stored_name(model)
    if stored.code_keys:
        _require_same_shapes(stored, tensors)
    for name, values in tensors.items():
        values.copy_(torch.as_tensor(stored[name]).view_as(values))
    if stored.code_keys and not are_close(torch.as_tensor(stored["trial_values"]), trial_values(model.eval())):
        raise _other_code(stored, "with the stored weights, it gives other results")
    return model


def _require_same_shapes(stored: StoredModel, tensors: dict[str, Tensor]) -> None:
    ours = {name: tuple(values.shape) or (1,) for name, values in tensors.items()}
    theirs = {
        name: array.shape for name, array in stored.file.items() if name.startswith("weights.") and not array.is_scale
    }
    for name in sorted(ours | theirs):
        if ours.get(name) != theirs.get(name):
            shapes = (f"of shape {each[name]}" if name in each else "missing" for each in (ours, theirs))
            raise _other_code(stored, "{} is {} in it, and {} in the file".format(name, *shapes))


def _other_code(stored: StoredModel, finding: str) -> InputError:
    return InputError(
        f"model: this is not the module that was trained: {finding}. Pass the code with which {stored.file.filename} "
        "was made, or train again."
    )


FORMATS = [Format(None, torch.nn.Module, _write, _read)]
