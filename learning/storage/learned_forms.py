"""The format of the learned form."""

import torch

from pgvarmion.data.layout import node_axes
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.roughness import RoughnessEstimator
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.predictors.form.learned_form import LearnedForm
from pgvarmion.learning.predictors.form.on_grid import GridSpace
from pgvarmion.learning.predictors.form.terms import LearnedTerm
from pgvarmion.learning.storage.reading import StoredModel
from pgvarmion.learning.storage.writing import Format


def _write(writer: Writer, model: Model) -> None:
    form, estimator = model.predictor, model.estimator
    writer.require_version(max(term.format_version for term in form.counts))
    terms = [[*term, count] for term, count in form.counts.items()]
    writer.describe(terms=terms, f_scale=form.f_scale, u_scale=form.u_scale)
    if form.is_nonlinear:
        writer.describe(u_range=form.u_range)
    writer.array("form_weights", as_array(form.weights), ["weight"])
    if form.start is not None:
        writer.require_version(3)
        writer.array("form_start", form.start, node_axes(model.layout))
    if isinstance(estimator, RoughnessEstimator) and estimator.other_weights is not None:
        writer.require_version(3)
        writer.describe(other_factor=estimator.other_factor)
        writer.array("form_other_weights", estimator.other_weights, ["weight"])
    writer.array("form_gaps", form.trained_gaps, ["form_axis", "form_side"])


def _read(stored: StoredModel) -> Model:
    facts = stored.facts
    form = LearnedForm(stored.layout, stored.basis, facts["f_scale"], facts["u_scale"])
    pieces = torch.from_numpy(stored["form_weights"]).split([term[-1] for term in facts["terms"]])
    weights = {LearnedTerm(*term[:-1]): piece for term, piece in zip(facts["terms"], pieces, strict=True)}
    form.u_range, form.start = tuple(facts.get("u_range", form.u_range)), stored.optional("form_start")
    form.set_form(weights, stored["form_gaps"])
    others = {"other_weights": stored.optional("form_other_weights"), "other_factor": facts.get("other_factor", 0.0)}
    estimator = stored.estimator(RoughnessEstimator, predictor=form, **others)
    return Model(stored.layout, form, GridSpace(stored.layout, stored.basis), estimator=estimator)


FORMATS = [Format("learned-form", LearnedForm, _write, _read)]
