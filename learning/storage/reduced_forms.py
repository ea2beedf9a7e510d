"""The formats of the predictors that solve a known weak form on a trial basis."""

from dataclasses import replace

import torch

from pgvarmion.data.reduced import AffineForm, ReducedForm
from pgvarmion.io.hdf5 import Writer
from pgvarmion.learning.estimators.second_solve import SecondSolveEstimator
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.outputs import OutputMap
from pgvarmion.learning.predictors.affine_varmion import AffineVarMiON
from pgvarmion.learning.predictors.newton_varmion import NewtonVarMiON
from pgvarmion.learning.storage.reading import StoredModel
from pgvarmion.learning.storage.writing import Format


def _write_affine(writer: Writer, model: Model) -> None:
    predictor = model.predictor
    parts = as_array(torch.cat([predictor.matrices, predictor.vectors[:, None]], dim=1))
    AffineForm(predictor.network, as_array(predictor.operator), predictor.factors, parts).write(writer)


def _read_affine(stored: StoredModel) -> Model:
    return Model.on_basis(stored.layout, stored.basis, AffineVarMiON(AffineForm.read(stored.file)))


def _write_newton(writer: Writer, model: Model) -> None:
    replace(model.predictor.form, outputs=None).write(writer)  # Every model writes those itself.


def _read_newton(stored: StoredModel) -> Model:
    form = ReducedForm.read(stored.file)
    predictor = NewtonVarMiON(stored.layout, form)
    outputs = OutputMap(stored.layout, form.outputs, form.output_remainders)
    estimator = stored.estimator(SecondSolveEstimator, predictor=predictor)
    return Model.on_basis(stored.layout, stored.basis, predictor, outputs=outputs, estimator=estimator)


FORMATS = [
    Format("affine-varmion", AffineVarMiON, _write_affine, _read_affine),
    Format("newton-varmion", NewtonVarMiON, _write_newton, _read_newton),
]
