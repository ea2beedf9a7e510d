"""Saving and loading a model. Only arrays and JSON are read; nothing is unpickled."""

from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from pgvarmion.data.dataset import ORIGIN_KEYS
from pgvarmion.data.layout import node_axes, read_layout, write_layout
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.learning.base.estimators import read_estimator
from pgvarmion.learning.base.familiarity import Familiarity
from pgvarmion.learning.registry import MODELS
from pgvarmion.spaces.storage import read_functions, write_functions

if TYPE_CHECKING:
    from pgvarmion.learning.base.model import Model

_RECORD = ("model", "basis", "seed", "data_seed", "train_samples", "train_seconds")


def save_model(model: "Model", path: str | Path) -> None:
    layout = model.layout
    with hdf5.create(path, "model", architecture=model.architecture, **model.record) as writer:
        write_layout(writer, layout)
        if model.basis is not None:
            write_functions(writer, "phi", model.basis)
        if model.offset is not None:
            writer.array("u_offset", model.offset_values, node_axes(layout))
        if len(model.losses):
            writer.array("loss", model.losses, ["epoch"])
        if model.load_ranges is not None:
            writer.array("load_ranges", model.load_ranges, ["load", "end"])
        if model.familiarity:
            model.familiarity.write(writer)
        if model.estimator is not None:
            model.estimator.write(writer)
        model.write_weights(writer)


def load_model(path: str | Path) -> "Model":
    with hdf5.reading(path, "model") as file:
        facts = hdf5.facts_of(file)
        places = MODELS[facts["model"]].architectures if facts["model"] in MODELS else ()
        classes = {each.architecture: each for each in map(resolve_name, places)}
        if facts["architecture"] not in classes:
            raise InputError(f"{path}: this release has no model {facts['architecture']!r}; upgrade pgvarmion")
        basis = read_functions(file, "phi") if "phi_coefficients" in file else None
        model: Model = classes[facts["architecture"]].read(file, read_layout(file), basis)
        model.record = {key: facts[key] for key in (*ORIGIN_KEYS, *_RECORD) if key in facts}
        if "u_offset" in file:
            model.set_offset(file["u_offset"][()])
        if "loss" in file:
            model.losses = file["loss"][()]
        if "load_ranges" in file:
            model.load_ranges = file["load_ranges"][()]
        if "seen_directions" in file:
            model.familiarity = Familiarity.read(file)
        if "estimator" in facts:
            model.estimator = read_estimator(file, facts)
    return model.double().requires_grad_(False)


def guard_state_dict(model: torch.nn.Module) -> None:
    """A state dict holds only the trained weights, so it may be loaded only where all else is the same."""
    model.register_state_dict_post_hook(_note_constants)
    model.register_load_state_dict_pre_hook(_require_same_constants)


def _constants(model: torch.nn.Module) -> list[float]:
    """Two numbers for each array that a state dict leaves out: its length, and one wave's share of that."""
    marks = []
    for name, module in model.named_modules():
        for key in sorted(module._non_persistent_buffers_set) if name != "estimator" else ():
            if (values := getattr(module, key)) is not None:
                values = values.detach().cpu().double().ravel()
                marks += [
                    float(values.norm()),
                    float(values.norm() + values @ torch.arange(len(values)).cos().double()),
                ]
    return marks


def _note_constants(model: torch.nn.Module, state: Any, prefix: str, metadata: dict[str, Any]) -> None:
    metadata["constants"] = _constants(model)


def _require_same_constants(model: torch.nn.Module, state: Any, prefix: str, metadata: dict[str, Any], *_: Any) -> None:
    if "constants" not in metadata and any(key.startswith(prefix) for key in state):
        return
    ours, theirs = _constants(model), metadata.get("constants", [])
    if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-5, atol=0):
        raise InputError(
            "this state dict is not of a model with the same basis, offset and fitted functions, which it does not "
            "hold; copy a model with `save` and `pgvarmion.load`, or with copy.deepcopy"
        )
