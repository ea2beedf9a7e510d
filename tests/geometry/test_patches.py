"""Integrals, maxima and gradients of nodal values on parts of a domain."""

import numpy as np
import pytest
from meshes import unit_mesh

from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.points import Part
from pgvarmion.spaces.nodal import interpolant

BOX = ((0.0, 1.0),) * 2


def hill(points):
    return 1 - (points[:, 0] - 0.43) ** 2 - 2 * (points[:, 1] - 0.61) ** 2


def patch_values(nodes, part):
    points, patches = nodes.patches(part, BOX)
    return patches, hill(points.points)[None, patches.used]


@pytest.mark.parametrize("nodes", [Grid.on_box(BOX, [5, 6]), MeshNodes(unit_mesh(2, 4), 2)])
def test_the_maximum_is_found_between_the_nodes(nodes):
    patches, values = patch_values(nodes, Part())
    assert values.max() < 1 - 2e-4
    assert patches.largest(values) == pytest.approx(1, abs=1.5e-4)
    assert values @ patches.weights == pytest.approx(1 - (0.57**3 + 0.43**3) / 3 - 2 * (0.39**3 + 0.61**3) / 3)


def test_a_face_and_a_slab_of_a_grid_reach_their_edges():
    grid = Grid.on_box(BOX, [5, 6])
    patches, values = patch_values(grid, Part(face="top"))
    assert patches.largest(values) == pytest.approx(1 - 2 * 0.39**2, abs=1e-5)
    patches, values = patch_values(grid, Part(holds=lambda points: points[:, 0] < 0.3, planes=([0.3], [])))
    assert patches.weights.sum() == pytest.approx(0.3)
    assert patches.largest(values) == pytest.approx(1 - 0.13**2, abs=2e-4)


@pytest.mark.parametrize("nodes", [Grid.on_box(BOX, [5, 6]), MeshNodes(unit_mesh(2, 4), 2)])
def test_the_gradient_of_a_quadratic_is_exact(nodes):
    points = np.random.default_rng(0).uniform(size=(30, 2))
    function = interpolant(hill(nodes.points).reshape(1, *nodes.shape), nodes, BOX)
    np.testing.assert_allclose(function.gradient_at(points)[0], [-2, -4] * (points - [0.43, 0.61]), atol=1e-11)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_normals_point_outward(dimension):
    """By the divergence theorem, ∮ x·n is the dimension times the volume."""
    mesh = unit_mesh(dimension, 3)
    centre = np.full((1, dimension), 1 / dimension)
    x_dot_n = (mesh.mapped(mesh.exterior, centre) * mesh.normals(mesh.exterior, centre)).sum(axis=(1, 2))
    assert x_dot_n @ mesh.sizes(mesh.exterior) == pytest.approx(dimension)


@pytest.mark.parametrize("nodes", [Grid.on_box(BOX, [5, 6]), MeshNodes(unit_mesh(2, 4), 2)])
def test_a_region_that_cuts_cells_is_searched_up_to_its_own_boundary(nodes):
    patches, values = patch_values(nodes, Part(holds=lambda points: points.sum(axis=1) < 0.6))
    assert patches.largest(values) == pytest.approx(1 - 2 / 3 * 0.44**2, abs=0.01)
    assert patches.weights.sum() == pytest.approx(0.18, rel=0.03)
