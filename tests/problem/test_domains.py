"""A box and a mesh of the same rectangle, which must agree with each other and with its known measures."""

import copy
import pickle

import numpy as np
import pytest
from meshes import box_file, holed_plate

import pgvarmion as pg
from pgvarmion.geometry.domain import indicator
from pgvarmion.problem.input_kinds import by_input
from pgvarmion.solvers.forward import Sample


@pytest.fixture(params=["box", "mesh"])
def rectangle(request, tmp_path):
    """[0, 2] × [0, 3] with 6 × 6 elements, or twice as many triangles, of degree 2."""
    if request.param == "box":
        shape = {"domain": {"x": [0, 2], "y": [0, 3]}, "mesh": {"elements": 6, "degree": 2}}
    else:
        shape = {"mesh": box_file(tmp_path / "rectangle.msh", 2, 6, lambda unit: unit * [2, 3])}
    return pg.Problem.from_dict(shape | {"diffusion": "1 + x"})


def test_the_measures_are_those_of_the_rectangle(rectangle):
    domain = rectangle.geometry
    assert (domain.box, domain.faces) == (((0, 2), (0, 3)), ("left", "right", "bottom", "top"))
    assert domain.unknowns == (13**2 if domain.meshes else 8**2)
    assert [domain.sensors().volumes.sum(), domain.nodes().volumes.sum()] == pytest.approx([6, 6])
    assert [domain.depth("left"), domain.depth("top")] == pytest.approx([2, 3])
    assert domain.probe_variables("top")["y"] == pytest.approx(3)
    with pytest.raises(pg.InputError, match="outside the domain"):
        domain.checked_points([[1, 4]])


def test_the_finer_mesh_reduces_the_error(rectangle):
    points = np.random.default_rng(0).random((200, 2)) * [2, 3]
    exact = np.sin(np.pi * points / [2, 3]).prod(axis=1)
    f = "pi * sin(pi*y/3) * ((1 + x) * pi * 13/36 * sin(pi*x/2) - cos(pi*x/2) / 2)"
    sample = Sample(rectangle, by_input({"f": f}))
    solutions = (sample.solve(solver).u.at(points) for solver in (sample.solver, sample.solver.finer))
    coarse_error, fine_error = (np.abs(u - exact).max() for u in solutions)
    assert fine_error < coarse_error / 5


def test_copies_and_restored_problems_have_an_equal_domain(rectangle):
    assert rectangle.sensor_grid.size  # what is cached must not affect equality
    assert pickle.loads(pickle.dumps(rectangle)) == copy.deepcopy(rectangle) == copy.copy(rectangle) == rectangle
    assert pg.Problem.restored(rectangle.definition, *rectangle.geometry.meshes).geometry == rectangle.geometry
    assert rectangle.with_mesh_settings(degree=1).geometry != rectangle.geometry


def test_points_are_located_in_regions_and_not_in_a_hole(tmp_path):
    domain = pg.Problem.from_dict(holed_plate(tmp_path)).geometry
    inside, indicators = domain.locate(np.array([[0.1, 0.2], [0.9, 0.2], [0.5, 0.5]]))
    assert inside.tolist() == [True, True, False]
    assert indicators[indicator("low")][:2].tolist() == [1, 0]
