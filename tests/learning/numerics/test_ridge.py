"""Kernel ridge regression and the searches for its settings, against dense formulas and brute force."""

import numpy as np
import pytest
import torch
from scipy import stats

from pgvarmion.learning.numerics.compression import compress, compress_exactly
from pgvarmion.learning.numerics.ridge import BayesianRidge, CholeskyRidge, SpectralRidge
from pgvarmion.learning.numerics.search import choose_penalty, coordinate_search

Z, B = np.hsplit(np.random.default_rng(0).normal(size=(12, 7)), [5])
K = Z @ Z.T


def test_both_factorisations_solve_the_same_equations():
    matrix, expected = torch.tensor(K), np.linalg.solve(K + 0.3 * np.eye(12), B)
    for ridge in (CholeskyRidge(matrix, B), SpectralRidge(*np.linalg.eigh(K), B)):
        assert ridge.weights(0.3) == pytest.approx(expected)
        errors = ridge.validation_errors(matrix, torch.tensor(B), 0.3)
        assert errors == pytest.approx(0.3 * np.linalg.norm(expected, axis=1))
    assert np.array_equal(matrix, K)


def test_the_penalty_grows_until_the_cholesky_factorisation_succeeds():
    ridge = CholeskyRidge(torch.tensor([[1, 0], [0, -0.005]], dtype=torch.float64), np.ones((2, 1)))
    assert ridge.weights(1e-6)[:, 0] == pytest.approx([1 / 1.01, 1 / 0.005])


def test_leave_one_out_errors_are_those_of_fitting_again():
    errors = SpectralRidge(*np.linalg.eigh(K), B).leave_one_out_errors(0.3)
    for j in range(12):
        others = np.arange(12) != j
        weights = np.linalg.solve(K[others][:, others] + 0.3 * np.eye(11), B[others])
        assert errors[j] == pytest.approx(np.linalg.norm(K[j, others] @ weights - B[j]))


@pytest.mark.parametrize("compression", [compress, compress_exactly])
def test_the_bayesian_criteria_and_weights_match_their_definitions(compression):
    deviations = np.arange(1.0, 6)
    ridge = BayesianRidge(compression([(Z, B)]), lambda rows: rows * deviations)
    noises, costs = ridge.marginal_likelihood()
    constants = []
    for index in (-3, -6, -9):
        penalty = ridge.penalties[index]
        covariance = (Z * deviations**2) @ Z.T / penalty + np.eye(12)
        density = stats.multivariate_normal(cov=noises[index, 0] * covariance).logpdf(B[:, 0])
        constants.append(costs[index, 0] + density)
        to_residual = np.linalg.inv(covariance)
        cross_validation = 12 * ((to_residual @ B) ** 2).sum(axis=0) / np.trace(to_residual) ** 2
        assert ridge.cross_validation()[index] == pytest.approx(cross_validation)
        weights = np.linalg.solve(Z.T @ Z + np.diag(penalty / deviations**2), Z.T @ B)
        assert ridge.feature_weights(ridge.targets, penalty) == pytest.approx(weights)
    assert constants == pytest.approx([constants[0]] * 3)


@pytest.mark.parametrize(("stop_early", "expected"), [(False, 0.001), (True, 0.1)])
def test_the_search_for_a_penalty_may_stop_at_the_first_minimum(stop_early, expected):
    errors = {0.001: 1.0, 0.01: 3.0, 0.1: 2.0, 1: 4.0}
    assert choose_penalty(lambda penalty: np.full(2, errors[penalty]), errors, stop_early).penalty == expected


def test_the_coordinate_search_finds_the_nearest_allowed_point():
    found = coordinate_search(lambda x: np.sum((x - [1.2, 9, -1]) ** 2), range(7), 3)
    assert found.tolist() == [1, 6, 0]
