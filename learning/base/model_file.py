"""Saving and loading a model. Only arrays and JSON are read; nothing is unpickled."""

from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from pgvarmion.data.dataset import ORIGIN_KEYS
from pgvarmion.data.layout import node_axes, read_layout, write_layout
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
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
            writer.array("u_offset", model.offset.cpu().numpy().reshape(layout.nodes.shape), node_axes(layout))
        if len(model.losses):
            writer.array("loss", model.losses, ["epoch"])
        if model.familiarity:
            model.familiarity.write(writer)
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
        if "seen_directions" in file:
            model.familiarity = Familiarity.read(file)
    return model.requires_grad_(False)
