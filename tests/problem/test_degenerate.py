"""Faces on which the diffusion vanishes."""

import numpy as np
import pytest
from expected_warnings import may_warn
from meshes import box_file, unit_mesh, write_gmsh

import pgvarmion as pg
from pgvarmion.diagnostics import Kind

X = np.array([0, 0.01, 0.1, 0.5])
ROD = {"domain": {"x": [0, 1]}, "diffusion": "x", "mesh": {"elements": 100}}


@pytest.mark.parametrize("power", [1, 2])
def test_a_heated_rod_and_a_heated_sphere_need_no_condition_on_the_axis(power):
    problem, f = ROD | {"diffusion": f"x^{power}"}, f"x^{power}"
    true = (1 - X**2) / (2 * power + 2)
    assert pg.solve(problem, f, X) == pytest.approx(true)
    with may_warn(Kind.NODES_ERROR):  # On the axis of the sphere, u is infinite for a load that does not vanish there.
        assert pg.fit(pg.generate(problem, 100)).predict(f, points=X) == pytest.approx(true, abs=0.005)


@pytest.mark.parametrize("kind", ["box", "matrix", "flow", "mesh"])
def test_a_cylinder_needs_no_condition_on_its_axis(kind, tmp_path):
    box = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 8}}
    keys = {
        "box": box | {"diffusion": "x"},
        "matrix": box | {"diffusion": [["x", 0], [0, 1]]},
        "flow": box | {"diffusion": "x", "velocity": [0, "1 - x^2"]},
        "mesh": {"mesh": box_file(tmp_path / "square.msh", 2, 8), "diffusion": {"low": "x", "high": "x"}},
    }[kind]
    ends = {face: {"transfer": 0} for face in ("top", "bottom")}
    assert pg.solve(keys | {"robin": ends, "dirichlet": {"right": 0}}, "x", np.c_[X, 0.3 + X]) == pytest.approx(
        (1 - X**2) / 4
    )


def test_a_stated_value_on_the_axis_gets_a_warning():
    with pytest.warns(pg.AccuracyWarning) as caught:
        pg.solve(ROD | {"dirichlet": {"left": 0}}, "x", X)
    assert "vanishes on the face left, so u cannot be fixed there" in str(caught[0].message)


def test_an_axis_within_a_larger_boundary_gets_a_warning(tmp_path):
    square = unit_mesh(2, 8)
    file = write_gmsh(tmp_path / "plain.msh", square.vertices, [("", "triangle", square.cells)])
    with pytest.warns(pg.AccuracyWarning) as caught:
        pg.solve({"mesh": file, "diffusion": "x"}, "x", [[0.5, 0.5]])
    assert "vanishes on a part of the face rest" in str(caught[0].message)


@pytest.mark.parametrize("keys", [{"diffusion": "sqrt(x)"}, {"velocity": [2]}])
def test_where_a_value_does_count_the_default_stays_and_must_be_confirmed(keys):
    with pytest.warns(pg.AccuracyWarning, match="vanishes on the face left, which has u = 0 by default"):
        assert pg.solve(ROD | keys, 1, [0]) == pytest.approx(0)
    assert pg.solve(ROD | keys | {"dirichlet": {"left": 0}}, 1, [0]) == pytest.approx(0)
