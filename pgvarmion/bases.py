"""Trial bases, and the projection on them."""

from typing import Any

import numpy as np
from scipy import linalg

from pgvarmion.basis_names import MAX_MODES, parse_basis
from pgvarmion.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.factors import BoundaryLayers, Splines, Waves
from pgvarmion.fields import Field, products
from pgvarmion.grids import ends_among, flat, gauss
from pgvarmion.layout import Layout
from pgvarmion.pod import pod_basis
from pgvarmion.problem import Problem

LAYER_PECLET = 50  # well below this the layer functions are close to the sines, and add only round-off


def trial_basis(name: str, data: Dataset) -> Field:
    """The basis `name` for this data. Only POD looks at the solutions."""
    family, size = parse_basis(name)
    if family == "pod":
        return pod_basis(data, size)
    definition = data.origin.get("problem_definition")
    return fixed_basis(name, data.layout, definition and Problem.from_dict(definition))


def fixed_basis(name: str, layout: Layout, problem: Problem | None = None) -> Field:
    family, size = parse_basis(name)
    if size**layout.dimension > MAX_MODES:
        raise InputError(f"the basis {name!r} has more than {MAX_MODES} functions; take fewer an axis")
    if family == "paper" and problem and abs(peclet := _constant_peclet(problem)) >= LAYER_PECLET:
        return boundary_layer_basis(layout, peclet)
    return (spline_basis if family == "splines" else sine_basis)(layout, int(size))


def _constant_peclet(problem: Problem) -> float:
    """cL/κ for constant coefficients on an interval with Dirichlet ends, else 0."""
    if problem.dimension > 1 or problem.neumann or not problem.velocity:
        return 0.0
    speed, diffusion = problem.expression(problem.velocity[0]), problem.expression(problem.diffusion)
    if speed.names or diffusion.names:
        return 0.0
    return float(speed({}) / diffusion({}) * np.ptp(problem.box[0]))


def sine_basis(layout: Layout, count: int) -> Field:
    """Orthonormal products of `count` waves an axis that vanish on Dirichlet faces and are flat on others.

    They come in shells of growing max(i, j, k), so the first 16 in 2D are those with i, j ≤ 4. Imported
    data states no boundary conditions, and gets sines on every face that has no flux.
    """
    factors = []
    for axis, ends in enumerate(layout.box):
        free_low, free_high = ends_among(layout.neumann, axis)
        half_periods = np.arange(1, count + 1) - (free_low + free_high) / 2
        factors.append(Waves(half_periods, np.full(count, free_low * np.pi / 2), *ends))
    waves = products(factors)
    shells = np.indices([count] * layout.dimension).max(axis=0).ravel()
    scaling = np.diag(np.diag(waves.gram(layout.slope_weight)) ** -0.5)
    return waves.mixed(scaling[np.argsort(shells, kind="stable")])


def spline_basis(layout: Layout, count: int) -> Field:
    """Products of `count` uniform cubic B-splines an axis that vanish on Dirichlet faces; not orthonormal."""
    factors, kept = [], []
    for axis, ends in enumerate(layout.box):
        low, high = ends_among(layout.dirichlet, axis)
        factors.append(Splines.on_edges(np.linspace(*ends, count + low + high - 2)))
        kept.append(slice(int(low), low + count))
    everything = products(factors).coefficients
    shape = everything.shape[1:]
    return Field(tuple(factors), everything.reshape(*shape, *shape)[tuple(kept)].reshape(-1, *shape))


def boundary_layer_basis(layout: Layout, peclet: float) -> Field:
    """Five sines and ten layer functions, orthonormalised by QR: Gram-Schmidt would lose 11 digits."""
    raw = BoundaryLayers(5, 10, peclet, *layout.box[0])
    x, w = gauss(raw.edges, 5)
    samples = np.vstack([raw(x), np.sqrt(layout.slope_weight) * raw(x, derivative=True)])
    triangle = np.linalg.qr(np.sqrt(np.tile(w, 2))[:, None] * samples, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return Field((raw,), linalg.solve_triangular(triangle, np.eye(len(raw))).T)


class Projection:
    """The best approximation by a trial basis in the layout's discrete norm."""

    def __init__(self, basis: Field, layout: Layout) -> None:
        self.values = basis.on(layout.nodes)
        dual = layout.norm.dual(self.values)
        self.gram = dual @ flat(self.values).T
        if np.linalg.cond(self.gram) > 1e10:
            raise InputError(
                f"{layout.nodes.shape} output nodes cannot tell the {len(basis)} trial functions apart; "
                "use a smaller basis or more nodes"
            )
        self.functionals = np.linalg.inv(self.gram) @ dual

    def coefficients(self, u: np.ndarray) -> np.ndarray:
        """(samples, *nodes) -> (samples, N)"""
        return flat(u) @ self.functionals.T

    def __call__(self, u: np.ndarray) -> Any:
        return np.tensordot(self.coefficients(u), self.values, 1)
