"""The bilinear form a(u, w) = (κ∇u, ∇w) + (c·∇u, w) + (r u, w), assembled with Nutils."""

from collections.abc import Mapping, Sequence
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
        self.expressions = {key: problem.expression(text) for key, text in problem.coefficients.items()}

    def matrix(self, parameters: Mapping[str, float]) -> sparse.csr_array:
        """A(μ): a sum of stored parts where the coefficients allow it, else a new assembly."""
        coefficients = self.coefficients(parameters)
        if not self.problem.parameters or self.parts is None:
            return self.integrate(coefficients)
        pattern = self.parts[0][1]
        values = sum(float(weight(parameters)) * part.data for weight, part in self.parts)
        return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)

    def coefficients(self, parameters: Mapping[str, float]) -> dict[str, np.ndarray]:
        """The coefficients at the quadrature points, checked."""
        values = {}
        for key, expression in self.expressions.items():
            with located(f"{key} at {dict(parameters)}" if parameters else key):
                values[key] = expression(self.coordinates | dict(parameters))
                check_coefficient(key, values[key])
        return values

    @cached_property
    def parts(self) -> list[tuple[Expression, sparse.csr_array]] | None:
        """The pairs (θ_q, A_q) with A(μ) = Σ θ_q(μ) A_q, if there are any. All share one sparsity pattern."""
        grouped: dict[Expression, dict[str, np.ndarray]] = {}
        for key, expression in self.expressions.items():
            if (pairs := expression.separate(set(self.problem.parameters))) is None:
                return None
            for weight, shape in pairs:
                if (values := shape(self.coordinates)).any():
                    terms = grouped.setdefault(weight, {})
                    terms[key] = terms.get(key, 0) + values
        return [(weight, self.integrate(terms)) for weight, terms in grouped.items()]

    def integrate(self, coefficients: Mapping[str, np.ndarray]) -> sparse.csr_array:
        value, gradient = self.basis, function.grad(self.basis, self.geometry)
        terms = []
        for key, values in coefficients.items():
            if not values.any():
                continue
            coefficient: Any = self.quadrature.asfunction(values) if values.ndim else float(values)
            coefficient = coefficient * function.J(self.geometry)
            if key == "diffusion":
                terms.append(np.einsum("id,jd->ij", coefficient * gradient, gradient))
            else:
                trial = value if key == "reaction" else gradient[:, int(key.removeprefix("velocity."))]
                terms.append(np.einsum("i,j->ij", value, coefficient * trial))
        with treelog.set(treelog.NullLog()):
            integral = self.quadrature.integral(sum(terms[1:], terms[0]))
            entries, row_starts, columns = function.eval(function.as_csr(integral))
        return sparse.csr_array((entries, columns, row_starts), integral.shape)
