"""A discretised problem, as the forward solves, the adjoint solves and the reduction see it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import Cause, Kind, warn
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.integration.adaptive import Cells
from pgvarmion.geometry.points import PointSet
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.fields import Setting
from pgvarmion.problem.given_functions import Formulas, Source, values_for_rule
from pgvarmion.problem.input_kinds import Input
from pgvarmion.problem.place import Place
from pgvarmion.solvers.constraints import Constraints
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.tensor import TensorFunctions

_MOST_UNRESOLVED = 0.05  # This limit is on a sum of absolute errors, most of which cancel in the integral.


class Equations(NamedTuple):
    """The form on the basis B_i: a(Σ_j u_j B_j, B_i) = (matrix @ u − load)_i. The load is due to ambient values."""

    matrix: sparse.csr_array
    load: np.ndarray


AffineEquations = list[tuple[Expression, Equations]]  # the pairs (θ_q, A_q) in A(μ) = Σ θ_q(μ) A_q


class System(ABC):
    """A weak form on `size` basis functions B_i, which may have several components. Coefficients are (n, size).

    There are two kinds. A `TermSystem` has the equation of a problem file, and a `FormSystem` a user's Nutils form.
    """

    size: int
    constraints: Constraints
    is_banded = False  # whether the matrix has a narrow band

    def __init__(self, problem: Problem, nodes: PointSet | None = None) -> None:
        self.problem, self.layout = problem, Layout.of(problem, nodes)

    # The matrix

    @abstractmethod
    def equations(self, setting: Setting) -> Equations:
        """The equations for these parameters and fields."""

    def equations_in_range(self, setting: Setting) -> Equations:
        """The same for one of many settings within the ranges. The first call may prepare for the others."""
        return self.equations(setting)

    @property
    @abstractmethod
    def affine_equations(self) -> AffineEquations | None:
        """The parts of the equations, if the parameters separate from the coordinates."""

    # Evaluation at points

    @abstractmethod
    def functions(self, coefficients: np.ndarray) -> Functions:
        """The functions Σ_i c_i B_i."""

    def storable_functions(self, coefficients: np.ndarray) -> Functions:
        """The `functions` in a form that a model can hold and store."""
        return self.functions(coefficients)

    @abstractmethod
    def node_load(self, rows: np.ndarray) -> np.ndarray:
        """Apply linear functionals to each B_i: (n, output nodes) weights of the values at the nodes -> (n, size)."""

    @abstractmethod
    def interpolant(self, basis: Functions) -> np.ndarray:
        """The coefficients of functions that match a trial basis at the output nodes, as far as possible."""

    # Integrals with the B_i

    @abstractmethod
    def basis_load(self, basis: Functions) -> np.ndarray:
        """The (N, size) products (φ_n, B_i) with a trial basis, in the problem's inner product."""

    @abstractmethod
    def formula_load(self, source: Source, load: Input, parameters: Mapping[str, float]) -> np.ndarray:
        """The (1, size) vector (f, B_i), or (η, B_i) on a face, of a number, an expression or a callable."""

    @abstractmethod
    def discretised(self, drawn: TensorFunctions, face: str | None) -> Functions:
        """Random loads in the form that `functions_load` takes. The data set samples these same functions."""

    @abstractmethod
    def functions_load(self, functions: Functions, load: Input) -> np.ndarray:
        """The (samples, size) vectors (f, B_i), or (η, B_i) on a face."""

    @abstractmethod
    def place_load(self, place: Place, component: int) -> tuple[np.ndarray, float]:
        """The (size,) integrals of a component of the B_i over a place, and its measure. A point has the measure 1."""

    @abstractmethod
    def sensor_weights(self, psi: np.ndarray, load: Input) -> np.ndarray:
        """The (K, sensors) integrals ∫ ψ_k L_j, where the interpolant L_j is 1 at sensor j and 0 at the others."""

    def load_of(self, functions: Functions, load: Input) -> np.ndarray:
        """The `functions_load`, also of a user's formulas."""
        if not isinstance(functions, Formulas):
            return self.functions_load(functions, load)
        return functions.coefficients @ np.vstack([self.formula_load(each, load, {}) for each in functions.sources])

    def source_load(self, source: Input) -> np.ndarray:
        """The (size,) load of a source with a total of 1."""
        place = self.problem.source_places[source.key]
        shares = enumerate(place.direction) if place.direction else [(source.number, 1.0)]
        return np.sum([share * np.divide(*self.place_load(place, number)) for number, share in shares], axis=0)

    # For the solver's checks of itself

    @property
    @abstractmethod
    def vertices(self) -> PointSet:
        """Points whose `patches` follow the elements."""

    @property
    @abstractmethod
    def fine_points(self) -> PointSet:
        """Points that resolve every function of the space."""

    def negative_reaction(self, setting: Setting) -> sparse.csr_array | None:
        """The part of the matrix that is due to a reaction which is negative somewhere, if one is known."""
        return None

    def on_own_side(self, points: np.ndarray) -> np.ndarray:
        """The (n, d) points, moved across a curved interface if their element is of the material on its other side."""
        return points

    def off_edges(self, points: np.ndarray) -> np.ndarray:
        """The (n, d) points, moved slightly so that the gradient and the coefficients at each belong to one element."""
        return self.on_own_side(self.vertices.off_edges(points))


def summed(parts: AffineEquations, setting: Setting) -> Equations:
    """Σ θ_q(μ) A_q, for matrices that share one sparsity pattern."""
    weighted = [(float(weight(setting)), equations) for weight, equations in parts]
    pattern, first_load = weighted[0][1]
    entries = sum(weight * each.matrix.data for weight, each in weighted)
    load = sum((weight * each.load for weight, each in weighted), np.zeros_like(first_load))
    return Equations(sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape), load)


def load_values(source: Source, cells: Cells, face: str | None, parameters: Mapping[str, float]) -> np.ndarray:
    """Values with which the rule of the cells integrates f or a flux. Warns if that cannot be done well."""
    values, unresolved = values_for_rule(source, cells, parameters)
    if unresolved > _MOST_UNRESOLVED:
        warn(
            Kind.UNRESOLVED_LOAD,
            f"The integral of {(f'the flux on {face}' if face else 'f')} may be {unresolved:.0%} off, because it "
            "varies on too small a scale or is too singular.",
            "Widen its narrowest features, or refine the mesh.",
            size=float(unresolved),
            cause=Cause.RESOLUTION,
        )
    return values
