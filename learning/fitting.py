"""From a data set to a trained model: the one path of `pg.fit`, the command and the workflow."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pgvarmion.data.bases import trial_basis
from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError, suggest
from pgvarmion.learning.analysis.estimates import held_back_of, make_estimator
from pgvarmion.learning.inputs.training_span import TrainingSpan
from pgvarmion.learning.model import Model
from pgvarmion.learning.registry import MODELS, ModelKind, Need, Traits
from pgvarmion.learning.training.offsets import with_offset
from pgvarmion.learning.training.task import Task
from pgvarmion.progress import announce
from pgvarmion.spaces.functions import Functions

_ENOUGH_FOR_PSI = 50  # samples, where the basis only says which weighting functions are meant


def fit_model(
    name: str | None,
    data: Dataset,
    basis_name: str | None,
    settings: Mapping[str, Any] | None,
    basis: Functions | None = None,
    from_solver: Callable[[Need, Any], Any] = lambda *_: None,
    **options: Any,
) -> Model:
    """`basis` holds the functions of `basis_name`, if they are at hand. `options` are the last fields of a Task.

    `from_solver` gives what the model needs of a known PDE, on a trial basis.
    """
    kind = _checked_kind(name, data)
    name, basis_samples = kind.name, _ENOUGH_FOR_PSI if kind.basis == "weighting" and not basis_name else None
    recipe = kind.settings(dict(settings or {}))
    basis_name = basis_name or data.origin.get("problem_definition", {}).get("basis", "pod")
    data = with_offset(data)
    if basis is None and kind.basis != "none":
        announce(f"making the trial basis {basis_name}")
        basis = trial_basis(basis_name, data[:basis_samples])
    announce(f"training {name}")
    started = time.perf_counter()
    is_measured = (data.layout.fields or data.layout.nonlinear) and kind.needs is Need.ERROR_PROBES
    training = data[: -held_back_of(data)] if is_measured else data
    need = kind.need_for(traits_of(data))
    form = from_solver(need, basis) if need is Need.REDUCED_FORM else None
    model = Task(kind, training, basis, recipe, form, **options).train()
    model.training_span = TrainingSpan.from_training(data) if data.layout.loads and kind.needs else None
    may_be_nonlinear = not kind.needs and not traits_of(data).has_pde
    if data.layout.loads and (model.is_nonlinear or may_be_nonlinear):
        model.load_ranges = _load_ranges(data)
    seconds = time.perf_counter() - started + model.record.get("train_seconds", 0)  # with that before a checkpoint
    announce("setting up the error estimate")
    from_pde = from_solver(need, basis) if need is Need.ERROR_PROBES else None
    model.estimator = make_estimator(model, data, from_pde)
    model.record |= {("data_seed" if key == "seed" else key): value for key, value in data.origin.items()}
    model.record |= {"model": name, "basis": basis_name, "train_samples": len(data), "train_seconds": seconds}
    return model


def _load_ranges(data: Dataset) -> np.ndarray:
    """(loads, 2)"""
    lows, highs = [], []
    for block in data.blocks():
        loads = [np.asarray(block.arrays[load.name]) for load in data.layout.loads]
        lows.append([values.min() for values in loads])
        highs.append([values.max() for values in loads])
    return np.column_stack([np.min(lows, axis=0), np.max(highs, axis=0)])


def _checked_kind(name: str | None, data: Dataset) -> ModelKind:
    if not isinstance(data, Dataset):
        raise InputError("fit takes a Dataset; make one with generate, Dataset.from_arrays or Dataset.from_file")
    traits = traits_of(data)
    name = traits.default_model if name is None else name
    if traits.has_fields and not traits.on_grids:
        raise InputError("fields can be learned only on full grids, and not on a mesh; interpolate the data to a grid")
    trained = [kind.name for kind in MODELS.values() if kind.trainer]
    if name not in trained:
        raise InputError(f"cannot fit the model {name!r}; {suggest(name, trained)}")
    if len(data) < 2:
        raise InputError(f"the data has {len(data)} sample(s); fitting needs at least 2")
    MODELS[name].require_support(traits)
    return MODELS[name]


def traits_of(data: Dataset) -> Traits:
    layout, has_pde = data.layout, "problem_definition" in data.origin
    return Traits(
        bool(layout.parameters), layout.on_grids, bool(layout.loads), bool(layout.fields), has_pde, layout.nonlinear
    )
