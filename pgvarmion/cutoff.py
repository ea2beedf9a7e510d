"""The cut-off that makes a network vanish on Dirichlet faces."""

from collections.abc import Sequence

import numpy as np

from pgvarmion.grids import FACES


def cutoff(unit_points: np.ndarray, faces: Sequence[str], steepness: float) -> np.ndarray:
    """Π (1 − exp(−p · distance to the face)) at (n, d) points of the unit box.

    This is the paper's g up to e^(−p), without its e^p, which overflows.
    """
    values = np.ones(len(unit_points))
    for axis, side in (FACES[face] for face in faces):
        values *= -np.expm1(-steepness * np.abs(unit_points[:, axis] - side))
    return values
