"""Noise on the solutions of a data set, as a measurement would have it."""

from dataclasses import replace

import numpy as np

from pgvarmion.data.dataset import Dataset

_STREAM = 0x6E6F697365  # It keeps these random numbers apart from those of the inputs.


def with_noise(data: Dataset, level: float, seed: int) -> Dataset:
    """Add an independent normal error to each value of u, with `level` times the root mean square of that solution.

    The errors of a sample depend only on the seed and on its number.
    """
    u = data.real_u.copy()
    for number, solution in zip(data.indices, u, strict=True):
        errors = np.random.default_rng([seed, _STREAM, int(number)]).standard_normal(solution.shape)
        solution += level * np.sqrt(np.mean(solution**2)) * errors
    return replace(data, arrays=data.arrays | {"u": u}, origin=data.origin | {"noise": level})
