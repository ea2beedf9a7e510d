"""The splines on a box: their knots, and their Nutils basis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from nutils import mesh

from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import Expression
from pgvarmion.geometry.box import FACES
from pgvarmion.geometry.elements.partitions import Planes
from pgvarmion.problem.definition import Problem
from pgvarmion.spaces.univariate import Splines

MAX_INTERFACES = 64


def axis_splines(problem: Problem, planes: Planes = ()) -> tuple[Splines, ...]:
    """The B-splines of each axis, graded as stated, with a knot wherever a coefficient or source jumps.

    The knot is repeated until the splines are as rough as the solution: C⁰ where the diffusion jumps, and else C¹.
    The `planes` count as jumps of the diffusion.
    """
    degree, space = problem.mesh.degree, []
    for axis, ((low, high), elements) in enumerate(zip(problem.box, problem.geometry.elements, strict=True)):
        ratios = {FACES[face]: ratio for face, ratio in problem.mesh.grading.items()}
        unit = graded_edges(elements, ratios.get((axis, 0), 1), ratios.get((axis, 1), 1))
        edges = np.r_[low, low + (high - low) * unit[1:-1], high]
        kinks = _interfaces(problem, axis, problem.kink_formulas)
        breaks = interfaces(problem, axis)
        if planes:
            kinks, breaks = np.r_[kinks, planes[axis]], np.sort(np.r_[breaks, planes[axis]])
            breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-9 * (high - low)]
        sizes = np.diff(edges)
        # Remove any edge that is close to an interface, because it would leave a very thin element.
        crowded = np.abs(edges[1:-1, None] - breaks) < 0.4 * np.minimum(sizes[1:], sizes[:-1])[:, None]
        repeats = [degree if np.any(np.abs(kinks - x) < 1e-9 * (high - low)) else degree - 1 for x in breaks]
        inner = np.r_[edges[1:-1][~crowded.any(axis=1)], np.repeat(breaks, np.maximum(repeats, 1).astype(int))]
        space.append(Splines.on_edges(np.r_[low, np.sort(inner), high], degree))
    return tuple(space)


def in_nutils(axes: Sequence[Splines]) -> tuple[Any, Any, Any]:
    """The Nutils topology, geometry and basis of the tensor products of these splines."""
    edges, repeats = zip(*(np.unique(splines.knots, return_counts=True) for splines in axes), strict=True)
    topology, geometry = mesh.rectilinear(edges)
    multiplicities = [each.tolist() for each in repeats]
    basis = topology.basis("spline", degree=axes[0].degree, knotvalues=edges, knotmultiplicities=multiplicities)
    return topology, geometry, basis


def graded_edges(elements: int, low_ratio: float, high_ratio: float) -> np.ndarray:
    """The edges of the elements in [0, 1]. In each half, their sizes fall geometrically by that end's ratio."""
    position = np.linspace(-1, 1, elements)
    sizes = np.where(position < 0, low_ratio, high_ratio) ** -np.abs(position)
    return np.r_[0, np.cumsum(sizes)] / sizes.sum()


def interfaces(problem: Problem, axis: int) -> np.ndarray:
    """The sorted positions along an axis at which a coefficient in the domain or a source jumps."""
    formulas = problem.kink_formulas + [term.coefficient for term in problem.terms if not term.face]
    conditions = [each.condition for each in problem.source_places.values() if each.condition and not each.face]
    _interfaces(problem, axis, formulas)  # Only the coefficients have this limit, as the sources have their own.
    return problem.interfaces(axis, formulas + list(map(problem.expression, conditions)))


def _interfaces(problem: Problem, axis: int, coefficients: list[Expression]) -> np.ndarray:
    """The sorted positions along an axis at which any of the coefficients jumps, unless they are too many."""
    jumps = problem.interfaces(axis, coefficients)
    if len(jumps) > MAX_INTERFACES + len(problem.sources):  # On an interval, each point source makes a kink too.
        raise InputError(
            f"the coefficients jump {len(jumps)} times along {problem.axes[axis]}. "
            f"The limit is {MAX_INTERFACES}, so merge some layers."
        )
    return jumps
