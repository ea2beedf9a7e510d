"""A complex equation as a real one with twice as many components: (a + ib)(v + iw) = (av − bw) + i(bv + aw)."""

from collections.abc import Sequence
from dataclasses import replace

from pgvarmion.forms.complex_parts import real_and_imaginary
from pgvarmion.forms.expressions import ZERO, Expression
from pgvarmion.forms.term import Partial, Term


def real_terms(terms: Sequence[Term]) -> list[Term]:
    """The real terms of a complex form. The component c of u becomes 2c for its real and 2c + 1 for its imaginary part.

    Only the real part of a coefficient must have its usual sign.
    """
    found = []
    for term in terms:
        (real, imaginary), ambients = real_and_imaginary(term.coefficient), real_and_imaginary(term.ambient)
        if term.ambient == ZERO:
            found.append(_block(term, real, [(0, 0), (1, 1)], ZERO))
        else:
            found += [_block(term, real, [(part, part)], ambients[part]) for part in (0, 1)]
        if imaginary != ZERO:
            unsigned = replace(term, label=f"imaginary part of {term.label}", is_signed=False)
            found.append(_block(unsigned, imaginary, [(1, 0)], ambients[0]))
            found.append(_block(unsigned, Expression("USub", (imaginary,)), [(0, 1)], ambients[1]))
    return found


def _block(term: Term, coefficient: Expression, parts: list[tuple[int, int]], ambient: Expression) -> Term:
    """The term with another coefficient, between these parts of the test function and the trial function."""
    pairs = [
        (Partial(2 * a.component + test, a.derivative), Partial(2 * b.component + trial, b.derivative))
        for test, trial in parts
        for a, b in term.pairs
    ]
    return replace(term, coefficient=coefficient, pairs=pairs, ambient=ambient)
