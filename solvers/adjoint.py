"""Weighting functions for random functionals of u, from which a model estimates its error."""

import numpy as np
from scipy.cluster.vq import kmeans2

from pgvarmion.data.probes import Probes
from pgvarmion.forms.expressions import ONE
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import at_unit
from pgvarmion.solvers.solver import Operator, shared_solver
from pgvarmion.spaces.functions import Functions

_ANCHORS = (64, 16, 8)  # how many parameter values get adjoint solves in 1D, 2D and 3D; each costs a factorisation


def error_probes(problem: Problem, basis: Functions | None) -> Probes | None:
    """Solve the adjoint problems from which a model of a linear PDE estimates its error.

    The result is None for fields and for nonlinear problems. With parameters it is also None without a trial `basis`,
    or if the matrix does not have the form Σ θ_q(μ) A_q.
    """
    if problem.fields or problem.is_nonlinear:
        return None
    solver = shared_solver(problem)
    tests = solver.layout.norm.random_tests()
    right_sides = solver.space.node_load(tests)
    if not problem.parameters:
        return Probes(tests, adjoint_weights(solver.operator, right_sides)[2][None])
    if basis is None or solver.assembler.affine_systems is None:
        return None
    factors, systems = zip(*solver.assembler.affine_systems, strict=True)
    functions = solver.trial_functions(basis)
    applied = np.array([(system.matrix @ functions.T).T for system in systems])
    applied[:, -1] -= [system.load for system in systems]
    anchors = _evenly_spread(_ANCHORS[problem.dimension - 1], len(problem.parameters))
    loads, forms = [], []
    for anchor in anchors:
        psi, residuals, weights = adjoint_weights(solver.at(at_unit(problem.parameters, anchor)), right_sides)
        loads.append(weights)
        forms.append(list(applied @ psi.T))
        if problem.driven_faces:  # Add a term: the error of û on faces where u is an input, times the flux of ψ there.
            forms[-1].append(np.where(solver.constraints.fixed, 0, functions) @ residuals.T)
    factors += (ONE,) if problem.driven_faces else ()
    return Probes(tests, np.array(loads), 2 * anchors - 1, np.array(forms), factors)


def _evenly_spread(count: int, dimension: int) -> np.ndarray:
    """(count, dimension) points that cover the unit cube evenly. They are the k-means centres of random points."""
    points = np.random.default_rng(0).random((200 * count, dimension))
    return kmeans2(points, points[:count], iter=20)[0]


def adjoint_weights(operator: Operator, right_sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the adjoint problem for K functionals d_k of u, which are given as (K, size) right-hand sides.

    Return the solutions ψ_k, their residuals, and the (load points, K) weight of each sensor's value in d_k·u.
    """
    psi, residuals = operator.solve_adjoint(right_sides)
    faces = [load.face for load in operator.solver.layout.loads if not load.is_boundary_value]
    weights = [operator.space.sensor_weights(psi, face) for face in faces]
    return psi, residuals, np.hstack([*weights, operator.dirichlet_weights(residuals)]).T
