"""The distributions of random forcings."""

import numpy as np
import pytest

from pgvarmion.problem import random_inputs
from pgvarmion.spaces.univariate import Sinusoids


def test_sines_are_the_papers_double_sum():
    rates, sample = random_inputs._sines(3, 2)
    modes = Sinusoids(np.tile(rates, 2), np.repeat([0, np.pi / 2], 3), 0, 1)
    found = modes(np.array([0.3])) @ sample(np.random.default_rng(0)) @ modes(np.array([0.8])).T
    generator = np.random.default_rng(0)
    a, b, c = (generator.uniform(-size, size, (3, 3)) for size in (2, 1, 1))
    j, k = np.indices((3, 3)) + 1
    assert found.item() == pytest.approx(np.sum(a * np.sin(j * np.pi * 0.3 + b) * np.sin(k * np.pi * 0.8 + c)))


@pytest.mark.parametrize("length", [0.05, 0.1, 1.0])
def test_gaussian_fields_have_the_squared_exponential_covariance(length):
    class Ones:
        standard_normal = staticmethod(np.ones)

    rates, sample = random_inputs._gaussian_field(length, 1)
    x = np.linspace(0, 1, 41)
    root = Sinusoids(np.tile(rates, 2), np.repeat([0, np.pi / 2], len(rates)), 0, 1)(x) * sample(Ones)
    covariance = root @ root.T
    assert covariance / covariance[0, 0] == pytest.approx(np.exp(-((x[:, None] - x) ** 2) / (2 * length**2)), abs=1e-9)
