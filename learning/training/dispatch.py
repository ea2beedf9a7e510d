"""Which direct fit a model and a data set get."""

import time

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.base.model import Model
from pgvarmion.learning.registry import DirectRecipe, Recipe
from pgvarmion.learning.training.direct import fit_matrix, fit_spline_varmion
from pgvarmion.learning.training.parametric import fit_parametric
from pgvarmion.spaces.tensor import Functions


def fit_directly(data: Dataset, basis: Functions, recipe: Recipe) -> Model:
    started = time.perf_counter()
    model: Model
    if not isinstance(recipe, DirectRecipe):
        model = fit_matrix(data, basis)
    elif data.layout.parameters:
        model = fit_parametric(data, basis, recipe)
    else:
        model = fit_spline_varmion(data, basis)
    name = "pg-varmion-direct" if isinstance(recipe, DirectRecipe) else "bnet-direct"
    return model.trained_on(data, name, started)
