"""Lagrange elements, against closed forms."""

from math import factorial, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes import box_file, unit_mesh

from pgvarmion.errors import InputError
from pgvarmion.geometry.elements.simplex import gauss_rule
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.meshing import nodes_of_data
from pgvarmion.io.meshes.solver_mesh import read_mesh_file


@given(st.lists(st.integers(0, 3), min_size=1, max_size=3))
def test_the_gauss_rule_integrates_monomials(powers):
    points, weights = gauss_rule(len(powers), sum(powers) // 2 + 1)
    exact = prod(map(factorial, powers)) / factorial(sum(powers) + len(powers))
    assert weights @ (points[:, 1:] ** powers).prod(axis=1) == pytest.approx(exact)


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 99))
def test_elements_reproduce_polynomials_of_their_degree(dimension, degree, seed):
    generator, cloud = np.random.default_rng(seed), MeshNodes(unit_mesh(dimension, 3), degree)
    direction, points = generator.standard_normal(dimension), generator.random((20, dimension))
    values = (1 + cloud.points @ direction) ** degree
    assert cloud.interpolation(points) @ values == pytest.approx((1 + points @ direction) ** degree, abs=1e-10)
    x = cloud.points[:, 0] ** degree
    assert x @ cloud.mass @ x == pytest.approx(1 / (2 * degree + 1))
    assert x @ cloud.stiffness @ x == pytest.approx(degree**2 / (2 * degree - 1))
    assert cloud.volumes.min() > 0


def test_curved_cells_follow_a_circle(tmp_path):
    def ring(unit):
        return (1 + unit[:, :1]) * np.c_[np.cos(3 * unit[:, 1]), np.sin(3 * unit[:, 1])]

    cloud = MeshNodes(read_mesh_file(box_file(tmp_path / "ring.msh", 2, 8, ring, order=2)), 2)
    assert cloud.volumes.sum() == pytest.approx(4.5, rel=1e-4)
    assert cloud.face("right").volumes.sum() == pytest.approx(6, rel=1e-4)
    points = ring(np.c_[np.full(50, 0.9999), np.linspace(0, 1, 50)])
    assert cloud.interpolation(points) @ cloud.points == pytest.approx(points, abs=1e-10)


def test_a_point_is_found_in_a_large_cell_beside_small_ones():
    mesh = unit_mesh(2, 12, hole=True)
    graded = Mesh(mesh.vertices ** [8, 1], mesh.cells)
    points = np.c_[np.linspace(0.1, 1, 200), np.linspace(0, 1, 200)]
    assert MeshNodes(graded).interpolation(points) @ graded.vertices == pytest.approx(points)
    with pytest.raises(InputError, match=r"the point \[0.5, 0.5\] lies outside the domain; the nearest node"):
        MeshNodes(mesh).interpolation(np.array([[0.5, 0.5]]))


def test_nodes_without_cells_keep_their_hole():
    points = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    cloud = nodes_of_data(points[np.linalg.norm(points, axis=1) > 0.4])
    assert cloud.volumes.sum() == pytest.approx(4 - 0.16 * np.pi, rel=0.04)
    assert cloud.interpolation(cloud.points) @ cloud.points == pytest.approx(cloud.points)
    with pytest.raises(InputError, match="outside the domain"):
        cloud.interpolation(np.zeros((1, 2)))
