"""Splitting, slicing and cutting the cells of a mesh: the pieces fit together, and fill what the cells filled."""

from dataclasses import replace

import numpy as np
import pytest
from meshes import unit_mesh

from pgvarmion.forms.parsing import parse
from pgvarmion.geometry.bisection import with_cells_split
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.wall_layers import with_wall_layers
from pgvarmion.problem.level_sets import cut, level_sets


def named_mesh(dimension, is_curved=False):
    """The unit square or cube, perhaps bent. Its boundary `wall` goes around a corner."""
    mesh = unit_mesh(dimension, 4)
    centres = mesh.vertices[mesh.exterior].mean(axis=1)
    wall = mesh.exterior[centres[:, :2].min(axis=1) < 1e-9]
    mesh = replace(mesh, boundaries={"all": mesh.exterior, "wall": wall}, regions={"some": np.arange(7)})
    if not is_curved:
        return mesh
    points = MeshNodes(mesh, 2).points
    points[:, 0] += 0.3 * points[:, 1] ** 2
    return replace(mesh, vertices=points[: len(mesh.vertices)], midpoints=points[len(mesh.vertices) :])


def assert_same_body(pieces, parents, mesh):
    assert np.bincount(parents, pieces.sizes(pieces.cells)) == pytest.approx(mesh.sizes(mesh.cells), rel=1e-9)
    assert np.array_equal(np.sort(pieces.keys(pieces.exterior)), np.sort(pieces.keys(pieces.boundaries["all"])))
    assert np.bincount(pieces.facet_numbers.ravel()).max() == 2
    assert pieces.sizes(pieces.boundaries["wall"]).sum() == pytest.approx(mesh.sizes(mesh.boundaries["wall"]).sum())
    assert set(parents[pieces.regions["some"]]) == set(range(7))


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_random_splits_fit_together(dimension, is_curved):
    generator, mesh = np.random.default_rng(dimension), named_mesh(dimension, is_curved)
    pieces, parents = mesh, np.arange(len(mesh.cells))
    for _ in range(3):
        pieces, of_round = with_cells_split(pieces, generator.choice(len(pieces.cells), 5))
        parents = parents[of_round]
    assert_same_body(pieces, parents, mesh)


def test_splitting_toward_a_corner_keeps_the_shapes_of_the_cells():
    mesh = named_mesh(2)
    for _ in range(20):
        mesh = with_cells_split(mesh, np.flatnonzero((mesh.cells == 0).any(axis=1)))[0]
    diameters = np.ptp(mesh.vertices[mesh.cells], axis=1).max(axis=1)
    assert diameters.min() < 1e-6
    assert (mesh.sizes(mesh.cells) / diameters**2).min() > 0.1


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_wall_layers_fit_together_and_hold_the_points_near_the_wall(dimension, is_curved):
    mesh = named_mesh(dimension, is_curved)
    layers, parents = with_wall_layers(mesh, "wall", 1e-4)
    assert_same_body(layers, parents, mesh)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (40, dimension))
    points[:, 0] = np.geomspace(1e-6, 0.1, 40) + is_curved * 0.3 * points[:, 1] ** 2
    cells, barycentric = layers.locate(points)
    assert cells.min() >= 0
    assert barycentric.min() > -1e-6
    assert layers.sizes(layers.cells[cells[:10]]).max() < 1e-4 * 0.25 ** (dimension - 1)


def test_a_split_mesh_takes_the_points_that_its_original_takes():
    layers = with_wall_layers(named_mesh(2), "wall", 1e-6)[0]
    cells, barycentric = layers.locate(np.array([[-0.005, 0.6], [-0.1, 0.6]]))
    assert cells[0] >= 0 > cells[1]
    assert barycentric[0].min() > -1e-6


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("film", ["abs(x - 0.4 - 0.2*y) < 5e-7", "(x - 0.4 - 0.2*y)^2 < 25e-14"])
def test_a_cut_gives_a_film_its_volume_however_thin_it_is(dimension, film):
    mesh, (level_set,) = named_mesh(dimension), level_sets([parse(film, "xy")])
    pieces = cut(mesh, [level_set])
    assert_same_body(pieces.mesh, pieces.parents, mesh)
    assert pieces.mesh.sizes(pieces.mesh.cells[~pieces.sides[level_set]]).sum() == pytest.approx(1e-6, rel=1e-5)
