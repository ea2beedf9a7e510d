"""The drawing function for each kind of figure in a study, and for each kind of file in `inspect --plot`."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.pictures.style import styled
from pgvarmion.problem.inputs import centre
from pgvarmion.workflow.figures import errors, functions, samples

_DRAWING_FUNCTIONS: list[Callable[..., Figure]] = [
    *(functions.basis, functions.cutoff, functions.psi, functions.velocity),
    *(errors.estimates, errors.histograms, errors.loss, errors.parameter_map, errors.training_size),
    *(samples.pointwise_errors, samples.prediction, samples.samples, samples.slices),
]
KINDS = {function.__name__: styled()(function) for function in _DRAWING_FUNCTIONS}


@styled()
def figure_of_file(path: Path, kind: str) -> Figure:
    """Draw what a stored file holds: samples, trial or weighting functions, learned coefficients, or errors."""
    if kind == "dataset":
        return Dataset.from_file(path).plot()
    if kind == "weighting":
        return functions.psi(str(path), {})
    if kind == "basis":
        return functions.basis(str(path))
    with hdf5.reading(path) as file:
        name, has_errors = hdf5.facts_of(file).get("model", ""), "prediction" in file
    if has_errors:
        return errors.histograms({name: str(path)})
    if kind != "model":
        raise InputError(f"{path}: There is no plot for this kind of file ({kind}). Leave out --plot.")
    from pgvarmion.learning.analysis.errors import psi_on_nodes
    from pgvarmion.learning.predictors.form.learned_form import LearnedForm
    from pgvarmion.learning.storage.reading import load_model  # only a model's plot needs torch

    model = load_model(path)
    if isinstance(model.predictor, LearnedForm) and model.predictor.is_nonlinear:
        return functions.learned_coefficients(model.predictor.curves())
    nodes = model.layout.nodes
    if model.basis is not None and (model.layout.moving or not (model.layout.weighed_points or model.layout.fields)):
        return functions.modes(nodes, {"trial basis": model.basis[:16].on(nodes)}, "φ")
    return functions.modes(model.layout.psi_nodes, {name: psi_on_nodes(model, centre(model.layout.ranges))[:16]}, "ψ")
