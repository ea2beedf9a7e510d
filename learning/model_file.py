"""Loading a saved model. Only arrays and JSON are read; nothing is unpickled."""

from pathlib import Path

from pgvarmion.data.dataset import ORIGIN_KEYS
from pgvarmion.data.layout import read_layout
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.learning.base.familiarity import Familiarity
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.models.bnet import MatrixModel
from pgvarmion.learning.models.parametric_varmion import ParametricVarMiON
from pgvarmion.learning.models.spline_varmion import SplineVarMiON
from pgvarmion.learning.training.descent import NETWORKS

_ARCHITECTURES: dict[str, type[Model]] = {
    **NETWORKS,
    **{cls.architecture: cls for cls in (SplineVarMiON, MatrixModel, ParametricVarMiON)},
}
_RECORD = ("model", "basis", "seed", "data_seed", "train_samples", "train_seconds")


def load(path: str | Path) -> Model:
    """The model that `save` wrote to `path`."""
    with hdf5.reading(path, "model") as file:
        facts = hdf5.facts_of(file)
        if facts["architecture"] not in _ARCHITECTURES:
            raise InputError(f"{path}: this release has no model {facts['architecture']!r}; upgrade pgvarmion")
        model = _ARCHITECTURES[facts["architecture"]].read(file, read_layout(file))
        model.record = {key: facts[key] for key in (*ORIGIN_KEYS, *_RECORD) if key in facts}
        if "u_offset" in file:
            model.set_offset(file["u_offset"][()])
        if "loss" in file:
            model.losses = file["loss"][()]
        if "seen_directions" in file:
            model.familiarity = Familiarity.read(file)
    return model.requires_grad_(False)
