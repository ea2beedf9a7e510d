"""Linear elasticity: −∇·σ = f, with σ = λ (tr ε) I + 2μ ε and the strain ε = (∇u + ∇uᵀ) / 2."""

from collections.abc import Mapping, Sequence
from itertools import product

from pgvarmion.forms.expressions import Array, Expression
from pgvarmion.forms.parsing import parse
from pgvarmion.forms.term import VALUE, Partial, State, Term, total

RADIAL = Partial(0, VALUE)  # the displacement along the radius x, which stretches a ring by the hoop strain u_x / x


def lame_parameters(young: Expression, poisson: Expression, plane: str | None) -> tuple[Expression, Expression]:
    """λ and μ. In plane stress, λ is the one that is left when σ_zz = 0. It is NaN for an impossible material."""
    ratio = "nu / (1 - nu^2)" if plane == "stress" else "nu / ((1 + nu) * (1 - 2 * nu))"
    formulas = f"E * where(-1 < nu <= 0.5, {ratio}, 0 / 0)", "E / (2 * (1 + nu))"
    first, second = (parse(each, ["E", "nu"]).with_formulas({"E": young, "nu": poisson}) for each in formulas)
    return first, second


def elasticity_terms(
    dimension: int,
    lame: tuple[Expression, Expression],
    is_axisymmetric: bool,
    reaction: Expression,
    springs: Mapping[str, Expression],
) -> list[Term]:
    """The terms of a(u, w) = (λ tr ε(u), tr ε(w)) + (2μ ε(u), ε(w)) + (r u, w) + Σ_faces (k u, w).

    The reaction r is −ρω² for a vibration, and `springs` has the stiffness k of an elastic support on some faces.
    """
    (first, shear), axes = lame, range(dimension)
    divergence = [Partial(i, i + 1) for i in axes]
    strains = [
        (Partial(i, j + 1), each) for i, j in product(axes, axes) for each in (Partial(i, j + 1), Partial(j, i + 1))
    ]
    values = [(Partial(i, VALUE),) * 2 for i in axes]
    terms = [
        Term("elasticity.young", shear, strains),
        Term("elasticity.poisson", first, list(product(divergence, divergence)), is_signed=False),
        Term("reaction", reaction, values),
        *(Term(f"robin.{face}.transfer", stiffness, values, face) for face, stiffness in springs.items()),
    ]
    if is_axisymmetric:
        formulas = ("first / x", "(first + 2 * shear) / x^2")
        mixed, hoop = (
            parse(each, ["first", "shear", "x"]).with_formulas({"first": first, "shear": shear}) for each in formulas
        )
        pairs = [pair for each in divergence for pair in ((RADIAL, each), (each, RADIAL))]
        terms += [Term("hoop", mixed, pairs, is_signed=False), Term("hoop", hoop, [(RADIAL, RADIAL)], is_signed=False)]
    return terms


def stress_across(terms: Sequence[Term], state: State, plane: str | None) -> Array:
    """The normal stress across a 2D section: 0 in plane stress, λ tr ε in plane strain, and else the hoop stress."""
    if plane is None:
        fluxes = total(term.flux(state.evaluate(term.coefficient), state) for term in terms if term.label == "hoop")
        return state.evaluate(Expression("x")) * fluxes[RADIAL]
    trace = state.partials[Partial(0, 1)] + state.partials[Partial(1, 2)]
    return state.evaluate(terms[1].coefficient) * trace * (plane == "strain")


def von_mises(stress: Sequence[Sequence[Array]], across: Array | None) -> Array:
    """√(3/2 s:s) for the deviator s of the stress with these d × d entries. In 2D, `across` is the third normal one."""
    normals = [row[i] for i, row in enumerate(stress)] + ([] if across is None else [across])
    shears = [entry for i, row in enumerate(stress) for entry in row[:i]]
    squares = sum((normals[i] - normals[i - 1]) ** 2 for i in range(3)) / 2 + 3 * sum(each**2 for each in shears)
    return squares**0.5
