"""The weak form as a sum of terms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Expression

# From the basis (functions,) and its gradient (..., functions, d) to (..., functions, components).
Operand = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Term:
    """∫ coefficient · trial(u − ambient) · test(w), over the domain or a face."""

    key: str
    coefficient: Expression
    trial: Operand
    test: Operand
    face: str | None = None
    ambient: Expression | None = None

    def integrand(self, density: Any, basis: Any, gradient: Any) -> Any:
        """(..., test functions, trial functions), for the coefficient times the measure."""
        trial, test = density * self.trial(basis, gradient), self.test(basis, gradient)
        return np.sum(test[..., :, None, :] * trial[..., None, :, :], -1)


def _value(basis: Any, gradient: Any) -> Any:
    return basis[:, None]


def _gradient(basis: Any, gradient: Any) -> Any:
    return gradient


def _derivative(axis: int) -> Operand:
    return lambda basis, gradient: gradient[..., axis, None]


def weak_form(problem: Problem) -> list[Term]:
    """a(u, w) = (κ∇u, ∇w) + (c·∇u, w) + (r u, w) + (h (u − ambient), w)_Robin.

    The first two terms are those of the paper's section 2.1.
    """
    axes = range(problem.dimension)
    operands: dict[str, tuple[Operand, Operand]] = {"diffusion": (_gradient, _gradient), "reaction": (_value, _value)}
    operands |= {f"diffusion.{i}.{j}": (_derivative(j), _derivative(i)) for i in axes for j in axes}
    operands |= {f"velocity.{j}": (_derivative(j), _value) for j in axes}
    terms = [Term(key, coefficient, *operands[key]) for key, coefficient in problem.coefficients.items()]
    for face, robin in problem.robin.items():
        transfer, ambient = problem.expression(robin.transfer), problem.expression(robin.ambient)
        terms.append(Term(f"robin.{face}.transfer", transfer, _value, _value, face, ambient))
    return terms
