"""The bilinear form as a sum of terms, and its assembly with Nutils."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import treelog
from nutils import function, mesh
from scipy import sparse

from pgvarmion.errors import located
from pgvarmion.problem.definition import Problem, check_coefficient
from pgvarmion.problem.expressions import Expression
from pgvarmion.spaces.univariate import Splines


@dataclass(frozen=True)
class Term:
    """∫ coefficient · trial(u) · test(w). Both maps take the basis and its gradient to (functions, components)."""

    key: str
    coefficient: Expression
    trial: Callable[[Any, Any], Any]
    test: Callable[[Any, Any], Any]


def _value(basis: Any, gradient: Any) -> Any:
    return basis[:, None]


def _gradient(basis: Any, gradient: Any) -> Any:
    return gradient


def _derivative(axis: int) -> Callable[[Any, Any], Any]:
    return lambda basis, gradient: gradient[:, axis, None]


def weak_form(problem: Problem) -> list[Term]:
    """a(u, w) = (κ∇u, ∇w) + (c·∇u, w) + (r u, w), as in the paper's section 2.1 with a reaction added."""
    diffusion = Term("diffusion", problem.expression(problem.diffusion), _gradient, _gradient)
    advection = [
        Term(f"velocity.{axis}", problem.expression(c), _derivative(axis), _value)
        for axis, c in enumerate(problem.velocity)
    ]
    return [diffusion, *advection, Term("reaction", problem.expression(problem.reaction), _value, _value)]


class Assembler:
    """Gives A[i, j] = a(B_j, B_i) for the B-splines of `space`, numbered in C order."""

    def __init__(self, problem: Problem, space: Sequence[Splines]) -> None:
        self.problem = problem
        edges = [splines.edges for splines in space]
        repeats = [np.unique(splines.knots, return_counts=True)[1].tolist() for splines in space]
        degree = problem.mesh.degree
        topology, self.geometry = mesh.rectilinear(edges)
        self.basis = topology.basis("spline", degree=degree, knotvalues=edges, knotmultiplicities=repeats)
        self.quadrature = topology.sample("gauss", 2 * degree + 1)
        with treelog.set(treelog.NullLog()):
            self.coordinates = dict(zip(problem.axes, self.quadrature.eval(self.geometry).T, strict=True))
        self.terms = {term.key: term for term in weak_form(problem)}

    def matrix(self, parameters: Mapping[str, float]) -> sparse.csr_array:
        """A(μ): a sum of stored matrices where the coefficients allow it, else a new assembly."""
        coefficients = self.coefficients(parameters)
        if not self.problem.parameters or self.affine_matrices is None:
            return self.integrate(coefficients)
        pattern = self.affine_matrices[0][1]
        values = sum(float(weight(parameters)) * matrix.data for weight, matrix in self.affine_matrices)
        return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)

    def coefficients(self, parameters: Mapping[str, float]) -> dict[str, np.ndarray]:
        """The coefficients at the quadrature points, checked."""
        values = {}
        for key, term in self.terms.items():
            with located(f"{key} at {dict(parameters)}" if parameters else key):
                values[key] = term.coefficient(self.coordinates | dict(parameters))
                check_coefficient(key, values[key])
        return values

    @cached_property
    def affine_matrices(self) -> list[tuple[Expression, sparse.csr_array]] | None:
        """The pairs (θ_q, A_q) with A(μ) = Σ θ_q(μ) A_q, if there are any. All share one sparsity pattern."""
        grouped: dict[Expression, dict[str, np.ndarray]] = {}
        for key, term in self.terms.items():
            if (pairs := term.coefficient.separate(set(self.problem.parameters))) is None:
                return None
            for weight, shape in pairs:
                if (values := shape(self.coordinates)).any():
                    terms = grouped.setdefault(weight, {})
                    terms[key] = terms.get(key, 0) + values
        return [(weight, self.integrate(terms)) for weight, terms in grouped.items()]

    def integrate(self, coefficients: Mapping[str, np.ndarray]) -> sparse.csr_array:
        """The matrix of the terms named, for their coefficients' values at the quadrature points."""
        gradient = function.grad(self.basis, self.geometry)
        integrands = []
        for key, values in coefficients.items():
            if not values.any():
                continue
            coefficient: Any = self.quadrature.asfunction(values) if values.ndim else float(values)
            coefficient = coefficient * function.J(self.geometry)
            trial, test = self.terms[key].trial(self.basis, gradient), self.terms[key].test(self.basis, gradient)
            integrands.append(np.einsum("id,jd->ij", test, coefficient * trial))
        with treelog.set(treelog.NullLog()):
            integral = self.quadrature.integral(sum(integrands[1:], integrands[0]))
            entries, row_starts, columns = function.eval(function.as_csr(integral))
        return sparse.csr_array((entries, columns, row_starts), integral.shape)
