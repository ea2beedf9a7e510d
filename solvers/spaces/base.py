"""What a solver needs of a finite element space. B_i are its functions, and arrays over i are flat."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pgvarmion.data.layout import Layout
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import VALUE
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Source
from pgvarmion.problem.fields import OneField
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions


class Integrator(Protocol):
    """Integrals over the domain or one face. They are linear in a density's values at the quadrature points.

    Nutils evaluates the basis there once, so that new coefficients cost only products of arrays.
    """

    variables: dict[str, np.ndarray]  # the coordinates of those points, and the indicators of regions

    def sampled(self, field: OneField) -> np.ndarray:
        """Its values at the quadrature points."""

    def matrix(self, densities: Mapping[tuple[int, int], np.ndarray]) -> sparse.csr_array:
        """A[i, j] = Σ_(a, b) ∫ density D_a B_i D_b B_j. Zeros stay in its pattern."""

    def load(self, density: np.ndarray, component: int = VALUE) -> np.ndarray:
        """∫ density D_a B_i: (size,)"""

    def at_points(self, coefficients: np.ndarray, component: int) -> np.ndarray:
        """D_a u at the quadrature points, for (size,) coefficients."""


class Tables(NamedTuple):
    """A quadrature that is fine enough for a trial basis, and functions at its points."""

    variables: dict[str, np.ndarray]  # each (points,)
    weights: np.ndarray
    values: np.ndarray  # (components, functions, points); a face has no slopes


class Space(ABC):
    size: int
    is_banded = False  # whether the functions that overlap have numbers near each other

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, Layout.of(problem)

    @abstractmethod
    def functions(self, coefficients: np.ndarray) -> Functions:
        """Of (n, size) coefficients."""

    @abstractmethod
    def interpolant(self, basis: Functions) -> np.ndarray:
        """(N, size) coefficients that match the basis at the output nodes, where they can."""

    @abstractmethod
    def integrator(self, face: str | None) -> Integrator: ...

    @abstractmethod
    def tables(self, coefficients: np.ndarray, face: str | None) -> Tables:
        """For (functions, size) coefficients."""

    @abstractmethod
    def source_load(self, source: Source, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
        """(f, B_i), or (η, B_i) on a face: (1, size)."""

    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        """Random loads in the form in which they are solved for, and sampled."""
        return drawn

    @abstractmethod
    def functions_load(self, load: Functions, face: str | None) -> np.ndarray:
        """As `source_load`, for what `discretised` gives: (samples, size)."""

    @abstractmethod
    def basis_load(self, basis: Functions) -> np.ndarray:
        """(φ_n, B_i) in the problem's inner product: (N, size)."""

    @abstractmethod
    def node_load(self, rows: np.ndarray) -> np.ndarray:
        """d·B_i for (n, output nodes) rows d: (n, size)."""

    @abstractmethod
    def sensor_weights(self, psi: np.ndarray, face: str | None) -> np.ndarray:
        """∫ ψ_k L_j, where L_j is 1 at the sensor j and 0 at the others: (K, size) -> (K, sensors)."""

    @abstractmethod
    def on_face(self, face: str) -> np.ndarray:
        """The numbers of the functions that do not vanish there."""

    @abstractmethod
    def sites(self, face: str) -> PointSet:
        """The points at which boundary values are interpolated."""

    @abstractmethod
    def trace(self, values: np.ndarray, face: str) -> np.ndarray:
        """The coefficients `on_face` that interpolate (n, *sites.shape) values."""

    @abstractmethod
    def trace_weights(self, weights: np.ndarray, face: str) -> np.ndarray:
        """The transpose of the map from values at a face's sensors to their `trace`: (K, on face) -> (K, sensors)."""

    @property
    def originals(self) -> np.ndarray:
        """For each function, the one whose coefficient it shares across periodic faces, or itself."""
        return np.arange(self.size)

    def inner_jumps(self, formula: Expression) -> list[str]:
        """The planes, such as "x = 0.5", at which a formula jumps inside elements, as far as the space can tell."""
        return []

    @abstractmethod
    def doubt(self, response: np.ndarray) -> str | None:
        """A warning if the (1, size) solution for a unit load is not resolved."""
