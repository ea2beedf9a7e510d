"""Stacks of functions that can be evaluated anywhere: bases, forcings, solutions, ψ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pgvarmion.geometry.points import PointSet


@dataclass(frozen=True, eq=False)
class Functions(ABC):
    """n functions v_n = Σ_j coefficients[n, j] B_j. A subclass defines the B_j, and j may run over several axes."""

    coefficients: np.ndarray

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, coefficients=self.coefficients[rows])

    def mixed(self, matrix: np.ndarray) -> Self:
        """The functions Σ_n matrix[m, n] v_n."""
        return replace(self, coefficients=np.tensordot(matrix, self.coefficients, 1))

    def component(self, number: int) -> "Functions":
        """The scalar functions that are one real component of these."""
        return self

    @abstractmethod
    def on(self, points: PointSet) -> np.ndarray:
        """The values on a point set: (n, *points.shape)."""

    @abstractmethod
    def at(self, points: np.ndarray) -> np.ndarray:
        """The values at a list of points: (points, d) -> (n, points)."""

    @abstractmethod
    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        """The gradients at a list of points: (points, d) -> (n, points, d)."""

    @abstractmethod
    def gram(self, gradient_weight: float = 0.0, radial_power: int = 0) -> np.ndarray:
        """The mass matrix M_ij = ∫ v_i v_j + gradient_weight ∫ ∇v_i·∇v_j, with the weight of a radius x."""


@dataclass(frozen=True, eq=False)
class Weighting:
    """Weighting functions ψ_n, with which (u, φ_n) = (f, ψ_n) + (η, ψ_n)_N + (g, flux_n)_D.

    ψ is zero where Dirichlet values g are an input. They are weighed by its flux −κ∇ψ·n at their sensors.
    The weight of each source, which is the mean of ψ over its place, follows those in `flux`.
    """

    psi: Functions
    flux: np.ndarray  # (n, the sensors of all Dirichlet inputs + the sources)

    def __len__(self) -> int:
        return len(self.psi)

    def mixed(self, matrix: np.ndarray) -> "Weighting":
        return Weighting(self.psi.mixed(matrix), matrix @ self.flux)
