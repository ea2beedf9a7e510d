"""Terms of a weak form, against the equation written by hand and against finite differences."""

import numpy as np
import pytest
import torch

import pgvarmion as pg
from pgvarmion.forms.ellipticity import check_coefficients
from pgvarmion.forms.term import Partial, State, U, total

KEYS = {
    "domain": {"x": [0, 1], "y": [0, 1]},
    "diffusion": [["2 + u^2", "x*u/4"], ["x*u/4", "exp(u)"]],
    "velocity": ["u", "y"],
    "reaction": "1 if u > 0.5 else sin(u)",
    "robin": {"top": {"transfer": "1 + abs(u)^3", "ambient": "x"}},
}
TERMS = pg.Problem.from_dict(KEYS).terms
PARTIALS = [U, Partial(0, 1), Partial(0, 2)]
X, Y = np.random.default_rng(0).random((2, 7))
VALUES, DIRECTION = np.random.default_rng(1).random((2, 3, 7))


def contributions(method, values, face, convert=np.asarray):
    """The total flux or linearisation on a face, where u and its gradient have the (3, points) values."""
    state = State(dict(zip(PARTIALS, convert(values), strict=True)), {"x": convert(X), "y": convert(Y)})
    return total(getattr(term, method)(state.evaluate(term.coefficient), state) for term in TERMS if term.face == face)


def test_the_fluxes_are_those_of_the_equation():
    u, ux, uy = VALUES
    source = u * ux + Y * uy + np.where(u > 0.5, 1, np.sin(u)) * u
    expected = [source, (2 + u**2) * ux + X * u / 4 * uy, X * u / 4 * ux + np.exp(u) * uy]
    found = contributions("flux", VALUES, None)
    assert np.array([found[partial] for partial in PARTIALS]) == pytest.approx(np.array(expected))
    assert contributions("flux", VALUES, "top")[U] == pytest.approx((1 + u**3) * (u - X))
    assert [term.order for term in TERMS] == [2, 2, 2, 2, 1, 1, 0, 0]


@pytest.mark.parametrize("face", [None, "top"])
def test_the_linearisation_is_the_derivative_of_the_flux(face):
    ahead, behind = (contributions("flux", VALUES + step * DIRECTION, face) for step in (1e-6, -1e-6))
    densities = contributions("linearisation", VALUES, face).items()
    for test in ahead:
        change = sum(density * DIRECTION[b.derivative] for (a, b), density in densities if a == test)
        assert change == pytest.approx((ahead[test] - behind[test]) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("method", ["flux", "linearisation"])
@pytest.mark.parametrize("face", [None, "top"])
def test_tensors_give_the_same_values_and_keep_their_precision_and_gradient(face, method, dtype):
    tensors = contributions(method, VALUES, face, lambda each: torch.tensor(each, dtype=dtype, requires_grad=True))
    for key, expected in contributions(method, VALUES, face).items():
        assert tensors[key].dtype == dtype and tensors[key].requires_grad
        assert tensors[key].detach().numpy() == pytest.approx(expected, rel=1e-4)


def test_a_matrix_is_checked_as_a_whole_when_its_zero_entries_are_left_out():
    cube = {"domain": dict.fromkeys("xyz", (0, 1)), "diffusion": [[1, "u", 0], ["u", 1, 0], [0, 0, 1]]}
    terms = [term for term in pg.Problem.from_dict(cube).terms if term.coefficient({"u": 1})]
    check_coefficients({term: term.coefficient({"u": [0.1, 0.5, 0.9]}) for term in terms})
    with pytest.raises(pg.InputError, match="has the eigenvalue -1"):
        check_coefficients({term: term.coefficient({"u": [0.1, 0.5, 2]}) for term in terms})
