"""The drawing function for each kind of figure in a study, and for each kind of file in `inspect --plot`."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.pictures.style import styled
from pgvarmion.problem.input_kinds import centre
from pgvarmion.workflow.figures import error_plots, function_plots, sample_plots

_DRAWING_FUNCTIONS: list[Callable[..., Figure]] = [
    *(function_plots.basis, function_plots.cutoff, function_plots.psi, function_plots.velocity),
    *(
        error_plots.estimates,
        error_plots.histograms,
        error_plots.loss,
        error_plots.parameter_map,
        error_plots.against,
    ),
    *(sample_plots.pointwise_errors, sample_plots.prediction, sample_plots.samples, sample_plots.slices),
]
KINDS = {function.__name__: styled()(function) for function in _DRAWING_FUNCTIONS}


@styled()
def figure_of_file(path: Path, kind: str) -> Figure:
    """Draw what a stored file holds: samples, trial or weighting functions, learned coefficients, or errors."""
    if kind == "dataset":
        return Dataset.from_file(path).plot()
    if kind == "weighting":
        return function_plots.psi(str(path), {})
    if kind == "basis":
        return function_plots.basis(str(path))
    with hdf5.reading(path) as file:
        name, has_errors = hdf5.facts_of(file).get("model", ""), "prediction" in file
    if has_errors:
        return error_plots.histograms({name: str(path)})
    if kind != "model":
        raise InputError(f"{path}: There is no plot for this kind of file ({kind}). Leave out --plot.")
    from pgvarmion.learning.analysis.scores import psi_on_nodes
    from pgvarmion.learning.predictors.form.learned_form import LearnedForm
    from pgvarmion.learning.storage.reading import load_model  # only a model's plot needs torch

    model = load_model(path)
    if isinstance(model.predictor, LearnedForm) and model.predictor.is_nonlinear:
        return function_plots.learned_coefficients(model.predictor.curves())
    nodes = model.layout.nodes
    has_inputs_on_nodes = (model.layout.weighed_points or model.layout.fields) and not model.layout.own_input_box
    if model.basis is not None and (model.layout.moving or not has_inputs_on_nodes):
        return function_plots.modes(nodes, {"trial basis": model.basis[:16].on(nodes)}, "φ")
    return function_plots.modes(
        model.layout.psi_nodes, {name: psi_on_nodes(model, centre(model.layout.ranges))[:16]}, "ψ"
    )
