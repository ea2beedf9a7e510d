"""Weighting functions for random tests, from which a model estimates its error."""

import numpy as np
from scipy.cluster.vq import kmeans2

from pgvarmion.data.probes import Probes
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.expressions import ONE
from pgvarmion.problem.inputs import at_unit
from pgvarmion.solvers.solver import Operator, shared_solver
from pgvarmion.spaces.functions import Functions

_ANCHORS = (64, 16, 8)  # by dimension: each takes a factorisation


def error_probes(problem: Problem, basis: Functions | None) -> Probes | None:
    """None for a nonlinear problem, and for a family without a trial basis or whose matrix is no sum of fixed ones."""
    if problem.fields or problem.is_nonlinear:
        return None
    solver = shared_solver(problem)
    tests, constraints = solver.layout.norm.random_tests(), solver.constraints
    right_sides = solver.space.node_load(tests)
    if not problem.parameters:
        return Probes(tests, adjoint_shares(solver.operator, right_sides)[2][None])
    if basis is None or (terms := solver.assembler.affine_systems) is None:
        return None
    anchors = _spread(_ANCHORS[problem.dimension - 1], len(problem.parameters))
    trial = np.where(constraints.fixed, 0, solver.space.interpolant(basis)[:, constraints.originals])
    functions = np.vstack([trial, flat(solver.operator.offset.coefficients)])
    applied = np.array([(system.matrix @ functions.T).T for _, system in terms])
    applied[:, -1] -= [system.load for _, system in terms]
    loads, forms, factors = [], [], [factor for factor, _ in terms]
    for anchor in anchors:
        psi, residuals, shares = adjoint_shares(solver.at(at_unit(problem.parameters, anchor)), right_sides)
        loads.append(shares)
        # û misses the Dirichlet inputs too, which the flux of ψ weighs: one more term, with the factor 1.
        missed = [np.where(constraints.fixed, 0, functions) @ residuals.T] if problem.driven_faces else []
        forms.append([*(applied @ psi.T), *missed])
    return Probes(tests, np.array(loads), 2 * anchors - 1, np.array(forms), factors + [ONE for _ in missed])


def _spread(count: int, dimension: int) -> np.ndarray:
    """(count, dimension) points that cover the unit cube evenly: the centres of k-means."""
    cloud = np.random.default_rng(0).random((200 * count, dimension))
    return kmeans2(cloud, cloud[:count], iter=20)[0]


def adjoint_shares(operator: Operator, right_sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ψ_k and their residuals, and each sensor's share of d_k·u: (load points, K)."""
    psi, residuals = operator.solve_adjoint(right_sides)
    weighed = [load for load in operator.solver.layout.loads if not load.is_boundary_value]
    shares = [operator.space.sensor_shares(psi, load.face) for load in weighed]
    return psi, residuals, np.hstack([*shares, operator.flux_shares(residuals)]).T
