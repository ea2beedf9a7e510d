"""Sparse factors after nested dissection."""

import numpy as np
import pytest
from meshes import unit_mesh
from scipy import sparse

from pgvarmion.geometry.factors import SparseFactors
from pgvarmion.geometry.mesh_nodes import MeshNodes


@pytest.fixture(scope="module")
def nodes():
    return MeshNodes(unit_mesh(3, 7), 2)


def test_dissection_gives_smaller_factors_than_minimum_degree(nodes):
    matrix = nodes.stiffness + nodes.mass
    assert SparseFactors(matrix, 3).lu.nnz < 0.8 * SparseFactors(matrix, 1).lu.nnz


@pytest.mark.parametrize(("advection", "reaction"), [(0, 1), (3000, 0.1), (0, -900)])
def test_advection_and_waves_are_solved_with_the_matrix_and_its_transpose(nodes, advection, reaction):
    matrix = nodes.stiffness + reaction * nodes.mass + advection * nodes.integrator(3).matrix({(0, 1): 1})
    factors, x = SparseFactors(matrix, 3, 0.01), np.random.default_rng(0).standard_normal((3, nodes.size))
    for transposed, applied in ((False, matrix.T), (True, matrix)):
        loads = x @ applied
        assert np.abs(factors.solve(loads, transposed) @ applied - loads).max() < 1e-9 * np.abs(loads).max()


def test_the_root_of_a_matrix_of_two_separate_parts_is_its_cholesky_factor(nodes):
    matrix = sparse.block_diag([nodes.mass, 2 * nodes.mass], format="csr")
    root = SparseFactors(matrix, 3).root()
    assert abs(root.T @ root - matrix).max() < 1e-12 * matrix.max()
