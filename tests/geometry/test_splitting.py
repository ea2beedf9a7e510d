"""Splitting cells into simplices."""

import numpy as np
import pytest
from mesh_writers import WRITERS, meshio
from scipy.spatial import KDTree
from tagged_meshes import CUBE, tagged_mesh

import pgvarmion as pg
from pgvarmion.geometry.grid import cell_corners
from pgvarmion.geometry.mesh_nodes import MeshNodes
from pgvarmion.io.meshes.solver_mesh import read_mesh_file


def read_cells(folder, points, cells):
    meshio.write_points_cells(folder / "a.vtu", np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), cells)
    return read_mesh_file(folder / "a.vtu")


def hexahedra(counts):
    unit = np.indices(np.add(counts, 1)).reshape(3, -1).T / counts
    return unit, cell_corners(np.arange(len(unit)).reshape(np.add(counts, 1)), CUBE)


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_cut_through_its_inner_corner(tmp_path, turn):
    dart = np.array([[0, 0], [2, 0], [0.5, 0.5], [0, 2]]) @ np.linalg.matrix_power([[0, 1], [-1, 0]], turn)
    mesh = read_cells(tmp_path, dart, {"quad": [[0, 1, 2, 3]]})
    assert mesh.sizes(mesh.cells) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("seed", range(3))
def test_strongly_distorted_hexahedra_fill_their_box(tmp_path, seed):
    points, cells = hexahedra([6, 6, 6])
    points += ((points > 0) & (points < 1)) * np.random.default_rng(seed).uniform(-0.35, 0.35, points.shape) / 6
    mesh = read_cells(tmp_path, points, {"hexahedron": cells})
    assert mesh.sizes(mesh.cells).sum() == pytest.approx(1)
    assert mesh.sizes(mesh.exterior).sum() == pytest.approx(6)


def test_a_twisted_sheet_that_is_thinner_than_its_warp_is_split(tmp_path):
    unit, cells = hexahedra([5, 5, 1])
    x, y, z = unit.T
    order = np.random.default_rng(0).permutation(len(unit))
    mesh = read_cells(tmp_path, np.c_[x, y, x * y + 1e-3 * z][order], {"hexahedron": np.argsort(order)[cells]})
    assert mesh.sizes(mesh.cells).sum() == pytest.approx(1e-3)


def test_hexahedra_with_collapsed_corners_count_as_prisms(tmp_path):
    mesh = read_cells(tmp_path, CUBE * 1.0, {"hexahedron": [[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]})
    assert mesh.sizes(mesh.cells) == pytest.approx([1 / 6] * 6)
    assert mesh.sizes(mesh.exterior).sum() == pytest.approx(6)


@pytest.mark.parametrize("order", ["edges", "full"])
@pytest.mark.parametrize("kind", ["quad", "hexahedron", "mixed-3d"])
def test_cells_of_the_second_order_keep_their_curved_shape(tmp_path, kind, order):
    """The map (x, y) -> (x, y + x²/10) keeps volumes, and the cells hold it but for their small trilinear terms."""
    tagged = tagged_mesh(np.random.default_rng(0), kind, order)
    tagged.points[:, 1] += tagged.points[:, 0] ** 2 / 10
    problem = pg.Problem.from_dict(
        {"mesh": WRITERS["vtu"](tmp_path, tagged), "diffusion": 1, "dirichlet": {"rest": "y"}}
    )
    mesh = problem.geometry.mesh
    nodes = tagged.points[np.concatenate([cell[1] for cell in tagged.cells])]
    assert KDTree(MeshNodes(mesh, 2).points).query(nodes)[0].max() < 1e-12
    assert mesh.sizes(mesh.cells).sum() == pytest.approx(tagged.sizes[1] + tagged.sizes[2], rel=1e-5)
    assert pg.solve(problem, 0, tagged.points) == pytest.approx(tagged.points[:, 1], abs=1e-9)


def test_a_condition_takes_or_leaves_a_whole_quadrilateral_face(tmp_path):
    points, cells = hexahedra([2, 2, 2])
    read_cells(tmp_path, points, {"hexahedron": cells})
    for limit, area in ((0.2, 1), (0.3, 3)):
        keys = {"mesh": {"file": tmp_path / "a.vtu", "boundaries": {"low": f"x < {limit}"}}, "diffusion": 1}
        mesh = pg.Problem.from_dict(keys).geometry.mesh
        assert mesh.sizes(mesh.boundaries["low"]).sum() == pytest.approx(area)
