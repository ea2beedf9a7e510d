"""Weighting functions for random functionals of u, from which a model estimates its error."""

from functools import lru_cache

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from pgvarmion.data.probes import Probes
from pgvarmion.forms.expressions import ONE
from pgvarmion.problem.input_kinds import at_unit
from pgvarmion.solvers.meshes.spline_mesh import SplineMesh
from pgvarmion.solvers.outputs.output_adjoints import output_weights
from pgvarmion.solvers.solver import Operator, Solver
from pgvarmion.spaces.functions import Functions

_ANCHORS = (64, 16, 8)  # how many parameter values get adjoint solves in 1D, 2D and 3D; each costs a factorisation
_CANDIDATES, _MOST_UNDERRATING = 500, 3.0  # for further anchors
_UNKNOWNS_PER_SENSOR = 2.7  # along an axis, for linear elements; those of degree 2 or 3 need half or a third as many
_SPARE_RESOLUTION = 1.5  # A mesh that has to be finer for the sensors gets this many times what they need.


def error_probes(own: Solver, basis: Functions | None) -> Probes | None:
    """Solve the adjoint problems from which a model of a linear PDE estimates its error, and gets its outputs.

    The result is None for fields and for nonlinear problems. With parameters it is also None without a trial `basis`,
    or if the matrix does not have the form Σ θ_q(μ) A_q.
    """
    problem = own.problem
    if problem.fields or problem.is_nonlinear:
        return None
    solver = _resolving_the_sensors(own)
    tests = solver.layout.norm.random_tests()
    right_sides = solver.system.node_load(tests)
    if not problem.parameters:
        return Probes(tests, adjoint_weights(solver.operator, right_sides)[2][None], outputs=output_weights(own))
    if basis is None or not solver.is_affine:
        return None
    anchors = evenly_spread(_ANCHORS[problem.dimension - 1], len(problem.parameters))
    parts, loads, forms = AffineParts(solver, solver.trial_functions(basis)), list[np.ndarray](), []
    most_anchors = len(anchors) + len(anchors) // 2
    while len(loads) < len(anchors):
        operator = solver.at(at_unit(problem.parameters, anchors[len(loads)]))
        psi, residuals, weights = adjoint_weights(operator, right_sides)
        loads.append(weights)
        forms.append(parts.tested(psi, residuals))
        if len(loads) == len(anchors) < most_anchors:
            anchors = np.vstack([anchors, _underrated_point(anchors, np.linalg.norm(loads, axis=(1, 2)))])
    return Probes(tests, np.array(loads), 2 * anchors - 1, np.array(forms), parts.factors, output_weights(own))


def _underrated_point(anchors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The point of the unit cube at which the adjoint solutions seem to be far larger than at its nearest anchor.

    An estimate would be too low by that factor there, as near a resonance. `sizes` are the norms at the anchors. The
    result has the shape (1, parameters), or (0, parameters) if there is no such point.
    """
    count, dimension = anchors.shape
    if count <= 2 * dimension or not sizes.all():
        return anchors[:0]
    inside = np.random.default_rng(0).random((_CANDIDATES, dimension))
    candidates = np.vstack([inside, inside.round()])
    logarithms = np.log(sizes)
    excess = RBFInterpolator(anchors, logarithms)(candidates) - logarithms[KDTree(anchors).query(candidates)[1]]
    return candidates[[excess.argmax()]] if excess.max() > np.log(_MOST_UNDERRATING) else anchors[:0]


@lru_cache(maxsize=1)  # A basis that grows asks again.
def _resolving_the_sensors(solver: Solver) -> Solver:
    """The solver, or a finer one if a grid of sensors can hold waves that are too short for its mesh.

    Adjoint solutions on such a mesh would miss those waves just as u does, and the estimate would not see that error.
    """
    if solver.layout.has_only_sources or not isinstance(mesh := solver.mesh, SplineMesh):
        return solver
    needed = _UNKNOWNS_PER_SENSOR / min(mesh.degree, 3) * np.array(solver.layout.sensors.shape) - mesh.degree
    if (shortfall := (needed / np.add(mesh.elements, 1)).max()) <= 1:
        return solver
    unknowns = min((_SPARE_RESOLUTION * shortfall) ** len(mesh.elements) * mesh.unknowns, mesh.search_limit / 2)
    return solver.on_mesh(mesh.finer(unknowns)) or solver


class AffineParts:
    """The residual of û = offset + Σ_j β_j φ_j, for a problem of the form Σ_q θ_q(μ) a_q(u, w).

    `functions` holds the coefficients of the φ_j, and last those of the offset. The `factors` are the θ_q.
    """

    def __init__(self, solver: Solver, functions: np.ndarray) -> None:
        assert solver.system.affine_equations is not None and solver.constraints.affine_values is not None
        self.functions, self.in_domain = functions, {}
        for factor, (matrix, load) in solver.system.affine_equations:
            self.in_domain[factor] = (matrix @ functions.T).T
            self.in_domain[factor][-1] -= load
        self.has_boundary_error = not solver.constraints.are_steady
        self.values = solver.constraints.affine_values if self.has_boundary_error else []
        on_boundary = [ONE, *(factor for factor, _ in self.values)] if self.has_boundary_error else []
        self.factors = list(dict.fromkeys([*self.in_domain, *on_boundary]))

    def tested(self, psi: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """The (factors, functions, K) parts of a(û, ψ_k), for adjoint solutions ψ_k and their `residuals`.

        Where Dirichlet values vary, the error of û on those faces is added, times the flux of ψ_k there.
        """
        parts = np.zeros((len(self.factors), len(self.functions), len(psi)))
        parts[: len(self.in_domain)] = [applied @ psi.T for applied in self.in_domain.values()]
        if self.has_boundary_error:
            parts[self.factors.index(ONE)] += self.functions @ residuals.T
        for factor, values in self.values:
            parts[self.factors.index(factor), -1] -= residuals @ values
        return parts


def evenly_spread(count: int, dimension: int) -> np.ndarray:
    """(count, dimension) points that cover the unit cube evenly. They are the k-means centres of random points."""
    points = np.random.default_rng(0).random((200 * count, dimension))
    return kmeans2(points, points[:count], iter=20)[0]


def adjoint_weights(operator: Operator, right_sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the adjoint problem for K functionals d_k of u, which are given as (K, size) right-hand sides.

    Return the solutions ψ_k, their residuals, and the (load points, K) weight of each sensor's value in d_k·u.
    """
    psi, residuals = operator.solve_adjoint(right_sides)
    return psi, residuals, operator.solver.adjoint_weights(psi, residuals)
