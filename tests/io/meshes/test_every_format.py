"""Random tagged meshes of each kind of cell, in each format."""

import zlib

import numpy as np
import pytest
from expected_warnings import COARSE_MESH, may_warn
from mesh_writers import WRITERS, can_hold
from tagged_meshes import KINDS, tagged_mesh

import pgvarmion as pg

ORDERS = [(kind, order) for kind in KINDS for order in (1, "edges", "full")]
ORDERS = [each for each in ORDERS if each[1] != "full" or each[0] not in ("triangle", "tetra", "pyramid")]
CASES = [(name, kind, order) for name in WRITERS for kind, order in ORDERS if can_hold(name, kind, order)]


@may_warn(COARSE_MESH)
@pytest.mark.parametrize(("name", "kind", "order"), CASES)
def test_sizes_and_a_linear_solution_come_back_exactly(tmp_path, name, kind, order):
    tagged = tagged_mesh(np.random.default_rng(zlib.crc32(f"{name}{kind}{order}".encode())), kind, order)
    slopes = np.array([1.0, -2.0, 3.0])[: tagged.points.shape[1]]
    linear = " + ".join(f"{slope} * {axis}" for slope, axis in zip(slopes, "xyz", strict=False))
    keys = {"mesh": WRITERS[name](tmp_path, tagged), "diffusion": {1: 2, 2: 2}}
    problem = pg.Problem.from_dict(keys | {"dirichlet": dict.fromkeys([3, 4, "rest"], linear)})
    mesh = problem.geometry.mesh
    parts = {tag: mesh.cells[rows] for tag, rows in mesh.regions.items()} | mesh.boundaries
    assert {tag: mesh.sizes(parts[str(tag)]).sum() for tag in tagged.sizes} == pytest.approx(tagged.sizes, rel=1e-11)
    assert len(mesh.file_centres) == len(tagged.cells)
    points = np.array([tagged.points[nodes].mean(axis=0) for _, nodes, _ in tagged.cells])
    assert pg.solve(problem, 0, points) == pytest.approx(points @ slopes, abs=1e-10)
