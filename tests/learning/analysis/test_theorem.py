"""The terms of the error theorem."""

import numpy as np
import pytest
from support import true_psi

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.learning.analysis.theorem import error_terms
from pgvarmion.learning.training.known_form import exact_model


@pytest.mark.parametrize(("fixture", "basis"), [("line_data", "sines-5"), ("plate_data", "splines-4")])
@pytest.mark.parametrize("name", ["pg-varmion", "pg-varmion-direct"])
def test_the_identity_and_the_bound_of_the_theorem(name, fixture, basis, request):
    data = request.getfixturevalue(fixture)
    model = pg.fit(data[:30], basis, name, settings={"epochs": 20} if name == "pg-varmion" else None)
    terms = error_terms(model, true_psi(data, model.basis), data[30:])
    assert terms["total"] ** 2 == pytest.approx(terms["projection"] ** 2 + terms["network"] ** 2, rel=1e-9)
    assert np.all(terms["total"] <= terms["bound"])
    slack = 0.01 * terms["projection"]  # the discrete norm against exact integrals
    assert np.all(terms["network"] <= terms["weighting"] + terms["quadrature"] + slack)
    assert np.all(terms["network"] >= np.abs(terms["weighting"] - terms["quadrature"]) - slack)


def test_the_bound_is_the_projection_error_for_the_true_psi(line_data):
    basis = trial_basis("sines-5", line_data)
    psi = true_psi(line_data, basis)
    terms = error_terms(exact_model(line_data.layout, basis, psi), psi, line_data)
    assert terms["bound"] == pytest.approx(terms["projection"], rel=1e-4)
