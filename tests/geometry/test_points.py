"""What every point set promises, against polynomials."""

import numpy as np
import pytest
import torch

from pgvarmion.geometry.factories import read_points
from pgvarmion.geometry.grid import Grid
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.geometry.meshing import grid_simplices, nodes_of_data
from pgvarmion.io import hdf5
from pgvarmion.learning.numerics.tensors import at_points, resample

BOX = ((0.0, 2.0), (-1.0, 1.0))
VERTICES = Grid.on_box(BOX, [7, 6], "uniform")
POINT_SETS = {
    "gauss": Grid.on_box(BOX, [12, 9]),
    "mesh": MeshNodes(nodes_of_data(VERTICES.points, grid_simplices(np.ones(VERTICES.shape, dtype=bool))).mesh, 2),
}
each_kind = pytest.mark.parametrize("points", POINT_SETS.values(), ids=POINT_SETS)


def quadratic(places):
    x, y = places.T
    return 1 + x * y + x**2


def sampled(points):
    return quadratic(points.points).reshape(1, *points.shape)


@each_kind
def test_norms_and_integrals_are_exact_for_a_quadratic(points):
    # On the box, ∫ u² = 4 + 32/3 + 64/5 + 16/9 and ∫ |∇u|² = 28. On its right face, ∫ u = 10.
    assert points.norm(0.5)(sampled(points)) ** 2 == pytest.approx(4 + 32 / 3 + 64 / 5 + 16 / 9 + 0.5 * 28)
    face = points.face("right", BOX)
    assert face.weighted(sampled(face)).sum() == pytest.approx(10)


@each_kind
@pytest.mark.parametrize("target", POINT_SETS.values(), ids=POINT_SETS)
def test_interpolation_is_exact_for_a_quadratic(points, target):
    values = torch.from_numpy(sampled(points))
    assert resample(values, points, target).numpy() == pytest.approx(sampled(target))
    assert at_points(values, points, target.points).numpy()[0] == pytest.approx(quadratic(target.points))


@each_kind
def test_fourth_differences_remove_a_quadratic_and_keep_noise(points):
    assert points.fourth_differences(sampled(points)) == pytest.approx(0, abs=0.01)
    noise = np.random.default_rng(0).standard_normal((200, *points.shape))
    assert points.fourth_differences(noise).std() == pytest.approx(1, rel=0.05)


@each_kind
@pytest.mark.parametrize("role", ["node", "sensor"])
def test_points_are_read_as_they_were_written(points, role, tmp_path):
    with hdf5.create(tmp_path / "points.h5", "solution") as writer:
        description = points.write(writer, role, ["top"])
    with hdf5.reading(tmp_path / "points.h5") as file:
        again = read_points(file, hdf5.facts_of(file), description, role)
        assert {name: len(file[name]) for name in points.array_axes(role, "top")} == points.array_axes(role, "top")
    assert again.matches(points)
    assert again.volumes == pytest.approx(points.volumes)
    assert not any(again.matches(other) for other in POINT_SETS.values() if other is not points)
