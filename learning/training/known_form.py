"""The models of a known weak form. Only their trial basis may come from the data, so nothing is fitted."""

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import AffineForm, ReducedForm
from pgvarmion.learning.diagnostics.training_range import NONLINEAR, Trust
from pgvarmion.learning.estimators.second_solve import SecondSolveEstimator
from pgvarmion.learning.model import Model
from pgvarmion.learning.outputs import OutputMap
from pgvarmion.learning.predictors.affine_varmion import AffineVarMiON
from pgvarmion.learning.predictors.newton_varmion import NewtonVarMiON
from pgvarmion.learning.predictors.spline_varmion import SplineVarMiON
from pgvarmion.learning.training.estimation import usual_estimation
from pgvarmion.learning.training.task import Estimation, Task, Trained
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions, Weighting

_CHECKED_SAMPLES = 20


def exact_model(layout: Layout, basis: Functions, psi: Weighting, offset: np.ndarray | None = None) -> Model:
    """The optimal Petrov-Galerkin method of the paper's section 2.2, with 𝒩 = M⁻¹ψ for the true weighting functions."""
    model = Model.on_basis(layout, basis, SplineVarMiON(layout, psi.mixed(np.linalg.inv(layout.gram(basis)))))
    model.space.set_offset(offset)
    return model


def fit_exact(task: Task) -> Trained:
    assert isinstance(task.form, Weighting)
    return Trained(exact_model(task.data.layout, task.basis, task.form))


def fit_reduced(task: Task) -> Trained:
    if isinstance(task.form, AffineForm):
        return _affine_model(task.data, task.basis, task.form)
    assert isinstance(task.form, ReducedForm)
    return _iterating_model(task.data, task.basis, task.form)


def _affine_model(data: Dataset, basis: Functions, form: AffineForm) -> Trained:
    layout, samples = data.layout, data[:_CHECKED_SAMPLES].in_memory()
    model = Model.on_basis(layout, basis, AffineVarMiON(form), outputs=OutputMap(layout, form.outputs))
    response = model.prediction(model.stored_batch(samples)).response_array
    errors = layout.norm(response - Projection(basis, layout.norm)(samples.response))
    return Trained(model, lambda every: usual_estimation(model, every, form.probes), float(np.median(errors)))


def _iterating_model(data: Dataset, basis: Functions, form: ReducedForm) -> Trained:
    """It has no `coefficient_error`, because the time of its iteration grows too fast for a larger default basis."""
    layout, predictor = data.layout, NewtonVarMiON(data.layout, form)
    model = Model.on_basis(layout, basis, predictor, outputs=OutputMap(layout, form.outputs, form.output_remainders))
    # The estimate knows the equation, so only a result far outside the trained range needs its own warning.
    trust = NONLINEAR._replace(result_margin=1.0) if layout.nonlinear else Trust()
    return Trained(model, lambda _: Estimation(SecondSolveEstimator([1.0], predictor=predictor), trust))
