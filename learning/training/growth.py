"""The default trial basis, which grows until it no longer limits the accuracy of the fit."""

from collections.abc import Callable

import numpy as np

from pgvarmion.data.trial_bases import LearnedBases
from pgvarmion.learning.training.task import Trained
from pgvarmion.progress import announce
from pgvarmion.spaces.basis_names import DEFAULT_BASIS, DEFAULT_TOLERANCE, MAX_AUTOMATIC_MODES
from pgvarmion.spaces.functions import Functions

_MARGIN = 4  # The projection error should be this many times smaller than the error of the coefficients.
_MOST_DIGITS = 10  # The smallest tolerance is 10 to the minus this power.
_SAMPLES_FOR_VARIATION = 200


def with_grown_basis(
    trained: Trained, bases: LearnedBases, train: Callable[[Functions], Trained]
) -> tuple[Trained, str]:
    """Starting from a fit on the default basis, `train` on finer POD bases. Return the last fit and its basis' name."""
    name, tolerance, data = DEFAULT_BASIS, DEFAULT_TOLERANCE, bases.data
    while trained.coefficient_error is not None and trained.model.basis is not None:
        u, modes = data[:_SAMPLES_FOR_VARIATION].response, len(trained.model.basis)
        variation = np.sqrt(np.mean(data.layout.norm(u - u.mean(axis=0)) ** 2))  # A tolerance is relative to this.
        wanted = max(trained.coefficient_error / _MARGIN, 10.0**-_MOST_DIGITS * variation)
        if tolerance * variation <= 1.01 * wanted or modes >= min(MAX_AUTOMATIC_MODES, len(data), u[0].size):
            break
        # One more digit allows for a fit that gets better with the basis.
        digits = min(int(np.ceil(np.log10(variation / wanted))) + 1, _MOST_DIGITS) if wanted else _MOST_DIGITS
        tolerance, finer_name = float(f"1e-{digits}"), f"pod-1e-{digits}"
        announce(f"the basis limits the accuracy, so growing it to {finer_name}")
        basis = bases(tolerance)
        if len(basis) <= modes:
            break
        trained, name = train(basis), finer_name
    return trained, name
