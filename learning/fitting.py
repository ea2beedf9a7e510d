"""From a data set to a trained model."""

from collections.abc import Mapping
from typing import Any

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.trial_basis import trial_basis
from pgvarmion.errors import InputError, suggest
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.registry import TRAINED, GradientRecipe, recipe_for, require_parameter_support
from pgvarmion.learning.training.descent import train
from pgvarmion.learning.training.dispatch import fit_directly
from pgvarmion.learning.training.offsets import with_offset


def fit(
    data: Dataset,
    basis: str | None = None,
    model: str = "pg-varmion-direct",
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "cpu",
) -> Model:
    """Learn the solution operator from `data`.

    basis: pod, pod-N, pod-<tolerance>, sines-N, splines-N or paper; by default the problem's, which is pod.
    model: pg-varmion-direct, bnet-direct, pg-varmion, l-deeponet, bnet or fno.
    settings: the model's, as in the workflow's config. `seed` and `device` matter to gradient descent.
    """
    if not isinstance(data, Dataset):
        raise InputError("fit takes a Dataset; make one with generate, Dataset.from_arrays or Dataset.from_file")
    if model not in TRAINED:
        raise InputError(f"cannot fit the model {model!r}; {suggest(model, TRAINED)}")
    if len(data) < 2:
        raise InputError(f"the data has {len(data)} sample(s); fitting needs at least 2")
    if data.layout.parameters:
        require_parameter_support(model)
    recipe = recipe_for(model, dict(settings or {}))
    basis = basis or data.origin.get("problem_definition", {}).get("basis", "pod")
    data = with_offset(data)
    trial = None if model == "fno" else trial_basis(basis, data)
    trained: Model
    if isinstance(recipe, GradientRecipe):
        trained = train(model, data, trial, recipe, seed, device)
    else:
        assert trial is not None
        trained = fit_directly(data, trial, recipe)
    trained.record["basis"] = basis
    return trained
