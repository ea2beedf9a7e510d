"""What a `TermSystem` needs of a scalar finite element space. Its basis functions are B_i, with one flat index i."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pgvarmion.data.layout import Layout
from pgvarmion.forms.term import VALUE
from pgvarmion.geometry.domain import indicator
from pgvarmion.geometry.integration.adaptive import Cells
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import OneField
from pgvarmion.problem.given_functions import Source, values_for_rule
from pgvarmion.problem.place import Place
from pgvarmion.solvers.system import load_values
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions


class Integrator(Protocol):
    """Integrals over the domain or one face, of a density that is given by its values at the quadrature points.

    D_0 takes the value of a function, and D_1, D_2 and D_3 its derivatives along x, y and z. The basis is evaluated
    only once, so that a new density costs only products of arrays.
    """

    variables: dict[str, np.ndarray]  # the coordinates and the region indicators at the quadrature points

    def sampled(self, field: OneField) -> np.ndarray:
        """The values of a field at the quadrature points."""

    def matrix(self, densities: Mapping[tuple[int, int], np.ndarray]) -> sparse.csr_array:
        """The matrix A_ij = Σ_(a, b) ∫ density D_a B_i D_b B_j. Entries that are zero stay in its pattern."""

    def load(self, density: np.ndarray, derivative: int = VALUE) -> np.ndarray:
        """The (size,) vector ∫ density D_a B_i, where a is `derivative`."""

    def at_points(self, coefficients: np.ndarray, derivative: int) -> np.ndarray:
        """D_a u at the quadrature points, where a is `derivative` and u has the (size,) coefficients."""


class Tables(NamedTuple):
    """A quadrature rule that is fine enough for a trial basis, and the values of functions at its points."""

    variables: dict[str, np.ndarray]  # each (points,)
    weights: np.ndarray
    values: np.ndarray  # (derivatives, functions, points); on a face there are only the values


class Space(ABC):
    """A space with `size` basis functions. Where a method takes `face=None`, that means the whole domain."""

    size: int
    is_banded = False  # whether overlapping basis functions have nearby indices, so that the matrix has a narrow band

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.problem, self.layout = problem, layout

    def embedded(self, rows: np.ndarray, component: int) -> np.ndarray:
        """Coefficients or loads of one component as those of a whole solution, which here is a scalar."""
        return rows

    def extracted(self, rows: np.ndarray, component: int) -> np.ndarray:
        """One component of the coefficients or loads of a whole solution."""
        return rows

    @abstractmethod
    def functions(self, coefficients: np.ndarray) -> Functions:
        """The functions Σ_i c_i B_i for (n, size) coefficients c."""

    @abstractmethod
    def interpolant(self, basis: Functions) -> np.ndarray:
        """The (N, size) coefficients of functions that match a trial basis at the output nodes, as far as possible."""

    @abstractmethod
    def integrator(self, face: str | None) -> Integrator:
        """The quadrature with which the weak form is assembled, in the domain or on a face."""

    @abstractmethod
    def tables(self, coefficients: np.ndarray, face: str | None, fineness: float) -> Tables:
        """Tabulate the functions with these (n, size) coefficients, in the domain or on a face.

        A rule may be coarser than that of the `integrator`. It approaches that one as `fineness` rises from 1.
        """

    @abstractmethod
    def load_cells(self, face: str | None) -> Cells:
        """The elements of the domain or of a face, with the Gauss rule by which a formula for a load is integrated."""

    @abstractmethod
    def rule_load(self, values: np.ndarray, face: str | None) -> np.ndarray:
        """The (1, size) load (f, B_i), or (η, B_i) on a face, from values at the points of the `load_cells`."""

    def source_load(self, source: Source, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
        """The (1, size) load of a number, an expression or a callable. Warns if that cannot be integrated well."""
        return self.rule_load(load_values(source, self.load_cells(face), face, parameters), face)

    def place_load(self, place: Place) -> np.ndarray:
        """The (size,) integrals of the B_i over a region or a face, or their values at a point."""
        if place.point:
            return self.point_load(np.array(place.point))
        if place.condition and not place.face:
            return self.rule_load(values_for_rule(place.condition, self.load_cells(None))[0], None)[0]
        integrator = self.integrator(place.face)
        return integrator.load(integrator.variables[indicator(place.region)] if place.region else np.ones(()))

    @abstractmethod
    def point_load(self, point: np.ndarray) -> np.ndarray:
        """The (size,) values of the B_i at one point."""

    @abstractmethod
    def share(self, face: str, other: str) -> np.ndarray:
        """1 where the points of a face's `integrator` lie on the other face too, and else 0. It may be one number."""

    @abstractmethod
    def normals(self, face: str) -> Sequence[np.ndarray]:
        """Each component of the outward normal at the points of a face's `integrator`, or one number for all."""

    @property
    @abstractmethod
    def vertices(self) -> PointSet:
        """Points whose `patches` follow the elements."""

    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        """Random loads as this space represents them. The data set samples these same functions."""
        return drawn

    @abstractmethod
    def functions_load(self, load: Functions, face: str | None) -> np.ndarray:
        """The (samples, size) loads (f, B_i), or (η, B_i) on a face, of functions that `discretised` returned."""

    @abstractmethod
    def basis_load(self, basis: Functions) -> np.ndarray:
        """The (N, size) products (φ_n, B_i) with a trial basis, in the problem's inner product."""

    @abstractmethod
    def node_load(self, rows: np.ndarray) -> np.ndarray:
        """Apply linear functionals to each B_i: (n, output nodes) weights of the values at the nodes -> (n, size)."""

    @abstractmethod
    def sensor_weights(self, psi: np.ndarray, face: str | None) -> np.ndarray:
        """The (K, sensors) integrals ∫ ψ_k L_j, where the interpolant L_j is 1 at sensor j and 0 at the others."""

    @abstractmethod
    def on_face(self, face: str) -> np.ndarray:
        """The indices of the basis functions that do not vanish on a face."""

    @abstractmethod
    def face_points(self, face: str) -> PointSet:
        """The points of a face at which Dirichlet values are interpolated."""

    @abstractmethod
    def trace(self, values: np.ndarray, face: str) -> np.ndarray:
        """The coefficients of the functions `on_face` that interpolate n sets of values at the `face_points`."""

    @abstractmethod
    def trace_weights(self, weights: np.ndarray, face: str) -> np.ndarray:
        """Turn (K, functions on a face) weights of a trace's coefficients into (K, sensors) weights of its values."""

    @property
    def representatives(self) -> np.ndarray:
        """For each basis function, the index of the one whose coefficient it shares across periodic faces, if any.

        Every other function represents itself.
        """
        return np.arange(self.size)

    @property
    def stabilisation(self) -> sparse.csr_array | None:
        """A matrix that is added to that of the terms, if fast flow needs one on this space."""
        return None

    def on_own_side(self, points: np.ndarray) -> np.ndarray:
        """See `System.on_own_side`."""
        return points

    @property
    @abstractmethod
    def fine_points(self) -> PointSet:
        """Points that resolve every function of the space."""
