"""The projection on a trial basis."""

from typing import Any

import numpy as np

from pgvarmion.errors import InputError
from pgvarmion.geometry.kronecker import flat
from pgvarmion.spaces.norms import Norm
from pgvarmion.spaces.tensor import Functions


class Projection:
    """The best approximation by a trial basis in a discrete norm."""

    def __init__(self, basis: Functions, norm: Norm) -> None:
        self.values = basis.on(norm.grid)
        dual = norm.dual(self.values)
        self.gram = dual @ flat(self.values).T
        if np.linalg.cond(self.gram) > 1e10:
            raise InputError(
                f"{norm.grid.shape} output nodes cannot tell the {len(basis)} trial functions apart; "
                "use a smaller basis or more nodes"
            )
        self.functionals = np.linalg.inv(self.gram) @ dual

    def coefficients(self, u: np.ndarray) -> np.ndarray:
        """(samples, *nodes) -> (samples, N)"""
        return flat(u) @ self.functionals.T

    def __call__(self, u: np.ndarray) -> Any:
        return np.tensordot(self.coefficients(u), self.values, 1)
