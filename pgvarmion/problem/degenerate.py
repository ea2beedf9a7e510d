"""Faces on which the diffusion vanishes, such as the axis of a rod in its radius.

If the diffusion falls like distance^α with α ≥ 1, no flux can pass the face, and a value of u there has no effect in
the limit of a fine mesh. The face then takes no condition. For α < 1, or where a flow enters, a value does count.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pgvarmion.forms.term import Term
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.domain import Domain

_STEP = 1e-6  # the distance from the face at which the diffusion is probed, relative to the size of the domain


class Degeneracy(NamedTuple):
    """For each probe point of a face: whether the diffusion vanishes there, and whether u then takes no condition."""

    vanishes: np.ndarray
    is_free: np.ndarray


def diffusion_along(terms: Sequence[Term], axis: int | None) -> list[Term]:
    """The terms on the diagonal of the diffusion that act along an axis, or all of them for None."""
    diagonal = [term for term in terms if term.order == 2 and term.is_signed and all(a == b for a, b in term.pairs)]
    return [term for term in diagonal if axis is None or any(a.derivative == axis + 1 for a, _ in term.pairs)]


def degeneracy(terms: Sequence[Term], domain: Domain, face: str, constants: Mapping[str, float]) -> Degeneracy:
    """Probe the diffusion across a face. `constants` has a value for each variable that is not a coordinate."""
    axes, across = AXES[: len(domain.box)], diffusion_along(terms, domain.normal_axis(face))
    if not any(term.coefficient.names & set(axes) for term in across):
        return Degeneracy(np.zeros(1, dtype=bool), np.zeros(1, dtype=bool))
    in_all_regions = dict.fromkeys(domain.probe_variables(None), 1.0)

    def values(term: Term, points: np.ndarray) -> np.ndarray:
        variables = {**in_all_regions, **constants, **dict(zip(axes, points, strict=True))}
        return np.broadcast_to(term.coefficient(variables), points.shape[1])

    def diffusion(points: np.ndarray) -> np.ndarray:
        return np.sum([values(term, points) for term in across], axis=0)

    on_face = np.array([domain.probe_variables(face)[axis] for axis in axes])
    inward = _STEP * (np.mean(domain.box, axis=1)[:, None] - on_face)
    near, is_inflow = on_face + inward, np.zeros(on_face.shape[1], dtype=bool)
    with np.errstate(all="ignore"):
        exponents = np.log2(diffusion(near + inward) / diffusion(near))
        if flow := [term for term in terms if term.order == 1 and term.is_signed]:
            # A short step with the flow raises the diffusion only if the flow leads away from the face.
            speed = max(np.abs(values(term, near + inward / _STEP / 2)).max() for term in flow)
            step = np.array([values(term, near) for term in flow]) * (np.linalg.norm(inward, axis=0) / speed)
            is_inflow = diffusion(near + step) > 1.01 * diffusion(near)
    return Degeneracy(exponents > 0.05, (exponents > 0.95) & ~is_inflow)
