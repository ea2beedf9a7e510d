"""The equation −∇·(κ ∇u) + c·∇u + r u = f, with κ ∇u·n = h (ambient − u) on its Robin faces."""

from collections.abc import Mapping, Sequence
from itertools import product

from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import Partial, Term, U


def diffusion_terms(
    dimension: int,
    kappa: Expression | Sequence[Sequence[Expression]],
    velocity: Sequence[Expression],
    reaction: Expression,
    robin: Mapping[str, tuple[Expression, Expression]],
) -> list[Term]:
    """The terms of a(u, w) = (κ ∇u, ∇w) + (c·∇u, w) + (r u, w) + Σ_faces (h (u − ambient), w).

    κ is a scalar or a matrix, the velocity c may be empty, and `robin` has (h, ambient) for each of its faces.
    The first two products are those of the paper's section 2.1.
    """
    grad = [Partial(0, axis + 1) for axis in range(dimension)]
    if isinstance(kappa, Expression):
        terms = [Term("diffusion", kappa, [(d, d) for d in grad])]
    else:
        entries = product(range(dimension), repeat=2)
        terms = [Term(f"diffusion.{i}.{j}", kappa[i][j], [(grad[i], grad[j])]) for i, j in entries]
    terms += [Term(f"velocity.{j}", c, [(U, grad[j])]) for j, c in enumerate(velocity)]
    terms += [Term("reaction", reaction, [(U, U)])]
    terms += [Term(f"robin.{face}.transfer", h, [(U, U)], face, ambient) for face, (h, ambient) in robin.items()]
    return terms
