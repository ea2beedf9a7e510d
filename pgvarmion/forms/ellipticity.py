"""Checks that the values of the coefficients make a weak form elliptic."""

from collections.abc import Mapping

import numpy as np

from pgvarmion.errors import InputError, located
from pgvarmion.forms.term import Pair, Term, total


def require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError("the value is NaN or infinite in the domain. Check divisions, roots and logarithms.")


def check_coefficients(coefficients: Mapping[Term, np.ndarray], circumstances: str = "") -> None:
    """Refuse values of the coefficients that are not finite, a negative transfer, and a diffusion that is not positive.

    In a message, `circumstances` such as " at u = 0" follows the label of the term.
    """
    second_order = [term for term in coefficients if term.order == 2 and term.is_signed]
    for term, values in coefficients.items():
        with located(term.label + circumstances):
            require_finite(values)
            if second_order == [term] and values.min() <= 0:
                raise InputError(f"reaches {values.min():g}; make it positive in the whole domain")
            if term.face and term.is_signed and values.min() < 0:
                raise InputError(
                    f"the transfer coefficient reaches {values.min():g}. Make it 0 or more; the sign convention is "
                    "diffusion ∇u·n = transfer (ambient − u)."
                )
    if len(second_order) > 1:
        entries, label = total(term.densities(coefficients[term]) for term in second_order), "diffusion"
        if any(term.order == 2 and term.label.startswith("imaginary part") for term in coefficients):
            entries, label = _of_first_component(entries), "the real part of diffusion"
        with located(label + circumstances):
            _require_positive_definite(entries)


def _of_first_component(entries: Mapping[Pair, np.ndarray]) -> dict[Pair, np.ndarray]:
    """Each part of a complex u has the real part of the diffusion, and nothing else of it is signed."""
    return {pair: each for pair, each in entries.items() if not pair[0].component}


def _require_positive_definite(entries: Mapping[Pair, np.ndarray]) -> None:
    """Refuse a matrix of coefficients unless it is symmetric and positive definite. Entries left out are 0."""
    partials = sorted({test for test, _ in entries})
    by_row = np.broadcast_arrays(*(entries.get((test, trial), 0) for test in partials for trial in partials))
    matrices = np.stack(by_row, axis=-1).reshape(-1, len(partials), len(partials))
    scales = np.abs(matrices).max(axis=(1, 2))
    is_asymmetric = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-9 * scales
    if is_asymmetric.any():
        matrix = matrices[is_asymmetric.argmax()].tolist()
        raise InputError(f"the matrix {matrix} is not symmetric. Write the same entry on both sides of the diagonal.")
    lowest = np.linalg.eigvalsh(matrices)[:, 0]
    if (failing := np.flatnonzero(lowest <= 1e-14 * scales)).size:
        raise InputError(
            f"the matrix {matrices[failing[0]].tolist()} is not positive definite, as it has the eigenvalue "
            f"{lowest[failing[0]]:.3g}. It needs a positive diagonal, and kxy² < kxx kyy."
        )
