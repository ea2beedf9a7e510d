"""The weak form as a sum of terms."""

from dataclasses import dataclass

from pgvarmion.problem.coefficients import VALUE, Pair
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import Expression


@dataclass(frozen=True)
class Term:
    """∫ coefficient · Σ_pairs D_a w · D_b (u − ambient), over the domain or a face."""

    key: str
    coefficient: Expression
    pairs: list[Pair]
    face: str | None = None
    ambient: Expression | None = None


def weak_form(problem: Problem) -> list[Term]:
    """a(u, w) = (κ∇u, ∇w) + (c·∇u, w) + (r u, w) + (h (u − ambient), w)_Robin.

    The first two terms are those of the paper's section 2.1.
    """
    slopes = range(1, problem.dimension + 1)
    pairs = {"diffusion": [(a, a) for a in slopes], "reaction": [(VALUE, VALUE)]}
    pairs |= {f"diffusion.{a - 1}.{b - 1}": [(a, b)] for a in slopes for b in slopes}
    pairs |= {f"velocity.{b - 1}": [(VALUE, b)] for b in slopes}
    terms = [Term(key, coefficient, pairs[key]) for key, coefficient in problem.coefficients.items()]
    for face, robin in problem.robin.items():
        transfer, ambient = problem.expression(robin.transfer), problem.expression(robin.ambient)
        terms.append(Term(f"robin.{face}.transfer", transfer, [(VALUE, VALUE)], face, ambient))
    return terms
