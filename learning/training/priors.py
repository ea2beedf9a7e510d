"""Smoothness priors on the network of the direct fit."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Matern:
    """A Matérn covariance on [0, 1]. If `graded`, in the Chebyshev angle, which magnifies boundary layers."""

    smoothness: float
    length: float
    graded: bool = False

    def __call__(self, t: np.ndarray) -> np.ndarray:
        t = np.arccos(1 - 2 * t.clip(0, 1)) / np.pi if self.graded else t
        a = np.sqrt(2 * self.smoothness) * np.abs(t[:, None] - t) / self.length
        polynomial = {2.5: [1, 1, 1 / 3], 3.5: [1, 1, 2 / 5, 1 / 15]}[self.smoothness]
        return np.polynomial.polynomial.polyval(a, polynomial) * np.exp(-a)


PRIORS = (Matern(2.5, 0.1, True), Matern(2.5, 0.25, True), Matern(2.5, 0.6, True), Matern(3.5, 0.3))
