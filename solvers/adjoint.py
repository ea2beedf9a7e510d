"""Weighting functions for random tests, from which a model estimates its error."""

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.interpolate import make_interp_spline

from pgvarmion.data.probes import Probes
from pgvarmion.geometry.grid import Grid, gauss
from pgvarmion.geometry.kronecker import by_axis, dense, flat
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.inputs import at_unit
from pgvarmion.solvers.solver import Solver, shared_solver
from pgvarmion.spaces.norms import random_tests
from pgvarmion.spaces.tensor import Functions, reconstruction

_ANCHORS = (64, 16, 8)  # by dimension: each takes a factorisation


def error_probes(problem: Problem, basis: Functions | None) -> Probes | None:
    """None for a family without a trial basis, or whose matrix is no sum of fixed ones."""
    solver = shared_solver(problem)
    layout, tests = solver.layout, random_tests(solver.layout.norm)
    at_nodes = [splines(x) for splines, x in zip(solver.space, layout.nodes.nodes, strict=True)]
    right_sides = by_axis([matrix.T for matrix in at_nodes], tests.reshape(-1, *layout.nodes.shape))
    if not problem.parameters:
        return Probes(tests, _sensor_shares(solver, solver.operator.solve_adjoint(right_sides))[None])
    if basis is None or (terms := solver.assembler.affine_matrices) is None:
        return None
    count = _ANCHORS[problem.dimension - 1]
    anchors = _spread(count, len(problem.parameters))
    functions = np.vstack([_on_the_mesh(solver, basis), flat(solver.operator.offset.coefficients)])
    applied = np.array([(matrix @ functions.T).T for _, matrix in terms])
    loads, forms = [], []
    for anchor in anchors:
        psi = solver.at(at_unit(problem.parameters, anchor)).solve_adjoint(right_sides)
        loads.append(_sensor_shares(solver, psi))
        forms.append(applied @ flat(psi.coefficients).T)
    return Probes(tests, np.array(loads), 2 * anchors - 1, np.array(forms), [factor for factor, _ in terms])


def _spread(count: int, dimension: int) -> np.ndarray:
    """(count, dimension) points that cover the unit cube evenly: the centres of k-means."""
    cloud = np.random.default_rng(0).random((200 * count, dimension))
    return kmeans2(cloud, cloud[:count], iter=20)[0]


def _sensor_shares(solver: Solver, psi: Functions) -> np.ndarray:
    """∫ ψ_k L_j for the function L_j that is 1 at sensor j and 0 at the others: (load points, K).

    ψ_k is rough, so the sensors' own rule would not do.
    """
    layout, shares = solver.layout, []
    fine = Grid.from_rules(
        [gauss(np.union1d(s.edges, x), s.degree + 1) for s, x in zip(solver.space, layout.sensors.nodes, strict=True)]
    )
    for sensors, rule in zip(layout.load_grids(), layout.load_grids(fine), strict=True):
        matrices = [
            (splines(x).T @ (w[:, None] * reconstruction(nodes, ends, x))).T
            for splines, nodes, ends, x, w in zip(
                solver.space, sensors.nodes, layout.box, rule.nodes, rule.weights, strict=True
            )
        ]
        shares.append(flat(by_axis(matrices, psi.coefficients)))
    return np.hstack(shares).T


def _on_the_mesh(solver: Solver, basis: Functions) -> np.ndarray:
    """(N, unknowns) spline coefficients that interpolate the basis, and match it at the output nodes where they can.

    Between the nodes a learned basis is only a guess, which the form would count as error.
    """
    space, nodes = solver.space, solver.layout.nodes
    sites = Grid.from_nodes([splines.greville for splines in space], solver.layout.box)
    coefficients = basis.on(sites)
    for axis, splines in enumerate(space, 1):
        solved = make_interp_spline(splines.greville, np.moveaxis(coefficients, axis, 0), splines.degree, splines.knots)
        coefficients = np.moveaxis(solved.c, 0, axis)
    inverses = [np.linalg.pinv(dense(splines(x)), rcond=0.02) for splines, x in zip(space, nodes.nodes, strict=True)]
    coefficients = coefficients + by_axis(inverses, basis.on(nodes) - Functions(space, coefficients).on(nodes))
    return np.where(solver.free, flat(coefficients), 0)
