"""The learned form's finite volumes and their solver, with the true coefficients put in by hand."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from pgvarmion.learning.predictors.form.scheme import ROBIN_LENGTH, GridInputs, Slot, discretised
from pgvarmion.learning.predictors.form.stencil import BlockLU
from pgvarmion.learning.predictors.form.terms import coefficients, linear_candidates, term_features


@given(st.lists(st.integers(4, 7), min_size=1, max_size=3), st.integers(0, 99))
def test_any_weights_give_an_m_matrix_that_the_factors_solve(shape, seed):
    generator = np.random.default_rng(seed)
    f, k = (torch.tensor(generator.uniform(-1, 1, size)) for size in ((2, *shape), (2, 1, *shape)))
    inputs = GridInputs(
        [np.cumsum(generator.uniform(0.05, 0.14, n)) for n in shape], [1] * len(shape), f, {}, {}, k, k, k, 1
    )
    amplitudes, weights = {"openness": 0.4, "velocity": 20.2}, {}
    for term in linear_candidates(inputs):
        mean, amplitude = 0.5 * (term.coefficient == "openness"), amplitudes.get(term.coefficient, 0.2)
        weights[term] = torch.tensor(mean + amplitude * generator.uniform(-1, 1, term_features(term, inputs).shape[1]))
    stencil, load = discretised(inputs, coefficients(weights, inputs), inputs.gaps)
    factors = BlockLU(stencil)
    assert (stencil(factors.solve(load[:, None])[:, 0]) / stencil.centre).numpy() == pytest.approx(
        (load / stencil.centre).numpy(), abs=1e-6
    )
    assert factors.solve(f.abs()[:, None]).min() > 0


@pytest.mark.parametrize("graded", [False, True])
def test_the_scheme_has_the_second_order(graded):
    """−((1 + x) u′)′ + 3u′ + 2u = f for u = 1 + sin 2x, with u(0) = 1 and a Robin face at x = 1."""
    errors = []
    for count in (40, 80):
        x = np.linspace(0, 1, count + 1) ** (1.3 if graded else 1)
        edges, u = np.r_[0, (x[1:] + x[:-1]) / 2, 1], 1 + np.sin(2 * x)
        f = 4 * (1 + x) * np.sin(2 * x) + 4 * np.cos(2 * x) + 2 * u
        given = {Slot("diffusion", 0, 0): np.log1p(edges[:-1]), Slot("diffusion", 0, 1): np.log1p(edges[1:])}
        given |= {
            Slot("gain"): [1],
            Slot("velocity"): [3],
            Slot("reaction"): [2],
            Slot("value"): [1],
            Slot("openness"): [1],
        }
        given |= {Slot("openness", 0, 1): [0.5], Slot("value", 0, 1): [u[-1] + ROBIN_LENGTH * 2 * np.cos(2)]}
        given = {slot: torch.tensor(np.array([values], float)) for slot, values in given.items()}
        nothing = torch.zeros(1, 0, len(x)).double()
        inputs = GridInputs([x], [1], torch.tensor(f[None]), {}, {}, nothing, nothing, nothing, 0)
        stencil, load = discretised(inputs, given, inputs.gaps)
        errors.append(np.abs(BlockLU(stencil).solve(load[:, None])[0, 0].numpy() - u).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)
