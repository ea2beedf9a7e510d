"""The box in 1, 2 or 3 dimensions: its axes, its faces, and points in it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.errors import InputError

AXES = ("x", "y", "z")
# Each face of the box, with its normal axis, and 0 if it is at that axis's low end or 1 if at its high end.
FACES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1), "front": (2, 0), "back": (2, 1)}
# For each kind of coordinates, the power of the radius x in the weight of an integral.
RADIAL_POWERS = {"cartesian": 0, "cylindrical": 1, "spherical": 2}

Box = tuple[tuple[float, float], ...]


class FacePart(NamedTuple):
    """The part of a face of the box on which a condition holds. Without a condition it is the whole face."""

    face: str
    condition: str | None = None


def faces_of(dimension: int) -> tuple[str, ...]:
    return tuple(FACES)[: 2 * dimension]


def ends_among(faces: Sequence[str], axis: int) -> tuple[bool, bool]:
    """Whether the low and the high end of an axis are among `faces`."""
    places = [FACES.get(face) for face in faces]  # The faces of a mesh have other names.
    return (axis, 0) in places, (axis, 1) in places


def as_floats(values: Any) -> np.ndarray:
    """Coordinates as an array. Complex ones raise a TypeError, where NumPy would drop their imaginary parts."""
    if np.iscomplexobj(values):
        raise TypeError("coordinates cannot be complex")
    return np.asarray(values, dtype=float)


def checked_points(points: Any, box: Box, margins: Any = 0.0) -> np.ndarray:
    """`points` as (n, d) floats. They must lie in the box, widened by `margins` along each axis."""
    if set(AXES[: len(box)]) <= set(getattr(points, "columns", ())):  # a table of pandas
        points = points[list(AXES[: len(box)])]
    try:
        points = as_floats(points)
    except (TypeError, ValueError):
        raise InputError(f"points must be an array of real numbers with shape (n, {len(box)}).") from None
    if points.ndim == 1 and len(box) == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != len(box):
        raise InputError(f"points has shape {points.shape}, but it must be (n, {len(box)}): one row for each point.")
    low, high = np.array(box).T
    slack = margins + 1e-6 * (high - low)
    inside = ((points >= low - slack) & (points <= high + slack)).all(axis=1)
    if not inside.all():
        where = points[~inside][0].tolist()
        raise InputError(f"the point {where} lies outside the domain {[list(side) for side in box]}. Check its units.")
    return points


def to_unit(points: np.ndarray, box: Box) -> np.ndarray:
    """(n, d) points of the box, mapped to the unit cube."""
    low, high = np.array(box).T
    return (points - low) / (high - low)


def in_middle_plane(box: Box, unit: np.ndarray) -> np.ndarray:
    """(n, 2) points of the unit square, mapped to the box's plane at the middle of z: (n, d)."""
    low, high = np.array(box).T
    return low + (high - low) * np.pad(unit, [(0, 0), (0, len(box) - 2)], constant_values=0.5)


def cutoff(unit_points: np.ndarray, faces: Sequence[str], steepness: float) -> np.ndarray:
    """Π (1 − exp(−p · distance to the face)) at (n, d) points of the unit box: (n,).

    This is the cut-off g of the paper's equation (4.4) to within e^(−p). The paper's form has e^p, which overflows.
    """
    values = np.ones(len(unit_points))
    for axis, side in (FACES[face] for face in faces):
        values *= -np.expm1(-steepness * np.abs(unit_points[:, axis] - side))
    return values


def radial_weight(x: np.ndarray, radial_power: int) -> np.ndarray:
    """The weight of all integrals at the radius x: 1, the circumference 2πx, or the surface 4πx² of a sphere."""
    return (1, 2 * np.pi, 4 * np.pi)[radial_power] * x**radial_power
